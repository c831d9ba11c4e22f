"""Joining the clocks of a run whose volumes are not evenly spaced."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.events import distance_to_nearest
from eegfmri_app.dataset.markers import Train, fit_train, is_usual_name, may_mark_volumes, within

_MOST_DRIFT = 3e-4
_JITTER = 0.05  # seconds by which a marker may miss the time that the sidecar states
_FEWEST = 5


@dataclass(frozen=True, eq=False)
class Match:
    """A marker that follows VolumeTiming."""

    name: str
    train: Train  # its numbers are the stated times, in TRs
    n_before: int  # marked volumes before the BOLD run's first
    n_left_over: int  # markers after that one which belong to no volume
    is_unique: bool  # no other start fits as well


def one_a_volume(times: np.ndarray, timing: BoldTiming) -> np.ndarray:
    """Without doubled markers, and of slice markers the first of each volume."""
    times = np.unique(times)
    if len(times) < 2:
        return times
    step = float(np.median(np.diff(times)))
    apart = timing.acquisition - min(step / 2, 0.05 * timing.acquisition)
    kept = [times[0]]
    for time in times[1:]:
        if time - kept[-1] >= apart:
            kept.append(time)
    return np.array(kept)


def _tolerance(timing: BoldTiming) -> np.ndarray:
    stated = timing.onsets
    return np.asarray(np.minimum(_JITTER + _MOST_DRIFT * stated, 0.25 * np.diff(stated).min()))


def _marked(start: float, marks: np.ndarray, timing: BoldTiming) -> tuple[np.ndarray, np.ndarray]:
    """Which volumes have a marker if the run began at `start`, and how much later it comes."""
    offsets = distance_to_nearest(start + timing.onsets, marks)
    return np.abs(offsets) <= _tolerance(timing), offsets


def misses(start: float, marks: np.ndarray, timing: BoldTiming) -> np.ndarray:
    """Seconds by which each marked volume's marker comes after its stated time."""
    hit, offsets = _marked(start, marks, timing)
    return np.asarray(offsets[hit])


def score(start: float, marks: np.ndarray, timing: BoldTiming, recorded: np.ndarray) -> int:
    """Volumes with a marker, less those without one though the EEG was recording.

    `recorded` (pieces, 2) is when that was.
    """
    hit, _ = _marked(start, marks, timing)
    return int(hit.sum() - (~hit & within(start + timing.onsets, recorded)).sum())


def best_starts(
    marks: np.ndarray, timing: BoldTiming, recorded: np.ndarray, dummy_scans: int | None
) -> np.ndarray:
    """The times at which the run may have begun. `dummy_scans` chooses among those that fit."""
    starts = np.concatenate([marks, marks[0] - timing.onsets[1:]])
    scores = np.array([score(start, marks, timing, recorded) for start in starts])
    if dummy_scans is not None and dummy_scans < len(marks) and scores[dummy_scans] == scores.max():
        return np.asarray(marks[[dummy_scans]])
    return np.asarray(starts[scores == scores.max()])


def match_marker(
    name: str, times: np.ndarray, timing: BoldTiming, recorded: np.ndarray, dummy_scans: int | None
) -> Match | None:
    """Find where the stated sequence of volumes lies among a marker's `times`, if anywhere."""
    if len(times) < _FEWEST:
        return None
    marks, stated = one_a_volume(times, timing), timing.onsets
    starts = best_starts(marks, timing, recorded, dummy_scans)
    hit, offsets = _marked(starts[0], marks, timing)
    if hit.sum() < _FEWEST or score(starts[0], marks, timing, recorded) < 0.9 * hit.sum():
        return None
    train = fit_train(stated[hit] / timing.tr, (starts[0] + stated + offsets)[hit])
    n_before = int((marks < train.start - _JITTER).sum())
    is_unique = bool(np.ptp(starts) <= _tolerance(timing)[-1])
    return Match(name, train, n_before, len(marks) - n_before - int(hit.sum()), is_unique)


def find_matches(
    markers: Mapping[str, np.ndarray],
    timing: BoldTiming,
    recorded: np.ndarray,
    dummy_scans: int | None,
    task_names: Collection[str],
) -> list[Match]:
    """The markers that may be the scanner's, the likeliest first."""
    found = (
        match_marker(name, times, timing, recorded, dummy_scans)
        for name, times in markers.items()
        if may_mark_volumes(name) and (is_usual_name(name) or name not in task_names)
    )
    return sorted(
        filter(None, found), key=lambda each: (not is_usual_name(each.name), -len(each.train.times))
    )
