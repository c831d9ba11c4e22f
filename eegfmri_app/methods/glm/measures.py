"""What the GLM measures in the EEG, on plain arrays."""

import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.filters import band_pass
from eegfmri_app.eeg.spectra import span_means

_STEPS_PER_WINDOW = 8
_PEAK_LOW_PASS = 10.0  # Hz; a single trial's peak is otherwise that of the noise


def power_window(band: tuple[float, float]) -> float:
    """One second, or as long as it takes to resolve a slow or narrow band."""
    return max(1.0, 1 / band[0], 2 / (band[1] - band[0]))


def band_power(
    eeg: np.ndarray, sfreq: float, band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the power in `band` there, averaged over the channels of (channels, samples)."""
    length = min(round(power_window(band) * sfreq), eeg.shape[1])
    step = max(length // _STEPS_PER_WINDOW, 1)
    taper = signal.windows.hann(length, sym=False)
    frequencies = fft.rfftfreq(length, 1 / sfreq)
    # A bin on the band's edge counts by the share of it that lies inside.
    half = sfreq / length / 2
    inside = np.minimum(frequencies + half, band[1]) - np.maximum(frequencies - half, band[0])
    bins = np.flatnonzero(inside > 0)
    angles = 2 * np.pi * np.outer(np.arange(length), bins) / length
    gains = np.sqrt(inside[bins] / half / length / (taper @ taper))
    waves = taper[:, None] * np.hstack([np.cos(angles) * gains, np.sin(angles) * gains])
    waves = (waves - taper[:, None] * waves.sum(axis=0) / taper.sum()).astype(
        eeg.dtype
    )  # no offset
    power = 0.0
    for channel in eeg:
        windows = np.lib.stride_tricks.sliding_window_view(channel, length)[::step]
        power = power + ((np.ascontiguousarray(windows) @ waves).astype(float) ** 2).sum(axis=1)
    times = (np.arange(len(windows)) * step + length / 2) / sfreq
    return times, np.asarray(power) / len(eeg)


def trial_amplitudes(
    trace: np.ndarray,
    sfreq: float,
    onsets: np.ndarray,
    window: tuple[float, float],
    baseline: tuple[float, float],
) -> np.ndarray:
    """The mean of `trace` (samples,) in each trial's window, less that in its baseline."""
    during, before = (
        span_means(trace[None], sfreq, onsets + start, stop - start)[:, 0]
        for start, stop in (window, baseline)
    )
    return np.asarray(during - before)


def trial_latencies(
    trace: np.ndarray, sfreq: float, onsets: np.ndarray, window: tuple[float, float], sign: float
) -> np.ndarray:
    """Seconds from each onset to the peak in its window: positive, or with `sign` -1 negative."""
    smooth = band_pass(trace[None], sfreq, None, _PEAK_LOW_PASS)[0]
    latencies = np.arange(window[0], window[1], 0.25 / sfreq)
    epochs = np.interp((onsets[:, None] + latencies) * sfreq, np.arange(len(trace)), smooth)
    return np.asarray(latencies[np.argmax(sign * epochs, axis=1)])
