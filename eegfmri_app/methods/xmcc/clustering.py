"""Graph-based clustering of channels (Ji et al., 2018, eq. 4 and 5)."""

import numpy as np

from eegfmri_app.methods.xmcc.coefficients import muc_of_correlation


def _mean_muc(correlations: np.ndarray, members: np.ndarray) -> float:
    """MUC averaged over the features that vary at every one of these channels."""
    blocks = correlations[:, members][:, :, members]
    values = [muc_of_correlation(block) for block in blocks if np.diag(block).min() > 0.5]
    return float(np.mean(values)) if values else 1.0


def cluster_channels(
    correlations: np.ndarray, adjacent: np.ndarray, scale: float = 0.2
) -> np.ndarray:
    """Cluster numbers (channels,) from 0, by Felzenszwalb and Huttenlocher's (2004) merging.

    `correlations` is (features, channels, channels), with a zero on the diagonal where a feature
    is constant. `adjacent` says which channels are neighbours, and `scale` is the paper's s.
    """
    labels = np.arange(len(adjacent))
    tolerance = np.full(len(labels), 1 + scale)  # Int(C) + s / |C|; one channel has Int = 1
    edges = np.argwhere(np.triu(adjacent, 1))
    weights = np.array([_mean_muc(correlations, edge) for edge in edges])
    for index in np.argsort(weights, kind="stable"):
        first, second = labels[edges[index]]
        if first != second and weights[index] <= min(tolerance[first], tolerance[second]):
            labels[labels == second] = first
            members = np.flatnonzero(labels == first)
            tolerance[first] = _mean_muc(correlations, members) + scale / len(members)
    return np.unique(labels, return_inverse=True)[1]
