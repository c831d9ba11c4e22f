"""Narrow lines: found and removed where a machine makes them, and only there."""

import numpy as np
import pytest
from scipy import signal

from eegfmri_app.eeg.lines import find_lines, remove_lines
from eegfmri_app.simulate.lines import simulate_line
from tests.scanner import models
from tests.scanner.models import RATE


def rhythm(eeg, frequency, width, rng):
    """Gaussian activity with twice the EEG's own size in 30 to 45 Hz, and a smooth topography."""
    edges = (frequency - width / 2, frequency + width / 2)
    course = models.band(rng.standard_normal(eeg.shape[1]), *edges)
    pattern = np.linspace(1.3, 0.5, len(eeg))
    return 2 * models.band(eeg, 30, 45).std() * np.outer(pattern, course / course.std())


def cleaned(data):
    lines = [line for line in find_lines(data, RATE, 70) if line.is_machine]
    return remove_lines(data, RATE, lines)


def scores(eeg, frequencies, wander, seconds, rng):
    """Error in 30 to 45 Hz before and after, and the share of planted gamma power that is kept."""
    shape = (len(eeg), RATE, eeg.shape[1] / RATE)
    lines = sum(simulate_line(*shape, f, rng, wander=wander, seconds=seconds) for f in frequencies)
    errors = [models.error(x, eeg, low=30, high=45) for x in (eeg + lines, cleaned(eeg + lines))]
    gamma = rhythm(eeg, min(frequencies) - 4, 4, rng)
    kept = np.sum((cleaned(eeg + lines + gamma) - eeg) * gamma) / np.sum(gamma**2)
    return *errors, kept**2


@pytest.mark.parametrize("n_channels", [1, 8, 32])
@pytest.mark.parametrize(("frequencies", "wander"), [([43], 0.2), ([41, 43], 0.1), ([37.3], 0)])
def test_a_line_goes_and_the_gamma_beside_it_stays(rng, n_channels, frequencies, wander):
    eeg = models.simulated_eeg(n_channels, RATE, 120, rng)
    before, after, kept = scores(eeg, frequencies, wander, 10, rng)
    assert before > 2 and after < 0.5 and kept > 0.9


def test_a_line_that_shares_no_code_with_the_simulator_goes(rng):
    eeg, times = models.simulated_eeg(16, RATE, 200, rng), np.arange(50_000) / RATE
    pitch = 46.5 + 0.4 * signal.sawtooth(times / 9, 0.5) + 0.3 * (times > 120)
    wave = np.sin(2 * np.pi * np.cumsum(pitch) / RATE) * (times > 40)
    patterns = 1e-5 * rng.standard_normal((2, 16, 1))
    line = np.where(times < 100, patterns[0], patterns[1]) * wave  # the head moves once
    assert models.error(cleaned(eeg + line), eeg, low=40, high=49) < 0.5


@pytest.mark.parametrize("n_channels", [1, 16])
def test_rhythms_and_responses_are_no_lines(rng, n_channels):
    eeg, times = models.simulated_eeg(n_channels, RATE, 200, rng), np.arange(50_000) / RATE
    flicker = np.sin(2 * np.pi * 40 * times) * np.linspace(1, 0.5, n_channels)[:, None]
    for brain in (
        0,
        rhythm(eeg, 21, 1, rng),
        rhythm(eeg, 40, 0.4, rng),
        8e-6 * flicker * (times % 12 < 5),
        8e-6 * flicker * (times % 60 < 30),
        2e-6 * flicker,
    ):
        np.testing.assert_array_equal(cleaned(eeg + brain), eeg + brain)
