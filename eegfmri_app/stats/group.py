"""Random-effects tests across participants."""

import numpy as np

from eegfmri_app.stats.linear import unit_columns
from eegfmri_app.stats.permutation import MapTest, NullTally

_BATCH = 2**22


def _signs(n_participants: int, permutations: int, rng: np.random.Generator) -> np.ndarray:
    """Null sign patterns: all but the observed one where they are few enough, else random."""
    if 2**n_participants <= permutations + 1:
        flips = np.arange(1, 2**n_participants)[:, None] >> np.arange(n_participants) & 1
    else:
        flips = rng.integers(2, size=(permutations, n_participants))
    return (1 - 2 * flips).astype(float)


def _t_values(signs: np.ndarray, unit_effects: np.ndarray) -> np.ndarray:
    """Flipping signs keeps the sum of squares, so t follows from the flipped sum alone."""
    n = signs.shape[1]
    cosine = signs @ unit_effects / np.sqrt(n)
    return cosine * np.sqrt((n - 1) / np.maximum(1 - cosine**2, 1e-12))


def sign_flip_test(
    effects: np.ndarray,
    *,
    two_sided: bool = True,
    permutations: int = 1000,
    seed: int | np.random.Generator = 0,
) -> MapTest:
    """One-sample t test of `effects` (participants, voxels), which are centred on 0 if null."""
    unit = unit_columns(effects.astype(float))
    tested = np.asarray(unit.any(axis=0))
    t = _t_values(np.ones((1, len(unit))), unit)[0]
    tally = NullTally(np.abs(t) if two_sided else t, tested)
    signs = _signs(len(unit), permutations, np.random.default_rng(seed))
    batch = max(1, _BATCH // unit.shape[1])
    for start in range(0, len(signs), batch):
        null = _t_values(signs[start : start + batch], unit)
        for draw in np.abs(null) if two_sided else np.where(tested, null, -np.inf):
            tally.add(draw)
    return tally.finish(t)
