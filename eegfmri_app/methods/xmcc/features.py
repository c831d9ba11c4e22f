"""One value a volume and channel: amplitude, PLI, iPLI (Ji et al., 2018, Appendix A) or power."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.eeg.spectra import band_envelope_power, span_means
from eegfmri_app.stats.linear import reciprocal

_STEP_SECONDS = 0.1
_WINDOW_SECONDS = 0.5
MIN_WINDOWS = 8  # a phase-locking index of fewer overlapping windows is always near 1


@dataclass(frozen=True)
class Windows:
    """Moving windows within the `span` of EEG that stands for one volume; all in seconds."""

    length: float
    step: float
    count: int
    span: float

    def starts(self, centres: np.ndarray) -> np.ndarray:
        reach = self.length + (self.count - 1) * self.step
        return centres[..., None] - reach / 2 + self.step * np.arange(self.count)


def plan_windows(frequency: float, tr: float, length: float | None = None) -> Windows:
    """Windows that step by whole periods. The span is one TR, or wider if that is too short."""
    step = max(round(_STEP_SECONDS * frequency), 1) / frequency
    length = length or max(round(_WINDOW_SECONDS * frequency), 2) / frequency
    count = max(int((tr - length) / step + 1e-6) + 1, MIN_WINDOWS)
    return Windows(length, step, count, max(tr, length + (count - 1) * step))


def window_coefficients(
    eeg: np.ndarray, sfreq: float, frequency: float, centres: np.ndarray, windows: Windows
) -> np.ndarray:
    """Fourier coefficients (*centres, windows, channels) of `eeg` (channels, samples).

    Phase is taken against absolute time, so a steady response has one phase in every window,
    whatever the frequency and the sampling rate. The modulus is the response's amplitude.
    """
    carrier = 2 * np.exp(-2j * np.pi * frequency * np.arange(eeg.shape[1]) / sfreq)
    starts = windows.starts(centres)
    return np.concatenate(
        [
            span_means(eeg[first : first + 16] * carrier, sfreq, starts, windows.length)
            for first in range(0, len(eeg), 16)
        ],
        axis=-1,
    )


def amplitude(coefficients: np.ndarray) -> np.ndarray:
    """Amplitude of the windows' time-domain average."""
    return np.asarray(np.abs(coefficients.mean(axis=-2)))


def pli(coefficients: np.ndarray) -> np.ndarray:
    """Phase locking across windows, from 0 to 1."""
    return amplitude(coefficients * reciprocal(np.abs(coefficients)))


def ipli(coefficients: np.ndarray, reference: int) -> np.ndarray:
    """Locking of each channel's phase to the reference channel's, which itself gives 1."""
    return pli(coefficients * coefficients[..., [reference]].conj())


def log_power(
    eeg: np.ndarray, sfreq: float, band: tuple[float, float], centres: np.ndarray, span: float
) -> np.ndarray:
    """Power in a band in dB, (*centres, channels). The logarithm keeps bursts from dominating."""
    power = span_means(band_envelope_power(eeg, sfreq, band), sfreq, centres - span / 2, span)
    return np.asarray(10 * np.log10(np.maximum(power, np.finfo(np.float32).tiny)))
