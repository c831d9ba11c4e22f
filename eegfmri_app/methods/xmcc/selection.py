"""Best subsets of channels, one from a cluster, and the rule that stops adding them.

A subset S explains trace(A[S, S]⁻¹ B[S, S]) of the target's variance. A is the channels'
correlation matrix, and B is c c' averaged over the target's voxels, c being a voxel's
correlations with the channels. So the search costs nothing per voxel.
"""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.compiled import compiled

NO_CHANNEL = -1
_REDUNDANT = 1e-4  # a channel with less variance of its own adds only rounding error


@dataclass(frozen=True, eq=False)
class Path:
    """The best subset of each size, from 1 up. A size that cannot be filled explains -inf."""

    subsets: np.ndarray  # (sizes, sizes) channel indices, padded with NO_CHANNEL
    explained: np.ndarray  # (sizes,) mean R² over the target


@compiled
def _orthonormalise(
    a: np.ndarray, b: np.ndarray, subset: np.ndarray, wa: np.ndarray, wb: np.ndarray, m: np.ndarray
) -> bool:
    """With L L' = A[S, S], fill wa = L⁻¹ A[S], wb = L⁻¹ B[S] and m = L⁻¹ B[S, S] L⁻ᵀ."""
    for row, channel in enumerate(subset):
        own = a[channel, channel]
        for earlier in range(row):
            own -= wa[earlier, channel] ** 2
        if own < _REDUNDANT:
            return False
        scale = 1 / np.sqrt(own)
        for column in range(len(a)):
            wa[row, column] = a[channel, column] * scale
            wb[row, column] = b[channel, column] * scale
        for earlier in range(row):
            weight = wa[earlier, channel] * scale
            for column in range(len(a)):
                wa[row, column] -= weight * wa[earlier, column]
                wb[row, column] -= weight * wb[earlier, column]
        for other in range(row + 1):
            value = wb[other, channel]
            for earlier in range(row):
                value -= wa[earlier, channel] * m[other, earlier]
            m[other, row] = m[row, other] = value * scale
    return True


@compiled
def _extend(
    a: np.ndarray,
    b: np.ndarray,
    clusters: np.ndarray,
    keys: np.ndarray,
    parents: np.ndarray,
    complete: bool,
    width: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The `width` best subsets that are a parent and one more channel, best first.

    If `parents` is `complete`, each subset arises once, from its lowest channels. Otherwise the
    sum of its channels' random `keys` tells a subset that was already found.
    """
    n_channels, size = len(a), parents.shape[1]
    wa, wb = np.empty((size, n_channels)), np.empty((size, n_channels))
    m = np.empty((size, size))
    scores = np.full(width, -np.inf)
    found = np.zeros((width, 3), dtype=np.int64)  # parent, channel, key
    for index, parent in enumerate(parents):
        if not _orthonormalise(a, b, parent, wa, wb, m):
            continue
        base, parent_key = 0.0, 0
        for row in range(size):
            base += m[row, row]
            parent_key += keys[parent[row]]
        for channel in range(parent[-1] + 1 if complete and size else 0, n_channels):
            own, gain, free = a[channel, channel], b[channel, channel], True
            for row in range(size):
                free &= clusters[parent[row]] != clusters[channel]
                own -= wa[row, channel] ** 2
                pull = -2 * wb[row, channel]
                for other in range(size):
                    pull += m[row, other] * wa[other, channel]
                gain += wa[row, channel] * pull
            if not free or own < _REDUNDANT or base + gain / own <= scores[-1]:
                continue
            score, key = base + gain / own, parent_key + keys[channel]
            for slot in range(0 if complete else width):
                free &= found[slot, 2] != key
            if not free:
                continue
            slot = width - 1
            while slot and scores[slot - 1] < score:
                scores[slot] = scores[slot - 1]
                for field in range(3):
                    found[slot, field] = found[slot - 1, field]
                slot -= 1
            scores[slot] = score
            found[slot, 0], found[slot, 1], found[slot, 2] = index, channel, key
    n_found = 0
    while n_found < width and scores[n_found] > -np.inf:
        n_found += 1
    children = np.empty((n_found, size + 1), dtype=np.int64)
    for slot in range(n_found):
        for row in range(size):
            children[slot, row] = parents[found[slot, 0], row]
        children[slot, size] = found[slot, 1]
    return children, scores[:n_found]


def _subset_counts(clusters: np.ndarray) -> np.ndarray:
    """How many subsets of each size, from 0 up, take at most one channel from a cluster."""
    counts = np.ones(1)
    for members in np.unique(clusters, return_counts=True)[1]:
        counts = np.convolve(counts, [1, members])
    return counts


def _all_larger(subsets: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    allowed = np.arange(len(clusters)) > subsets.max(axis=1, initial=-1)[:, None]
    for column in subsets.T:
        allowed &= clusters[column][:, None] != clusters
    parent, channel = np.nonzero(allowed)
    return np.column_stack([subsets[parent], channel])


class SubsetSearch:
    """A search that is set up once for a clustering, and run for the data and for every draw.

    Sizes with at most `exact_limit` subsets are searched exhaustively. Each larger size extends
    the `beam_width` best subsets of the size before by every channel.
    """

    def __init__(
        self,
        clusters: np.ndarray,
        max_predictors: int = 5,
        exact_limit: int = 5000,
        beam_width: int = 50,
    ) -> None:
        self._clusters = np.asarray(clusters, dtype=np.int64)
        counts = _subset_counts(self._clusters)
        self.sizes = min(max_predictors, len(counts) - 1)
        self._width = beam_width
        self._keys = np.random.default_rng(0).integers(1, 2**56, len(clusters))
        self._parents = [np.empty((1, 0), dtype=np.int64)]
        while self.exact_sizes < self.sizes and counts[self.exact_sizes + 1] <= exact_limit:
            self._parents.append(_all_larger(self._parents[-1], self._clusters))

    @property
    def exact_sizes(self) -> int:
        """Subsets up to this size are the true optimum."""
        return len(self._parents)

    def run(self, a: np.ndarray, b: np.ndarray) -> Path:
        """Search with the matrices A and B, each (channels, channels), described above."""
        a, b = np.ascontiguousarray(a, dtype=float), np.ascontiguousarray(b, dtype=float)
        subsets = np.full((self.sizes, self.sizes), NO_CHANNEL)
        explained = np.full(self.sizes, -np.inf)
        best = self._parents[0]
        for size in range(self.sizes):
            complete = size < self.exact_sizes
            parents = self._parents[size] if complete else best
            feeds_beam = self.exact_sizes <= size + 1 < self.sizes
            width = self._width if feeds_beam else 1
            best, scores = _extend(a, b, self._clusters, self._keys, parents, complete, width)
            if not len(best):
                break
            subsets[size, : size + 1], explained[size] = best[0], scores[0]
        return Path(subsets, explained)


def stopping_size(explained: np.ndarray, min_gain: float = 0.05) -> int:
    """Predictors to keep: stop before one that adds at most `min_gain` of the reduction so far."""
    size = 1
    while size < len(explained) and explained[size] > (1 + min_gain) * explained[size - 1]:
        size += 1
    return size
