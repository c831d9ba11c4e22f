import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eegfmri_app.stats.correlation import correlation_test
from eegfmri_app.stats.group import sign_flip_test
from eegfmri_app.stats.linear import orthonormal_basis, project_out
from eegfmri_app.stats.surrogates import make_surrogates, restore_stationarity
from tests.builders import ar1

# Ji et al. (2018), Table 1, the 4 s row.
TABLE_1 = [0.0532, 0.0628, 0.07, 0.0755, 0.08, 0.0845, 0.0885]


@pytest.mark.parametrize("n_predictors", range(1, 8))
def test_the_shuffle_null_gives_the_papers_thresholds(rng, n_predictors):
    predictors, voxel = ar1(rng, (2337, n_predictors), 0.5), ar1(rng, (2337, 1), 0.7)
    test = correlation_test(predictors, voxel, permutations=20_000, null_model="shuffle")
    assert np.quantile(test.null_max, 0.99) == pytest.approx(TABLE_1[n_predictors - 1], abs=0.002)


def test_p_values_equal_a_literal_loop_over_shifts(rng):
    x, bold = ar1(rng, 110, 0.5), ar1(rng, (110, 30), 0.5)
    bold[:, :5] -= 0.6 * x[:, None]
    bold[:, -1] = 7
    test = correlation_test(x, bold)
    r = np.array([np.corrcoef(np.roll(x, shift), bold[:, :-1].T)[0, 1:] for shift in range(110)])
    p = (np.abs(r) >= np.abs(r[0])).mean(axis=0)
    np.testing.assert_allclose(test.statistic, [*r[0], 0], atol=1e-5)
    np.testing.assert_allclose(test.p, [*p, 1])
    np.testing.assert_allclose(
        test.p_fwe, [*(np.abs(r).max(axis=1)[:, None] >= np.abs(r[0])).mean(axis=0), 1]
    )
    np.testing.assert_allclose(test.q, [*stats.false_discovery_control(p), 1])
    np.testing.assert_allclose(test.null_mean[:-1], np.abs(r[1:]).mean(axis=0), atol=1e-5)


@given(st.lists(st.integers(60, 90), min_size=1, max_size=3), st.sampled_from(["shift", "phase"]))
def test_surrogates_keep_each_runs_values_and_correlations(lengths, model):
    rng = np.random.default_rng(sum(lengths))
    series = ar1(rng, (sum(lengths), 2), 0.7) @ [[1, 1], [0, 1]]
    surrogates = make_surrogates(lengths, 20, rng, model)
    drawn = surrogates.apply(series, np.arange(len(surrogates)))
    np.testing.assert_allclose(drawn[0], series, atol=1e-9)
    assert not np.allclose(drawn[1], series)
    for part in np.split(drawn, np.cumsum(lengths)[:-1], axis=1):
        assert (np.sort(part, axis=1) == np.sort(part[0], axis=0)).all()
        now_and_before = np.concatenate([part, np.roll(part, 1, axis=1)], axis=2)
        correlations = np.array([np.corrcoef(each.T) for each in now_and_before])
        tolerance = 1e-9 if model == "shift" else 0.07
        np.testing.assert_allclose(correlations.mean(axis=0), correlations[0], atol=tolerance)


def test_the_phase_null_holds_when_both_sides_have_spikes():
    def rejects(seed):
        rng = np.random.default_rng(seed)
        x = ar1(rng, 90, 0.3) + 8 * (rng.random(90) < 0.03)
        bold = ar1(rng, (90, 300), 0.4) + 6 * (rng.random((90, 300)) < 0.02)
        return correlation_test(x, bold, permutations=99, seed=seed).p_fwe.min() <= 0.05

    assert np.mean([rejects(seed) for seed in range(300)]) < 0.085


@pytest.mark.parametrize(
    ("lengths", "model", "draws"),
    [([300], "shift", 300), ([60, 60], "shift", 1001), ([60], "phase", 1001)],
)
def test_auto_turns_to_phases_where_shifts_are_too_few(rng, lengths, model, draws):
    surrogates = make_surrogates(lengths, 1000, rng)
    assert (surrogates.model, len(surrogates)) == (model, draws)


def test_restoring_stationarity_changes_no_residual(rng):
    series = np.column_stack([ar1(rng, (90, 3), 0.8), np.sin(np.arange(90)), np.full(90, 3.0)])
    basis = orthonormal_basis(
        np.column_stack([np.repeat(np.eye(2), [40, 50], axis=0), ar1(rng, (90, 8), 0.9)])
    )
    restored = restore_stationarity(series, basis, [40, 50], rng)
    np.testing.assert_allclose(project_out(restored, basis), project_out(series, basis), atol=1e-4)
    assert not restored[:, -1].any()


@pytest.mark.parametrize("shared_motion", [0, 3])
def test_the_error_rate_holds_with_many_slow_confounds(shared_motion):
    """Shifting the raw predictor fails with shared motion; shifting its residuals fails always."""

    def rejects(seed):
        rng = np.random.default_rng(seed)
        nuisance = np.column_stack([ar1(rng, (120, 24), 0.95), rng.standard_normal(120)])
        x = ar1(rng, 120, 0.85) + shared_motion * nuisance[:, -1]
        bold = ar1(rng, (120, 200), 0.6) + nuisance[:, [-1]]
        return correlation_test(x, bold, nuisance=nuisance, seed=seed).p_fwe.min() <= 0.05

    assert 0.025 <= np.mean([rejects(seed) for seed in range(600)]) <= 0.078


@pytest.mark.parametrize("two_sided", [True, False])
def test_sign_flips_equal_scipys_exact_test(rng, two_sided):
    effects = rng.standard_normal((7, 12)) + np.linspace(-2, 2, 12)
    test = sign_flip_test(effects, two_sided=two_sided)
    exact = stats.permutation_test(
        (effects,),
        lambda data, axis: stats.ttest_1samp(data, 0, axis=axis).statistic,
        permutation_type="samples",
        alternative="two-sided" if two_sided else "greater",
    )
    np.testing.assert_allclose(test.statistic, exact.statistic)
    np.testing.assert_allclose(test.p, exact.pvalue)
    assert (test.p_fwe >= test.p).all()


def test_moderated_t_keeps_its_error_rate_and_gains_power(rng):
    def rate(effect, prior_dof):
        studies = rng.standard_normal((400, 6, 500)) + effect * (np.arange(500) == 0)
        tests = (sign_flip_test(each, two_sided=False, prior_dof=prior_dof) for each in studies)
        return np.mean([test.p_fwe[: 1 if effect else None].min() <= 0.05 for test in tests])

    assert 0.02 < rate(0, 10) < 0.08
    assert rate(2, 10) > rate(2, 0) + 0.3
