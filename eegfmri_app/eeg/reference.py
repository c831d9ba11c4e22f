"""The reference electrode standardisation technique (REST; Yao, 2001)."""

import numpy as np


def rest_weights(gains: np.ndarray) -> np.ndarray:
    """Weights (channels,) such that `data - weights @ data` is referenced to infinity.

    `gains` is a lead field (channels, ...) against infinity. The minimum-norm sources that
    explain the average-referenced data predict the average itself, which is added back.
    """
    lead = gains.reshape(len(gains), -1).astype(float)
    average = lead.mean(axis=0)
    return np.asarray(1 / len(lead) - average @ np.linalg.pinv(lead - average, rcond=1e-6))
