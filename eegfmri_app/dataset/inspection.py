"""Everything about a pair that can be known without loading its signals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset import events
from eegfmri_app.dataset.bold_file import BoldTiming, read_timing
from eegfmri_app.dataset.clock import Clock, Evidence, join_clocks
from eegfmri_app.dataset.confounds_file import Confounds, read_confounds
from eegfmri_app.dataset.eeg_file import EegRecording, open_eeg
from eegfmri_app.dataset.markers import find_candidates
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.errors import DataError

_CLOCK_REMEDY = "Say which clock the events are on with sync.events_clock: eeg or scanner."


@dataclass(frozen=True, eq=False)
class Inspection:
    pair: Pair
    eeg: EegRecording
    timing: BoldTiming
    confounds: Confounds
    clock: Clock
    volume_onsets: np.ndarray  # of the preprocessed BOLD's volumes, on the EEG's clock
    covered: np.ndarray  # (volumes,) true where the EEG was recording
    events: pd.DataFrame  # on the EEG's clock
    bad_spans: np.ndarray
    warnings: list[str]

    @property
    def drift_ppm(self) -> float:
        return (self.clock.period / self.timing.tr - 1) * 1e6


def _all_markers(in_file: pd.DataFrame, in_table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Markers by name from both places; of two records of one marker, the fuller."""
    markers = events.times_by_name(in_file)
    for name, times in events.times_by_name(in_table).items():
        if len(times) > len(markers.get(name, ())):
            markers[name] = times
    return markers


def _is_copy(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return len(first) == len(second) > 0 and np.allclose(first["onset"], second["onset"], 0, 1e-4)


def inspect(pair: Pair, settings: CommonSettings) -> Inspection:
    timing = read_timing(pair.bold, settings.bold.repetition_time)
    confounds = read_confounds(pair.bold, timing.n_volumes, settings.bold)
    eeg = open_eeg(pair.eeg, settings.eeg)
    signal, which_clock = eeg.signal, settings.sync.events_clock
    eeg_table, scanner_table = (
        events.read_events(pair.eeg.events),
        events.read_events(pair.bold.events),
    )
    if which_clock == "eeg":
        eeg_table, scanner_table = (
            (scanner_table if eeg_table.empty else eeg_table),
            events.no_events(),
        )
    elif which_clock == "scanner":
        eeg_table, scanner_table = (
            events.no_events(),
            (eeg_table if scanner_table.empty else scanner_table),
        )
    copied = _is_copy(eeg_table, scanner_table)
    if copied:  # one table in both folders is no evidence of how the clocks relate
        scanner_table = events.no_events()

    markers = _all_markers(eeg.markers, eeg_table)
    candidates = [
        each
        for each in find_candidates(markers, timing.tr, signal.sfreq)
        if each.is_the_scanners(timing.n_volumes)
    ]
    scanner_names = {each.name for each in candidates}
    listed = events.experimental(eeg_table, scanner_names)
    marked = events.experimental(eeg.markers, scanner_names)
    on_eeg_clock = marked if listed.empty else listed
    on_scanner_clock = events.experimental(scanner_table, scanner_names)
    evidence = Evidence(
        signal.path,
        signal.duration,
        signal.sfreq,
        markers,
        candidates,
        on_eeg_clock,
        on_scanner_clock,
    )
    clock = join_clocks(timing, settings.sync, evidence)

    if copied and abs(clock.start) > events.SAME_EVENT and not listed.empty:
        confirmed = scanner_names & set(eeg_table["trial_type"]) or (
            events.share_matched(listed["onset"].to_numpy(), marked["onset"].to_numpy()) > 0.5
        )
        if not confirmed:
            raise DataError(
                f"its onsets equal those in func/, but the scan began {clock.start:.3f} s into "
                "the EEG, so one of the two tables is on the wrong clock.",
                _CLOCK_REMEDY,
                pair.eeg.events,
            )
    shifted = on_scanner_clock.assign(
        onset=clock.start + on_scanner_clock["onset"] * clock.period / timing.tr
    )
    merged, disputed = events.merge(shifted, on_eeg_clock)
    if disputed:
        raise DataError(
            f"its events {listing(disputed, most=4)} do not fall where the EEG's do, with the "
            f"scan starting {clock.start:.3f} s into the EEG.",
            f"Check sync.dummy_scans and sync.offset. {_CLOCK_REMEDY}",
            pair.bold.events,
        )

    onsets = clock.start + clock.period * (timing.dropped + np.arange(timing.n_volumes))
    slack = 0.05 * timing.tr
    covered = (onsets >= -slack) & (onsets + clock.period <= signal.duration + slack)
    if not covered.any():
        raise DataError(
            f"it lasts {signal.duration:.1f} s and covers no volume of a scan that begins at "
            f"{clock.start:.1f} s.",
            "Check sync.offset and sync.dummy_scans.",
            signal.path,
        )
    warnings = [*clock.warnings, *eeg.warnings, *confounds.warnings]
    if not covered.all():
        warnings.append(
            f"{signal.path.name} does not cover {count(int((~covered).sum()), 'volume')}, which "
            "were censored."
        )
    if timing.dropped:
        warnings.append(
            f"{pair.bold.image.name} has {timing.dropped} volumes fewer than the raw run. They "
            "were taken to be its first; if they were not, every map is wrong."
        )
    bad_spans = np.vstack([events.bad_spans(eeg.markers), events.bad_spans(eeg_table)])
    return Inspection(
        pair, eeg, timing, confounds, clock, onsets, covered, merged, bad_spans, warnings
    )
