"""The canonical haemodynamic response, and its response to events at any time."""

from functools import cache

import numpy as np
from scipy.stats import gamma

_STEP = 0.01
_TIMES = np.arange(0, 32 + _STEP / 2, _STEP)
# An event with no duration weighs as much as one second of stimulation, as in SPM.
_IMPULSE_SECONDS = 1.0


def double_gamma(times: np.ndarray, delay: float = 6.0, dispersion: float = 1.0) -> np.ndarray:
    """SPM's response shape (Friston et al., 1998), with unit area."""
    peak = gamma.pdf(times, delay / dispersion, scale=dispersion)
    return np.asarray((peak - gamma.pdf(times, 16) / 6) * 6 / 5)


@cache
def _kernels() -> tuple[np.ndarray, np.ndarray]:
    """The HRF with its time and dispersion derivatives (3, times), and their integrals."""
    canonical = double_gamma(_TIMES)
    by_time = (canonical - double_gamma(_TIMES - 0.1)) / 0.1
    by_dispersion = (canonical - double_gamma(_TIMES, dispersion=1.01)) / 0.01
    kernels = np.stack([canonical, by_time, by_dispersion])
    return kernels, (np.cumsum(kernels, axis=1) - kernels / 2) * _STEP


def kernel_at(delays: np.ndarray, kernel: int = 0) -> np.ndarray:
    """The canonical HRF (0), or its derivative in time (1) or dispersion (2)."""
    return np.interp(delays, _TIMES, _kernels()[0][kernel], left=0, right=0)


def event_response(
    onsets: np.ndarray, durations: np.ndarray, times: np.ndarray, kernel: int = 0
) -> np.ndarray:
    """The summed response at `times` to events, in continuous time.

    `onsets` is (..., events) and the result (..., times). `kernel` is 0 for the canonical HRF,
    1 for its time derivative and 2 for its dispersion derivative.
    """
    integral = _kernels()[1][kernel]
    response = np.zeros((*onsets.shape[:-1], len(times)))
    for event, duration in enumerate(durations):
        since = times - onsets[..., event, None]
        if duration > _STEP:
            response += np.interp(since, _TIMES, integral)
            response -= np.interp(since - duration, _TIMES, integral)
        else:
            response += _IMPULSE_SECONDS * kernel_at(since, kernel)
    return response
