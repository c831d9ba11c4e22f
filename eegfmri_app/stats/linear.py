"""Projections and standardisation."""

import numpy as np


def orthonormal_basis(columns: np.ndarray, beyond: np.ndarray | None = None) -> np.ndarray:
    """An orthonormal basis (n, rank) of what `columns` span outside the basis `beyond`."""
    columns = unit_columns(np.asarray(columns, dtype=float))
    if beyond is not None:
        columns = project_out(columns, beyond)
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > 1e-6]


def project_out(data: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The residuals of `data` (..., n, columns) on an orthonormal `basis` (n, k)."""
    basis = basis.astype(data.dtype, copy=False)
    fitted = basis @ (basis.T @ data)
    return np.subtract(data, fitted, out=fitted)


def column_norms(data: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...nc,...nc->...c", data, data))


def reciprocal(values: np.ndarray, floor: float | np.ndarray = 0.0) -> np.ndarray:
    """1 / values, and 0 where they are not above `floor`."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > floor)


def unit_columns(data: np.ndarray) -> np.ndarray:
    """Columns of (..., n, columns) scaled to length 1; zero columns stay zero."""
    return data * reciprocal(column_norms(data))[..., None, :]


def unit_residuals(data: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Residuals scaled to length 1. A column that `basis` explains wholly becomes zero."""
    residuals = project_out(data, basis)
    rounding_error = 100 * np.finfo(data.dtype).eps * column_norms(data)
    residuals *= reciprocal(column_norms(residuals), rounding_error)[..., None, :]
    return residuals
