"""Components that look like artifacts."""

import numpy as np
from scipy.ndimage import binary_erosion

from eegfmri_app.eeg.montage import HEAD_CENTRE
from eegfmri_app.methods.mic.components import BoldComponents

_FOREHEAD = 0.075  # metres in front of the head's centre
_MIN_CHANNELS = 16  # with fewer, a brain source too can lie on one


def eeg_flags(topographies: np.ndarray, positions: np.ndarray) -> list[str]:
    """For each component, why it is an artifact; empty if it is none."""
    forehead = positions[:, 1] - HEAD_CENTRE[1] > _FOREHEAD

    def flag(topography: np.ndarray) -> str:
        power = (topography - np.median(topography)) ** 2
        if len(power) < _MIN_CHANNELS:
            return ""
        if power.max() > 0.9 * power.sum():
            return "one channel"
        return "eyes" if power[forehead].sum() > max(0.6, 4 * forehead.mean()) * power.sum() else ""

    return list(map(flag, topographies))


def bold_flags(components: BoldComponents, mask: np.ndarray, threshold: float) -> list[str]:
    # A slab's top and bottom are not the brain's edge.
    edge = ~binary_erosion(mask, border_value=1)[mask]

    def flag(values: np.ndarray, fast: float) -> str:
        strong = np.abs(values) > threshold
        if strong.any() and edge[strong].mean() > max(0.7, 2.5 * edge.mean()):
            return "brain's edge"
        return "fast" if fast > 0.7 else ""

    return list(map(flag, components.maps, components.fast_share))
