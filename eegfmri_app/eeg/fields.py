"""Whether a field over the scalp could come from the brain.

The skull blurs what the brain makes, so each electrode can be predicted from the others. What a
movement or the pulse induces depends on how each wire lies, and is predicted less well.
"""

import numpy as np

_BLUR = 0.08  # metres over which the brain's fields fall off
_PREDICTABLE = 0.3  # the roughness of EEG whose channels say much about one another
_AS_USUAL = 1.2  # times the roughness of the recording's own EEG


class BrainFields:
    """The fields that are smooth over the electrodes, or as smooth as the recording's own EEG.

    Parameters
    ----------
    background : (channels, channels)
        Covariance of the EEG in quiet stretches. It serves for any montage, bipolar ones too.
    positions : (channels, 3), optional
        In metres, and NaN where unknown. They are used if most are known.
    """

    def __init__(self, background: np.ndarray, positions: np.ndarray | None = None) -> None:
        scaled = background / max(float(np.median(np.diag(background))), 1e-300)
        self._tests = []
        errors = _prediction_errors(scaled + 1, ridge=0.02)
        usual = _roughness(errors, scaled)
        placed = np.zeros(len(background), dtype=bool)
        if positions is not None:
            placed = np.isfinite(positions).all(axis=1)
        if positions is not None and placed.mean() > 0.75:
            distances = np.linalg.norm(positions[placed, None] - positions[placed], axis=2)
            # The constant is the reference, which all channels share.
            blurred = (1 + (distances / _BLUR) ** 2) ** -1.5 + 10
            by_position = _prediction_errors(blurred, ridge=0.01) @ np.eye(len(placed))[placed]
            # The further apart electrodes are, the less they say about one another.
            self._tests.append((by_position, 0.12 + 36 / placed.sum() ** 2))
        if usual < _PREDICTABLE or not self._tests:
            self._tests.append((errors, max(_AS_USUAL * usual, 36 / len(placed) ** 2)))

    def include(self, covariance: np.ndarray) -> bool:
        """Whether activity with this (channels, channels) covariance could be the brain's."""
        return any(_roughness(errors, covariance) <= limit for errors, limit in self._tests)


def _prediction_errors(covariance: np.ndarray, ridge: float) -> np.ndarray:
    """(channels, channels): each row gives a channel minus its best prediction from the others."""
    precision = np.linalg.inv(covariance + ridge * np.eye(len(covariance)))
    return np.asarray(precision / np.diag(precision)[:, None])


def _roughness(errors: np.ndarray, covariance: np.ndarray) -> float:
    """The median channel's error over the strongest channel's size.

    The median overlooks the few electrodes over a sharp focus.
    """
    power = np.median(np.sum(errors @ covariance * errors, axis=1))
    return float(np.sqrt(max(power, 0) / max(np.diag(covariance).max(), 1e-300)))
