"""A run's three records of events (the EEG file, eeg/ and func/), and the clock that each is on."""

from collections.abc import Set

import numpy as np
import pandas as pd

from eegfmri_app.core.words import listing
from eegfmri_app.dataset import events
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.errors import DataError

_REMEDY = "Say which clock the events are on with sync.events_clock: eeg or scanner."


class EventSources:
    def __init__(self, pair: Pair, in_file: pd.DataFrame, events_clock: str) -> None:
        self._pair, self._in_file = pair, in_file
        eeg, self.warnings = events.read_events(pair.eeg.events)
        scanner, warnings = events.read_events(pair.bold.events)
        self.warnings += warnings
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
        self.markers = events.times_by_name(in_file)
        for name, times in events.times_by_name(eeg).items():
            if len(times) > len(self.markers.get(name, ())):  # of two records, the fuller
                self.markers[name] = times

    def leave_out(self, scanner_markers: Set[str]) -> None:
        self._scanners_own = scanner_markers

    @property
    def on_eeg_clock(self) -> pd.DataFrame:
        listed = events.experimental(self._eeg, self._scanners_own)
        return events.experimental(self._in_file, self._scanners_own) if listed.empty else listed

    @property
    def on_scanner_clock(self) -> pd.DataFrame:
        return events.experimental(self._scanner, self._scanners_own)

    @property
    def bad_spans(self) -> np.ndarray:
        return np.vstack([events.bad_spans(self._in_file), events.bad_spans(self._eeg)])

    def _copy_is_on_eeg_clock(self) -> bool:
        listed = events.experimental(self._eeg, self._scanners_own)["onset"].to_numpy()
        marked = events.experimental(self._in_file, self._scanners_own)["onset"].to_numpy()
        has_volumes = bool(self._scanners_own & set(self._eeg["trial_type"]))
        return has_volumes or not len(listed) or events.share_matched(listed, marked) > 0.5

    def merged(self, start: float, rate: float) -> pd.DataFrame:
        """All events on the EEG's clock, given when the scan began and how fast that clock runs."""
        if self._copied and abs(start) > events.SAME_EVENT and not self._copy_is_on_eeg_clock():
            raise DataError(
                f"its onsets equal those in func/, but the scan began {start:.3f} s into the EEG, "
                "so one of the two tables is on the wrong clock.",
                _REMEDY,
                self._pair.eeg.events,
            )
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
        return merged
