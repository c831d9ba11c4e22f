"""What the scanner left in an EEG recording: its markers and its gradient artifact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.settings import EegSettings
from eegfmri_app.dataset import stretches as cut
from eegfmri_app.dataset import uneven
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.clock import by_pace_alone
from eegfmri_app.dataset.eeg_file import EegRecording, damaged
from eegfmri_app.dataset.event_sources import EventSources
from eegfmri_app.dataset.marker_choice import (
    best_marker,
    markers_named,
    misses_the_artifact,
    named_marker,
    scanner_markers,
)
from eegfmri_app.dataset.markers import Candidate, find_candidates, is_usual_name
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.run_settings import RunSync
from eegfmri_app.dataset.stretches import Stretch
from eegfmri_app.dataset.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Traces:
    """Times are seconds on the recording's timeline."""

    marker: Candidate | None  # of evenly spaced volumes
    matches: Sequence[uneven.Match]  # the markers of uneven volumes
    stretches: Sequence[Stretch]  # with their scans
    marks: np.ndarray | None  # the marker's times, if the scans take their phase from them
    warnings: list[str]


class TraceFinder:
    """Looks for the traces of one BOLD run's sequence in one recording."""

    def __init__(
        self, eeg: EegRecording, timing: BoldTiming, settings: EegSettings, is_raw: bool
    ) -> None:
        self._is_raw = is_raw
        self._eeg, self._timing, self._scalp = eeg, timing, eeg.channels.of_type("eeg")
        self._looks = settings.gradient == "auto"
        self._rate = min(settings.sampling_rate, eeg.signal.sfreq)

    def _with_scans(self, stretches: Sequence[Stretch], marks: np.ndarray | None) -> list[Stretch]:
        if not (self._looks and self._timing.is_even):
            return list(stretches)
        return cut.with_scans(stretches, self._scalp, self._timing.tr, marks)

    def gradients_at_ends(self, pieces: Sequence[Piece]) -> list[tuple[bool, bool]]:
        """Whether the scanner ran at each piece's start and end; empty without an artifact."""
        found = self._with_scans([cut.stretch_of(self._eeg, each) for each in pieces], None)
        if not any(each.scans for each in found):
            return []
        return [cut.gradients_at_ends(each, self._timing.tr) for each in found]

    def _find_uneven(self, timeline: Timeline, sources: EventSources, sync: RunSync) -> Traces:
        markers, task_names = sources.markers, sources.task_names
        if sync.marker:
            names = markers_named(sync.marker, markers, self._eeg.signal.path)
            markers, task_names = {name: markers[name] for name in names}, set()
        matches = uneven.find_matches(
            markers, self._timing, timeline.recorded, sync.dummy_scans, task_names
        )
        # Stimuli often keep time with sparse volumes, so only these count as the scanner's.
        usual = {each.name for each in matches if is_usual_name(each.name)}
        chosen = {each.name for each in matches[:1] if sync.offset is None or sync.marker}
        sources.leave_out(usual | chosen)
        return Traces(None, matches, cut.stretches_of(self._eeg, timeline), None, [])

    def find(self, timeline: Timeline, sources: EventSources, sync: RunSync) -> Traces:
        """Choose the scanner's marker, take it out of the events, and find the artifact."""
        if not self._timing.is_even:
            return self._find_uneven(timeline, sources, sync)
        signal, tr, n_volumes = self._eeg.signal, self._timing.tr, self._timing.n_acquired
        gaps, by_hand = timeline.gaps_in_scan, sync.offset is not None
        candidates = find_candidates(
            sources.markers, tr, signal.sfreq, n_volumes, sources.task_names, gaps
        )
        marker: Candidate | None
        if sync.marker:
            marker = named_marker(sync.marker, sources.markers, tr, signal.sfreq, signal.path, gaps)
        elif by_hand:  # it only checks the offset
            marker = next((each for each in candidates if each.has_usual_name), None)
        else:
            marker = best_marker(candidates, n_volumes, signal.path)
        end = timeline.recorded[-1, 1]
        # The table of processed EEG may well list volumes that came after its end.
        if marker and self._is_raw and not by_hand and marker.times.max() > end + tr:
            cause = f"it ends at {end:.0f} s, its markers at {marker.times.max():.0f} s"
            raise damaged(signal.path, cause)

        bare, warnings = cut.stretches_of(self._eeg, timeline), []
        marks = marker.times if marker and not by_hand else None
        stretches = self._with_scans(bare, marks)
        scans = cut.scans_of(stretches)
        if marker and not sync.marker and misses_the_artifact(marker, scans):
            marker, marks, stretches = None, None, self._with_scans(bare, None)
        if marker and not (sync.marker or scans or marker.has_usual_name):
            warnings.append(by_pace_alone(marker.name, signal.path))
        sources.leave_out(scanner_markers(marker, candidates))
        return Traces(marker, [], stretches, marks, warnings)

    def for_cleaning(
        self, traces: Traces, onsets: np.ndarray, start: float, stop: float
    ) -> list[Stretch]:
        """The stretches between two times that can be cleaned, timed from `start`.

        `onsets` are those of all volumes of the raw run.
        """
        timing, stretches = self._timing, []
        for whole in traces.stretches:
            part = whole.part(start, min(stop, whole.stop))
            if part.signal.n_samples == whole.signal.n_samples:
                stretches.append(whole)
            elif part.signal.duration > 2 * timing.tr:
                stretches += self._with_scans([part], traces.marks) if whole.scans else [part]
        stretches = [cut.on_output_samples(each, start, self._rate) for each in stretches]
        if self._looks and not timing.is_even:
            stretches = [
                cut.with_bursts(each, self._scalp, onsets - start, timing.acquisition)
                for each in stretches
                if each.signal.n_samples
            ]
        looked = self._looks and timing.is_even
        return cut.fit_for_cleaning(stretches, onsets - start, timing.tr, looked)
