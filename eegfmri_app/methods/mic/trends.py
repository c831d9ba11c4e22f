"""Taking out of trial weights what both modalities share without being coupled.

Both habituate, differ between runs, and grow with a trial's duration. A fitted trend that is not
there would only add noise, which blurs a curved relation; so each component is tested for one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from eegfmri_app.methods.mic.recording import Recording
from eegfmri_app.stats.linear import orthonormal_basis, unit_residuals

_PRESENT_BELOW = 0.002  # p; a trend that can make a match is far beyond this
_TRIALS_A_TREND = 6


def _columns(recording: Recording) -> list[np.ndarray]:
    """The runs' means, the durations, two trends for all runs, and the same for each run."""
    runs, onsets = recording.array("runs"), recording.array("onsets")[recording.array("good")]
    means, trends = runs[:, None] == np.unique(runs), np.zeros((len(runs), 2))
    for rows in means.T:
        since = (onsets[rows] - onsets[rows][0]) / np.ptp(onsets[rows])
        trends[rows] = np.column_stack([since, np.exp(-5 * since)])
    long = means[:, means.sum(axis=0) >= 2 * _TRIALS_A_TREND]
    by_run = (long[:, :, None] * trends[:, None]).reshape(len(runs), -1)
    return [means, recording.array("durations")[:, None], trends, by_run]


def _has_trend(recordings: Sequence[Recording], weights: Sequence[np.ndarray]) -> np.ndarray:
    """(components,) by F tests that Fisher's method joins over the recordings."""
    evidence, tests = np.zeros((4, weights[0].shape[1])), np.zeros((4, 1))
    for each, own in zip(recordings, weights, strict=True):
        constant = orthonormal_basis(np.ones((len(own), 1)))
        for kind, columns in enumerate(_columns(each)):
            basis = orthonormal_basis(columns, beyond=constant)
            if rank := basis.shape[1]:
                share = ((basis.T @ unit_residuals(own, constant)) ** 2).sum(axis=0)
                p = stats.beta.sf(share, rank / 2, (len(own) - 1 - rank) / 2)
                evidence[kind] -= 2 * np.log(p + 1e-300)
                tests[kind] += 1
    return np.asarray((stats.chi2.sf(evidence, 2 * tests) < _PRESENT_BELOW).any(axis=0))


def standardised(
    recordings: Sequence[Recording], weights: Sequence[np.ndarray], detrend: bool
) -> np.ndarray:
    """Each recording's weights (trials, components) as z-scores, laid end to end."""
    trending, parts = _has_trend(recordings, weights) & detrend, []
    for each, own in zip(recordings, weights, strict=True):
        plain, without = (
            unit_residuals(own, orthonormal_basis(columns))
            for columns in (np.ones((len(own), 1)), np.hstack(_columns(each)))
        )
        parts.append(np.where(trending, without, plain) * np.sqrt(len(own)))
    return np.vstack(parts)
