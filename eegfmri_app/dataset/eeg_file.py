"""Opening an EEG recording without loading it.

mne-bids' reader is not used: it would replace the file's markers by events.tsv, and would leave
lock files in the input folder.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.settings import EegSettings
from eegfmri_app.core.text import require_file
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.channels import Channels, describe_channels
from eegfmri_app.dataset.event_marks import boundary_is_condition
from eegfmri_app.dataset.events_file import read_events
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.positions import locate
from eegfmri_app.dataset.readers import (
    brainvision,
    breaks,
    edf,
    eeglab,
    fif,
    marker_checks,
    missing,
    units,
)
from eegfmri_app.dataset.readers.stored import Marker, Samples, StoredEeg, check_limit, damaged
from eegfmri_app.dataset.recordings import EegFiles
from eegfmri_app.dataset.sidecars import Sidecar
from eegfmri_app.dataset.triggers import trigger_markers
from eegfmri_app.errors import DataError, MissingInputError

__all__ = ["EegRecording", "RawEeg", "damaged", "open_eeg"]

_READERS = {".vhdr": brainvision, ".set": eeglab, ".edf": edf, ".bdf": edf, ".fif": fif}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MissingInputError(
            f"it cannot be read ({error.strerror or error}).",
            "Check its permissions, and that its disk is mounted.",
            error.filename or path,
        ) from error


@dataclass(frozen=True, eq=False)
class Volts:
    """A file's samples in volts, with straight lines in place of those that are NaN."""

    samples: Samples
    sfreq: float
    gains: np.ndarray
    holes: Mapping[int, missing.Holes]

    def get_data(self, picks: np.ndarray | None = None, *, start: int, stop: int) -> np.ndarray:
        """(channels, samples) as float32."""
        rows = np.arange(len(self.gains)) if picks is None else picks
        stop = min(stop, self.samples.n_samples)
        data = np.empty((len(rows), max(stop - start, 0)), np.float32)
        if not data.size:
            return data
        values = self.samples.read(rows, start, stop)
        for index, row in enumerate(rows.tolist()):
            if row in self.holes:
                self.holes[row].bridge(values[index], start)
        return np.multiply(values, self.gains[rows, None], out=data)


@dataclass(frozen=True, eq=False)
class RawEeg:
    """Some channels of a recording on disk, read piece by piece."""

    path: Path
    raw: Volts
    rows: np.ndarray
    first: int = 0  # the samples of the file that are in view
    last: int | None = None

    @property
    def sfreq(self) -> float:
        return self.raw.sfreq

    @property
    def n_channels(self) -> int:
        return len(self.rows)

    @property
    def n_samples(self) -> int:
        return int(self.raw.samples.n_samples if self.last is None else self.last) - self.first

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    def read(self, start: int, stop: int) -> np.ndarray:
        """Volts (channels, samples), all finite."""
        try:
            with _reading(self.path):
                return self.raw.get_data(
                    self.rows, start=self.first + start, stop=self.first + stop
                )
        except (ValueError, RuntimeError, AssertionError) as error:
            raise damaged(self.path, error) from error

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


def _sort_markers(
    files: EegFiles, stored: StoredEeg
) -> tuple[list[Marker], list[Marker], list[Marker]]:
    """The file's events, its markers that denote a gap, and the rows of events.tsv that do."""
    table, _ = read_events(files.events)
    names = {*table["trial_type"].unique(), *(each.name for each in stored.markers)}
    of_gaps = set(filter(breaks.denotes_gap, names))
    if boundary_is_condition(table, files.recording):
        of_gaps.discard("boundary")
    if stored.counts_gaps and stored.breaks:  # the file has a time for every sample
        table = table[:0]
    rows = table[table["trial_type"].isin(of_gaps)]
    return (
        [each for each in stored.markers if each.name not in of_gaps],
        [each for each in stored.markers if each.name in of_gaps],
        list(map(Marker, rows["onset"], rows["duration"], rows["trial_type"])),
    )


def _find_pieces(
    files: EegFiles, stored: StoredEeg, marked: list[Marker], listed: list[Marker], lost: np.ndarray
) -> tuple[tuple[Piece, ...], list[str]]:
    sfreq, n_samples = stored.sfreq, stored.samples.n_samples
    filler = breaks.overlap([lost, breaks.filler_among(marked + listed, sfreq, n_samples)])
    found = list(stored.breaks)
    found += breaks.joins_among(marked, [each.sample for each in found], sfreq, n_samples)
    known = [*(each.sample for each in found), *filler.ravel()]
    only_listed = breaks.joins_among(listed, known, sfreq, n_samples)
    pieces = breaks.split(found + only_listed, filler, sfreq, n_samples)
    if not pieces:
        raise DataError(
            "all of it is marked as not recorded (BAD_ACQ_SKIP).",
            "Remove that mark, or use another recording.",
            files.recording,
        )
    if not (only_listed and files.events):
        return pieces, []
    return pieces, [
        f"{files.events.name} lists {count(len(only_listed), 'break')} that "
        f"{files.recording.name} does not mark, and the EEG was split there. If rows named "
        "boundary are trials, give them another name."
    ]


