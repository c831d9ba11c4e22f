import numpy as np
import pytest
from scipy import signal

from eegfmri_app.eeg.downsample import ArraySource, downsample
from eegfmri_app.errors import DataError


def tones(frequencies, sfreq, n_samples):
    return np.sin(2 * np.pi * np.outer(frequencies, np.arange(n_samples) / sfreq) + 0.7)


@pytest.mark.parametrize("sfreq", [250, 256, 500, 1000, 2048, 4999.7, 5000])
def test_tones_in_the_passband_keep_their_size_and_time(sfreq):
    frequencies = [0.3, 10, 57, 99]
    lowered = downsample(ArraySource(tones(frequencies, sfreq, int(40 * sfreq)), sfreq), 250)
    assert lowered.shape == (4, 10_000) and lowered.dtype == np.float32
    assert np.abs(lowered - tones(frequencies, 250, 10_000))[:, 50:-50].max() < 2e-4


@pytest.mark.parametrize("sfreq", [500, 2048, 5000])
def test_nothing_above_the_new_nyquist_frequency_folds_back(sfreq):
    frequencies = np.linspace(126, 0.499 * sfreq, 60)
    lowered = downsample(ArraySource(tones(frequencies, sfreq, 4 * sfreq), sfreq), 250)
    assert np.abs(lowered[:, 50:-50]).max() < 3e-5


def test_agrees_with_scipy_on_band_limited_noise():
    noise = np.random.default_rng(0).standard_normal((3, 50_000))
    noise = signal.sosfiltfilt(signal.butter(10, 60, fs=5000, output="sos"), noise)
    theirs = signal.resample_poly(noise, 1, 20, axis=1, window=("kaiser", 10))
    ours = downsample(ArraySource(noise, 5000), 250)
    assert np.abs(ours - theirs)[:, 50:-50].max() < 1e-3 * noise.std()


def test_an_offset_does_not_ring_at_the_ends():
    lowered = downsample(ArraySource(np.full((2, 9000), 0.3), 5000), 250)
    np.testing.assert_allclose(lowered, 0.3, rtol=1e-6)


def test_a_long_recording_is_read_in_small_pieces_within_its_bounds():
    class Counted:
        sfreq, n_channels, n_samples, longest = 5000.0, 64, 300_000, 0

        def read(self, start, stop):
            assert 0 <= start < stop <= self.n_samples
            self.longest = max(self.longest, stop - start)
            return np.zeros((64, stop - start), dtype=np.float32)

    source = Counted()
    assert downsample(source, 250).shape == (64, 15_000)
    assert source.longest < 50_000


def test_bad_input_is_refused():
    data = np.zeros((2, 5000))
    with pytest.raises(DataError, match="rate"):
        downsample(ArraySource(data, 1000), 0)
    with pytest.raises(DataError, match="shape"):
        ArraySource(data[0], 1000)
    data[1, 2000] = np.nan
    with pytest.raises(DataError, match="not finite"):
        downsample(ArraySource(data, 1000), 250)
