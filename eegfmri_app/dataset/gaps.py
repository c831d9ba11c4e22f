"""How long each gap in an EEG recording lasted, and whether the scanner ran on through it.

Volume markers give a gap's length only up to whole TRs. The rest comes from `sync.gaps`, else the
file, else events on both clocks, else the number of volumes that the BOLD run has.
"""

from itertools import pairwise

import numpy as np

from eegfmri_app.core.words import count
from eegfmri_app.dataset.gap_layout import (
    BY_HAND,
    GapEvidence,
    Layout,
    gaps_remedy,
    length_by_events,
)
from eegfmri_app.dataset.gap_markers import settle_by_markers
from eegfmri_app.dataset.gap_uneven import settle_by_uneven_markers
from eegfmri_app.dataset.markers import MOST_MISSING
from eegfmri_app.dataset.timeline import Timeline
from eegfmri_app.errors import DataError

_LONGEST_KEPT = 60.0  # seconds; a longer gap outside the scan is shortened


def _start(evidence: GapEvidence) -> Layout:
    pieces, by_hand = list(evidence.pieces), evidence.by_hand
    lengths = [each.gap for each in pieces[1:]]
    if by_hand is not None:
        if len(by_hand) != len(lengths):
            raise DataError(
                f"it has {count(len(lengths), 'gap')}, but sync.gaps gives {len(by_hand)}.",
                "Give one value for each gap, by run if need be, such as {sub-01_run-2: [5]}.",
                evidence.path,
            )
        unused = [(b.first - a.last) / evidence.sfreq for a, b in pairwise(pieces)]
        lengths = [given + filler for given, filler in zip(by_hand, unused, strict=True)]
    sources = ["the file" if by_hand is None else BY_HAND] * len(lengths)
    return Layout(evidence, pieces, lengths, sources, [False] * len(lengths))


def _settle_without_markers(layout: Layout) -> None:
    evidence = layout.evidence
    for gap, length in enumerate(layout.lengths):
        if length is None and (near := length_by_events(layout, gap)) is not None:
            layout.lengths[gap], layout.sources[gap] = near, "events on both clocks"
        known = layout.lengths[gap]
        layout.in_scan[gap] = known is not None and known < evidence.timing.duration
        interrupts = False
        if evidence.artifact:
            interrupts = evidence.artifact[gap][1] and evidence.artifact[gap + 1][0]
            layout.in_scan[gap] &= interrupts
        elif evidence.offset is not None:
            since = layout.timeline().recorded[gap, 1] - layout.timeline().from_stored(
                np.array([evidence.offset])
            )
            interrupts = 0 < since[0] < evidence.timing.duration - evidence.timing.tr
        if interrupts and known is None:
            raise DataError(
                f"it has a gap of unknown length within the scan, after {layout.where(gap)}, and "
                "no volume markers to measure it by.",
                gaps_remedy(evidence),
                evidence.path,
            )


def _space_out(layout: Layout) -> None:
    """Give the gaps outside the scan enough room that no other piece passes for part of it."""
    evidence, pace = layout.evidence, layout.evidence.pace
    unseen = evidence.timing.duration
    if pace:
        unseen = (sum(evidence.counts) - len(evidence.marks) / pace.per_volume) * pace.period
    room = max(unseen, 0) + (MOST_MISSING + 2) * evidence.timing.tr
    for gap, length in enumerate(layout.lengths):
        if not layout.in_scan[gap] and (length is None or length > max(room, _LONGEST_KEPT)):
            layout.lengths[gap], layout.sources[gap] = room, ""


def settle_gaps(evidence: GapEvidence) -> tuple[Timeline, list[str]]:
    """Lay the pieces of a recording out in time.

    Returns
    -------
    timeline : Timeline
        Without the pieces that nothing can place.
    warnings : list of str
    """
    layout = _start(evidence)
    if evidence.pace:
        settle_by_markers(layout, evidence.pace)
    elif len(evidence.marks):
        settle_by_uneven_markers(layout)
    else:
        _settle_without_markers(layout)
    _space_out(layout)
    if layout.left_out:
        seconds = sum(each.last - each.first for each in layout.left_out) / evidence.sfreq
        layout.warnings.append(
            f"{seconds:.1f} s of it lie between gaps of unknown length, and were left out. "
            f"{gaps_remedy(evidence)}"
        )
    return layout.timeline(), [f"{evidence.path.name}: {text}" for text in layout.warnings]
