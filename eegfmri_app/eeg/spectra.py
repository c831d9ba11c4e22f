"""Spectra, and running means over spans of time."""

import numpy as np
from scipy.signal import hilbert, welch

from eegfmri_app.eeg.filters import band_pass


def power_spectrum(data: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the power density (channels, frequencies) in windows of 4 s."""
    return welch(data, sfreq, nperseg=min(round(4 * sfreq), data.shape[-1]))


def band_envelope_power(data: np.ndarray, sfreq: float, band: tuple[float, float]) -> np.ndarray:
    """Instantaneous power (channels, samples) in a band."""
    return np.abs(hilbert(band_pass(data, sfreq, *band))) ** 2 / 2


def span_means(signal: np.ndarray, sfreq: float, starts: np.ndarray, length: float) -> np.ndarray:
    """Means of `signal` (channels, samples) over `length` s from each start: (*starts, channels).

    A span that reaches beyond the recording is moved inside it; callers leave those out.
    """
    n_samples = signal.shape[1]
    width = min(max(round(length * sfreq), 1), n_samples)
    first = np.clip(np.rint(starts * sfreq).astype(int), 0, n_samples - width)
    totals = np.zeros((n_samples + 1, len(signal)), dtype=np.result_type(signal, float))
    np.cumsum(signal.T, axis=0, dtype=totals.dtype, out=totals[1:])
    return (totals[first + width] - totals[first]) / width
