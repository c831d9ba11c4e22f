"""A user's own head model."""

from pathlib import Path

import mne

from eegfmri_app.core.text import require_file
from eegfmri_app.errors import DataError


def read_forward(path: Path) -> mne.Forward:
    """The EEG part of an MNE forward solution."""
    require_file(path)
    try:
        forward = mne.read_forward_solution(path, verbose="error")
        return mne.pick_types_forward(forward, meg=False, eeg=True)
    except Exception as error:  # the reader raises anything at a malformed file
        raise DataError(
            f"this is no EEG forward solution ({error}).", "Save one with MNE.", path
        ) from error
