"""Everything about a pair that can be known before its signals are cleaned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.dataset import coverage
from eegfmri_app.dataset.bold_timing import BoldTiming, read_timing
from eegfmri_app.dataset.clock import Clock, Evidence, join_clocks
from eegfmri_app.dataset.confounds_file import Confounds, no_confounds, read_confounds
from eegfmri_app.dataset.dropped_volumes import dropped_at_start
from eegfmri_app.dataset.eeg_file import EegRecording, open_eeg
from eegfmri_app.dataset.event_sources import EventSources
from eegfmri_app.dataset.file_clock import lay_out
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.dataset.run_settings import RunSync, sync_for
from eegfmri_app.dataset.scanner_traces import TraceFinder
from eegfmri_app.dataset.stretches import Stretch, scans_of, spans_of, whole_scans
from eegfmri_app.dataset.timeline import stated_spans
from eegfmri_app.eeg.scanner.scans import Scan
from eegfmri_app.errors import AppError, DataError, combined

_MARGIN_SECONDS = 30  # of EEG around one scan, in a file that holds several


@dataclass(frozen=True, eq=False)
class Inspection:
    """Times are seconds on the run's clock, which runs on through any gap in the EEG."""

    pair: Pair
    eeg: EegRecording
    stretches: Sequence[Stretch]  # the EEG that is used
    origin: float  # seconds into the EEG file at which the run's clock starts
    timing: BoldTiming
    confounds: Confounds
    clock: Clock  # on the run's clock
    offset: float  # seconds into the EEG file at which the raw BOLD run began, as in sync.offset
    volume_onsets: np.ndarray  # of the preprocessed BOLD's volumes
    dropped_onsets: np.ndarray  # of the raw run's other volumes
    covered: np.ndarray  # (volumes,) true where the EEG was recording
    events: pd.DataFrame
    bad_spans: np.ndarray
    notes: list[str]  # sentences for the methods text
    warnings: list[str]

    @property
    def drift_ppm(self) -> float:
        return (self.clock.period / self.timing.tr - 1) * 1e6

    @property
    def duration(self) -> float:
        """Of the EEG, with its gaps."""
        return self.stretches[-1].stop

    @property
    def scans(self) -> list[Scan]:
        """Each unbroken series of evenly spaced volumes that the gradient artifact shows."""
        return scans_of(self.stretches)

    @property
    def has_gradient(self) -> bool:
        return any(each.scans or each.bursts for each in self.stretches)

    @property
    def main_stretch(self) -> Stretch:
        """The one that holds most of the scan."""
        onsets = self.volume_onsets
        return max(self.stretches, key=lambda s: ((onsets >= s.start) & (onsets < s.stop)).sum())


def _read_headers(
    pair: Pair, settings: CommonSettings, sync: RunSync, needs_bold: bool
) -> tuple[BoldTiming, Confounds, EegRecording]:
    """The BOLD side and the EEG side are tried apart, so that the faults of both are told."""
    problems = []
    try:
        timing = read_timing(pair.bold, settings.bold.repetition_time, sync.dropped_at_start or 0)
        confounds = no_confounds(timing.n_volumes)
        if needs_bold and pair.bold.made_by:  # raw BOLD has none yet
            confounds = read_confounds(pair.bold, timing.n_volumes, settings.bold)
    except AppError as error:
        problems.append(("", error))
    try:
        eeg = open_eeg(pair.eeg, settings.eeg)
    except AppError as error:
        problems.append(("", error))
    if problems:
        raise combined(problems)
    return timing, confounds, eeg


def inspect(pair: Pair, settings: CommonSettings, needs_bold: bool = True) -> Inspection:
    """Read a pair's headers and events, and join its clocks."""
    path, sync = pair.eeg.recording, sync_for(pair, settings.sync)
    timing, confounds, eeg = _read_headers(pair, settings, sync, needs_bold)
    n_dropped, dropped_note = dropped_at_start(pair.bold, timing, sync.dropped_at_start)
    counts = [
        (timing if each == pair.bold else read_timing(each, timing.tr)).n_acquired
        for each in pair.scans
    ]
    sources = EventSources(pair, eeg.markers, settings.sync.events_clock)
    sources.check_span(timing.duration, stated_spans(eeg.pieces, eeg.signal.sfreq)[-1, 1])

    finder = TraceFinder(eeg, timing, settings.eeg, pair.eeg.is_raw)
    file_clock = lay_out(eeg, sources, timing, counts, sync, finder.gradients_at_ends)
    timeline = file_clock.timeline
    traces = finder.find(timeline, sources, sync)
    evidence = Evidence(
        path=path,
        recorded=timeline.recorded,
        markers=sources.markers,
        marker=traces.marker,
        matches=traces.matches,
        scans=whole_scans(traces.stretches, timeline),
        eeg_events=sources.on_eeg_clock,
        scanner_events=sources.on_scanner_clock,
        counts=counts,
        position=pair.scans.index(pair.bold),
        dummy_scans=sync.dummy_scans,
        offset=None if sync.offset is None else file_clock.from_file(sync.offset),
        may_lack_end=sync.dropped_at_start is not None and not timing.has_raw_count,
        is_named=bool(sync.marker),
    )
    clock = join_clocks(timing, evidence)
    rate = clock.period / timing.tr
    events = sources.merged(clock.start, rate)
    acquired = clock.start + rate * timing.onsets
    onsets = acquired[n_dropped : n_dropped + timing.n_volumes]

    origin, end = 0.0, np.inf
    if len(pair.scans) > 1:
        origin = max(round((onsets[0] - _MARGIN_SECONDS) * timeline.sfreq) / timeline.sfreq, 0)
        end = onsets[-1] + timing.tr + _MARGIN_SECONDS
        events = events[events["onset"].between(clock.start - timing.tr, onsets[-1] + timing.tr)]
    stretches = finder.for_cleaning(traces, acquired, origin, end)
    covered = coverage.covered(onsets - origin, timing.acquisition * rate, spans_of(stretches))
    if not covered.any():
        raise DataError(
            f"it lasts {eeg.signal.duration:.1f} s and covers no volume of a scan that begins at "
            f"{file_clock.to_file(clock.start):.1f} s.",
            "Check sync.offset and sync.dummy_scans.",
            path,
        )
    return Inspection(
        pair=pair,
        eeg=eeg,
        stretches=stretches,
        origin=file_clock.to_file(origin),
        timing=timing,
        confounds=confounds,
        clock=clock.since(origin),
        offset=file_clock.to_file(clock.start),
        volume_onsets=onsets - origin,
        dropped_onsets=np.setdiff1d(acquired, onsets) - origin,
        covered=covered,
        events=events.assign(onset=events["onset"] - origin),
        bad_spans=sources.bad_spans - origin,
        notes=list(filter(None, [dropped_note, coverage.gap_note(timeline)])),
        warnings=[
            *traces.warnings,
            *file_clock.warnings,
            *clock.warnings,
            *timing.warnings,
            *eeg.warnings,
            *sources.warnings,
            *confounds.warnings,
            *coverage.warnings(path, file_clock, (origin, end), stretches, covered),
        ],
    )
