"""Events from the EEG file, from eeg/ and from func/, brought onto the EEG's clock."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from eegfmri_app.dataset import event_marks
from eegfmri_app.dataset.events_file import UNNAMED
from eegfmri_app.dataset.events_file import no_events as no_events
from eegfmri_app.dataset.events_file import read_events as read_events

SAME_EVENT = 0.05  # seconds between two records of one event
NEARBY = 0.25  # seconds; a record may allow for the delay of a screen
MIN_EVENTS = 5  # to tell anything about the clocks
_MOST_EVENTS = 1000  # of one type, that are compared to find the clocks' offset
_MOST_PAIRS = 5_000_000
_DRIFT_ROOM = 0.4  # seconds that two clocks may part in one run


def times_by_name(events: pd.DataFrame) -> dict[str, np.ndarray]:
    onsets, groups = events["onset"].to_numpy(), events.groupby("trial_type").indices
    return {str(name): onsets[groups[name]] for name in sorted(groups)}


def _named(
    events: pd.DataFrame, fits: Callable[[str], object], conditions: Collection[str]
) -> pd.Series:
    """Which events have a name that `fits` and is not among `conditions`."""
    names = events["trial_type"]
    return names.isin(set(filter(fits, names.unique())) - set(conditions))


def bad_spans(events: pd.DataFrame, conditions: Collection[str] = ()) -> np.ndarray:
    """Start and stop (spans, 2) of what someone marked as bad, unless it is among `conditions`."""
    bad = events[_named(events, event_marks.MAY_BE_BAD.search, conditions)]
    return np.column_stack([bad["onset"], bad["onset"] + bad["duration"]])


def experimental(
    events: pd.DataFrame, scanner_markers: Collection[str], conditions: Collection[str] = ()
) -> pd.DataFrame:
    """Without what the amplifier, the scanner and cleaning programs marked.

    `conditions` are named like such marks, but known to be trials.
    """
    marks = _named(events, event_marks.may_be_mark, conditions)
    return events[~marks & ~events["trial_type"].isin(scanner_markers)]


def of_the_task(
    events: pd.DataFrame, scanner_markers: Collection[str], conditions: Collection[str] = ()
) -> pd.DataFrame:
    """The same for a table that the experimenter wrote, whose names may be any."""
    marks = _named(events, event_marks.is_mark, conditions)
    return events[~marks & ~events["trial_type"].isin(scanner_markers)]


def distance_to_nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each time, the nearest of `others` minus it."""
    if not len(others):
        return np.full(times.shape, np.inf)
    others = np.sort(others)
    after = np.clip(np.searchsorted(others, times), 0, len(others) - 1)
    late, early = others[after] - times, others[np.maximum(after - 1, 0)] - times
    return np.where(np.abs(early) < np.abs(late), early, late)


def share_matched(times: np.ndarray, others: np.ndarray, tolerance: float = SAME_EVENT) -> float:
    if not len(times):
        return 0.0
    return float((np.abs(distance_to_nearest(times, others)) <= tolerance).mean())


def line_between(scanner: pd.DataFrame, eeg: pd.DataFrame) -> tuple[float, float] | None:
    """Offset and rate that take the scanner's events onto the EEG's, if exactly one line does."""
    recorded = times_by_name(eeg)
    shared = [
        (own, recorded[name]) for name, own in times_by_name(scanner).items() if name in recorded
    ]
    most = _MOST_EVENTS
    while sum(len(first[:most]) * len(second[:most]) for first, second in shared) > _MOST_PAIRS:
        most //= 2
    pairs = [
        np.stack(np.meshgrid(first[:most], second[:most]), -1).reshape(-1, 2)
        for first, second in shared
    ]
    if not pairs:
        return None
    before, after = np.vstack(pairs).T
    order = np.argsort(after - before)
    offsets = (after - before)[order]
    support = np.searchsorted(offsets, offsets + _DRIFT_ROOM) - np.arange(len(offsets))
    best = int(np.argmax(support))
    rival = support[np.abs(offsets - offsets[best]) > 2 * _DRIFT_ROOM].max(initial=0)
    possible = min(sum(len(np.unique(each[:, side])) for each in pairs) for side in (0, 1))
    if support[best] < max(MIN_EVENTS, 0.8 * possible) or rival > 0.8 * support[best]:
        return None
    matched = order[best : best + support[best]]
    rate, offset = np.polyfit(before[matched], after[matched], 1)
    misfit = np.percentile(np.abs(offset + rate * before[matched] - after[matched]), 80)
    return (float(offset), float(rate)) if misfit < SAME_EVENT and abs(rate - 1) < 5e-4 else None


def displacement(events: pd.DataFrame, others: pd.DataFrame) -> float | None:
    """Seconds by which `others` repeat the sequence later, under any names, if they do."""
    if share_matched(events["onset"].to_numpy(), others["onset"].to_numpy(), NEARBY) >= 0.5:
        return None
    line = line_between(events.assign(trial_type=UNNAMED), others.assign(trial_type=UNNAMED))
    return line[0] if line and abs(line[0]) > NEARBY else None


def disagree(times: np.ndarray, others: np.ndarray) -> bool:
    """Whether two records of one marker put it at different times."""
    if len(times) == len(others):  # evenly spaced markers would match a period later
        return bool(np.median(np.abs(np.sort(times) - np.sort(others))) > NEARBY)
    fewer, more = sorted([times, others], key=len)
    return share_matched(fewer, more, NEARBY) < 0.5


def merge(scanner: pd.DataFrame, eeg: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """One table from two on the EEG's clock, and the trial types on which they disagree.

    The scanner's table defines the task. Where both have an event, the EEG's onset is the more
    exact; trial types that only the EEG has are kept, but outside the task.
    """
    if scanner.empty:
        return eeg.assign(is_task=True).reset_index(drop=True), []
    onsets = scanner["onset"].to_numpy(copy=True)
    recorded, disputed = times_by_name(eeg), []
    for name, rows in sorted(scanner.groupby("trial_type").indices.items()):
        if name not in recorded:
            continue
        shift = distance_to_nearest(onsets[rows], recorded[name])
        close = np.abs(shift) <= NEARBY
        onsets[rows] += np.where(close, shift, 0)
        if close.sum() < 0.5 * min(len(rows), len(recorded[name])):
            disputed.append(name)
    task = scanner.assign(onset=onsets, is_task=True)
    others = eeg[~eeg["trial_type"].isin(task["trial_type"])].assign(is_task=False)
    merged = pd.concat([task, others]).sort_values("onset", kind="stable", ignore_index=True)
    return merged, disputed
