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
    if len(into) == 1:  # a vector of length 1 is its own pseudo-inverse
        own = source @ into[0]
        slope = own @ (target @ out_of[0]) / (own @ own or 1)
        return np.asarray(into[0] @ new * slope * out_of[0])
    own, other = source @ into.T, target @ out_of.T
    slopes = (own * other).sum(axis=0) * reciprocal((own**2).sum(axis=0))
    scores = np.linalg.lstsq(out_of @ out_of.T, into @ new * slopes, rcond=1e-5)[0]
    return np.asarray(scores @ out_of)


def residual_maker(n: int, motion: np.ndarray | None, out: int | None = None) -> np.ndarray:
    """(n, n): it takes from everyone the mean and the slope on `motion`, fitted without `out`."""
    design = np.ones((n, 1)) if motion is None else np.column_stack([np.ones(n), motion])
    training = design * (np.arange(n) != out)[:, None]
    if np.linalg.matrix_rank(training, rtol=1e-6) < design.shape[1]:  # all moved alike
        return residual_maker(n, None, out)
    return np.asarray(np.eye(n) - design @ np.linalg.pinv(training))


def leave_one_out(
    eeg: Folds,
    fmri: Folds,
    orders: np.ndarray,
    components: int,
    bound: float | None,
    rng: np.random.Generator,
    motion: np.ndarray | None = None,
) -> Prediction:
    """Row 0 of `orders` pairs the participants truly; the others shuffle the EEG among them.

    Every fold of every order chooses its own bound, unless one is given, and takes its own slope
    on `motion` (participants,) out of both sides. The EEG loses that slope before it is shuffled
    too, as it would otherwise carry it to where no fold removes it.
    """
    n = orders.shape[1]
    everyone = residual_maker(n, motion).astype(np.float32)
    folds = [residual_maker(n, motion, out).astype(np.float32) for out in range(n)]
    training = [np.delete(np.arange(n), out) for out in range(n)]
    errors, totals = np.zeros((2, 2, len(orders)))
    (distances, baselines), bounds = np.zeros((2, 2, n)), []
    for draw, order in enumerate(orders):
        for out, (fold, rows) in enumerate(zip(folds, training, strict=True)):
            x, y = eeg.vectors[order[out]], fmri.vectors[out]
            if motion is None:
                x = x[order]
            else:
                x, y = fold @ everyone[order] @ x, fold @ y
            train_x, train_y = x[rows], y[rows]
            views = Views.of(train_x, train_y)
            chosen = bound or choose_bound(views, rng)
            u, v = sparse_cca(views, chosen, min(components, n - 2 - (motion is not None)), 1e-3)
            sides = (
                (fmri, y[out], predict(x[out], train_x, train_y, u, v)),
                (eeg, x[out], predict(y[out], train_y, train_x, v, u)),
            )
            for way, (side, true, predicted) in enumerate(sides):
                errors[way, draw] += (predicted - true) @ (predicted - true)
                totals[way, draw] += true @ true
                if not draw:
                    by_motion = side.vectors[out][out] - true
                    distances[way, out] = side.distance(out, by_motion + predicted)
                    baselines[way, out] = side.distance(out, by_motion)
            bounds += [chosen] * (not draw)
    return Prediction(distances, baselines, 1 - errors * reciprocal(totals), bounds)
