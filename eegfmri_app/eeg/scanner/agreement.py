"""The scale or shift of whole volumes, as far as the harmonics agree on it.

It is measured twice, on two halves of the harmonics. What only one half shows is EEG, or a drift of
its own that must not be forced on the other.
"""

import numpy as np
from scipy import signal

from eegfmri_app.eeg.scanner.harmonics import TINY, harmonic_bands
from eegfmri_app.eeg.scanner.splines import fit_splines

_AGREE = 0.6  # correlation
_OUTLYING = 4.5  # median absolute deviations
_DIFFER = 0.5  # of the size of a slow course
_CHANCE = 3.5  # standard deviations


def halves(mean: np.ndarray, information: np.ndarray, period: float) -> np.ndarray:
    """(2, harmonics): masks that share out whole bands, and ``information`` as evenly as can be."""
    masks = np.zeros((2, len(information)), dtype=np.float32)
    for band in sorted(harmonic_bands(mean, period), key=lambda band: -information[band].sum()):
        masks[np.argmin(masks @ information), band] = 1
    return masks


def agreed_courses(estimates: np.ndarray, information: np.ndarray) -> np.ndarray:
    """What the two halves' estimates have in common.

    Parameters
    ----------
    estimates : ndarray, shape (courses, 2, volumes)
    information : ndarray, shape (courses, 2)
        The weight of each half.

    Returns
    -------
    ndarray, shape (courses, volumes)
    """
    estimates = estimates - estimates[:, :, 1:-1].mean(axis=2, keepdims=True)
    weights = (information / (information.sum(axis=1, keepdims=True) + TINY))[:, :, None]
    whole = np.sum(weights * estimates, axis=1, keepdims=True)
    series = np.concatenate([estimates, whole], axis=1)
    # A slow change that is real must not bring the EEG of each single volume with it.
    # The first and the last volume are left out, because the ends of the scan mar them.
    inner = fit_splines(series[:, :, 1:-1].T)[0].T
    slow = np.pad(inner, ((0, 0), (0, 0), (1, 1)), "reflect", reflect_type="odd")
    fast = series - slow
    # Nor must a few volumes that are far off.
    limit = _OUTLYING * np.median(np.abs(fast), axis=2, keepdims=True)
    usual = np.clip(fast, -limit, limit)
    first, second, beyond = (fast - usual).swapaxes(0, 1)
    by_chance = min(_CHANCE / np.sqrt(series.shape[2]), _AGREE)
    # Any two slow courses correlate, so they must be nearly the same. The trend is judged apart,
    # or a large one would carry the rest with it.
    bends = signal.detrend(slow)
    course = _same(slow - bends) + _same(bends) + _shared(usual, by_chance) * usual[:, 2]
    return course + np.where(first * second > 0, beyond, 0)


def _same(series: np.ndarray) -> np.ndarray:
    """The whole's course if the halves differ little, else zero."""
    first, second, whole = series.swapaxes(0, 1)
    alike = np.std(first - second, axis=1) < _DIFFER * whole.std(axis=1)
    return np.where(alike[:, None], whole, 0)


def _shared(series: np.ndarray, least: float) -> np.ndarray:
    """(courses, 1): the share of the whole's power that is in both halves, if they correlate."""
    first, second, whole = series.swapaxes(0, 1).astype(float)
    shared = np.mean(first * second, axis=1)
    correlated = shared > least * first.std(axis=1) * second.std(axis=1)
    return np.where(correlated, np.minimum(shared / (whole.var(axis=1) + 1e-300), 1), 0)[:, None]
