"""The pieces of an EEG file, laid out on one clock that runs on through their gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.dataset.pieces import Piece


@dataclass(frozen=True)
class Gap:
    """What lies between two pieces."""

    seconds: float  # on the timeline
    in_scan: bool  # the scanner ran on through it; otherwise `seconds` may be only nominal
    source: str  # what its length comes from


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each piece lies. Without gaps, this clock is the file's own.

    Stored time is a sample's index over the rate, whatever went unrecorded before it.
    """

    pieces: Sequence[Piece]
    gaps: Sequence[Gap]  # one fewer than the pieces
    sfreq: float

    @property
    def stored(self) -> np.ndarray:
        """(pieces, 2): start and stop in stored time."""
        return stored_spans(self.pieces, self.sfreq)

    @property
    def recorded(self) -> np.ndarray:
        """(pieces, 2): start and stop on the timeline. Each begins on a whole sample."""
        lengths = np.array([each.last - each.first for each in self.pieces])
        between = np.rint([each.seconds * self.sfreq for each in self.gaps])
        starts = self.pieces[0].first + np.append(0, np.cumsum(lengths[:-1] + between))
        return np.column_stack([starts, starts + lengths]) / self.sfreq

    @property
    def unrecorded(self) -> np.ndarray:
        """(gaps, 2): start and stop on the timeline."""
        return self.recorded.ravel()[1:-1].reshape(-1, 2)

    @property
    def gaps_in_scan(self) -> np.ndarray:
        """The rows of `unrecorded` that the scanner ran on through."""
        return self.unrecorded[np.array([each.in_scan for each in self.gaps], dtype=bool)]

    def from_stored(self, times: np.ndarray) -> np.ndarray:
        return moved(times, self.stored, self.recorded, self.sfreq)


def moved(times: np.ndarray, old: np.ndarray, new: np.ndarray, sfreq: float) -> np.ndarray:
    """Times among pieces at the spans `old` (pieces, 2), once those are at `new`.

    A time in a gap moves with the piece before it. It is NaN if the new gap has no room for it.
    """
    piece = np.maximum(np.searchsorted(old[:, 0], times + 0.5 / sfreq, side="right") - 1, 0)
    result = times + (new - old)[piece, 0]
    following = np.append(new[1:, 0], np.inf)[piece]
    return np.asarray(np.where((times >= old[piece, 1]) & (result >= following), np.nan, result))


def stored_spans(pieces: Sequence[Piece], sfreq: float) -> np.ndarray:
    """(pieces, 2): start and stop in stored time."""
    return np.array([(each.first, each.last) for each in pieces]) / sfreq


def stated_spans(pieces: Sequence[Piece], sfreq: float) -> np.ndarray:
    """(pieces, 2): start and stop with the gaps that the file states; others have no length."""
    gaps = [Gap(each.gap or 0.0, False, "the file") for each in pieces[1:]]
    return Timeline(pieces, gaps, sfreq).recorded
