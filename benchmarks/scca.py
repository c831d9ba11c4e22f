"""sCCA's resampling loop beside cca-zoo's PMDCCA, and its whole group stage; simulated."""

import numpy as np
from cca_zoo.sparse import PMDCCA

from benchmarks.measure import Row, duration, faster, peak_gb, timed
from eegfmri_app.methods.scca.pmd import BOUNDS, Views, first_pair
from eegfmri_app.methods.scca.relate import relate
from eegfmri_app.methods.scca.settings import PAPER_BANDS
from tests.scca.test_mathematics import cohort, context, views


def measure():
    rng, (x, y) = np.random.default_rng(0), views(0, 21, 2278)
    data, fits = (
        Views.of(x, y),
        [(b, c) for b in BOUNDS for c in rng.multinomial(21, [1 / 21] * 21, 10)],
    )
    first_pair(data, 0.2)  # compiles it
    ours, _ = timed(lambda: [first_pair(data, b, 1.0 * c) for b, c in fits])
    theirs, _ = timed(
        lambda: [
            PMDCCA(l1_bound=b, tol=1e-5, random_state=0).fit([x.repeat(c, 0), y.repeat(c, 0)])
            for b, c in fits
        ]
    )
    task = "A resampled fit: 21 participants, 2,278 edges"
    yield faster(task, ours / len(fits), "cca-zoo's `PMDCCA`", theirs / len(fits))
    made = cohort(0, size=68, bands=PAPER_BANDS)
    seconds, _ = timed(relate, made, context(permutations=99, resamples=1000))
    yield Row("The default group stage: 17 participants, 68 regions", duration(seconds))
    # Memory does not depend on the number of draws.
    relate(
        cohort(0, size=400, bands=PAPER_BANDS), context(permutations=19, resamples=10, bound=0.05)
    )
    yield Row("Its memory for 400 regions, with fewer draws", f"{peak_gb():.1f} GB")
