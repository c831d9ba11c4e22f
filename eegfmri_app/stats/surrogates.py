"""Surrogate time series: the same signal, cut loose from the other modality's timing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from eegfmri_app.core.compiled import vectorised

NullModel = Literal["shift", "phase", "shuffle"]

# Shifts by a volume or two keep a true effect, so p cannot fall below a few in `n_shifts`.
_SHIFTS_PER_ALPHA = 5
_LANES = 32


@dataclass(frozen=True, eq=False)
class Surrogates:
    """Draws of a null, as data. Draw 0 leaves a series as it is.

    A row of `table` is an order of the volumes (shift, shuffle), or a phase for each Fourier
    coefficient of each run (phase). All series get the same draw, which keeps their correlations.
    """

    model: NullModel
    run_lengths: tuple[int, ...]
    table: np.ndarray  # (1 + permutations, volumes)

    def __len__(self) -> int:
        return len(self.table)

    def apply(self, series: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Surrogates (draws, volumes, k) of `series`: (volumes, k), or one such for each draw."""
        table = self.table[draws]
        if self.model != "phase":
            if series.ndim == 2:
                return series[table]
            return np.take_along_axis(series, table[:, :, None], axis=1)
        parts = []
        for start, stop in _spans(self.run_lengths):
            spectrum = np.fft.rfft(series[..., start:stop, :], axis=-2)
            turns = np.exp(1j * table[:, start : start + spectrum.shape[-2], None])
            drawn = np.fft.irfft(spectrum * turns, n=stop - start, axis=-2)
            # Random phases make a series Gaussian. Giving it back its own values, rank by rank,
            # keeps the chance that its outliers meet those of BOLD.
            own_values = np.sort(series[..., start:stop, :], axis=-2)
            np.put_along_axis(drawn, drawn.argsort(axis=-2), own_values, axis=-2)
            parts.append(drawn)
        return np.concatenate(parts, axis=1).astype(series.dtype, copy=False)


def _spans(run_lengths: Sequence[int]) -> list[tuple[int, int]]:
    return list(pairwise([0, *np.cumsum(run_lengths).tolist()]))


def _shifted_orders(run_lengths: Sequence[int], shifts: np.ndarray) -> np.ndarray:
    """Orders (draws, volumes) for shifts (draws, runs), each run wrapping round on itself."""
    return np.hstack(
        [
            start + (np.arange(stop - start, dtype=np.int32) + shifts[:, [run]]) % (stop - start)
            for run, (start, stop) in enumerate(_spans(run_lengths))
        ],
        dtype=np.int32,
    )


def chosen_model(
    run_lengths: Sequence[int], model: NullModel | Literal["auto"], alpha: float
) -> NullModel:
    if model != "auto":
        return model
    return "shift" if math.prod(run_lengths) >= _SHIFTS_PER_ALPHA / alpha else "phase"


