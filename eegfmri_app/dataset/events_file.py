"""Reading an events.tsv: its times in seconds, and the name of each event."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.run import EVENT_COLUMN
from eegfmri_app.core.text import TextTable, read_table
from eegfmri_app.core.words import listing, normal_name
from eegfmri_app.dataset.event_marks import is_mark
from eegfmri_app.errors import DataError

UNNAMED = "event"
IN_SECONDS = "Write durations in seconds, or head the column 'duration (ms)'."
_SECONDS = {"": 1.0, "min": 60.0, "minutes": 60.0}
_SECONDS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_SECONDS |= dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3)
# BrainVision's marker types say nothing without the value beside them.
_GENERIC_TYPES = {"stimulus", "response", "scanner", "comment", "toggle", "syncstatus", "status"}
# What people call trial_type, without separators; the likeliest first.
_TYPE_COLUMNS = (
    *("trialtype", "trialtypes", "condition", "conditions", "conditionname", "cond"),
    *("eventtype", "stimtype", "stimulustype", "blocktype", "type"),
    *("eventname", "trialname", "event", "category", "label"),
)
_NO_CONDITIONS = {"trial_type", "value", "stim_file", "hed", "channel"}  # BIDS' own columns of text
_MOST_CONDITIONS = 12
_SHORTEST_IN_MS = 10  # a smaller duration is no number of milliseconds
# How many later events of its own type an event may outlast.
_DOUBTFUL_OVERLAP = 2
_IMPOSSIBLE_OVERLAP = 5


def no_events() -> pd.DataFrame:
    return pd.DataFrame({"onset": [], "duration": [], "trial_type": pd.Series(dtype=str)})


def _seconds(table: TextTable, name: str) -> np.ndarray:
    column, unit = table.with_unit(name)
    if unit not in _SECONDS:
        raise DataError(
            f"its column '{name}' is in '{unit}'.",
            f"Write it in seconds, under the header '{name}'.",
            table.path,
        )
    return table.numbers(column) * _SECONDS[unit]


def _type_column(table: TextTable) -> tuple[str | None, list[str]]:
    """The column that holds the conditions, unless that is `value` or none; and warnings."""
    if any(table.text("trial_type")):
        return "trial_type", []
    filled = {re.sub(r"[_.]", "", name): name for name in table.columns if any(table.text(name))}
    usual = [filled[name] for name in _TYPE_COLUMNS if name in filled]
    if "trialtype" in filled:
        return usual[0], []
    lacks = f"{table.path.name} has no trial_type, so"
    remedy = "To use another column, name it trial_type."
    if "value" in filled:
        warning = (
            f"{lacks} its conditions were taken from 'value', not from {listing(map(repr, usual))}."
        )
        return None, [f"{warning} {remedy}"] if usual else []
    if usual:
        return usual[0], [f"{lacks} its conditions were taken from '{usual[0]}'. {remedy}"]
    if others := [repr(name) for name in table.columns if _may_hold_conditions(table, name)]:
        return None, [
            f"{lacks} all its events count as one condition. If {' or '.join(others[:3])} holds "
            "the conditions, name it trial_type."
        ]
    return "trial_type", []


def _may_hold_conditions(table: TextTable, column: str) -> bool:
    words = {cell for cell in table.text(column) if any(map(str.isalpha, cell))}
    few = 1 < len(words) <= min(_MOST_CONDITIONS, len(table) / 2)
    return few and column not in _NO_CONDITIONS


def _trial_types(table: TextTable, column: str | None) -> list[str]:
    kinds = table.names(column) if column else [""] * len(table)
    values = table.text("value")
    if not any(kinds) and any(map(str.isalpha, values)):  # names, and not codes
        values = table.names("value")
    n_values = Counter(kind for kind, _ in set(zip(kinds, values, strict=True)))

    def name(kind: str, value: str) -> str:
        # One bare number beside a type is the code that a converter gave that type.
        tells_apart = value and (n_values[kind] > 1 or not value.isdecimal())
        if kind.lower() in _GENERIC_TYPES and tells_apart:
            return f"{kind}/{normal_name(value)}"
        return kind or normal_name(value) or UNNAMED

    return list(map(name, kinds, values))


def _millisecond_warnings(events: pd.DataFrame, path: Path) -> list[str]:
    """Trials of one type do not overlap, unless their durations are not in seconds."""
    long = events[events["duration"] >= _SHORTEST_IN_MS].drop_duplicates(["onset", "trial_type"])
    by_type = long.assign(interval=long.groupby("trial_type")["onset"].diff()).groupby("trial_type")
    usual = by_type[["duration", "interval"]].median()[by_type.size() > 2]
    usual = usual.loc[[name for name in usual.index if not is_mark(name)]]
    overlap = usual["duration"] / usual["interval"]
    remedy = f"{IN_SECONDS} If they are seconds, head it 'duration (s)'."
    if not (overlap > _DOUBTFUL_OVERLAP).any():
        # With many conditions each is rare, but together they would overlap many times over.
        trials = long[~long["trial_type"].isin(list(filter(is_mark, long["trial_type"].unique())))]
        intervals, duration = np.diff(trials["onset"].unique()), trials["duration"].median()
        if len(intervals) < 5 or duration <= _DOUBTFUL_OVERLAP**2 * intervals.mean():
            return []
        return [
            f"{path.name}: its events last {duration:g} s but come every {intervals.mean():.3g} s, "
            f"so the durations are likely milliseconds. {remedy}"
        ]
    name = overlap.idxmax()
    cause = (
        f"its '{name}' events last {usual['duration'][name]:g} s but come every "
        f"{usual['interval'][name]:.3g} s, so the durations are likely milliseconds."
    )
    if overlap[name] > _IMPOSSIBLE_OVERLAP:
        raise DataError(cause, remedy, path)
    return [f"{path.name}: {cause} {remedy}"]


def _duration_warnings(table: TextTable, events: pd.DataFrame) -> list[str]:
    (column, unit), onset_unit = table.with_unit("duration"), table.with_unit("onset")[1]
    if len(table) and column not in table:
        return [f"{table.path.name} has no column 'duration', so its events count as brief."]
    if unit:
        return []
    warnings = _millisecond_warnings(events, table.path)
    if _SECONDS[onset_unit] != 1 and events["duration"].any():
        warnings.append(
            f"{table.path.name} has onsets in {onset_unit}, and durations without a unit, which "
            f"were read as seconds. Head them 'duration ({onset_unit})' or 'duration (s)'."
        )
    return warnings


def read_events(path: Path | None) -> tuple[pd.DataFrame, list[str]]:
    """Read an events.tsv.

    Parameters
    ----------
    path
        The table, or None if there is none.

    Returns
    -------
    events : pandas.DataFrame
        onset and duration in seconds, on whatever clock the file uses; trial_type; and each
        further column of numbers. Sorted by onset.
    warnings : list of str
    """
    if path is None:
        return no_events(), []
    table = read_table(path, "onset")
    onsets, durations = _seconds(table, "onset"), np.nan_to_num(_seconds(table, "duration"))
    if (durations < 0).any():
        line = table.lines[int(np.argmax(durations < 0))]
        raise DataError(f"line {line} has a negative duration.", "Use 0 or n/a.", path)
    column, doubts = _type_column(table)
    names = pd.Series(_trial_types(table, column), dtype=str)
    columns = {"onset": onsets, "duration": durations, "trial_type": names}
    times = {table.with_unit(name)[0] for name in columns}
    for name in [name for name in table.columns if name not in times]:
        with suppress(DataError):  # text
            columns[EVENT_COLUMN + name] = table.numbers(name)
    dated = pd.DataFrame(columns)[np.isfinite(onsets)]
    events = dated.sort_values("onset", kind="stable", ignore_index=True)
    warnings = [*table.warnings, *doubts, *_duration_warnings(table, events)]
    if undated := [table.lines[row] for row in np.flatnonzero(np.isnan(onsets))]:
        warnings.append(
            f"{path.name}: rows with no onset were left out, on line {listing(undated, 5)}."
        )
    return events, warnings
