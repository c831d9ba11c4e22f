"""Where a recording is interrupted, from everything that may say so."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from eegfmri_app.dataset.pieces import Piece
from eegfmri_app.dataset.readers.stored import Break, Marker

# Converters put a type before the name, such as `Comment/`.
_JOIN = re.compile(r"(^|/)(boundary$|(?i:(bad|edge)[ _]boundary$|new segment(/|$)))")
_FILLER = re.compile(r"(^|/)bad_acq_skip$", re.IGNORECASE)
_SAME_BREAK = 0.05  # seconds between two records of one break
_LONGEST_GAP = 7 * 86400  # seconds; a longer one is a wrong date


def denotes_gap(name: str) -> bool:
    return bool(_JOIN.search(name) or _FILLER.search(name))


def overlap(spans: Iterable[np.ndarray], at_least: int = 1) -> np.ndarray:
    """The ranges (spans, 2) that lie in `at_least` of the given ranges."""
    ranges = np.vstack([np.empty((0, 2), int), *spans])
    edges, which = np.unique(ranges.ravel(), return_inverse=True)
    depth = np.cumsum(np.bincount(which, np.tile([1, -1], len(ranges)), len(edges)))
    return edges[np.diff(depth >= at_least, prepend=False)].reshape(-1, 2)


def filler_among(markers: Iterable[Marker], sfreq: float, n_samples: int) -> np.ndarray:
    """The ranges of samples (spans, 2) that are marked as standing in for unrecorded ones."""
    spans = [
        (each.onset, each.onset + each.duration) for each in markers if _FILLER.search(each.name)
    ]
    samples = np.rint(np.reshape(spans, (-1, 2)) * sfreq).clip(0, n_samples).astype(int)
    samples[samples == n_samples - 1] = n_samples  # an exporter may round the padding down
    return overlap([samples])


def joins_among(
    markers: Iterable[Marker], known: Iterable[int], sfreq: float, n_samples: int
) -> list[Break]:
    """The breaks that markers name, apart from those at the ends and at the `known` samples."""
    taken, breaks = sorted([0, *known, n_samples]), []
    near = max(_SAME_BREAK * sfreq, 1)
    for marker in markers:
        if not (_JOIN.search(marker.name) or (_FILLER.search(marker.name) and not marker.duration)):
            continue
        if not 0 < marker.onset * sfreq < n_samples:
            continue
        sample = math.ceil(marker.onset * sfreq - 0.25)  # EEGLAB's lie between two samples
        after = max(bisect_left(taken, sample), 1)
        if min(sample - taken[after - 1], taken[after] - sample) > near:
            taken.insert(after, sample)
            breaks.append(Break(sample, None))
    return breaks


def _total(seconds: Sequence[float | None], sfreq: float) -> float | None:
    """The length of a gap from those of its parts, if each of them makes sense."""
    known = [each for each in seconds if each is not None and -0.5 / sfreq < each < _LONGEST_GAP]
    return max(sum(known), 0.0) if len(known) == len(seconds) else None


def split(
    breaks: Iterable[Break], filler: np.ndarray, sfreq: float, n_samples: int
) -> tuple[Piece, ...]:
    """The pieces between the breaks, without the `filler` (spans, 2)."""
    inner = sorted((each for each in breaks if 1 < each.sample < n_samples - 1), key=lambda b: b[0])
    samples = [each.sample for each in inner]
    edges = sorted({0, n_samples, *samples, *filler.ravel().tolist()})
    pieces: list[Piece] = []
    for first, last in pairwise(edges):
        if np.searchsorted(filler.ravel(), first, "right") % 2:
            continue
        gap: float | None = 0.0
        if pieces:
            end = pieces[-1].last
            between = inner[bisect_left(samples, end) : bisect_right(samples, first)]
            gap = _total([(first - end) / sfreq, *(each.seconds for each in between)], sfreq)
        pieces.append(Piece(first, last, gap))
    return tuple(pieces)
