import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.first_level import compute_regressor
from nilearn.mass_univariate import permuted_ols
from scipy import signal, stats

from eegfmri_app.methods.glm import measures
from eegfmri_app.methods.glm.convolution import STEP, Basis
from eegfmri_app.methods.glm.model import fit_contrasts, variance_inflation
from eegfmri_app.methods.glm.null import Prewhitened, regressor_test
from eegfmri_app.stats.group import regression_test, two_sample_test
from tests.builders import ar1


@given(
    st.sampled_from([(1, 4), (8, 13), (9.5, 10.5), (30, 45)]), st.sampled_from([128, 250, 333.3])
)
def test_band_power_integrates_the_density(band, sfreq):
    eeg = 3 * np.random.default_rng(0).standard_normal((8, round(200 * sfreq))) + 1000
    _, power = measures.band_power(eeg, sfreq, band)
    assert power.mean() == pytest.approx(9 * (band[1] - band[0]) / (sfreq / 2), rel=0.1)


def test_band_power_follows_a_burst_in_time():
    times = np.arange(6000) / 100
    eeg = 4 * np.sin(2 * np.pi * 10.3 * times) * (np.abs(times - 31.5) < 3) + np.sin(
        2 * np.pi * 22 * times
    )
    moments, power = measures.band_power(eeg[None], 100, (8, 13))
    assert power.max() == pytest.approx(8, rel=0.02) and np.median(power) < 1e-4
    assert moments @ power / power.sum() == pytest.approx(31.5, abs=0.01)


def test_planted_amplitudes_and_latencies_are_recovered(rng):
    times, onsets = np.arange(25000) / 250, np.arange(2, 98, 2.0) + rng.random(48) / 2
    sizes, latencies = rng.uniform(1, 3, 48), rng.uniform(0.34, 0.46, 48)
    trace = 7 - (sizes * np.exp(-(((times[:, None] - onsets - latencies) / 0.06) ** 2))).sum(axis=1)
    found = measures.trial_amplitudes(trace, 250, onsets, (0.2, 0.6), (-0.2, 0))
    np.testing.assert_allclose(found, -sizes * 0.06 * np.sqrt(np.pi) / 0.4, rtol=0.01)
    np.testing.assert_allclose(
        measures.trial_latencies(trace, 250, onsets, (0.3, 0.5), -1), latencies, atol=0.003
    )


@pytest.mark.parametrize("basis", [Basis(), Basis("derivatives"), Basis("lags", (0, 3, 6), 3)])
def test_a_signal_and_events_convolve_alike_and_like_nilearn(basis):
    onsets, durations, times = (
        np.array([7.3, 30.1, 66.6]),
        np.array([4, 0.5, 11.0]),
        np.arange(1, 100, 2.5),
    )
    fine = np.arange(0, 100, STEP) + STEP / 2
    boxcar = ((fine[:, None] > onsets) & (fine[:, None] < onsets + durations)).sum(axis=1)
    ours = basis.of_events(onsets, durations, times).sum(axis=2)
    np.testing.assert_allclose(basis.of_signal(boxcar, fine[0], times), ours, atol=0.005)
    if basis.kind == "lags":
        literal = [
            [boxcar[np.abs(fine - time + lag) < 1.5].sum() * STEP / 3 for lag in (0, 3, 6)]
            for time in times
        ]
        np.testing.assert_allclose(ours, literal, atol=0.01)
    else:
        theirs = compute_regressor([onsets, durations, np.ones(3)], "spm", times, oversampling=500)[
            0
        ]
        np.testing.assert_allclose(ours[:, 0], theirs[:, 0], atol=0.01)


def test_vif_is_the_diagonal_of_the_inverse_correlation(rng):
    columns = rng.standard_normal((80, 4)) @ rng.standard_normal((4, 4)) + 3
    vif = variance_inflation(columns[:, 0], columns[:, 1:], np.ones((80, 1)))
    assert vif == pytest.approx(np.linalg.inv(np.corrcoef(columns.T))[0, 0])


def test_several_lags_give_the_f_test(rng):
    design = np.column_stack([rng.standard_normal((90, 3)), np.ones(90)])
    bold = rng.standard_normal((90, 8)) - 0.2 * design[:, [1]]
    (estimate,) = fit_contrasts([bold], [design], [[[0, 1]]], "ols")
    full, reduced = (np.linalg.lstsq(each, bold)[1] for each in (design, design[:, 2:]))
    p = stats.f.sf((reduced - full) / 2 / (full / 86), 2, 86)
    np.testing.assert_allclose(2 * stats.norm.sf(np.abs(estimate.z)), p, rtol=1e-6)
    np.testing.assert_allclose(estimate.effect, np.linalg.lstsq(design, bold)[0][:2].sum(axis=0))


