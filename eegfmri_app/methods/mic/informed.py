"""The EEG-informed GLM of one EEG component's trial weights."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.core.grid import Grid
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.mic.recording import Recording
from eegfmri_app.methods.pooling import mean_correlation_test, session_means
from eegfmri_app.stats.group import sign_patterns
from eegfmri_app.stats.linear import reciprocal
from eegfmri_app.stats.permutation import MapTest, NullTally
from eegfmri_app.stats.surrogates import make_surrogates

_BATCH = 100


def _unit(modulators: np.ndarray, recording: Recording) -> np.ndarray:
    """(draws, trials), centred and scaled so that their regressors have length 1."""
    centred = modulators - modulators.mean(axis=1, keepdims=True)
    squares = ((centred @ recording.array("trialGram")) * centred).sum(axis=1, keepdims=True)
    return np.asarray(centred * reciprocal(np.sqrt(squares)), dtype=np.float32)


def _among_trials(
    recording: Recording,
    weights: np.ndarray,
    grid: Grid,
    inference: InferenceSettings,
    rng: np.random.Generator,
) -> MapTest:
    null = make_surrogates(
        recording.run_lengths, inference.permutations, rng, inference.null_model, inference.alpha
    )
    drawn = _unit(null.apply(weights[:, None], np.arange(len(null)))[..., 0], recording)
    maps = recording.on("trialMaps", grid)
    r = drawn[0] @ maps
    tally = NullTally(np.abs(r), np.asarray(maps.any(axis=0)))
    for start in range(1, len(drawn), _BATCH):
        for draw in np.abs(drawn[start : start + _BATCH] @ maps):
            tally.add(draw)
    return tally.finish(r)


def informed_test(
    recordings: Sequence[Recording],
    weights: Sequence[np.ndarray],
    grid: Grid,
    inference: InferenceSettings,
    rng: np.random.Generator,
) -> MapTest:
    """The modulator's partial r: against its draws among the trials, or by a group's sign flips."""
    if len(recordings) == 1:
        return _among_trials(recordings[0], weights[0], grid, inference, rng)
    r = session_means(
        (each.subject, _unit(own[None], each)[0] @ each.on("trialMaps", grid))
        for each, own in zip(recordings, weights, strict=True)
    )
    return mean_correlation_test(r, sign_patterns(len(r), inference.permutations, rng))[0]
