"""The narrow lines that machines near the scanner put into the EEG."""

import numpy as np
from scipy import ndimage


def simulate_line(
    n_channels: int,
    sfreq: float,
    duration: float,
    frequency: float,
    rng: np.random.Generator,
    *,
    amplitude: float = 15e-6,
    wander: float = 0.15,
    seconds: float = 10.0,
) -> np.ndarray:
    """Simulate the line of a helium pump, a fan or the mains.

    Parameters
    ----------
    n_channels : int
        Each picks the line up with a size and a phase of its own.
    sfreq, duration : float
        Hz and seconds.
    frequency : float
        Hz around which the line wanders.
    rng : numpy.random.Generator
    amplitude : float
        Volts, in a typical channel. It varies by a tenth over time.
    wander : float
        Standard deviation of the frequency, in Hz.
    seconds : float
        How long the frequency and the size take to change.

    Returns
    -------
    ndarray, shape (channels, samples)
        Volts, float32.
    """
    times = np.arange(round(duration * sfreq)) / sfreq
    knots = np.arange(0, duration + seconds, seconds / 20)
    slow = ndimage.gaussian_filter1d(rng.standard_normal((2, len(knots))), 10, axis=1)
    pitch, size = (np.interp(times, knots, (each - each.mean()) / each.std()) for each in slow)
    phase = 2 * np.pi * np.cumsum(frequency + wander * pitch) / sfreq
    waves = (1 + 0.1 * size) * np.array([np.cos(phase), np.sin(phase)])
    return np.asarray(amplitude / np.sqrt(2) * rng.standard_normal((n_channels, 2)) @ waves, "f4")
