"""Which events are trials, and which are marks left by an amplifier, a program or a reviewer."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from eegfmri_app.core.words import listing

_AMPLIFIER = re.compile(
    r"(^|/)(new segment|sync ?(on|off|status)|time 0|pulse artifact|dc correction) *(/|$)"
    r"|(^|/)edge[ _]boundary$|^comment/boundary$",
    re.I,
)
_SPANS = "interval|seg(ment)?|span|period|epoch|data|eeg"
_ARTIFACTS = (
    f"{_SPANS}|signal|chan(nel)?|electrode|boundary|gap|break|acq|nan|flat|peak|amp(litude)?|jump"
    "|drift|pop|clip(ping)?|saturation|dropout|noise|noisy|art[ie]fact|muscle|emg|jaw|swallow"
    "|cough|blink|eye|eog|saccade|ecg|bcg|pulse|gradient|scanner|movement|motion|head|manual"
    "|missing|user|auto(reject)?|reject(ed)?"
)
_BAD_SEGMENT = re.compile(rf"^(comment/)?bad(_$|[_ ]({_ARTIFACTS})s?(?![a-z]))", re.I)
_MNE_STYLE = re.compile(r"^(Comment/)?BAD_[a-z]")
MAY_BE_BAD = re.compile(rf"^(Comment/)?(BAD|[Bb]ad_)|(?i:{_BAD_SEGMENT.pattern})")
_HEARTBEAT = re.compile(r"^qrs|^r-?peak", re.I)
_MAY_BE_TECHNICAL = re.compile(r"^boundary$|^edge\b|^heartbeat$", re.I)
_ALSO_CONDITIONS = re.compile(r"^(time 0|sync ?(on|off))$", re.I)
_SYNC_SECONDS = 2.1
_BRIEF = 0.05  # seconds; a mark this short covers no segment
_SLOWEST_PULSE = 1.7  # seconds between beats
_MIN_BEATS = 10
_FEW = 5

_AS_TRIALS = "trials. If they mark bad EEG, name them BAD_segment in events.tsv"
_AS_BAD = "marks of bad EEG. If they are trials, list them in the events.tsv of func/"
_AS_BAD_IN_FUNC = "marks of bad EEG. If they are trials, give them a name without 'bad' in front"
_AS_NO_CUTS = "trials. If they mark cuts in the recording, name them BAD_boundary in events.tsv"

Record = Literal["func", "eeg", "file"]


def is_mark(name: str) -> bool:
    """Whether an experimenter would hardly give a condition this name."""
    return bool(_AMPLIFIER.search(name) or _BAD_SEGMENT.search(name))


def _is_ambiguous(name: str) -> bool:
    return bool(MAY_BE_BAD.search(name) or _MAY_BE_TECHNICAL.search(name)) and not is_mark(name)


def may_be_mark(name: str) -> bool:
    """Whether programs give their marks this name."""
    return is_mark(name) or _is_ambiguous(name) or bool(_HEARTBEAT.search(name))


def _has_counterpart(name: str, names: Collection[str]) -> bool:
    """As bad_outcome has in good_outcome. A good segment makes no condition of a bad one."""
    if not MAY_BE_BAD.search(name) or re.search(rf"bad.({_SPANS})s?$", name, re.I):
        return False
    return name.lower().replace("bad", "good", 1) in {each.lower() for each in names}


def _lasts_like_trials(name: str, table: pd.DataFrame) -> bool:
    """Trials last alike, or as long as the other conditions' do. Artifacts last as they come."""
    own = table.loc[table["trial_type"] == name, "duration"]
    marks = list(filter(may_be_mark, table["trial_type"].unique()))
    others = table.loc[~table["trial_type"].isin(marks), "duration"]
    return (len(own) > 1 and np.ptp(own) < _BRIEF) or others.min() <= own.median() <= others.max()


def _keeps_pace_of_heart(onsets: np.ndarray) -> bool:
    return len(onsets) >= _MIN_BEATS and np.median(np.diff(np.sort(onsets))) < _SLOWEST_PULSE


