"""A run's three records of events (the EEG file, eeg/ and func/), and the clock that each is on."""

from collections.abc import Callable, Set

import numpy as np
import pandas as pd

from eegfmri_app.core.words import listing
from eegfmri_app.dataset import events
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.errors import DataError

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


class EventSources:
    def __init__(self, pair: Pair, in_file: pd.DataFrame, events_clock: str) -> None:
        self._pair, self._in_file, self._is_stated = pair, in_file, events_clock != "auto"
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

    @property
    def task_names(self) -> Set[str]:
        """Trial types that the scanner's table has."""
        return set(self._scanner["trial_type"])

    @property
    def on_eeg_clock(self) -> pd.DataFrame:
        listed = events.experimental(self._eeg, self._scanners_own)
        return events.experimental(self._in_file, self._scanners_own) if listed.empty else listed

    @property
    def on_scanner_clock(self) -> pd.DataFrame:
        return events.of_the_task(self._scanner, self._scanners_own)

    @property
    def bad_spans(self) -> np.ndarray:
        return np.vstack([events.bad_spans(self._in_file), events.bad_spans(self._eeg)])

    def _copy_is_on_eeg_clock(self) -> bool:
        listed = events.experimental(self._eeg, self._scanners_own)["onset"].to_numpy()
        marked = events.experimental(self._in_file, self._scanners_own)["onset"].to_numpy()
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
        in_file = events.experimental(self._in_file, self._scanners_own)
        if later := events.displacement(self.on_eeg_clock, in_file):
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
                    f"half of its onsets are above {middle:g}, but the run lasts {seconds:.0f} s.",
                    "Write onsets and durations in seconds from the run's start.",
                    path,
                )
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
        return merged
