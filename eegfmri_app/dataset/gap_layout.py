"""The pieces and gaps of a recording while their times are being settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.core.words import listing
from eegfmri_app.dataset import events
from eegfmri_app.dataset.bold_timing import BoldTiming
from eegfmri_app.dataset.markers import Pace
from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.timeline import Gap, Timeline

BY_HAND = "sync.gaps"


@dataclass(frozen=True, eq=False)
class GapEvidence:
    """What is known of a recording's gaps. Its times are stored time."""

    path: Path
    pieces: Sequence[Piece]
    sfreq: float
    timing: BoldTiming
    counts: Sequence[int]  # volumes of each BOLD run that the EEG file holds
    marks: np.ndarray  # of the scanner's marker, if there is one
    pace: Pace | None  # of that marker, if the volumes are evenly spaced
    artifact: Sequence[tuple[bool, bool]]  # gradients at each piece's start and end, if any
    eeg_events: pd.DataFrame
    scanner_events: pd.DataFrame  # on the scanner's clock
    by_hand: Sequence[float] | None  # the settings, each None unless given
    dummy_scans: int | None
    offset: float | None


@dataclass
class Layout:
    """Pieces and gaps while they are being settled. Gap `k` follows piece `k`."""

    evidence: GapEvidence
    pieces: list[Piece]
    lengths: list[float | None]
    sources: list[str]
    in_scan: list[bool]
    left_out: list[Piece] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def timeline(self) -> Timeline:
        """With no length yet for the gaps that are unknown."""
        rows = zip(self.lengths, self.in_scan, self.sources, strict=True)
        gaps = [Gap(length or 0.0, inside, source) for length, inside, source in rows]
        return Timeline(self.pieces, gaps, self.evidence.sfreq)

    def holds(self, first: int, last: int, times: np.ndarray) -> np.ndarray:
        """Which stored `times` fall in the pieces `first` to `last`."""
        samples = np.rint(times * self.evidence.sfreq)
        inside = [(samples >= p.first) & (samples < p.last) for p in self.pieces[first : last + 1]]
        return np.asarray(np.any(inside, axis=0))

    def marks(self, first: int, last: int) -> np.ndarray:
        """The markers of the pieces `first` to `last`, on the timeline as it stands."""
        marks = self.evidence.marks
        return self.timeline().from_stored(marks[self.holds(first, last, marks)])

    def where(self, gap: int) -> str:
        return f"{self.pieces[gap].last / self.evidence.sfreq:.1f} s"

    def leave_out(self, piece: int) -> None:
        """Make an inner piece part of one gap, whose length is unknown."""
        self.left_out.append(self.pieces.pop(piece))
        del self.lengths[piece], self.sources[piece], self.in_scan[piece]
        self.lengths[piece - 1] = None

    def scans(self) -> list[tuple[int, int]]:
        """First and last piece of each stretch that the scanner ran through."""
        ends = [gap for gap, inside in enumerate(self.in_scan) if not inside]
        return [(a + 1, b) for a, b in pairwise([-1, *ends, len(self.pieces) - 1])]


def gaps_remedy(evidence: GapEvidence) -> str:
    ends = (f"{each.last / evidence.sfreq:.1f}" for each in evidence.pieces[:-1])
    return (
        "Set sync.gaps to the seconds that are missing from the file at each gap, which is after "
        f"{listing(ends, most=20)} s of its samples."
    )


def length_by_events(layout: Layout, gap: int) -> float | None:
    """The length that puts the events at both sides on one line with the scanner's."""
    evidence, unknown = layout.evidence, [k for k, s in enumerate(layout.lengths) if s is None]
    first = max((each + 1 for each in unknown if each < gap), default=0)
    last = min((each for each in unknown if each > gap), default=len(layout.pieces) - 1)
    timeline, table, lines = layout.timeline(), evidence.eeg_events, []
    for side in ((first, gap), (gap + 1, last)):
        own = table[layout.holds(*side, table["onset"].to_numpy())]
        own = own.assign(onset=timeline.from_stored(own["onset"].to_numpy()))
        pair = (evidence.scanner_events, own)
        line = events.line_between(*pair) or events.line_between(
            *(each.assign(trial_type=events.UNNAMED) for each in pair)
        )
        if line is None:
            return None
        lines.append(line)
    (left, left_rate), (right, right_rate) = lines
    edge = timeline.recorded[gap, 1]
    length = (edge - right) / right_rate - (edge - left) / left_rate
    return max(length, 0.0) if length > -events.NEARBY else None
