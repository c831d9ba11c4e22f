"""Trains of volume markers: found by their period, and repaired on a fitted line."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

# BrainAmp's clock-status marker comes every 2.000 s, scanning or not.
_NEVER_VOLUMES = re.compile(r"sync ?(on|off|status)|new segment", re.IGNORECASE)
_USUAL_NAMES = re.compile(r"r ?128|scan|volume|slice|mri|\b(128|tr|t +1|v +1)\b", re.IGNORECASE)
_PERIOD_TOLERANCE = 0.01  # a sidecar's TR is often rounded
MOST_MISSING = 4  # volumes in a row; a longer pause ends a scan
_MIN_TRAIN = 5
_MIN_SLICES = 8
MOST_DUMMY_SCANS = 10
NO_GAPS = np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class Train:
    """Evenly spaced volumes: volume `k` begins at `start + k * period`."""

    start: float
    period: float
    numbers: np.ndarray  # which volumes were marked
    times: np.ndarray  # and when
    doubled: int = 0
    unrecorded: int = 0  # volumes that began in a gap of the EEG

    @property
    def n_volumes(self) -> int:
        return int(self.numbers[-1]) + 1

    @property
    def missing(self) -> int:
        return self.n_volumes - len(self.numbers) - self.unrecorded

    @property
    def residuals(self) -> np.ndarray:
        return self.times - self.onset(self.numbers)

    def onset(self, number: np.ndarray | int) -> np.ndarray:
        return self.start + self.period * np.asarray(number)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A marker that keeps the scanner's pace, with one train for each scan."""

    name: str
    per_volume: int
    trains: list[Train]

    @property
    def times(self) -> np.ndarray:
        """One for each marked volume."""
        return np.concatenate([train.times for train in self.trains])

    @property
    def has_usual_name(self) -> bool:
        return is_usual_name(self.name)


@dataclass(frozen=True)
class Pace:
    """How a marker repeats."""

    period: float  # the TR as the EEG's clock measures it
    per_volume: int
    tolerance: float  # seconds by which a marker may miss its time


def is_usual_name(name: str) -> bool:
    """Whether scanners' markers are commonly named so."""
    return bool(_USUAL_NAMES.search(name))


def may_mark_volumes(name: str) -> bool:
    return not _NEVER_VOLUMES.search(name)


