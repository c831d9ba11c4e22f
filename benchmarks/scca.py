"""sCCA's resampling loop beside cca-zoo's PMDCCA, and its whole group stage; simulated."""

import resource
import time

import numpy as np
from cca_zoo.sparse import PMDCCA

from eegfmri_app.methods.scca.pmd import BOUNDS, Views, first_pair
from eegfmri_app.methods.scca.relate import relate
from eegfmri_app.methods.scca.settings import PAPER_BANDS
from tests.scca.test_mathematics import cohort, context, views


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


if __name__ == "__main__":
    rng, (x, y) = np.random.default_rng(0), views(0, 21, 2278)
    data, fits = (
        Views.of(x, y),
        [(b, c) for b in BOUNDS for c in rng.multinomial(21, [1 / 21] * 21, 10)],
    )
    first_pair(data, 0.2)  # compiles it
    ours = seconds(lambda: [first_pair(data, b, 1.0 * c) for b, c in fits])
    theirs = seconds(
        lambda: [
            PMDCCA(l1_bound=b, tol=1e-5, random_state=0).fit([x.repeat(c, 0), y.repeat(c, 0)])
            for b, c in fits
        ]
    )
    print(
        f"a fit to convergence: {1000 * ours / len(fits):.2f} ms, {theirs / ours:.0f} times as "
        "fast",
        flush=True,
    )
    made = cohort(0, size=68, bands=PAPER_BANDS)
    print(
        "17 participants: "
        f"{seconds(lambda: relate(made, context(permutations=99, resamples=1000))):.0f} s",
        flush=True,
    )
    # Memory does not depend on the number of draws.
    relate(
        cohort(0, size=400, bands=PAPER_BANDS), context(permutations=19, resamples=10, bound=0.05)
    )
    print(f"400 regions: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")
