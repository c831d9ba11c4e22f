"""The coefficients of Ji et al. (2018), Appendices B and C, on plain arrays.

Variables are columns: `features` is (volumes, k) and `bold` is (volumes, voxels). A `lag` is the
number of rows by which BOLD follows the features.
"""

import numpy as np

from eegfmri_app.stats.linear import orthonormal_basis, reciprocal, unit_columns


def _standardised(data: np.ndarray) -> np.ndarray:
    columns = np.asarray(data, dtype=float).reshape(len(data), -1)
    columns = columns - columns[0]  # a constant column becomes exactly zero
    return unit_columns(columns - columns.mean(axis=0))


def _lagged(features: np.ndarray, bold: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    n = len(bold)
    return features[max(-lag, 0) : n - max(lag, 0)], bold[max(lag, 0) : n - max(-lag, 0)]


def muc_of_correlation(correlation: np.ndarray) -> float:
    """The square root of the determinant, by Cholesky; 0 for dependent variables."""
    try:
        return float(np.prod(np.diag(np.linalg.cholesky(correlation))))
    except np.linalg.LinAlgError:
        return 0.0


def muc(features: np.ndarray) -> float:
    """Multivariate uncorrelation: 1 for orthogonal columns, 0 for dependent ones."""
    standard = _standardised(features)
    return muc_of_correlation(standard.T @ standard)


def mcc(features: np.ndarray) -> float:
    """Multivariate correlation; MCC² + MUC² = 1."""
    return float(np.sqrt(max(1 - muc(features) ** 2, 0)))


def normalised_xmcc(features: np.ndarray, bold: np.ndarray, lag: int = 0) -> np.ndarray:
    """Eq. C6, (voxels,). It is the multiple correlation of each voxel on the features."""
    features, bold = _lagged(features, bold, lag)
    basis = orthonormal_basis(_standardised(features))
    return np.asarray(np.minimum(np.linalg.norm(basis.T @ _standardised(bold), axis=0), 1))


def xmuc(features: np.ndarray, bold: np.ndarray, lag: int = 0) -> np.ndarray:
    """Eq. B1, (voxels,): the MUC of the features together with each voxel."""
    features, bold = _lagged(features, bold, lag)
    return np.asarray(muc(features) * np.sqrt(1 - normalised_xmcc(features, bold) ** 2))


def xmcc(features: np.ndarray, bold: np.ndarray, lag: int = 0) -> np.ndarray:
    """Eq. B1, (voxels,), not normalised: it is never below the features' own MCC."""
    return np.asarray(np.sqrt(np.maximum(1 - xmuc(features, bold, lag) ** 2, 0)))


def pre(task: np.ndarray, features: np.ndarray, bold: np.ndarray) -> np.ndarray:
    """Eq. 6, (voxels,): the share of the `task` model's error that the features remove."""
    before = 1 - normalised_xmcc(task, bold) ** 2
    after = 1 - normalised_xmcc(np.column_stack([task, features]), bold) ** 2
    return np.asarray((before - after) * reciprocal(before, 1e-12))
