"""One family-wise error for several maps."""

import numpy as np

from eegfmri_app.stats.group import sign_flip_test
from eegfmri_app.stats.permutation import together


def flipped(effects, seed=0):
    return [sign_flip_test(each, permutations=99, seed=seed) for each in effects]


def test_five_maps_together_err_one_time_in_twenty(rng):
    studies = [flipped(rng.standard_normal((5, 10, 20)), seed) for seed in range(300)]
    apart, joint = (
        np.mean([min(test.p_fwe.min() for test in tests) <= 0.05 for tests in each])
        for each in (studies, map(together, studies))
    )
    assert apart > 0.15 and 0.01 < joint < 0.09


def test_a_repeated_map_costs_nothing_unless_its_draws_differ(rng):
    effects = rng.standard_normal((10, 20)) + 2 * (np.arange(20) < 3)
    effects[:, -1] = 0
    tests = flipped([effects, 5 * effects])
    np.testing.assert_allclose(together(tests)[0].p_fwe, tests[0].p_fwe)
    np.testing.assert_allclose(together(tests, "ab")[1].p_fwe, np.minimum(2 * tests[0].p_fwe, 1))
    assert together(tests)[0].p_fwe[-1] == 1
