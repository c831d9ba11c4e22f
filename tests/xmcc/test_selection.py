from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegfmri_app.methods.xmcc.clustering import cluster_channels
from eegfmri_app.methods.xmcc.selection import SubsetSearch, stopping_size


def standardised(data):
    return (data - data.mean(axis=0)) / data.std(axis=0)


def problem(seed, n_channels=9):
    rng = np.random.default_rng(seed)
    mixing = np.eye(n_channels) + 0.5 * rng.standard_normal((n_channels, n_channels))
    features = standardised(rng.standard_normal((60, n_channels)) @ mixing)
    bold = standardised(
        features @ rng.normal(0, 0.3, (n_channels, 3)) + rng.standard_normal((60, 3))
    )
    return features, bold, rng.integers(6, size=n_channels)


def matrices(features, bold):
    cross = features.T @ bold / len(bold)
    return features.T @ features / len(bold), cross @ cross.T / bold.shape[1]


def error(features, bold, subset):
    chosen = features[:, list(subset)]
    return ((bold - chosen @ np.linalg.lstsq(chosen, bold)[0]) ** 2).mean()


def allowed(clusters, size):
    subsets = combinations(range(len(clusters)), size)
    return [subset for subset in subsets if len(set(clusters[list(subset)])) == size]


@given(st.integers(0, 10_000), st.sampled_from([(5000, 1), (1, 1000)]))
def test_selection_equals_brute_force(seed, limits):
    """Also for a beam that is wide enough to hold every subset."""
    features, bold, clusters = problem(seed)
    path = SubsetSearch(clusters, 5, *limits).run(*matrices(features, bold))
    assert len(path.explained) == min(5, len(set(clusters)))
    for size, (subset, explained) in enumerate(zip(path.subsets, path.explained, strict=True), 1):
        best = min(allowed(clusters, size), key=lambda each: error(features, bold, each))
        assert tuple(sorted(subset[:size])) == best
        assert 1 - explained == pytest.approx(error(features, bold, best))


@given(st.integers(0, 10_000))
def test_the_beam_equals_a_literal_one(seed):
    features, bold, clusters = problem(seed, 12)
    path = SubsetSearch(clusters, 4, exact_limit=1, beam_width=3).run(*matrices(features, bold))
    beam = [()]
    for size, subset in enumerate(path.subsets, 1):
        larger = [each for each in allowed(clusters, size) if any(set(p) < set(each) for p in beam)]
        beam = sorted(larger, key=lambda each: error(features, bold, each))[:3]
        assert tuple(sorted(subset[:size])) == beam[0]


def test_selection_is_not_greedy(rng):
    """Two channels predict the target together, though a third is the best alone."""
    shared, target, noise = rng.standard_normal((3, 500))
    features = standardised(np.column_stack([5 * shared + target, 5 * shared, target + noise]))
    path = SubsetSearch(np.arange(3), 2).run(*matrices(features, standardised(target[:, None])))
    assert path.subsets.tolist() == [[2, -1], [0, 1]]


def test_a_constant_or_repeated_channel_is_never_selected():
    features, bold, _ = problem(0, 4)
    features[:, 0], features[:, 1] = 0, features[:, 2]
    path = SubsetSearch(np.arange(4), 4).run(*matrices(features, bold))
    assert np.isfinite(path.explained).tolist() == [True, True, False, False]
    assert 0 not in path.subsets


@pytest.mark.parametrize(
    ("explained", "kept"),
    [([0.010, 0.015, 0.0170, 0.0175, 0.03], 3), ([0.5, 0.51], 1), ([0.1, 0.2, -np.inf], 2)],
)
def test_the_stopping_rule_is_relative_to_the_reduction_so_far(explained, kept):
    assert stopping_size(np.array(explained)) == kept


def chain(n_channels):
    return np.abs(np.subtract.outer(*[np.arange(n_channels)] * 2)) == 1


def test_clusters_are_the_planted_groups_of_neighbours(rng):
    groups = np.repeat(np.arange(4), 3)
    sources = rng.standard_normal((2000, 3))[:, [0, 1, 2, 0]]  # the ends agree, but are far apart
    series = sources[:, groups] + 0.05 * rng.standard_normal((2000, 12))
    np.testing.assert_array_equal(cluster_channels(np.corrcoef(series.T)[None], chain(12)), groups)


def test_merging_follows_equations_4_and_5():
    """0 and 1 merge with Int = 0.6. Channel 2 is 0.8 from 1, so it joins once s / 2 >= 0.2."""
    correlation = np.array([[1, 0.8, 0.48], [0.8, 1, 0.6], [0.48, 0.6, 1]])
    assert cluster_channels(correlation[None], chain(3), 0.39).tolist() == [0, 0, 1]
    assert cluster_channels(correlation[None], chain(3), 0.41).tolist() == [0, 0, 0]
    without_channel_2 = correlation * [1, 1, 0] * [[1], [1], [0]]
    both = np.stack([correlation, without_channel_2])
    assert cluster_channels(both, chain(3), 0.39).tolist() == [0, 0, 1]
