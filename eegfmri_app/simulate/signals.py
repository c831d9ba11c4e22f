"""Random time courses."""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfftfreq
from scipy.signal import lfilter

Shape = Callable[[np.ndarray], np.ndarray]


def autoregressive(rng: np.random.Generator, shape: tuple[int, ...], rho: float) -> np.ndarray:
    """Stationary AR(1) noise of variance 1 along the first axis."""
    innovations = rng.standard_normal(shape, dtype=np.float32)
    innovations[1:] *= np.sqrt(1 - rho**2)
    return np.asarray(lfilter([1], [1, -rho], innovations, axis=0), dtype=np.float32)


def shaped_noise(
    rng: np.random.Generator, n_series: int, n_samples: int, sfreq: float, shape: Shape
) -> np.ndarray:
    """Gaussian noise (series, samples) of variance 1 whose amplitude spectrum is `shape`."""
    length = next_fast_len(n_samples, real=True)
    gains = shape(rfftfreq(length, 1 / sfreq)).astype(np.float32)
    parts = rng.standard_normal((n_series, len(gains), 2), dtype=np.float32)
    noise = irfft(parts.view(np.complex64)[..., 0] * gains, length)[:, :n_samples]
    return np.asarray(noise / noise.std(axis=1, keepdims=True))


def one_over_f(frequencies: np.ndarray) -> np.ndarray:
    """Power that falls as 1/f above a knee at 1 Hz, and faster beyond 30 Hz."""
    return np.asarray(((1 + frequencies) * (1 + (frequencies / 30) ** 2)) ** -0.5)


def peak(centre: float, width: float) -> Shape:
    return lambda frequencies: np.exp(-0.5 * ((frequencies - centre) / width) ** 2)


def fluctuation(rng: np.random.Generator, n_samples: int, sfreq: float, depth: float) -> np.ndarray:
    """A positive gain around 1 that changes over a few seconds; `depth` is its log's deviation."""
    slow = shaped_noise(rng, 1, n_samples, sfreq, peak(0, 0.05))[0]
    return np.asarray(np.exp(depth * slow - depth**2 / 2))
