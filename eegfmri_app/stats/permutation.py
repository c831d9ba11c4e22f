"""From draws of a voxel-wise null to p, family-wise p and false discovery rate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import false_discovery_control

# A draw that repeats the observed data must tie with it, whatever float32 rounding did.
_TIE = 1 - 1e-5


@dataclass(frozen=True, eq=False)
class MapTest:
    """A tested map. Every array but `null_max` is (voxels,); p = (b + 1) / (n + 1)."""

    statistic: np.ndarray
    p: np.ndarray
    p_fwe: np.ndarray  # against the largest statistic of each draw (Nichols and Holmes, 2002)
    q: np.ndarray  # Benjamini and Hochberg (1995)
    null_mean: np.ndarray  # of the tested magnitude
    null_max: np.ndarray  # (draws,)
    smallest_p: float  # family-wise, that any data could have reached

    def reordered(self, voxels: np.ndarray) -> "MapTest":
        names = ("statistic", "p", "p_fwe", "q", "null_mean")
        return replace(self, **{name: getattr(self, name)[voxels] for name in names})

    def corrected(self, correction: str) -> np.ndarray:
        return {"fwe": self.p_fwe, "fdr": self.q, "none": self.p}[correction]


class NullTally:
    """Counts draws against an observed map without keeping them. Large values are extreme."""

    def __init__(self, observed: np.ndarray, tested: np.ndarray | None = None) -> None:
        self._bar = np.where(observed > 0, observed * _TIE, observed / _TIE)
        self._tested = np.ones(len(observed), dtype=bool) if tested is None else tested
        self._exceeded = np.zeros(len(observed), dtype=np.int32)
        self._sum = np.zeros(len(observed), dtype=np.float32)
        self._maxima: list[float] = []

    def add(self, draw: np.ndarray) -> None:
        self._exceeded += draw >= self._bar
        self._sum += draw
        self._maxima.append(float(draw.max()))

    def finish(self, statistic: np.ndarray) -> MapTest:
        """Voxels that were not tested get p = 1 and do not count towards the FDR."""
        maxima = np.sort(self._maxima)
        n_draws = len(maxima)
        p = (self._exceeded + 1) / (n_draws + 1)
        p_fwe = (n_draws - np.searchsorted(maxima, self._bar) + 1) / (n_draws + 1)
        p[~self._tested] = p_fwe[~self._tested] = 1
        q = np.ones_like(p)
        q[self._tested] = false_discovery_control(p[self._tested])
        return MapTest(statistic, p, p_fwe, q, self._sum / n_draws, maxima, 1 / (n_draws + 1))
