"""Random-effects tests across participants."""

from dataclasses import replace

import numpy as np
from scipy.stats import false_discovery_control

from eegfmri_app.stats.permutation import MapTest, NullTally

_BATCH = 2**22


def _signs(n_participants: int, permutations: int, rng: np.random.Generator) -> np.ndarray:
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
    permutations: int = 1000,
    seed: int | np.random.Generator = 0,
) -> MapTest:
    """One-sample t test of `effects` (participants, voxels), which are centred on 0 if null.

    With `prior_dof`, each voxel's variance is moderated by the typical one, weighted as that many
    degrees of freedom. In a small group this keeps voxels that happen to vary little from ruling
    the null. The typical variance does not change with the signs, so the test stays exact.
    """
    effects = effects.astype(float)
    n, squares = len(effects), (effects**2).sum(axis=0)
    tested = squares > 0
    prior = prior_dof * np.median(squares[tested]) / n

    def t_values(signs: np.ndarray) -> np.ndarray:
        means = signs @ effects / n
        variances = (squares - n * means**2 + prior) / (n - 1 + prior_dof)
        return np.asarray(means * np.sqrt(n / np.maximum(variances, 1e-12 * squares + 1e-300)))

    t = t_values(np.ones(n))
    tally = NullTally(np.abs(t) if two_sided else t, tested)
    signs = _signs(n, permutations, np.random.default_rng(seed))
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
