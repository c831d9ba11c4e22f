"""Shapes in one channel's time course that tell the brain's large waves from artifacts."""

import numpy as np
from scipy import ndimage, signal

_SPIKE_SECONDS = 0.07  # the longest that counts as a spike
_BURST_SECONDS = 0.4
_STEP_SECONDS, _LEVEL_SECONDS = 0.012, 0.05


def spikes(trace: np.ndarray, sfreq: float) -> np.ndarray:
    """What a running median takes from `trace`: all of a spike, little of a blink or a step."""
    width = 2 * round(_SPIKE_SECONDS * sfreq) + 1
    return np.asarray(trace - ndimage.median_filter(trace, width, mode="nearest"))


def steepest_rise(trace: np.ndarray, sfreq: float) -> float:
    """The most that `trace` changes in about 10 ms."""
    gap = max(round(_STEP_SECONDS * sfreq), 1)
    return float(np.abs(trace[gap:] - trace[:-gap]).max(initial=0))


def largest_step(trace: np.ndarray, sfreq: float) -> float:
    """The largest change of level that takes about 10 ms and then lasts, as in an electrode pop."""
    gap, length = (max(round(seconds * sfreq), 1) for seconds in (_STEP_SECONDS, _LEVEL_SECONDS))
    if len(trace) < 2 * length + gap:
        return 0.0
    levels = np.lib.stride_tricks.sliding_window_view(trace, length)
    low, high, later = levels.min(axis=1), levels.max(axis=1), length + gap
    return float(max((low[later:] - high[:-later]).max(), (low[:-later] - high[later:]).max()))


def running_power(trace: np.ndarray, sfreq: float) -> np.ndarray:
    """The power of `trace` over about the length of a blink around each sample."""
    window = signal.windows.hann(round(_BURST_SECONDS * sfreq))
    return np.asarray(signal.oaconvolve(trace**2, window / window.sum(), mode="same"))