def _read_bad(name: str, table: pd.DataFrame, record: Record) -> tuple[bool, str | None]:
    """Whether a name that begins with 'bad' is a condition; and the reading, if it is in doubt."""
    if record == "func":
        return True, _AS_TRIALS if _MNE_STYLE.search(name) else None
    is_brief = table.loc[table["trial_type"] == name, "duration"].max() < _BRIEF
    is_listed = record == "eeg" and not _MNE_STYLE.search(name)
    if is_brief or (is_listed and _lasts_like_trials(name, table)):
        return True, _AS_TRIALS
    return False, _AS_BAD


def boundary_is_condition(table: pd.DataFrame, recording: Path) -> bool:
    """Whether the rows named boundary in an EEG's table are trials, and not EEGLAB's cuts."""
    durations = table.loc[table["trial_type"] == "boundary", "duration"]
    if durations.empty or not _lasts_like_trials("boundary", table):
        return False
    if durations.median() >= _BRIEF:
        return True
    return len(durations) >= _FEW and recording.suffix.lower() != ".set"


def _read_technical(
    name: str, table: pd.DataFrame, record: Record, recording: Path
) -> tuple[bool, str | None]:
    """As `_read_bad`, for boundary, edge and heartbeat."""
    if record == "func":
        return True, None
    if name.lower() == "heartbeat":
        onsets = table.loc[table["trial_type"] == name, "onset"].to_numpy()
        return not _keeps_pace_of_heart(onsets), None
    if name != "boundary":
        return True, None
    if record == "eeg" and boundary_is_condition(table, recording):
        return True, _AS_NO_CUTS
    return False, None  # the reader of the EEG tells of cuts


def _read_listed_mark(name: str, table: pd.DataFrame, record: Record) -> tuple[bool, str | None]:
    """As `_read_bad`, for a row of a table that is named as an amplifier's or a reviewer's mark."""
    rows = table[table["trial_type"] == name]
    if _ALSO_CONDITIONS.search(name):
        # An amplifier marks time 0 once, and its clock's state every two seconds.
        is_sparse = len(rows) > 1 and np.median(np.diff(rows["onset"])) > _SYNC_SECONDS
        return bool(is_sparse and (record == "func" or name.lower() == "time 0")), None
    is_surely_bad = _MNE_STYLE.search(name) or re.search(rf"bad.({_SPANS})", name, re.I)
    if record != "func" or is_surely_bad or not _BAD_SEGMENT.search(name):
        return False, None
    if len(rows) >= _FEW and np.ptp(rows["duration"]) < _BRIEF:
        return True, _AS_TRIALS
    return False, _AS_BAD_IN_FUNC


def find_conditions(
    scanner: pd.DataFrame, eeg: pd.DataFrame, in_file: pd.DataFrame, recording: Path
) -> tuple[set[str], list[str]]:
    """Find the conditions among the names that marks have too, such as BAD or boundary.

    The first of the three records that has a name decides on it.

    Parameters
    ----------
    scanner, eeg, in_file
        The events of the table in func/, of that in eeg/, and of the EEG file.
    recording
        The EEG file.

    Returns
    -------
    conditions : set of str
    warnings : list of str
        What was done where the evidence is weak, and how to get the other reading.
    """
    records: dict[Record, pd.DataFrame] = {"func": scanner, "eeg": eeg, "file": in_file}
    conditions: set[str] = set()
    seen: set[str] = set()
    doubts: dict[str, list[str]] = {}
    for record, table in records.items():
        names = set(table["trial_type"].unique())
        for name in sorted(filter(may_be_mark, names - seen)):
            if _has_counterpart(name, names):
                is_condition, reading = True, None
            elif is_mark(name) and record != "file":
                is_condition, reading = _read_listed_mark(name, table, record)
            elif not _is_ambiguous(name):
                continue
            elif MAY_BE_BAD.search(name):
                is_condition, reading = _read_bad(name, table, record)
            else:
                is_condition, reading = _read_technical(name, table, record, recording)
            if is_condition:
                conditions.add(name)
            if reading:
                doubts.setdefault(reading, []).append(name)
        seen |= names
    return conditions, [
        f"{recording.name}: the events {listing(map(repr, names), 4)} were taken for {reading}."
        for reading, names in doubts.items()
    ]
