"""FSS's default optimiser beside simulated annealing, on the same simulated contrasts."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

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
    return ours / theirs, whole / seconds, early / seconds


def main():
    with threadpool_limits(1):
        rows = np.array([compare(seed, size) for seed in range(3) for size in (1, 0.25, 0.1)])
    low, middle, high = np.percentile(rows, [0, 50, 100], axis=0)
    print(
        f"FSS, 31 channels, {len(rows)} problems: the gradient search reaches {low[0]:.5f} to "
        f"{high[0]:.5f} of annealing's contrast, {middle[1]:.0f} times as fast ({low[1]:.0f} to "
        f"{high[1]:.0f}). Against the moment that annealing first came within 0.1% of its result: "
        f"{middle[2]:.0f} times ({low[2]:.1f} to {high[2]:.0f})."
    )


if __name__ == "__main__":
    main()
