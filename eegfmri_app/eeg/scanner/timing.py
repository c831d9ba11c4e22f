"""What the gradient artifact of a volume owes to its timing against the EEG's samples."""

import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.scanner.agreement import agreed_courses, halves
from eegfmri_app.eeg.scanner.harmonics import TINY, delays, noise_power, project, squared

_NEGLIGIBLE = 2e-6  # cycles of the highest frequency


def align(spectra: np.ndarray, period: float) -> np.ndarray:
    """Shift each volume onto the mean, in place; return the shifts in periods."""
    n_harmonics = spectra.shape[2]
    total = np.zeros(spectra.shape[1])
    volumes = np.arange(len(total)) - (len(total) - 1) / 2
    # The ends of a volume are blurred with its neighbours, which have shifts of their own.
    taper = (0.01 + signal.windows.tukey(2 * n_harmonics - 2, 0.3) ** 2).astype(np.float32)
    for _ in range(5):
        mean = spectra.mean(axis=1)
        slope = (-2j * np.pi * np.arange(n_harmonics)).astype(np.complex64) * mean
        # Drift counts as noise here, so that the steady harmonics set the timing.
        some = spectra[:, :: max(spectra.shape[1] // 32, 1)]
        noise = np.maximum(noise_power(spectra), np.median(squared(some - mean[:, None]), axis=1))
        inner = fft.rfft(taper * fft.irfft(slope / np.sqrt(noise))) * np.sqrt(noise)
        information = ((slope * inner.conj()).real / noise).sum(axis=1)
        live = information > 0
        if not live.any():
            break
        each = project(spectra, inner, noise)[live] / information[live, None]
        each -= each.mean(axis=1, keepdims=True)
        shifts = np.median(each, axis=0)
        # Shifts on which the channels do not agree are EEG.
        error = np.mean(np.median(np.abs(each - shifts), axis=0) ** 2) * 3.5 / live.sum()
        if shifts.var() < 10 * error:
            break
        parts = halves(mean, (squared(slope) / noise).sum(axis=0), period)
        estimates, weights = np.zeros((2, len(shifts))), np.zeros(2)
        for index, part in enumerate(parts):
            known = ((slope * inner.conj()).real / noise)[live] @ part
            each = project(spectra, inner * part, noise)[live] / (known[:, None] + TINY)
            estimates[index] = np.median(each - each.mean(axis=1, keepdims=True), axis=0)
            weights[index] = np.median(known)
        # The trend corrects the TR, which drift misleads. Each round weighs the drift down further.
        trend = volumes * np.polyfit(volumes[1:-1], shifts[1:-1], 1)[0]
        shifts = trend + signal.detrend(agreed_courses(estimates[None], weights[None])[0])
        if shifts.std() * n_harmonics < _NEGLIGIBLE:
            break
        spectra *= delays(-shifts, n_harmonics)
        total += shifts
    if total.any() and not _jitter(total):
        # The ends of the scan mar the first and the last volume, so these follow the others.
        shifts = np.pad(total[1:-1], 1, "reflect", reflect_type="odd") - total
        spectra[:, [0, -1]] *= delays(-shifts[[0, -1]], n_harmonics)
        total += shifts
    return total


def _jitter(shifts: np.ndarray) -> bool:
    """Whether the shifts change from one volume to the next, rather than smoothly."""
    return bool(np.diff(shifts[1:-1]).std() > 0.3 * shifts[1:-1].std())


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
    if _jitter(shifts) and n_volumes >= 12:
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
