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
    is_unique: bool  # no other start fits as well


def _one_a_volume(times: np.ndarray, timing: BoldTiming) -> np.ndarray:
    """Without doubled markers, and of slice markers the first of each volume."""
    times = np.unique(times)
    step = float(np.median(np.diff(times)))
    apart = timing.acquisition - min(step / 2, 0.05 * timing.acquisition)
    kept = [times[0]]
    for time in times[1:]:
        if time - kept[-1] >= apart:
            kept.append(time)
    return np.array(kept)


def match_marker(
    name: str, times: np.ndarray, timing: BoldTiming, recorded: np.ndarray, dummy_scans: int | None
) -> Match | None:
    """Find where the stated sequence of volumes lies among a marker's `times`.

    Each volume that has a marker speaks for a start, and each that has none, though the EEG was
    recording, against it. `recorded` (pieces, 2) is when that was.
    """
    if len(times) < _FEWEST:
        return None
    marks, stated = _one_a_volume(times, timing), timing.onsets
    tolerance = np.minimum(_JITTER + _MOST_DRIFT * stated, 0.25 * np.diff(stated).min())
    starts = np.concatenate([marks, marks[0] - stated[1:]])
    if dummy_scans is not None:
        starts = marks[dummy_scans : dummy_scans + 1]

    def marked(start: float) -> tuple[np.ndarray, np.ndarray, int]:
        offsets = distance_to_nearest(start + stated, marks)
        hit = np.abs(offsets) <= tolerance
        return hit, offsets, int((~hit & within(start + stated, recorded)).sum())

    scores = np.array([hit.sum() - missing for hit, _, missing in map(marked, starts)])
    if not len(scores):
        return None
    start = starts[np.argmax(scores)]
    hit, offsets, missing = marked(start)
    if hit.sum() < _FEWEST or missing > 0.1 * hit.sum():
        return None
    train = fit_train(stated[hit] / timing.tr, (start + stated + offsets)[hit])
    rivals = scores[np.abs(starts - start) > tolerance[-1]]
    n_before = int((marks < train.start - _JITTER).sum())
    return Match(name, train, n_before, bool(rivals.max(initial=0) < scores.max()))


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
