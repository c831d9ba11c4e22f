"""Random-effects tests across participants."""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import false_discovery_control, norm
from scipy.stats import t as student

from eegfmri_app.stats.linear import orthonormal_basis, project_out, reciprocal, unit_columns
from eegfmri_app.stats.permutation import MapTest, NullTally

_BATCH = 2**22


def sign_patterns(n_participants: int, permutations: int, rng: np.random.Generator) -> np.ndarray:
    """Null sign patterns: all but the observed one where they are few enough, else random."""
    if 2**n_participants <= permutations + 1:
        flips = np.arange(1, 2**n_participants)[:, None] >> np.arange(n_participants) & 1
    else:
        flips = rng.integers(2, size=(permutations, n_participants))
    return (1 - 2 * flips).astype(float)


def sign_flip_test(
    effects: np.ndarray,
    *,
    two_sided: bool = True,
    prior_dof: float = 0,
    prior_variance: np.ndarray | None = None,
    permutations: int = 1000,
    seed: int | np.random.Generator = 0,
    signs: np.ndarray | None = None,
) -> MapTest:
    """One-sample t test of `effects` (participants, voxels), which are centred on 0 if null.

    With `prior_dof`, each voxel's variance is moderated by `prior_variance`, or else by the median
    over voxels, weighted as that many degrees of freedom.
    In a small group this keeps voxels that happen to vary little from ruling
    the null. The prior does not change with the signs, so the test stays exact.
    `signs` (draws, participants) replaces the null's own patterns.
    """
    effects = effects.astype(float)
    n, squares = len(effects), (effects**2).sum(axis=0)
    tested = squares > 0
    prior = prior_dof * (
        np.median(squares[tested]) / n if prior_variance is None else prior_variance
    )

    def t_values(signs: np.ndarray) -> np.ndarray:
        means = signs @ effects / n
        variances = (squares - n * means**2 + prior) / (n - 1 + prior_dof)
        return np.asarray(means * np.sqrt(n / np.maximum(variances, 1e-12 * squares + 1e-300)))

    t = t_values(np.ones(n))
    tally = NullTally(np.abs(t) if two_sided else t, tested)
    if signs is None:
        signs = sign_patterns(n, permutations, np.random.default_rng(seed))
    batch = max(1, _BATCH // len(t))
    for start in range(0, len(signs), batch):
        null = t_values(signs[start : start + batch])
        for draw in np.abs(null) if two_sided else np.where(tested, null, -np.inf):
            tally.add(draw)
    test = tally.finish(t)
    # Flipping every sign gives the observed size again.
    return replace(test, smallest_p=max(test.smallest_p, (1 + two_sided) / 2**n))


def overlap_test(significant: np.ndarray, least_rate: float) -> tuple[MapTest, np.ndarray]:
    """Test how many of `significant` (participants, voxels) meet at each voxel; and their rates.

    In the null each participant's voxels lie anywhere, at that participant's own rate, so the
    count is a sum of unequal Bernoulli draws. The family-wise correction is Bonferroni's.
    """
    rates, counts = np.maximum(significant.mean(axis=1), least_rate), significant.sum(axis=0)
    chances = np.ones(1)
    for rate in rates:
        chances = np.convolve(chances, [1 - rate, rate])
    tail = np.clip(np.cumsum(chances[::-1])[::-1], 1e-30, 1)  # stays above 0 as float32
    p, family = tail[counts], np.minimum(tail * len(counts), 1)
    expected = np.full(len(p), rates.sum())
    q = false_discovery_control(p)
    return MapTest(
        counts.astype(float), p, family[counts], q, expected, np.empty(0), family[-1]
    ), rates


def regression_test(
    effects: np.ndarray,
    tested: np.ndarray,
    covariates: np.ndarray,
    *,
    permutations: int = 1000,
    seed: int | np.random.Generator = 0,
) -> tuple[MapTest, np.ndarray, int]:
    """Two-sided t test of `tested` (participants,) beside `covariates`, which include a constant.

    Residuals are permuted (Freedman and Lane, 1983). Also gives the slope at each voxel, and the
    degrees of freedom.
    """
    rng, basis = np.random.default_rng(seed), orthonormal_basis(covariates)
    own = project_out(tested[:, None].astype(float), basis)
    residuals = project_out(effects.astype(float), basis)
    unit, design = unit_columns(residuals), np.hstack([unit_columns(own), basis])
    dof = len(own) - design.shape[1]

    def t_values(orders: np.ndarray) -> np.ndarray:
        parts = design[orders].swapaxes(1, 2) @ unit
        return np.asarray(
            parts[:, 0] * np.sqrt(dof / np.maximum(1 - (parts**2).sum(axis=1), 1e-12))
        )

    t = t_values(np.arange(len(own))[None])[0]
    tally = NullTally(np.abs(t), np.asarray(unit.any(axis=0)))
    orders = rng.permuted(np.tile(np.arange(len(own)), (permutations, 1)), axis=1)
    batch = max(1, _BATCH // (len(t) * design.shape[1]))
    for start in range(0, permutations, batch):
        for draw in np.abs(t_values(orders[start : start + batch])):
            tally.add(draw)
    # Orders that give the same design give the same t, as do two equal groups that change places.
    sizes = np.unique(np.column_stack([tested, covariates]), axis=0, return_counts=True)[1]
    distinct = math.factorial(len(own)) // math.prod(map(math.factorial, sizes))
    floor = (2 if len(sizes) == 2 and sizes[0] == sizes[1] else 1) / min(distinct, 10**12)
    test = tally.finish(t)
    slope = own[:, 0] @ residuals / (own**2).sum()
    return replace(test, smallest_p=max(test.smallest_p, floor)), slope, dof


def two_sample_test(
    effects: np.ndarray,
    tested: np.ndarray,
    covariates: np.ndarray,
    *,
    permutations: int = 1000,
    seed: int | np.random.Generator = 0,
) -> tuple[MapTest, np.ndarray, float]:
    """As `regression_test`, for groups whose variances may differ, as patients' and controls' do.

    t is Welch's, or with covariates its sandwich form (HC2). The null flips the signs of the
    residuals, so that each participant keeps their own variance.
    """
    basis = orthonormal_basis(covariates)
    own = project_out(tested[:, None].astype(float), basis)
    contrast, design = own[:, 0] / (own**2).sum(), np.hstack([unit_columns(own), basis])
    weights = contrast**2 / np.maximum(1 - (design**2).sum(axis=1), 1e-6)
    residuals = project_out(effects.astype(float), basis)

    def t_values(values: np.ndarray) -> np.ndarray:
        spread = np.sqrt(weights @ (values - design @ (design.T @ values)) ** 2)
        return np.asarray(contrast @ values * reciprocal(spread))

    t = t_values(residuals)
    tally = NullTally(np.abs(t), np.asarray(unit_columns(residuals).any(axis=0)))
    for signs in sign_patterns(len(own), permutations, np.random.default_rng(seed)):
        tally.add(np.abs(t_values(signs[:, None] * residuals)))
    test = tally.finish(t)
    # Bell and McCaffrey's (2002) degrees of freedom, which depend on the design alone.
    form = np.sqrt(np.outer(weights, weights)) * (np.eye(len(own)) - design @ design.T)
    dof = float(np.trace(form) ** 2 / (form**2).sum())
    return (
        replace(test, smallest_p=max(test.smallest_p, 2 / 2 ** len(own))),
        contrast @ residuals,
        dof,
    )


def z_from_t(t: np.ndarray, dof: float) -> np.ndarray:
    return np.asarray(np.sign(t) * norm.isf(np.maximum(student.sf(np.abs(t), dof), 1e-300)))