def within(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Which times lie in any of the spans (spans, 2)."""
    return np.asarray(
        ((times[:, None] >= spans[:, 0]) & (times[:, None] < spans[:, 1])).any(axis=1)
    )


def fit_train(
    numbers: np.ndarray, times: np.ndarray, doubled: int = 0, gaps: np.ndarray = NO_GAPS
) -> Train:
    period, start = np.polyfit(numbers, times, 1)
    residuals = np.abs(times - start - period * numbers)
    close = residuals <= 5 * np.median(residuals) + 1e-6
    period, start = np.polyfit(numbers[close], times[close], 1)
    unmarked = start + period * np.setdiff1d(np.arange(int(numbers[-1])), numbers)
    unrecorded = int(within(unmarked, gaps + np.array([-0.02, 0.02])).sum())
    return Train(float(start), float(period), numbers, times, doubled, unrecorded)


def _nearest(times: np.ndarray, targets: np.ndarray | float) -> np.ndarray:
    after = np.clip(np.searchsorted(times, targets), 1, len(times) - 1)
    return np.where(targets - times[after - 1] <= times[after] - targets, after - 1, after)


def _follow(times: np.ndarray, first: int, pace: Pace, gaps: np.ndarray) -> list[int]:
    """Indices of the markers that continue from `first`, one period or a few apart."""
    chain, unrecorded = [first], int(np.ceil(np.diff(gaps) / pace.period).sum())
    steps = pace.period * np.arange(1, MOST_MISSING + 2 + unrecorded)
    inner = gaps + np.array([pace.tolerance, -pace.tolerance])
    while True:
        expected = times[chain[-1]] + steps
        expected = expected[~within(expected, inner)][: MOST_MISSING + 1]
        nearest = _nearest(times, expected)
        fits = np.abs(times[nearest] - expected) <= pace.tolerance
        if not fits.any():
            return chain
        chain.append(int(nearest[np.argmax(fits)]))


def _numbers(times: np.ndarray, period: float) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.rint(np.diff(times) / period))]).astype(int)


def find_pace(
    name: str, times: np.ndarray, tr: float, sfreq: float, named: bool = False
) -> Pace | None:
    """The pace of a marker at ascending `times`, if it comes once a volume or once a slice.

    A few a volume pass for slices only if the user `named` the marker, or its name is usual.
    """
    if len(times) < _MIN_TRAIN:
        return None
    partner = _nearest(times, times + tr)
    steps = times[partner] - times
    paced = np.abs(steps - tr) <= _PERIOD_TOLERANCE * tr + 2 / sfreq
    if paced.mean() < 0.5:
        return None
    # Markers fall on whole samples, so their mean step is finer than their median one.
    off = np.abs(steps[paced] - np.median(steps[paced]))
    period = float(steps[paced][off <= off.min() + 2.5 / sfreq].mean())
    tolerance = max(3 / sfreq, 0.02 * tr)
    per_volume = int(np.median((partner - np.arange(len(times)))[paced]))
    gaps = np.diff(times)
    if per_volume < _MIN_SLICES and np.median(gaps[gaps > 0.1 * tr]) > 0.9 * tr:
        per_volume = 1  # both edges of a pulse may be marked
    elif per_volume >= _MIN_SLICES or (per_volume > 1 and (named or _USUAL_NAMES.search(name))):
        tolerance = min(tolerance, 0.4 * float(np.median(gaps)))
    else:
        return None
    return Pace(period, per_volume, tolerance)


def find_trains(
    name: str,
    times: np.ndarray,
    tr: float,
    sfreq: float,
    named: bool = False,
    gaps: np.ndarray = NO_GAPS,
) -> Candidate | None:
    """The marker as a candidate, if it keeps the scanner's pace.

    A train runs on through `gaps` (gaps, 2), in which the scanner went on and the EEG did not.
    """
    times = np.unique(times)
    if not (pace := find_pace(name, times, tr, sfreq, named)):
        return None
    period, per_volume, tolerance = pace.period, pace.per_volume, pace.tolerance
    trains, first = [], 0
    while first < len(times):
        chain = _follow(times, first, pace, gaps)
        if len(chain) < _MIN_TRAIN:
            first += 1
            continue
        end = int(np.searchsorted(times, times[chain[-1]] + period - tolerance))
        doubled = end - first - len(chain) if per_volume == 1 else 0
        trains.append(fit_train(_numbers(times[chain], period), times[chain], doubled, gaps))
        first = end
    return Candidate(name, per_volume, trains) if trains else None


def train_of(onsets: np.ndarray) -> Train:
    """Onsets of which none is missing."""
    return fit_train(np.arange(len(onsets)), onsets)


def from_last_slice(train: Train, marker: Candidate, times: np.ndarray) -> Train:
    """A train of slice markers that may begin within a volume, moved onto the first slices."""
    own = np.unique(times[times < train.times[-1] + 0.999 * train.period])
    last_onset = own[-marker.per_volume]
    half_slice = train.period / marker.per_volume / 2
    shift = (last_onset - train.times[-1] + half_slice) % train.period - half_slice
    kept = train.times + shift < last_onset + half_slice
    return replace(
        train,
        start=train.start + shift,
        numbers=train.numbers[kept],
        times=train.times[kept] + shift,
    )


def joined(trains: list[Train]) -> Train | None:
    """Several trains as one with a long stretch of markers lost, if they lie on one line."""
    times = np.concatenate([train.times for train in trains])
    period = max(trains, key=lambda train: train.n_volumes).period
    whole = fit_train(_numbers(times, period), times, sum(train.doubled for train in trains))
    jitter = max(np.abs(train.residuals).max() for train in trains)
    if np.abs(whole.residuals).max() > 2 * jitter + 0.002:
        return None
    return replace(whole, unrecorded=sum(train.unrecorded for train in trains))


def own_train(trains: list[Train], n_volumes: int) -> Train | None:
    """The train of a run, when the others are too short to be it: localisers, false starts."""
    if len(trains) == 1:
        return trains[0]
    whole = joined(trains)
    if whole and abs(whole.n_volumes - n_volumes) <= 2:
        return whole
    long = [train for train in trains if train.n_volumes >= n_volumes - 2]
    if not long and whole and whole.n_volumes <= n_volumes + MOST_DUMMY_SCANS:
        return whole
    return long[0] if len(long) == 1 else None


def _marks_whole_run(candidate: Candidate, n_volumes: int) -> bool:
    """A stimulus may keep the scanner's pace for a while, but hardly in every volume."""
    return any(
        train.n_volumes >= 0.9 * n_volumes and train.missing <= 0.05 * train.n_volumes
        for train in candidate.trains
    )


def find_candidates(
    markers: Mapping[str, np.ndarray],
    tr: float,
    sfreq: float,
    n_volumes: int,
    task_names: Collection[str] = (),
    gaps: np.ndarray = NO_GAPS,
) -> list[Candidate]:
    """The markers that may be the scanner's."""
    found = (
        find_trains(name, times, tr, sfreq, gaps=gaps)
        for name, times in markers.items()
        if may_mark_volumes(name)
    )
    return [
        each
        for each in found
        if each
        and (
            each.has_usual_name
            or (each.name not in task_names and _marks_whole_run(each, n_volumes))
        )
    ]
