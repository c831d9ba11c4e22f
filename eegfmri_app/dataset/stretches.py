"""The unbroken stretches of a run's EEG, which are cleaned apart, and their gradient artifact."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.dataset.eeg_file import EegRecording, RawEeg
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.timeline import Timeline
from eegfmri_app.eeg.scanner.bursts import Bursts, find_bursts
from eegfmri_app.eeg.scanner.scans import ASSUMED_LANDMARKS, Scan, find_scans
from eegfmri_app.errors import DataError, about_file

_SHORTEST = 2.0  # seconds; less cannot be filtered
_FEWEST_VOLUMES = 5  # for a gradient template of their own
_AT_EDGE = 0.01  # seconds


@dataclass(frozen=True, eq=False)
class Stretch:
    """EEG that was recorded without a break. Its scans and bursts are timed from its own start."""

    signal: RawEeg  # every channel
    start: float  # seconds on the run's clock
    scans: Sequence[Scan] = ()
    bursts: Bursts | None = None  # in place of scans, where the volumes are uneven

    @property
    def stop(self) -> float:
        return self.start + self.signal.duration

    def part(self, start: float, stop: float) -> "Stretch":
        """What lies between two times on the run's clock, perhaps nothing; without its scans."""
        signal = self.signal
        first, last = np.clip(
            np.rint((np.array([start, stop]) - self.start) * signal.sfreq), 0, signal.n_samples
        ).astype(int)
        view = replace(signal, first=signal.first + int(first), last=signal.first + int(last))
        return Stretch(view, self.start + first / signal.sfreq)


def stretch_of(eeg: EegRecording, piece: Piece, start: float = 0.0) -> Stretch:
    return Stretch(replace(eeg.signal, first=piece.first, last=piece.last), start)


def stretches_of(eeg: EegRecording, timeline: Timeline) -> list[Stretch]:
    starts = timeline.recorded[:, 0].tolist()
    return [stretch_of(eeg, *each) for each in zip(timeline.pieces, starts, strict=True)]


def spans_of(stretches: Sequence[Stretch]) -> np.ndarray:
    """(stretches, 2): start and stop."""
    return np.array([(each.start, each.stop) for each in stretches]).reshape(-1, 2)


def scans_of(stretches: Sequence[Stretch]) -> list[Scan]:
    """On the run's clock."""
    return [scan.later(each.start) for each in stretches for scan in each.scans]


def _find_scans(stretch: Stretch, rows: np.ndarray, tr: float, marks: np.ndarray | None) -> Stretch:
    scalp = stretch.signal.only(rows)
    with about_file(scalp.path):
        if marks is not None:
            with suppress(DataError):  # markers too unsteady for templates still give the clock
                return replace(stretch, scans=find_scans(scalp, tr, marks - stretch.start))
        return replace(stretch, scans=find_scans(scalp, tr))


def with_scans(
    stretches: Sequence[Stretch], rows: np.ndarray, tr: float, marks: np.ndarray | None
) -> list[Stretch]:
    """Look for the gradient artifact in the channels `rows`; `marks` are the volume markers."""
    found, errors = [], []
    for stretch in stretches:
        try:
            found.append(_find_scans(stretch, rows, tr, marks))
        except DataError as error:
            found.append(replace(stretch, scans=()))
            errors.append((stretch.signal.duration, error))
    # A stretch with only a volume or two fails in this way too, and is left out later.
    if errors and not any(each.scans for each in found):
        duration, worst = max(errors, key=lambda each: each[0])
        if len(errors) == len(stretches) or duration > _FEWEST_VOLUMES * tr:
            raise worst
    return found


def with_bursts(stretch: Stretch, rows: np.ndarray, onsets: np.ndarray, seconds: float) -> Stretch:
    """The same for uneven volumes, which begin at `onsets` on the run's clock."""
    with about_file(stretch.signal.path):
        scans, bursts = find_bursts(stretch.signal.only(rows), onsets - stretch.start, seconds)
    return replace(stretch, scans=scans, bursts=bursts)


