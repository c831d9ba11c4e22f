"""Zero-phase filters."""

import mne
import numpy as np


def band_pass(data: np.ndarray, sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    """Keep `low` to `high` Hz of (channels, samples), with MNE's default FIR design."""
    filtered = mne.filter.filter_data(data.astype(float), sfreq, low, high, verbose="error")
    return np.asarray(filtered, dtype=np.float32)


def notch(data: np.ndarray, sfreq: float, frequencies: np.ndarray) -> np.ndarray:
    filtered = mne.filter.notch_filter(data.astype(float), sfreq, frequencies, verbose="error")
    return np.asarray(filtered, dtype=np.float32)
