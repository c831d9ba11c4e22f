"""A run's three records of events (the EEG file, eeg/ and func/), and the clock that each is on."""

from collections.abc import Callable, Set
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.words import listing, normal_name, spelling_warnings
from eegfmri_app.dataset import events
from eegfmri_app.dataset.event_marks import find_conditions
from eegfmri_app.dataset.events_file import IN_SECONDS
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.errors import DataError

MAX_EVENTS = 100_000  # in a run, beside the scanner's markers and heartbeats
MAX_TRIAL_TYPES = 5000
_FAR_BEYOND = 20  # times the run's length
_REMEDY = "Say which clock the events are on with sync.events_clock: eeg or scanner."

Retiming = Callable[[pd.DataFrame], pd.DataFrame]


def _unread_tables(pair: Pair) -> list[str]:
    recording = pair.eeg.recording
    start = recording.stem.removesuffix("eeg") + "run-"
    by_run = [each for each in recording.parent.glob("*_events.tsv") if each.name.startswith(start)]
    if not by_run or len(pair.scans) == 1:
        return []
    return [
        f"{min(by_run).name} was not read, since {recording.name} has no run label and the "
        "table's clock is unknown. Join the runs' tables into one, named as the recording is."
    ]


def _is_slower(times: np.ndarray, markers: np.ndarray) -> bool:
    if min(len(times), len(markers)) < 2:
        return False
    return bool(np.median(np.diff(times)) > 1.5 * np.median(np.diff(np.sort(markers))))


def _require_within_limits(table: pd.DataFrame, path: Path | None) -> None:
    for number, most, what in (
        (len(table), MAX_EVENTS, "events"),
        (table["trial_type"].nunique(), MAX_TRIAL_TYPES, "trial types"),
    ):
        if number > most:
            raise DataError(
                f"it has {number:,} {what}, and a run may have {most:,}.",
                "Give an events.tsv with only the events that the analysis needs, and with "
                "conditions in trial_type.",
                path,
            )


