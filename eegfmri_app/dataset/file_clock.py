"""Putting a recording with gaps, its markers and its events on one unbroken clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from eegfmri_app.core.words import count
from eegfmri_app.dataset import events
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.eeg_file import EegRecording
from eegfmri_app.dataset.event_sources import EventSources
from eegfmri_app.dataset.gap_layout import GapEvidence
from eegfmri_app.dataset.gaps import settle_gaps
from eegfmri_app.dataset.marker_choice import markers_named
from eegfmri_app.dataset.markers import (
    MOST_DUMMY_SCANS,
    Pace,
    find_pace,
    find_trains,
    is_usual_name,
    joined,
    may_mark_volumes,
)
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.run_settings import RunSync
from eegfmri_app.dataset.timeline import Timeline, moved, stated_spans, stored_spans

# For each piece, whether gradients run at its start and at its end; empty if none shows any.
Artifact = Callable[[Sequence[Piece]], list[tuple[bool, bool]]]


@dataclass(frozen=True, eq=False)
class FileClock:
    """A timeline, and how the times that a viewer shows for the file relate to it."""

    timeline: Timeline
    in_file: np.ndarray  # (pieces, 2): start and stop as the file's own markers count time
    warnings: list[str]

    def from_file(self, time: float) -> float:
        return _with_next_piece(time, self.in_file, self.timeline.recorded)

    def to_file(self, time: float) -> float:
        return _with_next_piece(time, self.timeline.recorded, self.in_file)


def _with_next_piece(time: float, old: np.ndarray, new: np.ndarray) -> float:
    """A scan that begins in a gap is timed by the piece that follows."""
    piece = min(int(np.searchsorted(old[:, 1], time, side="right")), len(old) - 1)
    return float(time + new[piece, 0] - old[piece, 0])


def _retimed(table: pd.DataFrame, old: np.ndarray, new: np.ndarray, sfreq: float) -> pd.DataFrame:
    onsets = moved(table["onset"].to_numpy(), old, new, sfreq)
    return table.assign(onset=onsets)[np.isfinite(onsets)]


def _table_spans(eeg: EegRecording, table: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Where the pieces lie on the clock of the EEG's events.tsv, which BIDS leaves open."""
    sfreq = eeg.signal.sfreq
    stored, running = stored_spans(eeg.pieces, sfreq), stated_spans(eeg.pieces, sfreq)
    usual, other = (running, stored) if eeg.counts_gaps else (stored, running)
    differs = np.flatnonzero(np.abs(running - stored)[:, 0] > events.SAME_EVENT)
    later = table[table["onset"] >= stored[differs[0], 0]] if len(differs) else table[:0]
    if later.empty:
        return usual, []
    by_usual, by_other = (
        events.share_matched(
            moved(later["onset"].to_numpy(), spans, stored, sfreq), eeg.markers["onset"].to_numpy()
        )
        for spans in (usual, other)
    )
    if max(by_usual, by_other) > 0.5:
        return (other if by_other > by_usual else usual), []
    reading = "run on through the gaps" if eeg.counts_gaps else "count only the stored samples"
    return usual, [
        f"The onsets in the events.tsv of {eeg.signal.path.name} were taken to {reading}, as that "
        "file's own markers do. If they do not, give the events in func/ instead, on the scanner's "
        "clock."
    ]


def _scanner_marker(
    eeg: EegRecording, sources: EventSources, timing: BoldTiming, named: str | None
) -> tuple[str, np.ndarray, Pace | None]:
    """The marker that measures the gaps best: a usual name, then one a volume, then the fullest."""
    markers, found = sources.markers, []
    names = markers_named(named, markers, eeg.signal.path) if named else markers
    if not timing.is_even:
        usual = [
            name for name in names if named or (is_usual_name(name) and may_mark_volumes(name))
        ]
        name = max(usual, key=lambda each: len(markers[each]), default="")
        return name, markers.get(name, np.empty(0)), None
    for name in names:
        times = np.unique(markers[name])
        pace = find_pace(name, times, timing.tr, eeg.signal.sfreq, named=bool(named))
        is_likely = name not in sources.task_names and len(times) > timing.n_acquired / 2
        if pace and (named or (may_mark_volumes(name) and (is_usual_name(name) or is_likely))):
            found.append((name, times, pace))
    return min(
        found,
        key=lambda each: (not is_usual_name(each[0]), each[2].per_volume, -len(each[1])),
        default=("", np.empty(0), None),
    )


