"""The template's sources as a grid, and smooth patches of them."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from eegfmri_app.core.grid import TEMPLATE_SPACE, Grid
from eegfmri_app.eeg.head_model import template_lead_field

SPACING = 8  # mm


def source_grid(points: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The grid that MNI `points` lie on, and their order on it."""
    corner = points.min(axis=0).round()
    indices = np.rint((points - corner) / SPACING).astype(int)
    mask, affine = np.zeros(indices.max(axis=0) + 1, dtype=bool), np.diag([SPACING] * 3 + [1.0])
    mask[tuple(indices.T)], affine[:3, 3] = True, corner
    return Grid(mask, affine, TEMPLATE_SPACE), np.lexsort(indices.T[::-1])


@lru_cache(maxsize=2)
def _gains(positions: bytes) -> tuple[Grid, np.ndarray]:
    field = template_lead_field(np.frombuffer(positions).reshape(-1, 3), SPACING)
    grid, order = source_grid(field.sources)
    gains = field.gains[:, order].astype(float)
    gains.flags.writeable = False
    return grid, gains


def template_gains(positions: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The sources, and their gains (electrodes, sources, 3) against infinity."""
    return _gains(positions.astype(float).tobytes())


def patches(points: np.ndarray, width: float) -> sparse.csr_array:
    """(sources, sources): a Gaussian around each, with a standard deviation of `width` mm."""
    tree = KDTree(points)
    near = tree.sparse_distance_matrix(tree, 2.5 * width, output_type="ndarray")
    return sparse.csr_array((np.exp(-0.5 * (near["v"] / width) ** 2), (near["i"], near["j"])))
