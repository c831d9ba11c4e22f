"""Predicting each participant's connectome from the other modality, leaving them out."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.methods.scca.geometry import Edges
from eegfmri_app.methods.scca.pmd import Views, choose_bound, sparse_cca
from eegfmri_app.stats.linear import reciprocal


class Folds:
    """One modality. For each participant left out: everyone's vectors about the others' mean."""

    def __init__(self, matrices: np.ndarray, space: type[Edges]) -> None:
        self.matrices = matrices
        self.spaces = [space(np.delete(matrices, out, axis=0)) for out in range(len(matrices))]
        self.means, self.vectors = [], []
        for out, own in enumerate(self.spaces):
            vectors = own.vectors(matrices)
            self.means.append(np.delete(vectors, out, axis=0).mean(axis=0))
            self.vectors.append((vectors - self.means[-1]).astype(np.float32))

    def distance(self, out: int, predicted: np.ndarray | float) -> float:
        """From the participant's connectome to the training mean plus `predicted`."""
        space = self.spaces[out]
        return space.distance(space.matrix(self.means[out] + predicted), self.matrices[out])


@dataclass(frozen=True, eq=False)
class Prediction:
    """The first axis is the direction: EEG to fMRI, then fMRI to EEG."""

    distances: np.ndarray  # (2, participants)
    baselines: np.ndarray  # (2, participants) to the training mean
    gains: np.ndarray  # (2, orders): the share of the baseline's squared error that goes
    bounds: list[float]  # of each fold


def predict(
    new: np.ndarray, source: np.ndarray, target: np.ndarray, into: np.ndarray, out_of: np.ndarray
) -> np.ndarray:
    """Project `new` by the vectors `into`, scale as in training, and map back from `out_of`."""
    own, other = source @ into.T, target @ out_of.T
    slopes = (own * other).sum(axis=0) * reciprocal((own**2).sum(axis=0))
    return np.asarray(
        np.linalg.lstsq(out_of @ out_of.T, into @ new * slopes, rcond=1e-5)[0] @ out_of
    )


def leave_one_out(
    eeg: Folds,
    fmri: Folds,
    orders: np.ndarray,
    components: int,
    bound: float | None,
    rng: np.random.Generator,
) -> Prediction:
    """Row 0 of `orders` pairs the participants truly; the others shuffle the EEG among them.

    Every fold of every order chooses its own bound, unless one is given.
    """
    n = orders.shape[1]
    errors, distances, bounds = np.zeros((2, len(orders))), np.zeros((2, n)), []
    for draw, order in enumerate(orders):
        for out in range(n):
            x, y = eeg.vectors[order[out]][order], fmri.vectors[out]
            train_x, train_y = np.delete(x, out, axis=0), np.delete(y, out, axis=0)
            views = Views.of(train_x, train_y)
            chosen = bound or choose_bound(views, rng)
            u, v = sparse_cca(views, chosen, min(components, n - 2), 1e-3)
            to_fmri, to_eeg = (
                predict(x[out], train_x, train_y, u, v),
                predict(y[out], train_y, train_x, v, u),
            )
            errors[:, draw] += ((to_fmri - y[out]) ** 2).sum(), ((to_eeg - x[out]) ** 2).sum()
            if not draw:
                distances[:, out] = fmri.distance(out, to_fmri), eeg.distance(out, to_eeg)
                bounds.append(chosen)
    totals = np.array(
        [
            sum(float((side.vectors[out][out] ** 2).sum()) for out in range(n))
            for side in (fmri, eeg)
        ]
    )
    baselines = np.array([[side.distance(out, 0) for out in range(n)] for side in (fmri, eeg)])
    return Prediction(distances, baselines, 1 - errors * reciprocal(totals)[:, None], bounds)