def _check_recording_type(files: EegFiles, sidecar: Sidecar) -> None:
    if files.is_raw and str(sidecar.value("RecordingType")).strip().lower() == "epoched":
        raise DataError(
            f"{sidecar.file('RecordingType').name} says that it is epoched, but continuous EEG "
            "is needed.",
            "Use the recording from before it was cut into epochs; or, if it was not, set "
            "RecordingType to continuous.",
            files.recording,
        )


def _disagreements(path: Path, sidecar: Sidecar, stored: StoredEeg, n_pieces: int) -> list[str]:
    """Where the sidecar describes another recording than the file holds."""
    warnings = []
    rate = sidecar.number("SamplingFrequency")
    if rate and not np.isclose(rate, stored.sfreq, rtol=1e-3):
        warnings.append(
            f"{sidecar.file('SamplingFrequency').name} says {rate:g} Hz, but {path.name} "
            f"is sampled at {stored.sfreq:g} Hz. The file's rate was used."
        )
    if n_pieces == 1 and str(sidecar.value("RecordingType")).strip().lower() == "discontinuous":
        warnings.append(
            f"{sidecar.file('RecordingType').name} says that {path.name} is discontinuous, but no "
            "gap is marked. If it has any, list each in its events.tsv as a row named boundary."
        )
    return warnings


def _place(
    files: EegFiles, stored: StoredEeg, channels: Channels, montage: str | None
) -> tuple[np.ndarray, list[str]]:
    scalp = channels.of_type("eeg")
    positions = np.full((len(channels.names), 3), np.nan)
    in_file = positions if stored.positions is None else stored.positions
    names = [channels.names[row] for row in scalp]
    positions[scalp] = locate(names, in_file[scalp], files, montage)
    unplaced = [channels.names[row] for row in scalp if np.isnan(positions[row]).any()]
    if not unplaced:
        return positions, []
    warning = (
        f"{files.recording.name}: the positions of {listing(unplaced, most=6)} are unknown. Set "
        "eeg.montage or eeg.channel_names, or eeg.channel_types if they are not scalp EEG."
    )
    if files.electrodes and not montage:
        warning += (
            f" {files.electrodes.name} places them only if it lists them, and coordsystem.json "
            "names its EEGCoordinateSystem."
        )
    return positions, [warning]


def _open(files: EegFiles, settings: EegSettings) -> EegRecording:
    path, sidecar = files.recording, Sidecar(files.sidecars)
    _check_recording_type(files, sidecar)
    stored = _READERS[path.suffix.lower()].read(path)
    stored = replace(
        stored,
        types=units.types_by_unit(stored),
        markers=marker_checks.tidied(stored.markers),
    )
    events, marked_gaps, listed_gaps = _sort_markers(files, stored)
    markers, of_markers = marker_checks.within(path, events, stored.sfreq, stored.samples.n_samples)

    channels = describe_channels(path, stored, files.channels, settings)
    holes = missing.find_holes(stored)
    loss = missing.assess(path, holes, channels, stored)
    channels.bad[loss.bad_rows] = True
    pieces, of_pieces = _find_pieces(files, stored, marked_gaps, listed_gaps, loss.filler)
    markers, of_filler = marker_checks.on_pieces(path, markers, pieces, stored.sfreq)
    gains, of_units = units.find_gains(path, stored, channels, pieces, settings.unit)
    positions, of_positions = _place(files, stored, channels, settings.montage)
    markers += loss.markers
    for row in channels.of_type("stim"):
        markers += trigger_markers(path, stored, row, gains[row], pieces)
    check_limit(path, "markers", len(markers))

    warnings = [*stored.warnings, *of_units, *loss.warnings, *of_markers, *of_pieces]
    warnings += [*of_filler, *channels.warnings, *of_positions]
    if files.is_raw:
        warnings += _disagreements(path, sidecar, stored, len(pieces))
    table = pd.DataFrame(sorted(markers), columns=["onset", "duration", "trial_type"])
    reference = sidecar.value("EEGReference")
    return EegRecording(
        RawEeg(path, Volts(stored.samples, stored.sfreq, gains, holes), np.arange(len(gains))),
        channels,
        positions,
        table.astype({"onset": float, "duration": float, "trial_type": str}),
        sidecar.number("PowerLineFrequency"),
        None if reference is None else str(reference),
        warnings,
        pieces,
        stored.counts_gaps,
    )


def open_eeg(files: EegFiles, settings: EegSettings) -> EegRecording:
    """Open a recording of any format, and check it.

    Parameters
    ----------
    files : EegFiles
        The recording and its sidecars.
    settings : EegSettings
        The unit, the montage and what is said of channels apply here.

    Returns
    -------
    EegRecording
        Its `signal` is the stored samples end to end, and `pieces` says where the gaps are.
    """
    with _reading(files.recording):
        require_file(files.recording)
        return _open(files, settings)
