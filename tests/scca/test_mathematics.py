from dataclasses import replace

import numpy as np
import pytest
from cca_zoo.sparse import PMDCCA
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.distance import distance_riemann
from scipy.linalg import expm

from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.scca.connectomes import Cohort, partial_correlation
from eegfmri_app.methods.scca.geometry import Tangent, distance
from eegfmri_app.methods.scca.pmd import Views, first_pair, sparse_cca
from eegfmri_app.methods.scca.prediction import Folds, leave_one_out
from eegfmri_app.methods.scca.relate import relate
from eegfmri_app.methods.scca.settings import SccaSettings
from tests.results import frame

pytestmark = pytest.mark.usefixtures("no_pictures")
PLANTED = {"alpha": [(0, n) for n in range(1, 9)], "fmri": [(n, n + 10) for n in range(2, 10)]}


def definite(rng, number, size=6):
    roots = rng.standard_normal((number, size, 2 * size))
    return roots @ roots.swapaxes(1, 2)


def views(seed, n=21, edges=300):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((2, n, edges)) + 2 * rng.standard_normal((n, 1)) * (
        np.arange(edges) < 20
    )


def cohort(seed, shared=True, n=17, size=24, bands=("alpha", "beta")):
    """Precisions that differ along a sparse network: by one trait, or each by its own."""
    rng, matrices = np.random.default_rng(seed), {}
    trait = rng.standard_normal(n)
    for name in ("fmri", *bands):
        steps = 0.05 * rng.standard_normal((n, size, size))
        own = trait if shared else rng.standard_normal(n)
        for row, column in PLANTED.get(name, []):
            steps[:, row, column] += 0.25 * own
        root = expm(0.1 * (np.eye(size, k=1) + np.eye(size, k=-1)))
        matrices[name] = root @ expm(steps + steps.swapaxes(1, 2)) @ root
    names = [f"r{number}" for number in range(size)]
    return Cohort(
        [f"{number:02d}" for number in range(n)], names, np.full((size, 3), np.nan), matrices, True
    )


def context(**options):
    return Context(
        SccaSettings(**{"permutations": 39, "resamples": 100} | options), InferenceSettings()
    )


@given(st.integers(0, 1000))
def test_the_distance_obeys_its_laws_and_equals_pyriemanns(seed):
    rng = np.random.default_rng(seed)
    (a, b, c), mix = definite(rng, 3), rng.standard_normal((6, 6))
    for same in (
        distance(b, a),
        distance(mix @ a @ mix.T, mix @ b @ mix.T),
        distance_riemann(a, b),
    ):
        assert distance(a, b) == pytest.approx(same, rel=1e-4)
    assert distance(a, a) < 1e-6 < distance(a, c) <= distance(a, b) + distance(b, c)


@given(st.integers(0, 1000))
def test_any_tangent_vector_is_positive_definite_and_maps_back(seed):
    rng = np.random.default_rng(seed)
    space, vector = Tangent(definite(rng, 5)), 2 * rng.standard_normal(21)
    assert np.linalg.eigvalsh(space.matrix(vector)).min() > 0
    np.testing.assert_allclose(space.vectors(space.matrix(vector)), vector, atol=1e-5)
    assert distance(space.matrix(vector), space.matrix(0 * vector)) == pytest.approx(
        np.linalg.norm(vector)
    )


def test_a_partial_correlation_is_that_of_the_residuals(rng):
    data = rng.standard_normal((200, 5)) @ rng.standard_normal((5, 5))
    data -= data.mean(axis=0)
    left = data[:, :2] - data[:, 2:] @ np.linalg.lstsq(data[:, 2:], data[:, :2])[0]
    assert partial_correlation(np.linalg.inv(data.T @ data))[0, 1] == pytest.approx(
        np.corrcoef(left.T)[0, 1]
    )


@pytest.mark.parametrize("bound", [0.1, 0.2, 0.45, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_first_pair_agrees_with_cca_zoo(seed, bound):
    x, y = views(seed)
    theirs = PMDCCA(l1_bound=bound, random_state=0).fit([x, y]).weights_
    for own, other in zip(first_pair(Views.of(x, y), bound), theirs, strict=True):
        np.testing.assert_allclose(own * np.sign(own @ other), other[:, 0], atol=2e-3)


def test_counts_equal_repeated_rows(rng):
    (x, y), counts = views(0), rng.multinomial(21, [1 / 21] * 21)
    repeated = first_pair(Views.of(x.repeat(counts, 0), y.repeat(counts, 0)), 0.2)
    np.testing.assert_allclose(
        np.abs(first_pair(Views.of(x, y), 0.2, 1.0 * counts)), np.abs(repeated), atol=1e-3
    )


def test_without_a_bound_the_pairs_are_singular_vectors():
    data = Views.of(*views(1, edges=40))
    left, _, right = np.linalg.svd(data.x.T @ data.y)
    u, v = sparse_cca(data, 1, 3)
    np.testing.assert_allclose(
        np.abs([u @ left[:, :3], v @ right[:3].T]), [np.eye(3)] * 2, atol=0.01
    )


def test_a_left_out_target_has_no_say_in_its_prediction(monkeypatch):
    matrices, predicted = cohort(0, n=9).matrices, []
    monkeypatch.setattr(
        Folds,
        "distance",
        lambda self, out, vector: (
            predicted.append(self.spaces[out].matrix(self.means[out] + vector)) or 0
        ),
    )
    for first in (matrices["fmri"][0], 3 * np.eye(24)):
        fmri = Folds(np.array([first, *matrices["fmri"][1:]]), Tangent)
        leave_one_out(
            Folds(matrices["alpha"], Tangent),
            fmri,
            np.arange(9)[None],
            2,
            None,
            np.random.default_rng(0),
        )
    np.testing.assert_allclose(predicted[0], predicted[len(predicted) // 2])


@pytest.mark.parametrize("geometry", ["auto", "edges"])
def test_a_shared_network_is_predicted_and_its_edges_are_stable(geometry):
    result = relate(cohort(0), context(geometry=geometry))
    metrics = frame(result, "metrics")
    assert ((metrics["p_fwe"] <= 0.05) == (metrics["band"] == "alpha")).all()
    edges = frame(result, "edges").query("band == 'alpha' and frequency >= 0.8")
    for side, name in (("eeg", "alpha"), ("fmri", "fmri")):
        own = {
            (int(a[1:]), int(b[1:]))
            for a, b in edges[edges["modality"] == side][["first", "second"]].values
        }
        assert own >= set(PLANTED[name]) and (geometry == "edges" or len(own) <= 10)


def test_without_shared_variation_it_claims_nothing():
    results = [
        relate(cohort(seed, False, 10, bands=["alpha"]), context(permutations=19, resamples=10))
        for seed in range(20)
    ]
    assert sum(not each.findings[0].startswith("No band predicts") for each in results) <= 3


def test_people_who_move_more_are_no_relation():
    made, motion = cohort(0, bands=["alpha"]), np.random.default_rng(0).standard_normal(17)
    quick = context(permutations=19, resamples=10)

    def p(motion):
        return frame(relate(replace(made, motion=motion), quick), "metrics")["p_fwe"].min()

    # The cohort's trait is this very series; its reverse, and a constant, explain nothing.
    assert p(motion) > 0.2 and p(motion[::-1]) == p(np.ones(17)) == p(None) == 0.05
