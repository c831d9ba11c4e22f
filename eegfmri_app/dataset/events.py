"""Events from the EEG file, from eeg/ and from func/, brought onto the EEG's clock."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.run import EVENT_COLUMN
from eegfmri_app.core.text import read_table
from eegfmri_app.core.words import listing
from eegfmri_app.errors import DataError

UNNAMED = "event"
COLUMNS = ["onset", "duration", "trial_type"]
# BrainVision's marker types say nothing without the value beside them.
_GENERIC_TYPES = {"stimulus", "response", "scanner", "comment", "toggle", "syncstatus", "status"}
_AMPLIFIERS = r"new segment|sync ?(on|off|status)|^time 0|pulse artifact|^bad_|^bad interval"
_NEVER_TASK = re.compile(_AMPLIFIERS, re.IGNORECASE)
_TECHNICAL = re.compile(
    rf"{_AMPLIFIERS}|^boundary$|^edge\b|^qrs|^r-?peak|^heartbeat$", re.IGNORECASE
)
_BAD = re.compile(r"^BAD|^[Bb]ad(_| [Ii]nterval)")
SAME_EVENT = 0.05  # seconds between two records of one event
NEARBY = 0.25  # seconds; a record may allow for the delay of a screen
MIN_EVENTS = 5  # to tell anything about the clocks
_MOST_EVENTS = 1000
_DRIFT_ROOM = 0.4  # seconds that two clocks may part in one run


def no_events() -> pd.DataFrame:
    return pd.DataFrame({"onset": [], "duration": [], "trial_type": pd.Series(dtype=str)})


def _names(kinds: list[str], values: list[str]) -> list[str]:
    n_values = Counter(kind for kind, _ in set(zip(kinds, values, strict=True)))

    def name(kind: str, value: str) -> str:
        # One bare number beside a type is the code that a converter gave that type.
        tells_apart = value and (n_values[kind] > 1 or not value.isdecimal())
        if kind.lower() in _GENERIC_TYPES and tells_apart:
            return f"{kind}/{value}"
        return kind or value or UNNAMED

    return list(map(name, kinds, values))


def read_events(path: Path | None) -> tuple[pd.DataFrame, list[str]]:
    """onset, duration and trial_type, on whatever clock the file uses; and warnings."""
    if path is None:
        return no_events(), []
    table = read_table(path, "onset")
    onsets, durations = table.numbers("onset"), np.nan_to_num(table.numbers("duration"))
    if (durations < 0).any():
        line = table.lines[int(np.argmax(durations < 0))]
        raise DataError(f"line {line} has a negative duration.", "Use 0 or n/a.", path)
    names = _names(table.text("trial_type"), table.text("value"))
    events = pd.DataFrame(
        {"onset": onsets, "duration": durations, "trial_type": pd.Series(names, dtype=str)}
    )
    for name in [name for name in table.columns if name not in COLUMNS]:
        with suppress(DataError):  # text
            events[EVENT_COLUMN + name] = table.numbers(name)
    warnings = list(table.warnings)
    if len(table) and "duration" not in table.columns:
        warnings.append(f"{path.name} has no column 'duration', so its events count as brief.")
    if undated := [
        line for line, onset in zip(table.lines, onsets, strict=True) if np.isnan(onset)
    ]:
        warnings.append(
            f"{path.name}: rows with no onset were left out, on line {listing(undated, 5)}."
        )
    dated = events[np.isfinite(onsets)]
    return dated.sort_values("onset", kind="stable", ignore_index=True), warnings


def times_by_name(events: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): rows["onset"].to_numpy() for name, rows in events.groupby("trial_type")}


def _matching(events: pd.DataFrame, pattern: re.Pattern[str]) -> np.ndarray:
    return np.array([bool(pattern.search(name)) for name in events["trial_type"]], dtype=bool)


def bad_spans(events: pd.DataFrame) -> np.ndarray:
    """Start and stop (spans, 2) of what someone marked as bad."""
    bad = events[_matching(events, _BAD)]
    return np.column_stack([bad["onset"], bad["onset"] + bad["duration"]])


def experimental(events: pd.DataFrame, scanner_markers: Collection[str]) -> pd.DataFrame:
    """Without what the amplifier, the scanner and cleaning programs marked."""
    technical = _matching(events, _TECHNICAL) | _matching(events, _BAD)
    return events[~technical & ~events["trial_type"].isin(scanner_markers)]


def of_the_task(events: pd.DataFrame, scanner_markers: Collection[str]) -> pd.DataFrame:
    """The same for a table that the experimenter wrote, whose names may be any."""
    return events[~_matching(events, _NEVER_TASK) & ~events["trial_type"].isin(scanner_markers)]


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
    pairs = [
        np.stack(np.meshgrid(times[:_MOST_EVENTS], recorded[name][:_MOST_EVENTS]), -1).reshape(
            -1, 2
        )
        for name, times in times_by_name(scanner).items()
        if name in recorded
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
    task = scanner.assign(is_task=True)
    recorded, disputed = times_by_name(eeg), []
    for name, times in times_by_name(task).items():
        if name not in recorded:
            continue
        shift = distance_to_nearest(times, recorded[name])
        close = np.abs(shift) <= NEARBY
        task.loc[task["trial_type"] == name, "onset"] = times + np.where(close, shift, 0)
        if close.sum() < 0.5 * min(len(times), len(recorded[name])):
            disputed.append(name)
    others = eeg[~eeg["trial_type"].isin(task["trial_type"])].assign(is_task=False)
    merged = pd.concat([task, others]).sort_values("onset", kind="stable", ignore_index=True)
    return merged, disputed
