"""The max-statistic null for one predictor, beside nilearn's permuted_ols on the same cores."""

import joblib
import numpy as np
from nilearn.mass_univariate import permuted_ols

from benchmarks.measure import faster, timed
from eegfmri_app.stats.correlation import correlation_test

VOLUMES, VOXELS, PERMUTATIONS = 300, 60_000, 1000


def measure():
    rng = np.random.default_rng(0)
    predictor = rng.standard_normal((VOLUMES, 1))
    bold = rng.standard_normal((VOLUMES, VOXELS), dtype=np.float32)
    cores = joblib.cpu_count()

    def theirs(n_jobs):
        return permuted_ols(predictor, bold, n_perm=PERMUTATIONS, random_state=0, n_jobs=n_jobs)

    # One run of 300 volumes has only 299 shifts, which would be less work than nilearn's.
    def ours():
        return correlation_test(predictor, bold, permutations=PERMUTATIONS, null_model="shuffle")

    peer_seconds, peer = min((timed(lambda n=n: theirs(n)) for n in {1, cores}), key=lambda x: x[0])
    seconds, test = sorted((timed(ours) for _ in range(3)), key=lambda x: x[0])[1]

    def as_t(r):
        return r * np.sqrt((VOLUMES - 2) / (1 - r**2))

    assert len(test.null_max) == PERMUTATIONS
    np.testing.assert_allclose(as_t(test.statistic), peer["t"][0], atol=1e-3)
    thresholds = np.quantile(as_t(test.null_max), 0.95), np.quantile(peer["h0_max_t"], 0.95)
    np.testing.assert_allclose(*thresholds, rtol=0.03)
    task = "The null of one predictor: 300 volumes, 60,000 voxels, 1,000 permutations"
    yield faster(task, seconds, "nilearn's `permuted_ols`", peer_seconds)