def test_the_null_equals_literal_whitened_regressions(rng):
    bold = np.hstack([ar1(rng, (100, 5), 0.8), ar1(rng, (100, 5), 0)]).astype(np.float32)
    others = np.column_stack([np.ones(100), ar1(rng, 100, 0.9)])
    drawn = np.stack([ar1(rng, (100, 2), 0.7) for _ in range(40)]).astype(np.float32)
    data = Prewhitened(bold, others, [100], whiten=True)
    test = regressor_test(data, others, lambda draws: drawn[draws], 40, np.arange(10.0))
    explained = np.empty((40, 10))
    for rho, voxels in data.groups:

        def whiten(x, rho=rho):
            return np.vstack(
                [np.sqrt(1 - rho**2) * x[:1], signal.lfilter([1, -rho], [1], x, axis=0)[1:]]
            )

        y = whiten(bold[:, data.order[voxels]].astype(float))
        reduced = np.linalg.lstsq(whiten(others), y)[1]
        for draw in range(40):
            full = np.linalg.lstsq(whiten(np.hstack([others, drawn[draw]])), y)[1]
            explained[draw, data.order[voxels]] = 1 - full / reduced
    assert len(data.groups) > 2 and test.statistic.tolist() == list(range(10))
    np.testing.assert_allclose(test.p, (explained >= explained[0]).mean(axis=0))
    np.testing.assert_allclose(
        test.p_fwe, (explained.max(axis=1)[:, None] >= explained[0]).mean(axis=0)
    )


def test_the_group_regression_agrees_with_nilearn(rng):
    age, group = rng.normal(40, 10, 18), np.arange(18) % 2
    effects = (
        rng.standard_normal((18, 200))
        + 0.1 * age[:, None]
        + np.outer(group, np.linspace(0, 3, 200))
    )
    test, slope, dof = regression_test(
        effects, group, np.column_stack([np.ones(18), age]), permutations=2000
    )
    theirs = permuted_ols(group[:, None], effects, age[:, None], n_perm=2000, random_state=0)
    design = np.column_stack([group, age, np.ones(18)])
    assert dof == 15
    np.testing.assert_allclose(slope, np.linalg.lstsq(design, effects)[0][0])
    np.testing.assert_allclose(test.statistic, theirs["t"][0])
    np.testing.assert_allclose(test.p_fwe, 10 ** -theirs["logp_max_t"][0], atol=0.06)


def test_two_groups_get_welchs_t(rng):
    group = np.arange(17) < 6
    effects = rng.standard_normal((17, 40)) * (1 + group[:, None])
    test, difference, _ = two_sample_test(effects, group, np.ones((17, 1)), permutations=9)
    welch = stats.ttest_ind(effects[group], effects[~group], equal_var=False)
    np.testing.assert_allclose(test.statistic, welch.statistic)
    np.testing.assert_allclose(difference, effects[group].mean(0) - effects[~group].mean(0))


def test_a_small_group_that_varies_more_is_no_difference(rng):
    group, errors = np.arange(28) < 8, 0
    for seed in range(100):
        effects = 3 + rng.standard_normal((28, 200)) * (1 + group[:, None])
        covariates = np.column_stack([np.ones(28), rng.standard_normal(28)])
        test = two_sample_test(effects, group, covariates, permutations=99, seed=seed)[0]
        errors += (test.p_fwe <= 0.05).any()
    assert errors <= 12  # permuting a pooled t errs in most


def test_a_run_that_says_little_does_not_spoil_the_effect(rng):
    regressors = rng.standard_normal((2, 100, 1)) * [[[1]], [[0.001]]]
    bolds = 2 * regressors + rng.standard_normal((2, 100, 50))
    (estimate,) = fit_contrasts(list(bolds), list(regressors), [[[0], [0]]], "ols")
    np.testing.assert_allclose(estimate.effect, 2, atol=0.4)


def test_two_groups_of_three_cannot_reach_alpha(rng):
    test = regression_test(rng.standard_normal((6, 5)), np.arange(6) // 3, np.ones((6, 1)))[0]
    assert test.smallest_p == pytest.approx(0.1)
