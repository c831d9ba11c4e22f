"""Everything about a pair that can be known before its signals are cleaned."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import count
from eegfmri_app.dataset.bold_timing import BoldTiming, read_timing
from eegfmri_app.dataset.clock import Clock, Evidence, join_clocks
from eegfmri_app.dataset.confounds_file import Confounds, no_confounds, read_confounds
from eegfmri_app.dataset.eeg_file import EegRecording, RawEeg, damaged, open_eeg
from eegfmri_app.dataset.event_sources import EventSources
from eegfmri_app.dataset.index import Entities, fits
from eegfmri_app.dataset.marker_choice import (
    best_marker,
    misses_the_artifact,
    named_marker,
    scanner_markers,
)
from eegfmri_app.dataset.markers import Candidate, find_candidates
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.eeg.scanner.scans import Scan, find_scans
from eegfmri_app.errors import AppError, DataError, about_file, combined

_MARGIN_SECONDS = 30  # of EEG around one scan, in a file that holds several

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Inspection:
    """Times are seconds from the first sample of `eeg.signal`, which is `origin` into its file."""

    pair: Pair
    eeg: EegRecording
    origin: float
    timing: BoldTiming
    confounds: Confounds
    clock: Clock  # on the file's own time
    scans: list[Scan]  # empty without a gradient artifact
    volume_onsets: np.ndarray  # of the preprocessed BOLD's volumes
    covered: np.ndarray  # (volumes,) true where the EEG was recording
    events: pd.DataFrame
    bad_spans: np.ndarray
    warnings: list[str]

    @property
    def drift_ppm(self) -> float:
        return (self.clock.period / self.timing.tr - 1) * 1e6

    @property
    def offset(self) -> float:
        """Seconds into the EEG file at which the raw BOLD run began, as `sync.offset` gives it."""
        return self.clock.start


def _for_run(value: Value | Mapping[str, Value] | None, run: Entities, key: str) -> Value | None:
    """A setting that is one value, or values by run of which the most specific applies."""
    if not isinstance(value, Mapping):
        return value
    names = [name for name in value if fits(name, run, key)]
    return value[max(names, key=lambda name: name.count("-"))] if names else None


def _find_scans(eeg: EegRecording, tr: float, marks: np.ndarray | None) -> list[Scan]:
    scalp = eeg.signal.only(eeg.channels.of_type("eeg"))
    with about_file(eeg.signal.path):
        if marks is not None:
            with suppress(DataError):  # markers too unsteady for templates still give the clock
                return find_scans(scalp, tr, marks)
        return find_scans(scalp, tr)


def _around(signal: RawEeg, start: float, stop: float) -> RawEeg:
    first = max(round((start - _MARGIN_SECONDS) * signal.sfreq), 0)
    last = min(round((stop + _MARGIN_SECONDS) * signal.sfreq), signal.n_samples)
    return replace(signal, first=first, last=last)


def _read_headers(
    pair: Pair, settings: CommonSettings, needs_bold: bool
) -> tuple[BoldTiming, Confounds, EegRecording]:
    """The BOLD side and the EEG side are tried apart, so that the faults of both are told."""
    problems = []
    try:
        timing = read_timing(pair.bold, settings.bold.repetition_time)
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


def _offset(pair: Pair, settings: CommonSettings) -> float | None:
    own, *others = (
        _for_run(settings.sync.offset, bold.entities, "sync.offset")
        for bold in (pair.bold, *(each for each in pair.scans if each != pair.bold))
    )
    if own is not None and own in others:
        raise DataError(
            f"it holds {len(pair.scans)} scans, and sync.offset starts more than one at {own:g} s.",
            "Give sync.offset by run, such as {run-1: 10, run-2: 160}.",
            pair.eeg.recording,
        )
    return own


def _scanner_timing(
    eeg: EegRecording,
    sources: EventSources,
    timing: BoldTiming,
    settings: CommonSettings,
    by_hand: bool,
) -> tuple[Candidate | None, list[Scan], list[str]]:
    """The scanner's marker, the scans that the artifact shows, and warnings."""
    signal, named, tr = eeg.signal, settings.sync.marker, timing.tr
    candidates = find_candidates(
        sources.markers, tr, signal.sfreq, timing.n_acquired, sources.task_names
    )
    marker, scans, warnings = None, [], []
    if named:
        marker = named_marker(named, sources.markers, tr, signal.sfreq, signal.path)
    elif not by_hand:
        marker = best_marker(candidates, timing.n_acquired, signal.path)
    if marker and marker.times.max() > signal.duration + tr:
        cause = f"it ends at {signal.duration:.0f} s, its markers at {marker.times.max():.0f} s"
        raise damaged(signal.path, cause)
    if settings.eeg.gradient == "auto":
        scans = _find_scans(eeg, tr, marker.times if marker and not by_hand else None)
    if marker and not named and misses_the_artifact(marker, scans):
        marker, scans = None, _find_scans(eeg, tr, None)
    if marker and not (named or scans or marker.has_usual_name):
        warnings.append(
            f"{signal.path.name}: '{marker.name}' was taken for the scanner's marker by its pace "
            "alone. If it is a stimulus, every map is wrong; if not, confirm it in sync.marker."
        )
    sources.leave_out(scanner_markers(marker, candidates))
    return None if by_hand else marker, scans, warnings


def inspect(pair: Pair, settings: CommonSettings, needs_bold: bool = True) -> Inspection:
    timing, confounds, eeg = _read_headers(pair, settings, needs_bold)
    signal, sync, offset = eeg.signal, settings.sync, _offset(pair, settings)
    sources = EventSources(pair, eeg.markers, sync.events_clock)
    sources.check_span(timing.n_acquired * timing.tr, signal.duration)
    marker, scans, doubts = _scanner_timing(eeg, sources, timing, settings, offset is not None)
    evidence = Evidence(
        path=signal.path,
        duration=signal.duration,
        markers=sources.markers,
        marker=marker,
        scans=scans,
        eeg_events=sources.on_eeg_clock,
        scanner_events=sources.on_scanner_clock,
        counts=[read_timing(each, timing.tr).n_acquired for each in pair.scans],
        position=pair.scans.index(pair.bold),
        dummy_scans=_for_run(sync.dummy_scans, pair.entities, "sync.dummy_scans"),
        offset=offset,
    )
    clock = join_clocks(timing, evidence)
    events = sources.merged(clock.start, clock.period / timing.tr)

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
    origin = 0.0
    if len(pair.scans) > 1:
        eeg = replace(eeg, signal=_around(signal, onsets[0], onsets[-1] + timing.tr))
        origin = eeg.signal.first / signal.sfreq
        events = events[events["onset"].between(clock.start - timing.tr, onsets[-1] + timing.tr)]
        scans = scans and _find_scans(eeg, timing.tr, marker.times - origin if marker else None)
    warnings = [*doubts, *clock.warnings, *eeg.warnings, *sources.warnings, *confounds.warnings]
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
    return Inspection(
        pair=pair,
        eeg=eeg,
        origin=origin,
        timing=timing,
        confounds=confounds,
        clock=clock,
        scans=scans,
        volume_onsets=onsets - origin,
        covered=covered,
        events=events.assign(onset=events["onset"] - origin),
        bad_spans=sources.bad_spans - origin,
        warnings=warnings,
    )
