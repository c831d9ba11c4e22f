"""The slow drift of each harmonic of the gradient artifact, in size and phase.

On real recordings the harmonics do not drift together, so no scale and shift of a whole volume can
follow them. Here each has a complex gain in each channel, which is a smoothing spline over the
volumes. Cross-validation sets its stiffness, so a harmonic that holds still loses no EEG.
"""

import numpy as np
from scipy import fft

from eegfmri_app.eeg.scanner.harmonics import TINY, harmonic_bands, noise_power, squared
from eegfmri_app.eeg.scanner.responses import is_response
from eegfmri_app.eeg.scanner.splines import fit_splines

_FEWEST_VOLUMES = 12
_STANDS_OUT = 30.0  # times the EEG's power; the drift of a weaker harmonic is lost in the EEG
_SLOW = 15.0  # seconds for each degree of freedom, above which a change is no train of trials
_OUTLYING = 12.0  # times the median power of what a spline misses
_MOST_BANDS = 48  # from the lowest; bounds the memory at high sampling rates
_N_SHAPES = 3  # the gain's level, slope and curvature within a volume


def follow_drift(
    residual: np.ndarray, mean: np.ndarray, movements: np.ndarray, period: float
) -> np.ndarray:
    """The part of ``residual`` that is drift of the harmonics of the template ``mean``.

    Parameters
    ----------
    residual : ndarray, shape (channels, volumes, harmonics of 1 / TR)
    mean : ndarray, shape (channels, harmonics of 1 / TR)
    movements : ndarray
        Volumes at which the gains may jump.
    period : float
        Seconds in a volume.

    Returns
    -------
    ndarray, shaped like ``residual``
    """
    n_channels, n_volumes, _ = residual.shape
    if n_volumes < _FEWEST_VOLUMES:
        return np.zeros_like(residual)
    noise = noise_power(residual, order=3)
    strength = (squared(mean) / noise).max(axis=0)
    bands = [band for band in harmonic_bands(mean, period) if strength[band].max() > _STANDS_OUT]
    bands = bands[:_MOST_BANDS]
    if not bands:
        return np.zeros_like(residual)
    bases, mixings = zip(*(_basis(mean, noise, band) for band in bands), strict=True)
    shapes, mirrored, readers = np.concatenate(bases, axis=2)
    mixing = np.stack(mixings, axis=1)

    def read(spectra: np.ndarray) -> np.ndarray:
        gains = (spectra @ readers.swapaxes(1, 2)).swapaxes(0, 1)
        return gains.reshape(n_volumes, n_channels, len(bands), _N_SHAPES)

    def write(gains: np.ndarray) -> np.ndarray:
        gains = gains.reshape(n_volumes, n_channels, -1).swapaxes(0, 1)
        spectra = gains @ shapes
        spectra += gains.conj() @ mirrored
        spectra[:, :, 0] = 0
        return spectra

    # A drifting harmonic leaks into the others' bands, so the gains are read again without it.
    first, _ = _fit_gains(read(residual), mixing, movements)
    gains = first + _without_outliers(read(residual - write(first)))
    courses, freedom = _fit_gains(gains, mixing, movements)

    for index, band in enumerate(bands):
        peak = band.start + np.argmax(squared(mean[:, band]).sum(axis=0))
        size = shapes[:, index * _N_SHAPES, peak, None]
        observed, fitted = (x[:, :, index, 0].T * size for x in (gains, courses))
        eeg = squared(observed - fitted).mean(axis=1)
        clearest = np.argmax(squared(fitted).mean(axis=1) / (eeg + TINY))
        fast = freedom[clearest, index] > n_volumes * period / _SLOW
        if fast and is_response(observed, fitted, eeg, mean[:, peak]):
            courses[:, :, index] = 0
    return write(courses)


def _fit_gains(
    gains: np.ndarray, mixing: np.ndarray, movements: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth ``gains`` (volumes, channels, bands, shapes); also the freedom of each level."""
    levels, freedom = fit_splines(gains[..., 0], movements)
    # Drift does not stop within a volume, so the levels foretell slope and curvature.
    powers = np.zeros_like(gains)
    for piece in np.split(np.arange(len(gains)), movements):
        if len(piece) > 2:
            slope = np.gradient(levels[piece] / mixing[..., 0, 0], axis=0, edge_order=2) / 2
            powers[piece, ..., 1], powers[piece, ..., 2] = slope, np.gradient(slope, axis=0) / 4
    courses = np.einsum("vcbp,cbps->vcbs", powers, mixing)
    courses[..., 0] = levels
    followed = freedom > 0
    if followed.any():
        courses[:, followed, 1:] += fit_splines((gains - courses)[:, followed, 1:], movements)[0]
    return courses, freedom


def _basis(mean: np.ndarray, noise: np.ndarray, band: slice) -> tuple[np.ndarray, np.ndarray]:
    """The spectra that a change of one harmonic can have, and how to measure them.

    Returns
    -------
    basis : ndarray, shape (3, channels, shapes, harmonics of 1 / TR)
        The harmonic's waveform times powers of time; what the mirror image of that at negative
        frequencies adds; and the weights that read the size of each shape from a volume.
    mixing : ndarray, shape (channels, powers, shapes)
        How much of each shape a power of time holds.
    """
    length = 2 * mean.shape[1] - 2
    spectrum = np.zeros((len(mean), length), dtype=np.complex64)
    spectrum[:, band] = mean[:, band]
    powers = np.linspace(-1, 1, length, endpoint=False) ** np.arange(_N_SHAPES)[:, None]
    waveforms = fft.ifft(spectrum)[:, None] * powers
    shapes, mirrored = fft.fft([waveforms, waveforms.conj()])[..., : mean.shape[1]]
    readers = np.zeros_like(shapes)
    readers[:, :, band] = shapes[:, :, band].conj() / noise[:, None, band]
    # Orthonormal shapes, so that the error of one gain does not enter the next.
    gram = readers @ shapes.swapaxes(1, 2)
    ridge = 1e-5 * np.trace(gram, axis1=1, axis2=2).real[:, None, None] + TINY
    root = np.linalg.cholesky(gram + ridge * np.eye(_N_SHAPES))
    unmix = np.linalg.inv(root)
    basis = np.array([unmix.conj() @ shapes, unmix @ mirrored, unmix @ readers])
    return basis.astype(np.complex64), root.conj().astype(np.complex64)


def _without_outliers(missed: np.ndarray) -> np.ndarray:
    """Shrink what a jolt or a burst of muscle activity adds to ``missed`` (volumes, ...)."""
    power = squared(missed)
    limit = _OUTLYING * np.median(power, axis=0) + np.float32(TINY)
    return missed * (limit / np.maximum(power, limit))
