from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mutual_info_score

from eegfmri_app.methods.mic.coefficient import mic
from eegfmri_app.methods.mic.temporal import temporal_match
from tests.builders import ar1


def test_it_equals_the_original_program(reference):
    genes = pd.read_csv(reference / "data/mic/Spellman.csv", index_col=0)
    theirs = pd.read_csv(reference / "data/mic/MINE_results_time_vs_all.csv", index_col=1)
    ours = [mic(genes.columns.astype(float), row) for row in genes.loc[theirs.index].to_numpy()]
    assert len(ours) == 4381 and (genes.nunique(axis=1) < 23).sum() > 1000
    np.testing.assert_allclose(ours, theirs["MIC (strength)"], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_it_equals_a_search_of_every_grid(seed):
    """With 24 points, grids have up to 6 cells and no candidate cut is merged."""
    x, y = np.random.default_rng(seed).permuted(np.tile(np.arange(24), (2, 1)), axis=1)
    best = max(
        mutual_info_score(np.searchsorted(cuts, free, "right"), even // (24 // rows)) / np.log(2)
        for free, even in ((x, y), (y, x))
        for rows, columns in ((2, 2), (2, 3), (3, 2))
        for cuts in combinations(range(1, 24), columns - 1)
    )
    assert mic(x, y) == pytest.approx(best, abs=1e-5)


@given(st.integers(0, 1000), st.integers(4, 200), st.sampled_from([0, 1, 9]))
def test_it_is_symmetric_and_depends_on_ranks_alone(seed, n, decimals):
    x, y = np.random.default_rng(seed).standard_normal((2, n)).round(decimals)
    assert 0 <= mic(x, y) == mic(y, x) == mic(np.exp(x), y**3) <= 1


def test_any_noiseless_function_gives_one_and_a_constant_zero():
    x = np.linspace(0, 2, 200)
    for y in (x, (x - 1) ** 2, np.cos(2 * np.pi * x)):
        assert mic(x, y) == pytest.approx(1, abs=1e-3)
    assert mic(x, 0 * x) == 0
    with pytest.raises(ValueError, match="finite"):
        mic(x, x * np.nan)


def test_a_parabola_is_matched_where_pearson_sees_nothing(rng):
    eeg, bold = rng.uniform(-1, 1, (2, 200, 4))
    bold[:, 2] = eeg[:, 1] ** 2 + 0.15 * rng.standard_normal(200)
    match = temporal_match(eeg, bold, permutations=999)
    assert np.argwhere(match.q <= 0.05).tolist() == [[1, 2]] and match.pearson_q.min() > 0.05


def test_weights_that_drift_beat_the_permutations_but_are_not_confirmed(rng):
    errors = np.zeros(2)
    for seed in range(30):
        eeg, bold = ar1(rng, (120, 3), 0.95), ar1(rng, (120, 3), 0.95)
        errors += [
            temporal_match(
                eeg, bold, [60, 60], permutations=399, confirm=confirm, seed=seed
            ).q.min()
            <= 0.05
            for confirm in (False, True)
        ]
    assert errors[0] > 20 and errors[1] <= 4


def test_a_limited_grid_lowers_chance_and_keeps_a_relation(rng):
    x, noise = rng.uniform(-1, 1, (2, 600))
    assert mic(x, noise, 600) == mic(x, noise, 5000) == mic(x, noise) > 1.5 * mic(x, noise, 100)
    assert mic(x, x**2, 100) > 0.99
