"""What recurs every TR without being a scanner."""

import numpy as np
import pytest

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner import scans
from eegfmri_app.simulate.gradient import simulate_gradient
from tests.scanner.models import burst_gradient, cap, lowered, simulated_eeg

TIMES = np.arange(60_000) / 1000


def heart(interval, shape):
    since = TIMES % interval - 0.2
    if shape == "ecg":
        return 1e-3 * np.interp(since, [-0.03, -0.02, 0, 0.02, 0.04], [0, -0.1, 1, -0.4, 0])
    return 3e-4 * np.exp(-((since / 0.08) ** 2)) * np.sin(2 * np.pi * 16 * since)


def pump():
    return 4e-5 * (np.sin(2 * np.pi * 41 * TIMES) + np.sin(2 * np.pi * 43 * TIMES))


@pytest.mark.parametrize("n_channels", [1, 4])
@pytest.mark.parametrize(
    "other",
    [
        heart(1.0, "ecg"),
        heart(2 / 3, "ecg"),
        heart(1.0, "ringing"),
        pump(),
        pump() + heart(1, "ecg"),
    ],
    ids=["60 a minute", "90 a minute", "ringing", "pump", "pump and heart"],
)
def test_only_the_gradients_make_a_scan(monkeypatch, n_channels, other):
    rng = np.random.default_rng(0)
    quiet = simulated_eeg(n_channels, 1000, 60, rng) + other
    onsets = 14.3 + 2.0001 * np.arange(12)
    source = ArraySource(quiet + burst_gradient(n_channels, 1000, 60, onsets, 35, rng), 1000)
    (scan,) = scans.find_scans(source, 2.0)
    np.testing.assert_allclose(scan.onsets, onsets, atol=2e-3, rtol=0)
    for tr in (2.0, 2.3):  # nor is it refused as a scan with another TR
        assert scans.find_scans(ArraySource(quiet, 1000), tr) == []

    monkeypatch.setattr(scans, "has_gradient_signature", lambda *_: True)
    assert scans.find_scans(ArraySource(quiet, 1000), 2.0), "recurrence alone would not tell"


def test_at_a_low_rate_a_brief_scan_is_still_told_from_a_heart():
    rng = np.random.default_rng(0)
    eeg = simulated_eeg(3, 250, 60, rng)
    assert scans.find_scans(ArraySource(eeg + lowered(heart(1.0, "ecg"), 1000), 250), 2.0) == []
    artifact = simulate_gradient(cap(3), 250, 60, 1.1, 0.5, 4, rng, n_volumes=6, amplitude=5e-4)
    (scan,) = scans.find_scans(ArraySource(eeg + artifact.read(), 250), 0.5)
    assert len(scan.onsets) == 6
