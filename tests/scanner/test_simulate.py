import numpy as np
import pytest
from scipy import signal

from eegfmri_app.errors import DataError
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.pulse import simulate_pulse
from tests.scanner.models import cap


def gradient(**options):
    rng = np.random.default_rng(0)
    return simulate_gradient(cap(9), 5000, 12, 1.0, 2.0, 30, rng, **{"drift": 0} | options)


def test_the_gradient_artifact_is_an_induced_voltage_at_the_slice_frequency():
    artifact = gradient(clock_ppm=0, pause=0)
    data = artifact.read()
    assert not data[:, :5000].any() and not data[:, 56_000:].any()
    assert np.median(np.abs(data).max(axis=1)) == pytest.approx(3e-3, rel=0.1)
    volume = data[:, 15_000:25_000]
    assert np.abs(volume.mean(axis=1)).max() < 1e-3 * volume.std()
    power = (np.abs(np.fft.rfft(volume)) ** 2).sum(axis=0)
    assert power[::30].sum() > 0.99 * power.sum()
    np.testing.assert_array_equal(artifact.read(7000, 9000), data[:, 7000:9000])


def test_volumes_differ_only_if_clocks_do_or_the_head_moves():
    def change(**options):
        data = gradient(**options).read()
        return np.std(data[:, 35_000:45_000] - data[:, 15_000:25_000]) / data.std()

    assert change(clock_ppm=0) < 1e-4
    assert change(clock_ppm=20) > 0.01
    assert 0.005 < change(clock_ppm=0, movements=[6.0]) < 0.2


def test_a_scan_that_does_not_fit_is_refused():
    with pytest.raises(DataError, match="volumes"):
        simulate_gradient(cap(4), 1000, 2, 1.0, 2.0, 30, np.random.default_rng(0))


def test_the_pulse_artifact_has_the_size_rate_and_ecg_asked_for():
    rng = np.random.default_rng(0)
    pulse = simulate_pulse(cap(16), 500, 120, rng, heart_rate=75, inverted_ecg=True, n_loops=4)
    assert np.sqrt(np.mean(pulse.eeg**2)) == pytest.approx(40e-6, rel=1e-3)
    assert len(pulse.beats) == pytest.approx(150, rel=0.05)
    assert 0.02 < np.std(np.diff(pulse.beats)) < 0.1
    peaks = signal.find_peaks(-pulse.ecg, height=6e-4, distance=100)[0]
    np.testing.assert_allclose(peaks / 500, pulse.beats, atol=0.005)
    assert np.linalg.matrix_rank(pulse.eeg, rtol=1e-3) == 5 and pulse.loops.shape == (4, 60_000)
