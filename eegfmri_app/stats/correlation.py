"""Permutation tests of the multiple correlation between a few predictors and every voxel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eegfmri_app.stats.linear import column_norms, orthonormal_basis, reciprocal, unit_residuals
from eegfmri_app.stats.permutation import MapTest, NullTally
from eegfmri_app.stats.surrogates import NullModel, make_surrogates, restore_stationarity

# Floats of cross-products held at once. Several segments are read once a batch, so take more.
_BATCH_ONE_SEGMENT = 2**24
_BATCH_SEVERAL_SEGMENTS = 2**26
_BATCH_PREDICTORS = 2**23


@dataclass(frozen=True, eq=False)
class Segment:
    """One stretch of a concatenation over time, such as one participant.

    `predictors(draws)` gives (draws, volumes, k) float32 with the covariates projected out;
    draw 0 is the observed data, and a column of zeros is no predictor. `bold()` gives
    (volumes, voxels) float32 whose residuals on those covariates have length 1, or 0 for a
    constant voxel. Both are called as needed, so that only one segment is in memory.
    """

    n_volumes: int
    predictors: Callable[[np.ndarray], np.ndarray]
    bold: Callable[[], np.ndarray]


def orthonormalising(gram: np.ndarray) -> np.ndarray:
    """W with W G W' = I for each Gram matrix, and zero rows where predictors are redundant."""
    values, vectors = np.linalg.eigh(gram)
    scale = np.sqrt(reciprocal(values, 1e-6 * values[:, -1:]))
    return scale[:, :, None] * vectors.transpose(0, 2, 1)


def _cross_products(segments: Sequence[Segment], draws: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (draws, k, voxels) with the correlations of orthonormalised predictors."""
    total = sum(segment.n_volumes for segment in segments)
    gram = 0.0
    for segment in segments:
        predictors = segment.predictors(draws)
        precise = predictors.astype(float)
        gram = gram + segment.n_volumes / total * (precise.transpose(0, 2, 1) @ precise)
    whitening = orthonormalising(np.asarray(gram))
    flat = out.reshape(-1, out.shape[-1])
    for index, segment in enumerate(reversed(segments)):
        if index:  # the last segment's predictors are still at hand
            predictors = segment.predictors(draws)
        weighted = (segment.n_volumes / total * whitening).astype(np.float32)
        rows = (weighted @ predictors.transpose(0, 2, 1)).reshape(len(flat), -1)
        if index:
            bold = segment.bold()
            for start in range(0, len(flat), 256):
                flat[start : start + 256] += rows[start : start + 256] @ bold
        else:
            np.matmul(rows, segment.bold(), out=flat)


def magnitude(cross: np.ndarray) -> np.ndarray:
    return np.abs(cross[0]) if len(cross) == 1 else column_norms(cross)


def concatenated_test(segments: Sequence[Segment], n_draws: int, signed: bool = False) -> MapTest:
    """Test the multiple correlation over `segments` laid end to end, each standardised.

    `n_draws` includes the observed draw. With `signed` and one predictor, the statistic is
    Pearson's r and the test is two-sided.
    """
    tested = np.logical_and.reduce([segment.bold().any(axis=0) for segment in segments])
    k = segments[0].predictors(np.zeros(1, dtype=int)).shape[2]
    budget = _BATCH_ONE_SEGMENT if len(segments) == 1 else _BATCH_SEVERAL_SEGMENTS
    longest = max(segment.n_volumes for segment in segments)
    batch = max(1, min(budget // len(tested), _BATCH_PREDICTORS // longest) // k)
    buffer = np.empty((min(batch, n_draws), k, len(tested)), dtype=np.float32)
    untested = np.flatnonzero(~tested)
    for start in range(0, n_draws, batch):
        draws = np.arange(start, min(start + batch, n_draws))
        cross = buffer[: len(draws)]
        _cross_products(segments, draws, cross)
        cross[:, :, untested] = 0
        if start == 0:
            observed = magnitude(cross[0])
            statistic = cross[0, 0].copy() if signed and k == 1 else observed
            tally = NullTally(observed, tested)
            cross = cross[1:]
        for draw in cross:
            tally.add(magnitude(draw))
    return tally.finish(np.clip(statistic, -1, 1))


def correlation_test(
    predictors: np.ndarray,
    bold: np.ndarray,
    *,
    nuisance: np.ndarray | None = None,
    run_lengths: Sequence[int] | None = None,
    permutations: int = 1000,
    null_model: NullModel | Literal["auto"] = "auto",
    alpha: float = 0.05,
    seed: int | np.random.Generator = 0,
) -> MapTest:
    """Test fixed `predictors` (volumes, k) against `bold` (volumes, voxels).

    `nuisance` (volumes, q) and each run's mean are projected out of both. The statistic is the
    multiple correlation, or the signed r for one predictor. Predictors that were chosen by
    looking at `bold` need the choice repeated inside the null, which this does not do.
    `alpha` only tells the `auto` null how many shifts are enough.
    """
    rng = np.random.default_rng(seed)
    n_volumes = len(bold)
    lengths = list(run_lengths or [n_volumes])
    means = np.repeat(np.eye(len(lengths)), lengths, axis=0)
    basis = orthonormal_basis(means if nuisance is None else np.column_stack([means, nuisance]))
    # Centring first keeps float32 from losing small signals on a large baseline.
    residuals = unit_residuals(np.subtract(bold, bold[0], dtype=np.float32), basis)
    series = restore_stationarity(predictors.reshape(n_volumes, -1), basis, lengths, rng)
    surrogates = make_surrogates(lengths, permutations, rng, null_model, alpha)
    segment = Segment(
        n_volumes,
        lambda draws: unit_residuals(surrogates.apply(series, draws), basis),
        lambda: residuals,
    )
    return concatenated_test([segment], len(surrogates), signed=True)
