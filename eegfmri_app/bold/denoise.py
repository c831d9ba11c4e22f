"""Masking, smoothing, scaling and nuisance regression of a volumes-by-voxels matrix."""

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.volume import FWHM_PER_SIGMA


def has_baseline(mean: np.ndarray, spread: np.ndarray) -> bool:
    """Whether voxels still carry their MR intensity, which demeaned data do not."""
    return bool(np.median(mean) > np.median(spread))


def brain_mask(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Voxels that vary and are bright enough for tissue. It needs no shape, so slabs work too."""
    varying = np.isfinite(mean) & (spread > 0)
    if not varying.any() or not has_baseline(mean[varying], spread[varying]):
        return varying
    return varying & (mean > 0.2 * np.percentile(mean[varying], 98))


def smooth(bold: np.ndarray, grid: Grid, fwhm: float) -> None:
    """Smooth in place and within the mask, so that nothing outside it leaks in."""
    if fwhm == 0:
        return
    mask = grid.mask[find_objects(grid.mask.astype(np.uint8))[0]]
    sigma = fwhm / FWHM_PER_SIGMA / grid.voxel_size
    weight = gaussian_filter(mask.astype(np.float32), sigma, mode="constant")[mask]
    volume = np.zeros(mask.shape, dtype=np.float32)
    for row in bold:
        volume[mask] = row
        row[:] = gaussian_filter(volume, sigma, mode="constant")[mask] / weight


def centre_and_scale(bold: np.ndarray, kept: np.ndarray) -> bool:
    """Centre in place, as percent of each voxel's mean if there is one; say whether there is."""
    mean = bold.mean(axis=0, where=kept[:, None], dtype=float).astype(np.float32)
    bold -= mean
    in_percent = has_baseline(mean, np.sqrt(np.einsum("nv,nv->v", bold, bold) / len(bold)))
    if in_percent:
        bold *= 100 / np.maximum(mean, 1e-3 * np.median(mean))
    return in_percent


def drift_cosines(n_volumes: int, tr: float, high_pass: float) -> np.ndarray:
    """A constant and the discrete cosines below `high_pass` Hz, (volumes, regressors)."""
    order = min(int(2 * n_volumes * tr * high_pass), n_volumes - 1)
    return np.cos(np.pi * np.outer(np.arange(n_volumes) + 0.5, np.arange(order + 1)) / n_volumes)


def drift_cosines_at(onsets: np.ndarray, tr: float, high_pass: float) -> np.ndarray:
    """The same for volumes that begin at uneven `onsets`, in seconds, and last about `tr`."""
    since = onsets - onsets[0]
    duration = since[-1] + tr
    order = min(int(2 * duration * high_pass), len(onsets) - 1)
    return np.cos(np.pi * np.outer((since + tr / 2) / duration, np.arange(order + 1)))


def regress_out(bold: np.ndarray, nuisance: np.ndarray, kept: np.ndarray) -> None:
    """Subtract in place the fit of `nuisance` to the `kept` volumes."""
    norms = np.linalg.norm(nuisance[kept], axis=0)
    scaled = nuisance / np.where(norms > 0, norms, 1)
    solver = np.linalg.pinv(scaled * kept[:, None], rcond=1e-7)
    for start in range(0, bold.shape[1], 8192):
        block = bold[:, start : start + 8192]
        block -= scaled @ (solver @ block)