def gradients_at_ends(stretch: Stretch, tr: float) -> tuple[bool, bool]:
    """Whether the scanner was running at the stretch's start, and at its end."""
    duration = stretch.signal.duration
    if duration < _FEWEST_VOLUMES * tr and not stretch.scans:  # too short to tell
        return True, True
    return (
        any(scan.start < tr for scan in stretch.scans),
        any(scan.stop > duration - tr for scan in stretch.scans),
    )


def _as_one(first: Scan, second: Scan) -> Scan:
    """Two parts of one scan, on the grid of the part that shows better where a volume begins."""
    is_assumed = [each.landmark in ASSUMED_LANDMARKS for each in (first, second)]
    lead = second if is_assumed == [True, False] else first
    period = max(first, second, key=lambda scan: len(scan.onsets)).period
    numbers = (np.array([first.onsets[0], second.onsets[-1]]) - lead.onsets[0]) / period
    if abs(numbers[0] - round(numbers[0])) > 0.05:
        numbers[0] = np.ceil((first.start - lead.onsets[0]) / period - 0.05)
    if abs(numbers[1] - round(numbers[1])) > 0.05:
        numbers[1] = np.floor((second.stop - lead.onsets[0]) / period + 0.05) - 1
    onsets = lead.onsets[0] + period * np.arange(round(numbers[0]), round(numbers[1]) + 1)
    return replace(lead, onsets=onsets, period=period, start=first.start, stop=second.stop)


def whole_scans(stretches: Sequence[Stretch], timeline: Timeline) -> list[Scan]:
    """The scans on the timeline, where those that only gaps in the EEG divide count as one."""
    scans: list[Scan] = []
    recorded, inside = timeline.recorded, np.array([each.in_scan for each in timeline.gaps])
    for scan in scans_of(stretches):
        if scans:
            left, right = (
                int(np.searchsorted(recorded[:, 0], each.start + _AT_EDGE)) - 1
                for each in (scans[-1], scan)
            )
            reaches = scans[-1].stop > recorded[left, 1] - scan.period
            resumes = scan.start < recorded[right, 0] + scan.period
            if left < right and inside[left:right].all() and reaches and resumes:
                scan = _as_one(scans.pop(), scan)
        scans.append(scan)
    return scans


def fit_for_cleaning(
    stretches: Sequence[Stretch], onsets: np.ndarray, tr: float, looked: bool
) -> list[Stretch]:
    """Without the stretches that are too short to filter, or to be rid of their gradient artifact.

    `looked` says whether the artifact was looked for.
    """
    if len(stretches) == 1:
        return list(stretches)
    n_volumes = [int(((onsets > s.start - tr) & (onsets < s.stop)).sum()) for s in stretches]
    is_raw = any(each.scans for each in stretches)
    if looked and not is_raw and max(n_volumes) <= _FEWEST_VOLUMES:
        raise DataError(
            f"its gaps leave no {_FEWEST_VOLUMES} volumes in a row, too few to tell or to remove "
            "a gradient artifact.",
            "Use the recording from before it was cut. If it is corrected already, set "
            "eeg.gradient: off.",
            stretches[0].signal.path,
        )

    def is_fit(stretch: Stretch, in_scan: int) -> bool:
        if stretch.signal.duration < _SHORTEST:
            return False
        if stretch.bursts is not None or not is_raw or not (in_scan or stretch.scans):
            return True
        return min((len(scan.onsets) for scan in stretch.scans), default=0) >= _FEWEST_VOLUMES

    return [each for each, n in zip(stretches, n_volumes, strict=True) if is_fit(each, n)]


def on_output_samples(stretch: Stretch, origin: float, sfreq: float) -> Stretch:
    """The stretch, timed from `origin`, from the first moment that is a sample at `sfreq`."""
    first = np.ceil((stretch.start - origin) * sfreq - 1e-6) / sfreq
    rest = stretch.part(origin + first, stretch.stop)
    scans = [scan.later(stretch.start - rest.start) for scan in stretch.scans]
    return Stretch(
        rest.signal, rest.start - origin, [replace(s, start=max(s.start, 0)) for s in scans]
    )
