"""Source Spectra Imaging (Miwakeichi et al., 2004): where a topography of power comes from."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from eegfmri_app.core.grid import Grid
from eegfmri_app.eeg.head_model import LeadField, template_lead_field

SPACE = "MNI152NLin2009aSym"
SPACING = 8  # mm
SMOOTHNESS = 8.0  # mm, the standard deviation of a patch
_RIDGE = 1 / 9  # of the mean eigenvalue: the usual signal-to-noise ratio of 3


@dataclass(frozen=True, eq=False)
class SourceModel:
    grid: Grid
    patches: sparse.csr_array  # (sources, patches)
    topographies: np.ndarray  # (channels, patches): the scalp power of each, with length 1

    def image(self, topography: np.ndarray) -> np.ndarray:
        """Source power on `grid`, with a peak of 1.

        It is the non-negative mixture of patches with the least norm. The problem's dual has one
        unknown for each channel.
        """
        gains, target = self.topographies, topography / np.linalg.norm(topography)
        ridge = _RIDGE * gains.shape[1] / len(gains)

        def cost(dual: np.ndarray) -> tuple[float, np.ndarray]:
            amounts = np.maximum(dual @ gains, 0)
            value = (amounts @ amounts + ridge * dual @ dual) / 2 - target @ dual
            return value, gains @ amounts + ridge * dual - target

        limits = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
        dual = optimize.minimize(cost, target * 0, jac=True, method="L-BFGS-B", options=limits).x
        power = self.patches @ np.maximum(dual @ gains, 0)
        return np.asarray(power / (power.max() or 1))


def source_grid(points: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The grid that MNI `points` lie on, and their order on it."""
    corner = points.min(axis=0).round()
    indices = np.rint((points - corner) / SPACING).astype(int)
    mask, affine = np.zeros(indices.max(axis=0) + 1, dtype=bool), np.diag([SPACING] * 3 + [1.0])
    mask[tuple(indices.T)], affine[:3, 3] = True, corner
    return Grid(mask, affine, SPACE), np.lexsort(indices.T[::-1])


@lru_cache(maxsize=2)
def _lead_field(positions: bytes) -> LeadField:
    return template_lead_field(np.frombuffer(positions).reshape(-1, 3), SPACING)


def source_model(positions: np.ndarray, montage: np.ndarray) -> SourceModel:
    """For channels that are `montage` (channels, electrodes) of electrodes at `positions`."""
    field = _lead_field(positions.astype(float).tobytes())
    grid, order = source_grid(field.sources)
    # The montage comes before the square: the power of a difference is no difference of powers.
    power = (np.tensordot(montage, field.gains[:, order].astype(float), 1) ** 2).sum(axis=2)
    tree = KDTree(field.sources[order])
    near = tree.sparse_distance_matrix(tree, 2.5 * SMOOTHNESS, output_type="ndarray")
    weights = np.exp(-0.5 * (near["v"] / SMOOTHNESS) ** 2)
    patches = sparse.csr_array((weights, (near["i"], near["j"])))
    topographies = power @ patches
    # Without this, the least norm would always lie just under the skull.
    topographies /= np.linalg.norm(topographies, axis=0)
    return SourceModel(grid, patches, topographies)
