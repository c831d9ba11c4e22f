"""Source Spectra Imaging (Miwakeichi et al., 2004): where a topography of power comes from."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from eegfmri_app.core.grid import Grid
from eegfmri_app.eeg.source_space import patches, template_gains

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


def source_model(positions: np.ndarray, montage: np.ndarray) -> SourceModel:
    """For channels that are `montage` (channels, electrodes) of electrodes at `positions`."""
    grid, gains = template_gains(positions)
    # The montage comes before the square: the power of a difference is no difference of powers.
    power = (np.tensordot(montage, gains, 1) ** 2).sum(axis=2)
    smooth = patches(grid.coordinates(), SMOOTHNESS)
    topographies = power @ smooth
    # Without this, the least norm would always lie just under the skull.
    topographies /= np.linalg.norm(topographies, axis=0)
    return SourceModel(grid, smooth, topographies)