class EventSources:
    def __init__(self, pair: Pair, in_file: pd.DataFrame, events_clock: str) -> None:
        self._pair, self._is_stated = pair, events_clock != "auto"
        self._in_file = in_file.assign(
            trial_type=in_file["trial_type"].map(normal_name).astype(str)
        )
        eeg, self.warnings = events.read_events(pair.eeg.events)
        scanner, warnings = events.read_events(pair.bold.events)
        self.warnings += warnings + _unread_tables(pair)
        if events_clock == "eeg":
            eeg, scanner = (scanner if eeg.empty else eeg), events.no_events()
        elif events_clock == "scanner":
            eeg, scanner = events.no_events(), (eeg if scanner.empty else scanner)
        # One table in both folders is no evidence of how the clocks relate.
        self._copied = len(eeg) == len(scanner) > 0 and np.allclose(
            eeg["onset"], scanner["onset"], rtol=0, atol=1e-4
        )
        self._eeg, self._scanner = eeg, events.no_events() if self._copied else scanner
        self._scanners_own: Set[str] = set()
        self._scanner_spans = np.empty((0, 2))
        self._conditions, doubts = find_conditions(
            self._scanner, self._eeg, self._in_file, pair.eeg.recording
        )
        self.warnings += doubts
        self._collect_markers()

    def _collect_markers(self) -> None:
        self.markers = events.times_by_name(self._in_file)
        for name, times in events.times_by_name(self._eeg).items():
            if len(times) > len(self.markers.get(name, ())):  # of two records, the fuller
                self.markers[name] = times

    @property
    def eeg_table(self) -> pd.DataFrame:
        """Every row of the table that is on the EEG's clock."""
        return self._eeg

    def retime(self, in_file: Retiming, table: Retiming) -> None:
        """Give the file's markers and the EEG's table other times, as around a gap."""
        self._in_file, self._eeg = in_file(self._in_file), table(self._eeg)
        self._collect_markers()

    def leave_out(self, scanner_markers: Set[str]) -> None:
        self._scanners_own = scanner_markers
        eeg, func = self._pair.eeg.events, self._pair.bold.events
        _require_within_limits(self.on_scanner_clock, func or eeg)
        is_listed = len(self._experimental(self._eeg))
        _require_within_limits(
            self.on_eeg_clock, (eeg or func) if is_listed else self._pair.eeg.recording
        )

    @property
    def task_names(self) -> Set[str]:
        """Trial types that the scanner's table has."""
        return set(self._scanner["trial_type"])

    def _experimental(self, table: pd.DataFrame) -> pd.DataFrame:
        return events.experimental(table, self._scanners_own, self._conditions)

    @property
    def _marked(self) -> pd.DataFrame:
        """The file's own events. Its boundaries are cuts, even if a condition has that name."""
        return events.experimental(
            self._in_file, self._scanners_own, self._conditions - {"boundary"}
        )

    @property
    def on_eeg_clock(self) -> pd.DataFrame:
        listed = self._experimental(self._eeg)
        return self._marked if listed.empty else listed

    @property
    def on_scanner_clock(self) -> pd.DataFrame:
        """A condition may share its code with the scanner's marker, but not its pace."""
        listed = events.times_by_name(self._scanner)
        volumes = {
            name
            for name in self._scanners_own & listed.keys()
            if not _is_slower(listed[name], self.markers.get(name, listed[name]))
        }
        return events.of_the_task(self._scanner, volumes, self._conditions)

    @property
    def bad_spans(self) -> np.ndarray:
        """On the EEG's clock. Those of the scanner's table are among them after `merged`."""
        own = [events.bad_spans(each, self._conditions) for each in (self._in_file, self._eeg)]
        return np.vstack([*own, self._scanner_spans])

    def _copy_is_on_eeg_clock(self) -> bool:
        listed = self._experimental(self._eeg)["onset"].to_numpy()
        marked = self._marked["onset"].to_numpy()
        has_volumes = bool(self._scanners_own & set(self._eeg["trial_type"]))
        return has_volumes or not len(listed) or events.share_matched(listed, marked) > 0.5

    def _check_table_against_file(self) -> None:
        path, recording = self._pair.eeg.events, self._pair.eeg.recording
        if path is None or self._is_stated or self._copied:
            return
        marked = events.times_by_name(self._in_file)
        if disputed := [
            name
            for name, times in events.times_by_name(self._eeg).items()
            if min(len(times), len(marked.get(name, ()))) >= events.MIN_EVENTS
            and events.disagree(times, marked[name])
        ]:
            raise DataError(
                f"its events {listing(disputed, most=4)} do not fall where the markers of "
                f"{recording.name} do.",
                _REMEDY,
                path,
            )
        if later := events.displacement(self.on_eeg_clock, self._marked):
            self._warn_of_displacement(path.name, later)

    def _check_against_eeg(self, shifted: pd.DataFrame, start: float) -> None:
        """The two records may name their events differently."""
        path = self._pair.bold.events
        later = None if self._is_stated else events.displacement(shifted, self.on_eeg_clock)
        if later and abs(later + start) < events.NEARBY:
            raise DataError(
                f"its onsets equal those of the EEG's events, but the scan began {start:.3f} s "
                "into the EEG, so one of the two is on the wrong clock.",
                _REMEDY,
                path,
            )
        if later and path:
            self._warn_of_displacement(path.name, later)

    def _warn_of_displacement(self, table: str, later: float) -> None:
        self.warnings.append(
            f"The EEG's markers repeat the sequence of {table} {abs(later):.2f} s "
            f"{'later' if later > 0 else 'earlier'}. Unless they mark another moment of each "
            "trial, the events are mistimed: check sync.dummy_scans and sync.events_clock."
        )

    def check_span(self, scan_seconds: float, eeg_seconds: float) -> None:
        """Events far beyond the end were not written in seconds."""
        for table, seconds, path in (
            (self._scanner, scan_seconds, self._pair.bold.events or self._pair.eeg.events),
            (self._eeg, eeg_seconds, self._pair.eeg.events or self._pair.bold.events),
        ):
            middle = table["onset"].median() if len(table) else 0
            if middle > _FAR_BEYOND * seconds:
                raise DataError(
                    f"half of its onsets are above {middle:g}, but the run lasts {seconds:.0f} s. "
                    "They may be milliseconds, samples or times of day.",
                    "Write onsets and durations in seconds from the run's start, or head the "
                    "columns 'onset (ms)' and 'duration (ms)'.",
                    path,
                )
            longest = events.experimental(table, (), self._conditions)["duration"].max()
            cause = f"a duration of {longest:g} in a run of {seconds:.0f} s is likely milliseconds."
            if longest > _FAR_BEYOND * seconds:
                raise DataError(cause, IN_SECONDS, path)
            if longest > 2 * seconds and path:
                self.warnings.append(f"{path.name}: {cause} {IN_SECONDS}")
            if middle > seconds and path:
                self.warnings.append(f"Most events of {path.name} come after the run's end.")

    def merged(self, start: float, rate: float) -> pd.DataFrame:
        """All events on the EEG's clock, given when the scan began and how fast that clock runs."""
        if self._copied and abs(start) > events.SAME_EVENT and not self._copy_is_on_eeg_clock():
            raise DataError(
                f"its onsets equal those in func/, but the scan began {start:.3f} s into the EEG, "
                "so one of the two tables is on the wrong clock.",
                _REMEDY,
                self._pair.eeg.events,
            )
        self._check_table_against_file()
        scanner = self.on_scanner_clock
        shifted = scanner.assign(onset=start + scanner["onset"] * rate)
        merged, disputed = events.merge(shifted, self.on_eeg_clock)
        if disputed:
            raise DataError(
                f"its events {listing(disputed, most=4)} do not fall where the EEG's do, with the "
                f"scan starting {start:.3f} s into the EEG.",
                f"Check sync.dummy_scans and sync.offset. {_REMEDY}",
                self._pair.bold.events,
            )
        self._check_against_eeg(shifted, start)
        self._scanner_spans = start + rate * events.bad_spans(self._scanner, self._conditions)
        self.warnings += spelling_warnings(merged["trial_type"])
        return merged
