"""PARAFAC of the EEG alone: how many atoms there are, and which segments rule them."""

from dataclasses import dataclass

import numpy as np
from tensorly.decomposition import parafac

LEAST_CONSISTENCY = 80.0
LEAST_GAIN = 0.05  # of the residual, that a further atom must explain


@dataclass(frozen=True, eq=False)
class Parafac:
    """Atoms by falling size. Only `scores` carry the scale; the signatures have length 1."""

    scores: np.ndarray  # (volumes, atoms)
    spatial: np.ndarray  # (channels, atoms)
    spectral: np.ndarray  # (frequencies, atoms)
    consistency: float  # percent (Bro and Kiers, 2003)
    residuals: np.ndarray  # (volumes,) each one's sum of squares, as a share of the data's

    @property
    def n_atoms(self) -> int:
        return int(self.scores.shape[1])

    @property
    def explained(self) -> float:
        return float(1 - self.residuals.sum())

    def congruence(self, spatial: np.ndarray, spectral: np.ndarray) -> np.ndarray:
        """(atoms,) from 0 to 1: how much each resembles these signatures of length 1."""
        return np.asarray(np.abs((spatial @ self.spatial) * (spectral @ self.spectral)))

    @property
    def leverage(self) -> np.ndarray:
        """(volumes,) from 0 to 1: how far each one alone decides some atom."""
        return np.einsum("tk,kt->t", self.scores, np.linalg.pinv(self.scores))


def orientation(signatures: np.ndarray) -> np.ndarray:
    """The sign for each column that makes its large values positive: more power, not less."""
    return np.where((signatures * np.abs(signatures)).sum(axis=0) < 0, -1, 1)


def core_consistency(tensor: np.ndarray, *factors: np.ndarray) -> float:
    """100 if the least-squares Tucker core of these factors is the superdiagonal of ones."""
    core = np.einsum("tdw,it,jd,kw->ijk", tensor, *map(np.linalg.pinv, factors), optimize=True)
    core[np.diag_indices(len(core), 3)] -= 1
    return float(100 * (1 - (core**2).sum() / len(core)))


def fit_parafac(tensor: np.ndarray, n_atoms: int) -> Parafac:
    """Least squares, started from singular vectors, for (volumes, channels, frequencies)."""
    size = np.linalg.norm(tensor)
    start = [_leading(tensor, mode, n_atoms) for mode in range(3)]
    _, (scores, spatial, spectral) = parafac(
        tensor / size, n_atoms, init=(np.ones(n_atoms), start), n_iter_max=200, tol=1e-6
    )
    scales = [orientation(each) * np.linalg.norm(each, axis=0) for each in (spatial, spectral)]
    scores = size * scores * scales[0] * scales[1]
    order = np.argsort(-np.linalg.norm(scores, axis=0))
    factors = [each[:, order] for each in (scores, spatial / scales[0], spectral / scales[1])]
    left = tensor - np.einsum("tk,dk,wk->tdw", *factors, optimize=True)
    consistency = core_consistency(tensor, *factors)
    return Parafac(
        factors[0], factors[1], factors[2], consistency, (left**2).sum(axis=(1, 2)) / size**2
    )


def _leading(tensor: np.ndarray, mode: int, number: int) -> np.ndarray:
    unfolded = np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)
    return np.linalg.eigh(unfolded @ unfolded.T)[1][:, ::-1][:, :number].copy()


def explore(tensor: np.ndarray, most: int = 6) -> tuple[list[Parafac], int]:
    """Models of 1, 2, ... atoms, and the number that the data support.

    Atoms are added while the core stays consistent and each explains enough of what was left.
    """
    models = [fit_parafac(tensor, 1)]
    for n_atoms in range(2, min(most, *tensor.shape) + 1):
        last = models[-1]
        models.append(model := fit_parafac(tensor, n_atoms))
        gain = (model.explained - last.explained) / max(1 - last.explained, 1e-4)
        if model.consistency < LEAST_CONSISTENCY or gain < LEAST_GAIN:
            return models, last.n_atoms
    return models, len(models)
