"""The reference that the settings ask for, as weights on the channels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegfmri_app.core.cache import cached
from eegfmri_app.core.settings import EegSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset import patterns
from eegfmri_app.dataset.channels import rows_named
from eegfmri_app.dataset.forward_file import read_forward
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.eeg.head_model import template_lead_field
from eegfmri_app.eeg.reference import rest_weights
from eegfmri_app.errors import DataError

# With fewer channels the average is no neutral reference: it takes away much of the signal.
_MIN_CHANNELS_FOR_AVERAGE = 16
_REST_SPACING_MM = 10  # REST needs the sources' spread, not their detail


def _own_gains(path: Path, names: Sequence[str]) -> np.ndarray:
    forward = read_forward(path)
    rows = rows_named(names, forward["sol"]["row_names"], "the recording", path)
    return np.asarray(forward["sol"]["data"][rows])


def _template_gains(found: Inspection, good: np.ndarray) -> np.ndarray:
    positions, names = found.eeg.positions, found.eeg.channels.names
    if unplaced := [names[row] for row in good if np.isnan(positions[row]).any()]:
        raise DataError(
            f"REST needs the positions of {listing(unplaced)}.",
            "Set eeg.montage, eeg.forward or eeg.channel_types, or another eeg.reference.",
            found.eeg.signal.path,
        )
    # The whole cap, so that participants with different bad channels share one model.
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    field = cached(
        f"leadfield{_REST_SPACING_MM}mm",
        positions[placed].round(4).tobytes(),
        lambda: vars(template_lead_field(positions[placed], _REST_SPACING_MM)),
    )
    return field["gains"][np.searchsorted(placed, good)]


def reference_weights(
    found: Inspection, good: np.ndarray, settings: EegSettings
) -> tuple[np.ndarray, str]:
    """The mixture of the `good` channels that is subtracted from all, and its name."""
    choice, channels, path = settings.reference, found.eeg.channels, found.eeg.signal.path
    names = [channels.names[row] for row in good]
    keep = channels.bipolar or len(good) < _MIN_CHANNELS_FOR_AVERAGE
    if choice == "recorded" or (choice == "auto" and keep):
        stated = f" ({found.eeg.reference})" if found.eeg.reference else ""
        return np.zeros(len(good)), f"as recorded{stated}"
    if channels.bipolar:
        raise DataError("its channels are bipolar.", "Set eeg.reference: recorded.", path)
    if choice == "rest":
        if settings.forward:
            own = patterns.find_one(
                found.pair.eeg.root, settings.forward, "eeg.forward", found.pair.entities
            )
            gains, model = _own_gains(own, names), "the given forward solution"
        else:
            gains, model = _template_gains(found, good), "a three-layer fsaverage model"
        return rest_weights(gains), f"infinity, by REST (Yao, 2001) with {model}"
    if isinstance(choice, str):
        return np.full(len(good), 1 / len(good)), "the average of the good channels"
    rows = rows_named(choice, channels.names, "eeg.reference", path)
    if not set(rows) <= set(good):
        raise DataError(
            f"the reference {listing(choice)} is not good scalp EEG.",
            "Choose another in eeg.reference.",
            path,
        )
    return np.isin(good, rows) / len(set(rows)), listing(channels.names[row] for row in rows)
