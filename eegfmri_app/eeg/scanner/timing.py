"""What the gradient artifact of a volume owes to its timing against the EEG's samples."""

from functools import partial

import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.scanner.agreement import agreed_courses, halves
from eegfmri_app.eeg.scanner.harmonics import TINY, delays, noise_power, project, squared

_NEGLIGIBLE = 2e-6  # cycles of the highest frequency


def align(spectra: np.ndarray, period: float) -> np.ndarray:
    """Shift each volume onto the mean, in place; return the shifts in periods."""
    n_harmonics = spectra.shape[2]
    total = np.zeros(spectra.shape[1])
    for estimate in (_error_of_period, partial(_own_shifts, period=period)):
        for _ in range(4):
            shifts = estimate(spectra)
            if shifts.std() * n_harmonics < _NEGLIGIBLE:
                break
            spectra *= delays(-shifts, n_harmonics)
            total += shifts
    if total.any():
        # The ends of the scan mar the first and the last volume, so these may not stray further
        # than the others do.
        steps = np.diff(total[1:-1])
        expected = total[[1, -2]] + np.array([-1, 1]) * np.median(steps)
        ends = np.clip(total[[0, -1]], expected - 4 * steps.std(), expected + 4 * steps.std())
        spectra[:, [0, -1]] *= delays(total[[0, -1]] - ends, n_harmonics)
        total[[0, -1]] = ends
    return total


def _error_of_period(spectra: np.ndarray) -> np.ndarray:
    """The trend of the shifts: a drifting harmonic has misled the measurement of the TR."""
    mean = spectra.mean(axis=1)
    # Drift counts as noise here, so that the steady harmonics decide.
    some = spectra[:, :: max(spectra.shape[1] // 32, 1)]
    noise = np.maximum(noise_power(spectra), np.median(squared(some - mean[:, None]), axis=1))
    each, _ = _lags(spectra, mean, noise)
    volumes = np.arange(spectra.shape[1]) - (spectra.shape[1] - 1) / 2
    if not len(each):
        return np.zeros_like(volumes)
    trends = np.polyfit(volumes[1:-1], each[:, 1:-1].T, 1)[0]
    return _if_common(np.outer(trends, volumes))


def _own_shifts(spectra: np.ndarray, period: float) -> np.ndarray:
    """The shifts on which the channels agree, and the harmonics too."""
    mean, noise = spectra.mean(axis=1), noise_power(spectra)
    each, _ = _lags(spectra, mean, noise)
    if not len(each) or not _if_common(each).any():
        return np.zeros(spectra.shape[1])
    information = (squared(mean) / noise).sum(axis=0) * np.arange(spectra.shape[2]) ** 2
    estimates, weights = np.zeros((1, 2, spectra.shape[1])), np.zeros((1, 2))
    for half, part in enumerate(halves(mean, information, period)):
        each, known = _lags(spectra, mean * part, noise)
        if len(each):
            estimates[0, half], weights[0, half] = np.median(each, axis=0), np.median(known)
    return agreed_courses(estimates, weights)[0]


def _lags(
    spectra: np.ndarray, mean: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each live channel's lags (channels, volumes) behind ``mean``, and its information on them."""
    n_harmonics = spectra.shape[2]
    # The ends of a volume are blurred with its neighbours, which have shifts of their own.
    taper = (0.01 + signal.windows.tukey(2 * n_harmonics - 2, 0.3) ** 2).astype(np.float32)
    slope = (-2j * np.pi * np.arange(n_harmonics)).astype(np.complex64) * mean
    inner = fft.rfft(taper * fft.irfft(slope / np.sqrt(noise))) * np.sqrt(noise)
    information = ((slope * inner.conj()).real / noise).sum(axis=1)
    live = information > 0
    each = project(spectra, inner, noise)[live] / information[live, None]
    return each - each.mean(axis=1, keepdims=True), information[live]


def _if_common(each: np.ndarray) -> np.ndarray:
    """The median of the channels' shifts, or zeros if they disagree: then those are EEG."""
    shifts = np.median(each, axis=0)
    error = np.mean(np.median(np.abs(each - shifts), axis=0) ** 2) * 3.5 / len(each)
    return shifts if shifts.var() >= 10 * error else np.zeros_like(shifts)


def remove_timing_effects(
    residual: np.ndarray, sample_phases: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Remove what depends on a volume's timing and no shift undoes; return the regressors used.

    Where volumes meet, the artifact depends on the neighbours' shifts. What was aliased in
    recording is a periodic function of the volume's sub-sample phase.
    """
    n_volumes = residual.shape[1]
    basis = np.full((n_volumes, 1), n_volumes**-0.5, dtype=np.float32)
    for order in range(1, min(8, n_volumes // 8) + 1):
        angles = 2 * np.pi * order * sample_phases
        columns = _extend(basis, np.column_stack([np.cos(angles), np.sin(angles)]))
        if not regress(residual, columns):
            break
        basis = np.column_stack([basis, columns])
    # Shifts that change smoothly leave the joins as they are.
    if np.diff(shifts).std() > 0.3 * shifts.std() and n_volumes >= 12:
        padded = np.pad(shifts, 1, "edge") / shifts.std()
        columns = _extend(basis, np.column_stack([padded[:-2], padded[1:-1], padded[2:]]))
        if regress(residual, columns):
            basis = np.column_stack([basis, columns])
    return basis


def _extend(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns for the part of ``columns`` that ``basis`` does not span."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return vectors[:, sizes > 0.02].astype(np.float32)


def regress(residual: np.ndarray, columns: np.ndarray, only_if_broadband: bool = True) -> bool:
    """Regress out orthonormal ``columns`` at the frequencies where they explain more than chance.

    Timing shows at many frequencies. A response that happens to follow it would show at few.
    """
    if not columns.size:
        return False
    n_volumes, n_columns = columns.shape
    fit = columns.T @ residual
    explained = squared(fit).sum(axis=1)
    rest = np.abs(squared(residual).sum(axis=1) - explained) / (n_volumes - n_columns - 1)
    ratio = np.median(explained / (n_columns * rest + TINY), axis=0)
    if only_if_broadband and np.count_nonzero(ratio > 6) < max(6, 0.015 * len(ratio)):
        return False
    residual -= columns @ (fit * (1 - (1.5 / np.maximum(ratio, 1.5)) ** 2))
    return True
