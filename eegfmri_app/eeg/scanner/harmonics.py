"""Arithmetic on the spectra of volumes: (channels, volumes, harmonics of 1 / TR)."""

import numpy as np

TINY = 1e-12  # spectra are scaled to about one


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def delays(shifts: np.ndarray, n_harmonics: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(shifts, np.arange(n_harmonics))).astype(np.complex64)


def noise_power(spectra: np.ndarray) -> np.ndarray:
    """(channels, harmonics): power that changes from one volume to the next, outliers aside."""
    pairs = np.unique(np.linspace(0, spectra.shape[1] - 2, 64).astype(int))
    changes = squared(spectra[:, pairs + 1] - spectra[:, pairs])
    noise = np.median(changes, axis=1) / np.float32(2 * np.log(2)) + np.float32(TINY)
    noise[:, 0] = 1e6  # the volumes' means were taken out, and say nothing
    return noise


def project(residual: np.ndarray, shape: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(channels, volumes): each volume's noise-weighted product with ``shape``."""
    return (residual @ (shape.conj() / noise)[:, :, None])[:, :, 0].real
