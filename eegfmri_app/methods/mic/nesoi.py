"""Network-based source imaging (Lei et al., 2011): BOLD maps as priors on an EEG topography."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from eegfmri_app.eeg.source_space import patches

_LEAST_NOISE = 0.01  # of the topography's power: no head model is better than that
_PRUNED_BELOW = 1e-4
_MOST_STEPS = 64


@dataclass(frozen=True, eq=False)
class SourceImage:
    power: np.ndarray  # (sources,) with a peak of 1
    shares: np.ndarray  # (networks,) of the topography, that each prior carries; 0 if pruned


def _cost(target: np.ndarray, covariance: np.ndarray) -> float:
    return float(np.linalg.slogdet(covariance)[1] + target @ np.linalg.solve(covariance, target))


def reml(
    target: np.ndarray, factors: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Hyperparameters of the components A A', and the covariance that they give `target`.

    Column j of `factors` belongs to the A numbered `owners[j]`. This is Fisher scoring on the
    logarithms, with damping that grows while a step fails; what falls near 0 is pruned.
    """
    floor = _LEAST_NOISE * (target @ target) / len(target) * np.eye(len(target))
    weights = np.full(owners.max() + 1, target @ target / (owners.max() + 1))

    def covariance(values: np.ndarray) -> np.ndarray:
        return np.asarray(floor + (factors * values[owners]) @ factors.T)

    damping, cost = 0.01, _cost(target, covariance(weights))
    for _ in range(_MOST_STEPS):
        alive, used = np.flatnonzero(weights), weights[owners] > 0
        scaled = factors[:, used] * np.sqrt(weights[owners[used]])
        starts = np.searchsorted(owners[used], alive)
        solved = np.linalg.solve(covariance(weights), scaled)
        overlaps = scaled.T @ solved
        gradient = np.add.reduceat((target @ solved) ** 2 - overlaps.diagonal(), starts)
        fisher = np.add.reduceat(np.add.reduceat(overlaps**2, starts), starts, axis=1)
        # Damped in proportion to each one's weight, so that a small one can still grow or go.
        scale = np.diag(np.add.reduceat(overlaps.diagonal(), starts))
        while damping < 1e4:
            tried = weights.copy()
            tried[alive] *= np.exp(np.linalg.solve(fisher + damping * scale, gradient).clip(-2, 2))
            tried[tried < _PRUNED_BELOW * tried.max()] = 0
            if (gain := cost - _cost(target, covariance(tried))) > 0:
                weights, cost, damping = tried, cost - gain, max(damping / 2, 0.01)
                break
            damping *= 4
        if gain < 1e-3:
            break
    return weights, covariance(weights)


def _spread_out(points: np.ndarray, candidates: np.ndarray, number: int) -> list[int]:
    """Each next one is the farthest from those before it."""
    chosen: list[int] = []
    distance = np.where(candidates, np.inf, 0.0)
    while len(chosen) < number and distance.max() > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, cdist(points, points[chosen[-1:]])[:, 0])
    return chosen


class Nesoi:
    """Priors for one head: each network, sparse patches over the rest, and sensor noise."""

    def __init__(
        self,
        gains: np.ndarray,
        points: np.ndarray,
        networks: np.ndarray,
        width: float = 8.0,
        n_patches: int = 128,
    ) -> None:
        """`gains` is (channels, sources, orientations), `points` in mm, `networks` (q, sources).

        A network's prior is a patch of `width` mm at each of its sources, weighted by its value.
        """
        # Differences between channels, so that the reference does not matter.
        self._contrasts = np.linalg.svd(np.ones((1, len(gains))))[2][1:]
        gains = np.tensordot(self._contrasts, gains, 1)
        self._patches: sparse.csr_array = patches(points, width)
        self._fields = np.stack([each @ self._patches for each in gains.transpose(2, 0, 1)], axis=2)
        # A patch that overlapped a network would take its place, being the simpler of the two.
        centres = _spread_out(points, self._patches @ networks.sum(axis=0) == 0, n_patches)
        sparse_priors = np.arange(len(points)) == np.array(centres, dtype=int)[:, None]
        priors, self._n_networks = np.vstack([networks, sparse_priors]), len(networks)
        energy = priors @ (self._fields**2).sum(axis=(0, 2))
        self._priors = priors / np.where(energy > 0, energy, 1)[:, None]
        self._present = np.flatnonzero(energy)
        factors = [self._factor(self._priors[index]) for index in self._present]
        factors.append(np.eye(len(gains)) / np.sqrt(len(gains)))
        self._factors = np.hstack(factors)
        self._owners = np.repeat(np.arange(len(factors)), [each.shape[1] for each in factors])

    def _factor(self, prior: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(prior)
        columns = (self._fields[:, rows] * np.sqrt(prior[rows])[:, None]).reshape(
            len(self._fields), -1
        )
        left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return np.asarray((left * sizes)[:, sizes > 0.01 * sizes[0]])

    def _fit(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the patches, or without them if that is the more probable.

        A few patches, picked from so many, can mimic any network. So each pays for being picked.
        """
        is_patch = np.append(self._present >= self._n_networks, False)
        full, covariance = reml(target, self._factors, self._owners)
        price = 2 * np.log(max(is_patch.sum(), 1)) * np.count_nonzero(full[is_patch])
        columns, fewer = ~is_patch[self._owners], np.zeros(len(full))
        owners = np.unique(self._owners[columns], return_inverse=True)[1]
        fewer[~is_patch], without = reml(target, self._factors[:, columns], owners)
        if fewer[:-1].any() and _cost(target, without) < _cost(target, covariance) + price:
            return fewer, without
        return full, covariance

    def image(self, topography: np.ndarray) -> SourceImage:
        target = self._contrasts @ topography
        target /= np.linalg.norm(target)
        fitted, covariance = self._fit(target)
        pull = np.linalg.solve(covariance, target)
        carried = np.bincount(self._owners, (target @ self._factors) * (pull @ self._factors))
        weights, shares = np.zeros((2, len(self._priors)))
        weights[self._present], shares[self._present] = fitted[:-1], (fitted * carried)[:-1]
        moments = (weights @ self._priors)[:, None] * np.tensordot(pull, self._fields, 1)
        power = ((self._patches @ moments) ** 2).sum(axis=1)
        return SourceImage(power / (power.max() or 1), shares[: self._n_networks].clip(0, 1) + 0.0)
