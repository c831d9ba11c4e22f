"""Opening an EEG recording without loading it.

MNE's readers are called directly. mne-bids' would replace the file's markers by events.tsv, and
would leave lock files in the input folder.
"""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eegfmri_app.core import touched
from eegfmri_app.core.settings import EegSettings
from eegfmri_app.core.text import require_file
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.channels import Channels, describe_channels
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.positions import locate
from eegfmri_app.dataset.recordings import EegFiles
from eegfmri_app.dataset.sidecars import Sidecar
from eegfmri_app.dataset.triggers import trigger_codes
from eegfmri_app.errors import AppError, DataError

# What MNE says, as a warning only, of a file that ends too soon.
_SIGNS_OF_TRUNCATION = ("does not match the file size", "outside data range")


@dataclass(frozen=True, eq=False)
class RawEeg:
    """Some channels of a recording on disk, read piece by piece."""

    path: Path
    raw: mne.io.BaseRaw
    rows: np.ndarray
    first: int = 0  # the samples of the file that are in view
    last: int | None = None

    @property
    def sfreq(self) -> float:
        return float(self.raw.info["sfreq"])

    @property
    def n_channels(self) -> int:
        return len(self.rows)

    @property
    def n_samples(self) -> int:
        return int(self.raw.n_times if self.last is None else self.last) - self.first

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            data = self.raw.get_data(
                self.rows, self.first + start, self.first + stop, verbose="error"
            )
        except (OSError, ValueError, RuntimeError, AssertionError) as error:
            raise damaged(self.path, error) from error
        return np.asarray(data, dtype=np.float32)

    def only(self, rows: np.ndarray) -> "RawEeg":
        return replace(self, rows=self.rows[rows])


@dataclass(frozen=True, eq=False)
class EegRecording:
    signal: RawEeg  # every channel
    channels: Channels
    positions: np.ndarray  # (channels, 3) in the head frame, NaN where unknown
    markers: pd.DataFrame  # onset, duration, trial_type; from the file, at sample / sfreq
    line_frequency: float | None
    reference: str | None
    warnings: list[str]
    pieces: tuple[Piece, ...]  # in order; just one if the recording has no gap
    counts_gaps: bool  # whether the file's own times run on through a gap, as in EDF+D and FIF


def damaged(path: Path, cause: object) -> DataError:
    first_line = (str(cause).strip().splitlines() or [type(cause).__name__])[0].rstrip(".")
    return DataError(
        f"this recording is truncated or damaged ({first_line}).", "Copy or export it again.", path
    )


def _reader_options(path: Path) -> dict[str, Any]:
    """A header often names its files from before they were renamed, so those beside it win."""
    if path.suffix.lower() != ".vhdr":
        return {}
    overrides = {}
    for key, suffixes in (("data_fname", (".eeg", ".dat")), ("marker_fname", (".vmrk",))):
        for sibling in (path.with_suffix(suffix) for suffix in suffixes):
            if key not in overrides and (sibling.exists() or sibling.is_symlink()):
                require_file(sibling)
                overrides[key] = sibling.name
    return {"overrides": overrides}


def _open(path: Path) -> mne.io.BaseRaw:
    require_file(path)
    if path.with_suffix(".fdt").is_symlink():
        require_file(path.with_suffix(".fdt"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, verbose="warning", **_reader_options(path))
        except AppError:
            raise
        except Exception as error:  # the readers raise anything at a malformed file
            raise damaged(path, error) from error
    for warning in caught:
        if any(sign in str(warning.message) for sign in _SIGNS_OF_TRUNCATION):
            raise damaged(path, warning.message)
    for data_file in raw.filenames:
        touched.note_read(Path(data_file or path))
    return raw


def _stim_markers(signal: RawEeg) -> list[tuple[float, float, str]]:
    found = []
    for row in signal.rows:
        values = signal.raw.get_data([row], verbose="error")[0]
        if signal.path.suffix.lower() == ".bdf":  # the upper byte is the amplifier's state
            values = (values.astype(np.int64) & 0xFFFF).astype(float)
        found += [(step / signal.sfreq, 0.0, str(code)) for step, code in trigger_codes(values)]
    return found


def open_eeg(files: EegFiles, settings: EegSettings) -> EegRecording:
    path = files.recording
    raw = _open(path)
    signal = RawEeg(path, raw, np.arange(len(raw.ch_names)))
    signal.read(max(signal.n_samples - 2, 0), signal.n_samples)  # fails if the end is missing
    channels = describe_channels(
        path, raw.ch_names, raw.get_channel_types(), files.channels, settings
    )
    notes = raw.annotations
    marks = list(zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True))
    marks += _stim_markers(signal.only(channels.of_type("stim")))
    markers = pd.DataFrame(marks, columns=["onset", "duration", "trial_type"])
    sidecar = Sidecar(files.sidecars)
    scalp = channels.of_type("eeg")
    names = [channels.names[row] for row in scalp]
    positions = np.full((len(channels.names), 3), np.nan)
    in_file = np.array([raw.info["chs"][row]["loc"][:3] for row in scalp])
    positions[scalp] = locate(names, in_file, files, settings.montage)
    messages = list(channels.warnings)
    if unplaced := [channels.names[row] for row in scalp if np.isnan(positions[row]).any()]:
        messages.append(
            f"{path.name}: the positions of {listing(unplaced, most=6)} are unknown. Set "
            "eeg.montage or eeg.channel_names, or eeg.channel_types if they are not scalp EEG."
        )
    stated_rate = sidecar.number("SamplingFrequency")
    if files.is_raw and stated_rate and not np.isclose(stated_rate, signal.sfreq, rtol=1e-3):
        messages.append(
            f"{sidecar.file('SamplingFrequency').name} says {stated_rate:g} Hz, but {path.name} "
            f"is sampled at {signal.sfreq:g} Hz. The file's rate was used."
        )
    reference = sidecar.value("EEGReference")
    return EegRecording(
        signal,
        channels,
        positions,
        markers.astype({"onset": float, "duration": float, "trial_type": str}),
        sidecar.number("PowerLineFrequency"),
        None if reference is None else str(reference),
        messages,
        (Piece(0, signal.n_samples),),
        False,
    )
