import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegfmri_app.methods.xmcc.coefficients import mcc, muc, normalised_xmcc, pre, xmcc, xmuc

problems = st.tuples(st.integers(0, 10_000), st.integers(1, 6))


def problem(seed, k):
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((80, k)) @ rng.standard_normal((k, k)) + 5
    return features, features @ rng.normal(0, 0.3, (k, 4)) + rng.standard_normal((80, 4)) + 100


def fitted(predictors, bold):
    design = np.column_stack([np.ones(len(bold)), predictors])
    return design @ np.linalg.lstsq(design, bold)[0]


@given(problems)
def test_normalised_xmcc_is_the_least_squares_multiple_correlation(case):
    features, bold = problem(*case)
    expected = [
        np.corrcoef(a, b)[0, 1] for a, b in zip(fitted(features, bold).T, bold.T, strict=True)
    ]
    np.testing.assert_allclose(normalised_xmcc(features, bold), expected, atol=1e-9)


@given(problems)
def test_coefficients_equal_the_papers_determinants(case):
    features, bold = problem(*case)
    inner = np.linalg.det(np.atleast_2d(np.corrcoef(features.T)))
    outer = np.array([np.linalg.det(np.corrcoef(features.T, voxel)) for voxel in bold.T])
    assert muc(features) == pytest.approx(np.sqrt(inner))
    assert mcc(features) ** 2 == pytest.approx(1 - inner, abs=1e-12)
    np.testing.assert_allclose(xmuc(features, bold), np.sqrt(outer), rtol=1e-6)
    np.testing.assert_allclose(xmcc(features, bold), np.sqrt(1 - outer), rtol=1e-6)
    np.testing.assert_allclose(
        normalised_xmcc(features, bold), np.sqrt(1 - outer / inner), rtol=1e-5
    )


@given(problems)
def test_pre_equals_two_explicit_regressions(case):
    features, bold = problem(*case)
    task = np.sin(np.arange(80) / 3) + 0.3 * features[:, 0]
    alone = ((bold - fitted(task, bold)) ** 2).mean(axis=0)
    both = ((bold - fitted(np.column_stack([task, features]), bold)) ** 2).mean(axis=0)
    np.testing.assert_allclose(pre(task, features, bold), (alone - both) / alone, atol=1e-9)


@pytest.mark.parametrize("lag", [-2, 0, 3])
def test_a_positive_lag_means_that_bold_follows(rng, lag):
    feature = rng.standard_normal((100, 1))
    bold = np.roll(feature, lag, axis=0)
    assert normalised_xmcc(feature, bold, lag)[0] == pytest.approx(1)
    assert normalised_xmcc(feature, bold, lag + 1)[0] < 0.4


def test_redundant_features_and_constant_voxels_do_no_harm(rng):
    features, bold = problem(1, 2)
    bold[:, 0] = 0.1
    doubled = np.column_stack([features, features.sum(axis=1), np.full(80, 0.1)])
    np.testing.assert_allclose(normalised_xmcc(doubled, bold), normalised_xmcc(features, bold))
    assert normalised_xmcc(features, bold)[0] == 0
    assert muc(doubled) == pytest.approx(0, abs=1e-6)
