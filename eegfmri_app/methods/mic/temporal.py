"""The temporal match: MIC between the trial weights of every pair of components."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.methods.mic.coefficient import mic, mic_of_orders
from eegfmri_app.stats.surrogates import make_surrogates

SHIFTS = 199


@dataclass(frozen=True, eq=False)
class TemporalMatch:
    """All but `null` are (EEG components, BOLD components)."""

    mic: np.ndarray
    p: np.ndarray
    q: np.ndarray
    pearson_r: np.ndarray
    pearson_q: np.ndarray
    null: np.ndarray  # (permutations,) sorted


def _adjusted(p: np.ndarray) -> np.ndarray:
    return np.asarray(stats.false_discovery_control(p.ravel()).reshape(p.shape))


def _tail(null: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    return np.asarray((len(null) - np.searchsorted(null, values - 1e-6) + 1) / (len(null) + 1))


def temporal_match(
    eeg: np.ndarray,
    bold: np.ndarray,
    lengths: Sequence[int] | None = None,
    *,
    permutations: int = 5000,
    alpha: float = 0.05,
    confirm: bool = True,
    grid_trials: int | None = None,
    seed: int | np.random.Generator = 0,
) -> TemporalMatch:
    """Match weights (trials, components) of recordings with these `lengths`, laid end to end.

    Without ties, one permutation null serves every pair. It has more draws than `permutations`
    if one pair alone could otherwise not pass the FDR. Weights that drift would beat it by
    chance; so to `confirm` a pair, the null is moved and widened to fit its circular shifts.
    """
    rng, n = np.random.default_rng(seed), len(eeg)
    values = np.array([[mic(x, y, grid_trials) for y in bold.T] for x in eeg.T])
    draws, ranks = max(permutations, math.ceil(2 * values.size / alpha)), np.arange(n)
    batches = [
        rng.permuted(np.tile(ranks, (min(500, draws - at), 1)), axis=1)
        for at in range(0, draws, 500)
    ]
    null = np.sort(
        np.concatenate([mic_of_orders(ranks, ranks, orders, grid_trials) for orders in batches])
    )
    p = _tail(null, values)
    shifts = make_surrogates(list(lengths or [n]), SHIFTS, rng, "shift").table
    shifts = shifts[(shifts != ranks).any(axis=1)]
    for row, column in np.argwhere(_adjusted(p) <= alpha) if confirm else ():
        shifted = mic_of_orders(eeg[:, row], bold[:, column], shifts, grid_trials)
        beyond = (values[row, column] - shifted.mean()) / max(shifted.std() / null.std(), 1)
        p[row, column] = max(p[row, column], float(_tail(null, null.mean() + beyond)))
    linear = stats.pearsonr(eeg[:, :, None], bold[:, None], axis=0)
    return TemporalMatch(values, p, _adjusted(p), linear.statistic, _adjusted(linear.pvalue), null)
