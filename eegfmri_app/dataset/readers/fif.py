"""FIF, through MNE, which fills a skip with zeros and marks it `BAD_ACQ_SKIP`."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from eegfmri_app.core.text import require_file
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.readers.stored import (
    Marker,
    Rows,
    StoredEeg,
    check_limit,
    check_shape,
    damaged,
    not_continuous,
)
from eegfmri_app.dataset.recordings import fif_part
from eegfmri_app.errors import DataError, MissingInputError

# What MNE says, as a warning only, of a file that ends too soon.
_SIGNS_OF_TRUNCATION = ("Invalid tag", "tag directory missing")
_SAVE_AGAIN = "Give its parts their old names, then load it in MNE and save it under the new one."


@dataclass(frozen=True, eq=False)
class _FifSamples:
    raw: mne.io.BaseRaw
    may_be_nan = True

    @property
    def n_samples(self) -> int:
        return int(self.raw.n_times)

    def read(self, rows: Rows, start: int, stop: int) -> np.ndarray:
        picks = np.arange(len(self.raw.ch_names))[rows]
        return np.asarray(self.raw.get_data(picks, start, stop, verbose="error"))

    def whole_channel(self, row: int) -> np.ndarray:
        return np.asarray(self.read(np.array([row]), 0, self.n_samples)[0])


def _open(path: Path) -> mne.io.BaseRaw:
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:  # active shielding concerns MEG alone
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="warning")
            raw.get_channel_types()  # fails at a type that does not exist
        except MemoryError:
            raise
        except Exception as error:  # the reader raises anything at a malformed file
            failure = error
    if any(sign in str(each.message) for each in caught for sign in _SIGNS_OF_TRUNCATION):
        raise damaged(path, "it ends too soon")
    if failure is None:
        return raw
    if absent := re.search(r"next file (.*) does not exist", str(failure)):
        part = Path(absent[1])
        if part.is_symlink():
            require_file(part)
        raise MissingInputError(
            f"it continues in {part.name}, which is missing.",
            f"Put that file beside it. Was it renamed? {_SAVE_AGAIN}",
            path,
        ) from failure
    if "No raw data" in str(failure):
        raise not_continuous(path, "epochs, an average or no EEG") from failure
    raise damaged(path, failure) from failure


def _check_parts(path: Path, parts: list[Path]) -> None:
    """Each part of a split file names the next, and after renaming that may be another run's."""
    whole = fif_part(path)[0]
    for part in parts:
        require_file(part)
        if fif_part(part)[0] != whole and part.name.startswith("sub-"):
            raise DataError(
                f"it continues in {part.name}, which is named as another recording.",
                _SAVE_AGAIN,
                path,
            )
    for other in sorted(path.parent.glob("*_split-*.fif")):
        if fif_part(other)[0] == whole and other.name not in [each.name for each in (path, *parts)]:
            raise DataError(
                f"it does not continue in {other.name}, which is named as a part of it.",
                "Join the two with MNE's concatenate_raws, or name them as separate runs.",
                path,
            )


def _unapplied_projections(raw: mne.io.BaseRaw) -> list[str]:
    """Those that concern the EEG. The reference is set by the cleaning in any case."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    scalp = {name for name, kind in kinds if kind == "eeg"}
    return [
        projection["desc"]
        for projection in raw.info["projs"]
        if not projection["active"]
        and projection["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        and scalp.intersection(projection["data"]["col_names"])
    ]


def read(path: Path) -> StoredEeg:
    """Read a FIF file and the parts in which it continues."""
    raw = _open(path)
    check_shape(path, len(raw.ch_names), raw.n_times, raw.info["sfreq"])
    check_limit(path, "markers", len(raw.annotations))
    _check_parts(path, [Path(part or path) for part in raw.filenames[1:]])
    notes = raw.annotations
    marks = zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
    messages = []
    if unapplied := _unapplied_projections(raw):
        messages.append(
            f"{path.name} has projections that were not applied: {listing(unapplied, most=3)}. "
            "To use them, call apply_proj() in MNE before saving."
        )
    channels = raw.info["chs"]
    return StoredEeg(
        samples=_FifSamples(raw),
        sfreq=float(raw.info["sfreq"]),
        names=list(raw.ch_names),
        types=raw.get_channel_types(),
        units=["V" for _ in channels],  # MNE gives SI units, so no channel is to be scaled
        markers=[Marker(float(onset), float(length), str(name)) for onset, length, name in marks],
        counts_gaps=True,
        positions=np.array([channel["loc"][:3] for channel in channels]),
        bad_rows=[raw.ch_names.index(name) for name in raw.info["bads"]],
        warnings=messages,
    )
