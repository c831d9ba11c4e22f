"""Whether there is a response at all, and whether it keeps its phase from trial to trial.

The contrast finds a fine response in pure noise, so these tests do without it. They take whitened
epochs (trials, components, times), one array for each task.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

_RAYLEIGH_5_PERCENT = 3.0
_RIVAL_SHARE = 0.6  # the filter itself smears up to a quarter into the baseline


def _p_value(statistics: np.ndarray) -> float:
    return float((statistics >= statistics[0] * (1 - 1e-9)).mean())


def locked_p(responses: Sequence[np.ndarray], draws: int, rng: np.random.Generator) -> float:
    """The trials' mean amplitude, against the same with each trial turned by a random phase."""
    statistics = np.zeros(draws + 1)
    for epochs in responses:
        turns = np.exp(2j * np.pi * rng.random((draws + 1, len(epochs))))
        turns[0] = 1
        statistics += (np.abs(turns @ epochs.mean(axis=2)) ** 2).sum(axis=1) / len(epochs)
    return _p_value(statistics)


def is_steady(response: np.ndarray, baseline: np.ndarray, flanks: np.ndarray) -> bool:
    """Whether one task's phase-locked amplitude belongs to the stimulation and to this band.

    A line that is locked to the trials is there in the baseline too, and a transient evoked
    potential is as large in the bands on either side.
    """
    phasors = response.mean(axis=2)
    others = (phasors.sum(axis=0) - phasors).conj()
    own = (others * phasors).sum().real
    for rival in (baseline, *flanks):
        along = (others * rival.mean(axis=2)).sum(axis=1)
        is_locked = abs(along.sum()) ** 2 > _RAYLEIGH_5_PERCENT * (np.abs(along) ** 2).sum()
        if is_locked and abs(along.sum()) > _RIVAL_SHARE * own:
            return False
    return True


def _piece_covariances(response: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """(trials, pieces, k, k) for equally long pieces; piece 0 is of the baseline."""
    length = min(response.shape[2], baseline.shape[2])
    starts = range(0, response.shape[2] - length + 1, length)
    pieces = np.stack(
        [baseline[..., :length], *(response[..., at : at + length] for at in starts)], 1
    )
    return np.asarray((pieces @ pieces.conj().swapaxes(2, 3)).real / length)


def induced_test(
    responses: Sequence[np.ndarray],
    baselines: Sequence[np.ndarray],
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """p of the largest rise in power along any direction, and that direction.

    In the null, a random piece of each trial plays its baseline.
    """
    size = responses[0].shape[1]
    rises = np.zeros((draws + 1, size * size))
    for response, baseline in zip(responses, baselines, strict=True):
        covariances = _piece_covariances(response, baseline)
        n_trials, n_pieces = covariances.shape[:2]
        chosen = rng.integers(n_pieces, size=(draws + 1, n_trials))
        chosen[0] = 0
        weights = (1 - n_pieces * np.eye(n_pieces)[chosen]) / (n_pieces - 1)
        rises += weights.reshape(draws + 1, -1) @ covariances.reshape(n_trials * n_pieces, -1)
    matrices = rises.reshape(-1, size, size)
    return _p_value(np.linalg.eigvalsh(matrices)[:, -1]), np.linalg.eigh(matrices[0])[1][:, -1]


def peak_p(
    responses: Sequence[np.ndarray], baselines: Sequence[np.ndarray], flanks: Sequence[np.ndarray]
) -> float:
    """Whether the power that rises is a peak above the two bands beside it.

    A stimulus also changes broad rhythms, and that is no steady-state response. `flanks` are
    (2, trials, components, times) in the response window. Each trial is seen along the direction
    in which power rises most in all the others.
    """

    def covariances(tasks: Sequence[np.ndarray]) -> np.ndarray:
        parts = [(each @ each.conj().swapaxes(-1, -2)).real / each.shape[-1] for each in tasks]
        return np.concatenate(parts, axis=-3)

    during = covariances(responses)
    rises = during - covariances(baselines)
    directions = np.linalg.eigh(rises.sum(axis=0) - rises)[1][..., -1]
    bands = np.concatenate([during[None], covariances(flanks)])
    power = np.log(np.einsum("ti,btij,tj->bt", directions, bands, directions) + 1e-300)
    # Against each side by itself: the shoulder of a rhythm stands above one of them.
    tests = stats.ttest_1samp(power[0] - power[1:], 0, axis=1, alternative="greater")
    return float(np.nan_to_num(tests.pvalue, nan=1).max())


def locked_share(responses: Sequence[np.ndarray], direction: np.ndarray) -> float:
    """How much of a source's steady power has the same phase in every trial, from 0 to 1."""
    locked = total = 0.0
    for epochs in responses:
        phasors = epochs.mean(axis=2) @ direction
        power = (np.abs(phasors) ** 2).sum()
        locked += (abs(phasors.sum()) ** 2 - power) / (len(phasors) - 1)
        total += power
    return float(np.clip(locked / total, 0, 1))
