"""Connectomes as points: on the manifold of positive-definite matrices, or as plain edges."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh


def _of_eigenvalues(
    matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def is_positive_definite(matrices: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(matrices)
    return bool((values[..., 0] > 1e-10 * np.abs(values[..., -1])).all())


def distance(first: np.ndarray, second: np.ndarray) -> float:
    """The affine-invariant distance: the Frobenius norm of logm(A^-1/2 B A^-1/2)."""
    return float(np.linalg.norm(np.log(eigvalsh(first, second))))


def log_mean(matrices: np.ndarray) -> np.ndarray:
    return _of_eigenvalues(_of_eigenvalues(matrices, np.log).mean(axis=0), np.exp)


class Edges:
    """The upper triangle as it is, for matrices that need not be positive definite."""

    def __init__(self, training: np.ndarray) -> None:
        self.rows, self.columns = np.triu_indices(training.shape[-1], 1)
        self._size = training.shape[-1]

    @staticmethod
    def mean(matrices: np.ndarray) -> np.ndarray:
        return np.asarray(matrices.mean(axis=0))

    def vectors(self, matrices: np.ndarray) -> np.ndarray:
        return np.asarray(matrices[..., self.rows, self.columns])

    def matrix(self, vector: np.ndarray) -> np.ndarray:
        matrix = np.zeros((self._size, self._size))
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = vector
        return matrix

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(np.linalg.norm(self.vectors(first - second)))


class Tangent(Edges):
    """The tangent space at the training mean. Any vector in it is a positive-definite matrix."""

    def __init__(self, training: np.ndarray) -> None:
        super().__init__(training)
        self.rows, self.columns = np.triu_indices(training.shape[-1])
        self._weights = np.where(self.rows == self.columns, 1, np.sqrt(2))
        self._root = _of_eigenvalues(log_mean(training), np.sqrt)

    @staticmethod
    def mean(matrices: np.ndarray) -> np.ndarray:
        return log_mean(matrices)

    def vectors(self, matrices: np.ndarray) -> np.ndarray:
        inverse = np.linalg.inv(self._root)
        return np.asarray(
            super().vectors(_of_eigenvalues(inverse @ matrices @ inverse, np.log)) * self._weights
        )

    def matrix(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._root
            @ _of_eigenvalues(super().matrix(vector / self._weights), np.exp)
            @ self._root
        )

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance(first, second)
