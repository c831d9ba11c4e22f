"""Arithmetic on the spectra of volumes: (channels, volumes, harmonics of 1 / TR)."""

from itertools import pairwise
from math import comb

import numpy as np
from scipy import ndimage

TINY = 1e-12  # spectra are scaled to about one
_APART = 2.0  # Hz; peaks that are closer belong to one harmonic


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def delays(shifts: np.ndarray, n_harmonics: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(shifts, np.arange(n_harmonics))).astype(np.complex64)


def noise_power(spectra: np.ndarray, order: int = 1) -> np.ndarray:
    """(channels, harmonics): power that changes from one volume to the next, outliers aside.

    It is read from differences of this ``order``. The higher that is, the less drift counts.
    """
    firsts = np.unique(np.linspace(0, spectra.shape[1] - 1 - order, 64).astype(int))
    runs = spectra[:, firsts + np.arange(order + 1)[:, None]]
    changes = squared(np.diff(runs, order, axis=1)[:, 0])
    gain = comb(2 * order, order) * np.log(2)
    noise = np.median(changes, axis=1) / np.float32(gain) + np.float32(TINY)
    noise[:, 0] = 1e6  # the volumes' means were taken out, and say nothing
    return noise


def project(residual: np.ndarray, shape: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(channels, volumes): each volume's noise-weighted product with ``shape``."""
    return (residual @ (shape.conj() / noise)[:, :, None])[:, :, 0].real


def harmonic_bands(mean: np.ndarray, period: float) -> list[slice]:
    """Split the spectrum of the template ``mean`` into bands that hold one peak each.

    The peaks are the slice harmonics, and their aliases.
    """
    power = squared(mean).sum(axis=0)
    highest = ndimage.maximum_filter1d(power, 2 * max(round(_APART * period), 1) + 1)
    peaks = np.flatnonzero((power == highest) & (power > 1e-7 * power.max()))
    borders = [1, *(peaks[1:] + peaks[:-1] + 1) // 2, len(power)]
    return [slice(first, last) for first, last in pairwise(borders)]


def sliding_mean(volumes: np.ndarray, window: int) -> np.ndarray:
    """The mean of the ``window`` nearest of ``volumes`` (..., volumes, values), for each."""
    count = volumes.shape[-2]
    width = min(window, count)
    centres = np.clip(np.arange(count), width // 2, count - width + width // 2)
    return ndimage.uniform_filter1d(volumes, width, axis=-2).take(centres, axis=-2)
