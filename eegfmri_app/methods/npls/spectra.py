"""The time-varying EEG spectrum, as an array (volumes, channels, frequencies)."""

import numpy as np
from scipy.signal import windows

from eegfmri_app.bold.hrf import event_response


def multitaper(
    eeg: np.ndarray,
    sfreq: float,
    starts: np.ndarray,
    seconds: float,
    frequencies: np.ndarray,
    bandwidth: float = 2.0,
) -> np.ndarray:
    """Power density in segments of `eeg` (channels, samples), by Thomson's (1982) method.

    Segments begin at `starts` and last `seconds`; one that runs over an end repeats that sample.
    """
    length, product = round(seconds * sfreq), max(seconds * bandwidth / 2, 1)
    tapers = windows.dpss(length, product, int(2 * product - 1 + 1e-6))
    waves = tapers[:, :, None] * np.exp(
        -2j * np.pi * np.outer(np.arange(length) / sfreq, frequencies)
    )
    waves -= waves.mean(axis=1, keepdims=True)  # so that an offset does not leak in
    real = np.hstack([*waves.real, *waves.imag]).astype(eeg.dtype)
    samples = np.rint(starts * sfreq).astype(int)[:, None] + np.arange(length)
    power = np.empty((len(starts), len(eeg), len(frequencies)))
    for row, channel in enumerate(eeg):
        parts = (channel.take(samples, mode="clip") @ real).astype(float)
        power[:, row] = (parts**2).reshape(len(starts), -1, len(frequencies)).sum(axis=1)
    return power * (2 / sfreq / len(tapers))


def interpolate(spectra: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Each segment that is not `good` becomes a line between its good neighbours."""
    rows = np.flatnonzero(good)
    position = np.interp(np.arange(len(good)), rows, np.arange(len(rows)))
    before, share = position.astype(int), (position % 1)[:, None, None]
    after = np.minimum(before + 1, len(rows) - 1)
    return np.asarray((1 - share) * spectra[rows[before]] + share * spectra[rows[after]])


def convolve(series: np.ndarray, onsets: np.ndarray, tr: float, times: np.ndarray) -> np.ndarray:
    """The canonical response at `times` to `series` (volumes, ...), each value held for a TR.

    Before the first volume it is taken to have had its mean.
    """
    responses = event_response(onsets[:, None], np.array([tr]), times)
    return np.tensordot(responses.T, series - series.mean(axis=0), 1)