def _split_at_unmarked_cuts(
    piece: Piece, name: str, marks: np.ndarray, pace: Pace, sfreq: float, n_volumes: int
) -> list[Piece]:
    """Markers that fall out of step within one scan show that samples are missing there.

    The cut may lie anywhere between two markers, so what is between them is left out.
    """
    own = marks[(marks >= piece.first / sfreq) & (marks < piece.last / sfreq)]
    found = find_trains(name, own, pace.period, sfreq)
    trains = found.trains if found and found.per_volume == 1 else []
    if len(trains) < 2 or max(train.n_volumes for train in trains) >= n_volumes - 2:
        return [piece]
    if trains[-1].times[-1] - trains[0].start > (n_volumes + MOST_DUMMY_SCANS) * pace.period:
        return [piece]
    pieces, first, gap = [], piece.first, piece.gap
    for before, after in pairwise(trains):
        if joined([before, after]) is None:
            pieces.append(Piece(first, round(before.times[-1] * sfreq) + 1, gap))
            first, gap = round(after.times[0] * sfreq), None
    return [*pieces, Piece(first, piece.last, gap)]


def lay_out(
    eeg: EegRecording,
    sources: EventSources,
    timing: BoldTiming,
    counts: Sequence[int],
    sync: RunSync,
    artifact: Artifact,
) -> FileClock:
    """Settle a recording's gaps, and move the EEG's events in `sources` onto the result.

    `counts` are the volumes of each BOLD run that the file holds.
    """
    sfreq, path, table = eeg.signal.sfreq, eeg.signal.path, sources.eeg_table
    stored = stored_spans(eeg.pieces, sfreq)
    in_file = stated_spans(eeg.pieces, sfreq) if eeg.counts_gaps else stored
    in_table, warnings = _table_spans(eeg, table)
    sources.retime(lambda own: own, lambda own: _retimed(own, in_table, stored, sfreq))

    name, marks, pace = _scanner_marker(eeg, sources, timing, sync.marker)
    pieces = list(eeg.pieces)
    if pace:
        split = (_split_at_unmarked_cuts(p, name, marks, pace, sfreq, min(counts)) for p in pieces)
        pieces = [each for own in split for each in own]
    if n_cuts := len(pieces) - len(eeg.pieces):
        warnings.append(
            f"{path.name}: its volume markers fall out of step in {count(n_cuts, 'place')}, where "
            "the file marks no gap. Samples were taken to be missing there."
        )
    if len(pieces) == 1 and not sync.gaps:
        return FileClock(Timeline(pieces, [], sfreq), stored, warnings)

    stimuli = sources.on_eeg_clock
    scanners = {each for each in stimuli["trial_type"].unique() if is_usual_name(each)} | {name}
    stimuli = stimuli[~stimuli["trial_type"].isin(scanners)]
    evidence = GapEvidence(
        path=path,
        pieces=pieces,
        sfreq=sfreq,
        timing=timing,
        counts=counts,
        marks=marks,
        pace=pace,
        artifact=[] if len(marks) else artifact(pieces),
        eeg_events=stimuli,
        scanner_events=sources.on_scanner_clock,
        by_hand=sync.gaps,
        dummy_scans=sync.dummy_scans,
        offset=None if sync.offset is None else _with_next_piece(sync.offset, in_file, stored),
    )
    timeline, notes = settle_gaps(evidence)

    def spans_on(clock: np.ndarray) -> np.ndarray:
        """The timeline's pieces, which may be parts of the file's, on another clock."""
        starts = moved(timeline.stored[:, 0], stored, clock, sfreq)
        return np.asarray(timeline.stored + (starts - timeline.stored[:, 0])[:, None])

    sources.retime(
        lambda own: _retimed(own, timeline.stored, timeline.recorded, sfreq),
        lambda _: _retimed(table, spans_on(in_table), timeline.recorded, sfreq),
    )
    return FileClock(timeline, spans_on(in_file), [*warnings, *notes])
