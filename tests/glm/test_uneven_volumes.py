"""The GLM on clustered volumes."""

import numpy as np
import pytest

from eegfmri_app.bold.denoise import drift_cosines, drift_cosines_at
from eegfmri_app.bold.hrf import kernel_at
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.glm.participant import analyse
from eegfmri_app.methods.glm.settings import GlmSettings
from tests.builders import ar1, make_run
from tests.results import found, values

pytestmark = pytest.mark.usefixtures("no_pictures")
ONSETS = 4 + (20.0 * np.arange(24)[:, None] + np.arange(5)).ravel()


def fit(seed, strength, onsets=ONSETS):
    rng, seconds = np.random.default_rng(seed), round(onsets[-1] + 20)
    times, alpha = np.arange(seconds * 50) / 50, ar1(rng, seconds, 0.8)
    size = np.exp(0.5 * np.interp(times, np.arange(seconds), alpha))
    eeg = 1e-5 * (size * np.sin(20 * np.pi * times) + 0.3 * rng.standard_normal((2, len(times))))
    bold = ar1(rng, (seconds, 200), 0.9) + 0.7 * rng.standard_normal((seconds, 200))
    response = np.convolve(alpha, kernel_at(np.arange(32.0)))[:seconds]
    bold[:, :5] += strength * response[:, None] / response.std()
    tr = np.median(np.diff(onsets))
    timing = {"volume_onsets": onsets, "volume_times": onsets + 0.5, "tr": tr}
    nuisance = drift_cosines_at(onsets, tr, 1 / 128)
    run = make_run(eeg, bold[onsets.astype(int)], sfreq=50.0, nuisance=nuisance, **timing)
    options = GlmSettings(power={"alpha": (8, 12)})
    return analyse([run], Context(options, InferenceSettings(permutations=199), seed, "rest"))


def test_planted_coupling_is_found():
    significant = found(fit(0, 1.5), "alpha")
    assert significant[:5].all() and not significant[5:].any()


def test_without_coupling_p_is_uniform():
    """Shifts by whole volumes put 14% of these p-values under 0.05."""
    p = np.concatenate([values(fit(seed, 0), "alpha", "p") for seed in range(12)])
    assert 0.035 < np.mean(p <= 0.05) < 0.065


def test_drift_at_even_times_is_the_usual():
    at_times = drift_cosines_at(7 + 2.0 * np.arange(150), 2.0, 1 / 128)
    np.testing.assert_allclose(at_times, drift_cosines(150, 2.0, 1 / 128), atol=1e-12)
