"""FSS's default optimiser beside simulated annealing, on the same simulated contrasts."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import faster
from eegfmri_app.methods.fss.contrast import Contrast
from eegfmri_app.methods.fss.optimise import by_annealing, by_gradient
from eegfmri_app.methods.fss.separation import Problem, starting_points
from tests.fss.test_separation import simulated


class Watched(Contrast):
    """Notes when each value was reached."""

    def value(self, vector):
        value = super().value(vector)
        HISTORY.append((time.perf_counter(), value))
        return value


HISTORY = []


def compare(seed, size):
    rng, (trials, _) = np.random.default_rng(seed), simulated(seed, size)
    contrast, components = Problem([trials], rng).contrast(
        [np.arange(len(trials.epochs))], True, 10, 1
    )
    start = time.perf_counter()
    ours = contrast.value(by_gradient(contrast, starting_points(contrast, components, 4)))
    seconds = time.perf_counter() - start
    HISTORY.clear()
    start = time.perf_counter()
    theirs = contrast.value(by_annealing(Watched(**vars(contrast)), rng))
    whole = time.perf_counter() - start
    early = next(moment for moment, value in HISTORY if value >= 0.999 * theirs) - start
    return ours / theirs, seconds, whole, early / seconds


def measure():
    with threadpool_limits(1):
        rows = np.array([compare(seed, size) for seed in range(3) for size in (1, 0.25, 0.1)])
    assert rows[:, 0].min() > 0.999, "annealing found a better filter"
    _, ours, theirs, early = np.median(rows, axis=0)
    more = f"; {early:.0f} against the moment that annealing came within 0.1%"
    task = "The filter for 31 channels, to annealing's contrast; median of 9"
    yield faster(task, ours, "SciPy's `dual_annealing`", theirs, more)
