import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegfmri_app.methods.xmcc import features


def test_features_equal_a_literal_appendix_a(rng):
    """250 Hz, TR 1.98 s: 16 windows of 120 samples, 25 apart, padded to 125."""
    eeg = rng.standard_normal((3, 495 * 4)) + np.sin(2 * np.pi * 10 * np.arange(495 * 4) / 250)
    windows = features.plan_windows(10, 1.98, 0.48)
    assert (windows.count, windows.span) == (16, 1.98)
    found = features.window_coefficients(eeg, 250, 10, 1.98 * (np.arange(4) + 0.5), windows)
    for volume in range(4):
        pieces = np.array([eeg[:, 495 * volume + 25 * step :][:, :120] for step in range(16)])
        at_10_hz = np.fft.fft(pieces, 125)[..., 5]
        phases = at_10_hz / np.abs(at_10_hz)
        np.testing.assert_allclose(
            features.amplitude(found)[volume],
            np.abs(np.fft.fft(pieces.mean(axis=0), 125)[:, 5]) / 60,
        )
        np.testing.assert_allclose(features.pli(found)[volume], np.abs(phases.mean(axis=0)))
        np.testing.assert_allclose(
            features.ipli(found, 1)[volume], np.abs((phases / phases[:, [1]]).mean(axis=0))
        )


@given(st.floats(4, 40), st.sampled_from([128, 250, 256, 333.3]), st.floats(0.4, 3))
def test_a_steady_response_has_its_amplitude_and_full_locking(frequency, sfreq, tr):
    times = np.arange(round(30 * sfreq)) / sfreq
    eeg = 3 * np.cos(2 * np.pi * frequency * times + 1)[None]
    windows = features.plan_windows(frequency, tr)
    found = features.window_coefficients(eeg, sfreq, frequency, np.array([7.123, 15.5]), windows)
    np.testing.assert_allclose(features.amplitude(found), 3, rtol=0.02)
    np.testing.assert_allclose(features.pli(found), 1, atol=1e-3)
    assert windows.count >= features.MIN_WINDOWS
    assert windows.step * frequency == pytest.approx(round(windows.step * frequency))


def test_a_short_tr_widens_the_span():
    assert features.plan_windows(10, 0.5).span == pytest.approx(1.2)


def test_power_is_that_of_the_band_and_the_span():
    times = np.arange(6000) / 100
    eeg = np.where(times < 30, 2, 20) * np.sin(2 * np.pi * 10 * times) + 50 * np.sin(
        2 * np.pi * 25 * times
    )
    power = features.log_power(eeg[None], 100, (8, 12), np.array([15.0, 45.0]), 2)
    np.testing.assert_allclose(power[:, 0], 10 * np.log10([2, 200]), atol=0.1)