def make_surrogates(
    run_lengths: Sequence[int],
    permutations: int,
    rng: np.random.Generator,
    model: NullModel | Literal["auto"] = "auto",
    alpha: float = 0.05,
) -> Surrogates:
    """Draw a null for runs of these lengths, laid end to end.

    Where fewer shifts exist than `permutations`, each is used once and the test is exact. `auto`
    turns to phase randomisation only where shifts are too few for `alpha`, because shifts keep a
    series whole.
    """
    n_shifts, model = math.prod(run_lengths), chosen_model(run_lengths, model, alpha)
    shape = (permutations + 1, sum(run_lengths))
    if model == "shift":
        if n_shifts <= permutations + 1:
            shifts = np.column_stack(np.unravel_index(np.arange(n_shifts), run_lengths))
        else:
            shifts = rng.integers(run_lengths, size=(permutations + 1, len(run_lengths)))
            shifts[0] = 0
        table = _shifted_orders(run_lengths, shifts)
    elif model == "shuffle":
        table = np.tile(np.arange(shape[1], dtype=np.int32), (shape[0], 1))
        for start, stop in _spans(run_lengths):
            table[1:, start:stop] = rng.permuted(table[1:, start:stop], axis=1)
    else:
        table = rng.random(shape, dtype=np.float32) * np.float32(2 * np.pi)
        table[0] = 0
        for start, stop in _spans(run_lengths):
            table[:, start] = 0  # the mean and the Nyquist coefficient are real
            if (stop - start) % 2 == 0:
                table[:, start + (stop - start) // 2] = 0
    return Surrogates(model, tuple(run_lengths), table)


def restore_stationarity(
    series: np.ndarray,
    basis: np.ndarray,
    run_lengths: Sequence[int],
    rng: np.random.Generator,
    order: int = 3,
    sweeps: int = 10,
) -> np.ndarray:
    """Make series (volumes, k) fit for shifting when the covariates `basis` are projected out.

    Shifting a raw series carries its motion or task component to where the covariates no longer
    remove it. Shifting its residuals filters it twice, which narrows the null. So the component
    inside the span of `basis` is replaced by what a stationary series with these residuals would
    have there: a Gibbs sampler alternates between an autoregressive model of each series and a
    draw of that component. The residuals on `basis`, and so every observed statistic, stay as
    they are. `basis` must span each run's mean.
    """
    residuals = series - basis @ (basis.T @ series.astype(float))
    norms = np.linalg.norm(residuals, axis=0)
    varying = np.flatnonzero(norms > 1e-6 * np.linalg.norm(series, axis=0))
    lagged = _shifted_orders(run_lengths, np.outer(np.arange(order + 1), [1] * len(run_lengths)))
    # One mixture of the volumes serves all series, so the draws correlate as the series do.
    mixtures = rng.standard_normal((sweeps, basis.shape[1], len(series)))
    restored = np.zeros(series.shape, dtype=np.float32)
    block = max(1, 2**22 // basis.shape[1] ** 2)
    for start in range(0, len(varying), block):
        columns = varying[start : start + block]
        unit = residuals[:, columns] / norms[columns]
        restored[:, columns] = _gibbs(unit, basis, run_lengths, lagged, mixtures) * norms[columns]
    return restored


@vectorised
def _gaussian_draws(
    bands: np.ndarray, terms: np.ndarray, pull: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """For each series, P⁻¹ (pull + L noise), where L L' = P is its `bands` times the `terms`.

    The systems are small and many, so `_LANES` of them are solved side by side.
    """
    n_series, size = pull.shape
    lower, solved = np.empty((size, size, _LANES)), np.empty((size, _LANES))
    weights, total = np.empty((len(terms), _LANES)), np.empty(_LANES)
    draws = np.empty((n_series, size))
    for first in range(0, n_series, _LANES):
        own = [min(first + lane, n_series - 1) for lane in range(_LANES)]
        for lag in range(len(terms)):
            for lane in range(_LANES):
                weights[lag, lane] = bands[own[lane], lag]
        for row in range(size):
            for column in range(row + 1):
                for lane in range(_LANES):
                    total[lane] = 0
                for lag in range(len(terms)):
                    term = terms[lag, row, column]
                    for lane in range(_LANES):
                        total[lane] += weights[lag, lane] * term
                for inner in range(column):
                    for lane in range(_LANES):
                        total[lane] -= lower[row, inner, lane] * lower[column, inner, lane]
                for lane in range(_LANES):
                    lower[row, column, lane] = (
                        total[lane] / lower[column, column, lane]
                        if column < row
                        else np.sqrt(total[lane])
                    )
            for lane in range(_LANES):
                value = pull[own[lane], row]
                for inner in range(row):
                    value -= lower[row, inner, lane] * solved[inner, lane]
                solved[row, lane] = value / lower[row, row, lane]
        for row in range(size - 1, -1, -1):
            for lane in range(_LANES):
                value = solved[row, lane] + noise[own[lane], row]
                for inner in range(row + 1, size):
                    value -= lower[inner, row, lane] * solved[inner, lane]
                solved[row, lane] = draws[own[lane], row] = value / lower[row, row, lane]
    return draws


def _gibbs(
    residuals: np.ndarray,
    basis: np.ndarray,
    run_lengths: Sequence[int],
    lagged: np.ndarray,
    mixtures: np.ndarray,
) -> np.ndarray:
    order = len(lagged) - 1
    # A circular autoregressive precision is a weighted sum of symmetric lag operators.
    operators = np.stack([basis[rows] + basis[np.argsort(rows)] for rows in lagged])
    operators[0] /= 2
    basis_terms = basis.T @ operators
    data_terms = operators.transpose(0, 2, 1) @ residuals
    toeplitz = np.abs(np.subtract.outer(np.arange(order), np.arange(order)))
    current = residuals
    for mixture in mixtures:
        covariance = np.column_stack([(current * current[rows]).mean(axis=0) for rows in lagged])
        covariance[:, 0] *= 1 + 1e-4  # keeps the model of a pure sine wave solvable
        weights = np.linalg.solve(covariance[:, toeplitz], covariance[:, 1:, None])[..., 0]
        innovation = covariance[:, 0] - (weights * covariance[:, 1:]).sum(axis=1)
        taps = np.column_stack([np.ones(len(weights)), -weights]) / np.sqrt(innovation)[:, None]
        bands = np.column_stack(
            [(taps[:, lag:] * taps[:, : order + 1 - lag]).sum(axis=1) for lag in range(order + 1)]
        )
        pull = np.einsum("cl,lkc->ck", bands, data_terms)
        noise = np.ascontiguousarray((mixture @ residuals).T)
        current = (
            residuals
            - basis @ _gaussian_draws(bands, basis_terms, np.ascontiguousarray(pull), noise).T
        )
        for start, stop in _spans(run_lengths):
            current[start:stop] -= current[start:stop].mean(axis=0)
    return current
