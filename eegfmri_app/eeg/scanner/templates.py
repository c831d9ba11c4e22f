"""The gradient artifact of each volume, estimated from the other volumes.

Everything here works on spectra (channels, volumes, harmonics of 1 / TR). A plain sliding mean
(Allen et al. 2000) also removes whatever EEG is steady for as long as its window. So the template
is the mean of the whole scan, and it follows local changes only at those frequencies where the
artifact is large enough for its changes to outweigh the EEG.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage, signal

from eegfmri_app.eeg.scanner.agreement import agreed_courses, halves
from eegfmri_app.eeg.scanner.drift import follow_drift
from eegfmri_app.eeg.scanner.harmonics import (
    TINY,
    delays,
    noise_power,
    project,
    sliding_mean,
    squared,
)
from eegfmri_app.eeg.scanner.responses import SteadyActivity
from eegfmri_app.eeg.scanner.timing import align, regress, remove_timing_effects

_STRONGEST = 12  # harmonics from which changes of the artifact are read
_DRIFTING = 13  # volumes; a change that goes on for half of them is drift
_MOVEMENT_ABOVE = 6.0  # times the usual change between neighbouring volumes


@dataclass(frozen=True)
class Templates:
    """Artifact spectra (channels, volumes, harmonics) and what was learnt in fitting them."""

    spectra: np.ndarray
    movements: np.ndarray  # first volume after each movement
    shifts: np.ndarray  # of each volume, in periods


@dataclass(frozen=True)
class _Term:
    """A spectrum that was fitted to the volumes with a known course."""

    course: np.ndarray  # (volumes,)
    size: np.ndarray  # (channels, harmonics)
    gain: np.ndarray  # the share of `size` that was taken for artifact
    row: np.ndarray  # (volumes,): the weights of the volumes in `size`


def fit_templates(
    spectra: np.ndarray,
    onsets: np.ndarray,
    period: float,
    sfreq: float,
    cuts: np.ndarray,
    window: int,
) -> Templates:
    """Fit the artifact in ``spectra``, which is left holding the residual.

    Volumes start at ``onsets`` and last ``period`` seconds; ``sfreq`` is the raw rate. ``cuts``
    (2, samples) is 1 where the first and the last volume are marred by the ends of the scan.
    """
    if spectra.shape[1] < 4:
        _mend_cuts(spectra, cuts)
        artifact = np.repeat(spectra.mean(axis=1, keepdims=True), spectra.shape[1], axis=1)
        spectra -= artifact
        return Templates(artifact, np.array([], dtype=int), np.zeros(spectra.shape[1]))
    scale = np.sqrt(squared(spectra).mean(axis=(1, 2), keepdims=True))
    scale[scale == 0] = 1
    spectra /= scale
    shifts = align(spectra, period)
    _mend_cuts(spectra, cuts)
    artifact = spectra.copy()

    mean = spectra.mean(axis=1)
    spectra -= mean[:, None]
    basis = remove_timing_effects(spectra, (onsets + shifts * period) * sfreq % 1, shifts)
    noise = noise_power(spectra)
    movements = _find_movements(spectra, mean, noise)
    steps = _remove_steps(spectra, mean, noise, movements, basis)
    for _ in range(2):  # timing, steps and size each bias the others' fits
        regress(spectra, basis[:, 1:], only_if_broadband=False)
        _remove_scaling(spectra, mean, period)
    terms = steps + [_timing_term(column, artifact, spectra, steps) for column in basis.T[1:]]
    if len(movements):
        # A volume in which the head moved had pulled on the templates at either side.
        _remove_transitions(spectra, artifact, movements)
        terms += _remove_steps(spectra, mean, noise, movements, basis)
        _remove_transitions(spectra, artifact, movements)
    spectra -= follow_drift(spectra, mean, movements, period)
    _remove_slow_changes(spectra, mean, movements, window)
    _restore_eeg(spectra, mean, terms)

    artifact -= spectra
    for part in (artifact, spectra):
        part *= delays(shifts, spectra.shape[2])
        part *= scale
    return Templates(artifact, movements, shifts)


def remove_residual_components(residual: np.ndarray, first_harmonic: int, count: int) -> None:
    """Subtract each channel's leading components over volumes, in place (Niazy et al. 2005)."""
    count = min(count, residual.shape[1] // 4)
    for channel in residual[:, :, first_harmonic:] if count else ():
        parts = np.concatenate([channel.real, channel.imag], axis=1)
        weights = np.linalg.svd(parts, full_matrices=False)[0][:, :count]
        channel -= weights @ (weights.T @ channel)


def _strongest(mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.argsort(np.median(squared(mean) / noise, axis=0))[-_STRONGEST:]


def _mend_cuts(spectra: np.ndarray, cuts: np.ndarray) -> None:
    """Keep the ends of the scan, which are cleaned apart, out of the templates."""
    for cut, (outer, inner) in zip(cuts, ((0, 1), (-1, -2)), strict=True):
        change = fft.rfft(cut * fft.irfft(spectra[:, inner] - spectra[:, outer]))
        spectra[:, outer, 1:] += change[:, 1:]


def _find_movements(residual: np.ndarray, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Volumes at which the artifact takes a new shape and keeps it."""
    strong = _strongest(mean, noise)
    spread = np.sqrt(noise[:, strong])
    shape = (mean[:, strong] / spread).ravel()
    values = (residual[:, :, strong] / spread[:, None]).transpose(1, 0, 2).reshape(-1, shape.size)
    values -= np.outer((values @ shape.conj()).real / (squared(shape).sum() + TINY), shape)
    parts = np.concatenate([values.real, values.imag], axis=1)
    change = _lasting_change(parts)
    threshold = _MOVEMENT_ABOVE * max(np.median(change), 0.5)
    drift = ndimage.median_filter(np.diff(parts, axis=0), (_DRIFTING, 1), mode="mirror")
    parts[1:] -= np.cumsum(drift, axis=0)
    change = np.minimum(change, _lasting_change(parts))
    peaks, _ = signal.find_peaks(change, height=threshold, prominence=threshold / 2, distance=3)
    jumps = np.pad(np.mean(np.diff(parts, axis=0) ** 2, axis=1), 1)
    # In a burst of muscle activity every volume differs from the last; after a movement few do.
    peaks = peaks[change[peaks] > 2 * ndimage.median_filter(jumps, 7, mode="mirror")[peaks]]
    firsts = [peak - 1 + np.argmax(jumps[peak - 1 : peak + 2]) for peak in peaks]
    return np.unique(firsts).astype(int)


def _lasting_change(parts: np.ndarray) -> np.ndarray:
    """The mean square by which ``parts`` (volumes, values) change across each volume's start."""
    steady = np.pad(ndimage.median_filter(parts, (3, 1), mode="mirror"), ((2, 1), (0, 0)), "edge")
    return np.mean((steady[3:] - steady[:-3]) ** 2, axis=1)


def _expected_change(
    power: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    average: Callable[..., np.ndarray] = np.mean,
) -> np.ndarray:
    """Spread the ``power`` of a change at the strongest harmonics over all, as the artifact is."""
    profile = squared(mean).mean(axis=0) + TINY
    strong = _strongest(mean, noise)
    return np.maximum(average(power[:, strong] / profile[strong], axis=1), 0)[:, None] * profile


def _remove_steps(
    residual: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    movements: np.ndarray,
    basis: np.ndarray,
) -> list[_Term]:
    """Give the volumes between two movements a template of their own."""
    if not len(movements):
        return []
    courses = np.arange(residual.shape[1])[:, None] >= movements
    courses = (courses - courses.mean(axis=0)).astype(np.float32)
    # Each step is judged by the part of it that timing cannot explain.
    solver = np.linalg.pinv(courses - basis @ (basis.T @ courses), rcond=1e-3)
    steps = []
    for course, row, size in zip(
        courses.T, solver, (solver @ residual).swapaxes(0, 1), strict=True
    ):
        dilution = float(row @ row) + TINY
        expected = 4 * _expected_change(squared(size), mean, noise)  # err on the artifact's side
        gain = expected / (expected + noise * dilution)
        residual -= course[:, None] * (gain * size)[:, None]
        steps.append(_Term(course, size, gain, row))
    return steps


def _remove_scaling(residual: np.ndarray, mean: np.ndarray, period: float) -> None:
    """Fit each volume's size: one factor for all channels, then what each clearly adds."""
    for common in (True, False):
        noise = noise_power(residual)
        information = squared(mean) / noise
        parts = halves(mean, information.sum(axis=0), period)
        weights = information @ parts.T + TINY  # (channels, halves)
        sizes = np.stack([project(residual, mean * part, noise) for part in parts], axis=1)
        sizes /= weights[:, :, None]
        if common:
            sizes, weights = (np.median(x, axis=0, keepdims=True) for x in (sizes, weights))
        agreed = agreed_courses(sizes, weights)
        if agreed.any():
            residual -= agreed[:, :, None].astype(np.float32) * mean[:, None]


def _remove_transitions(residual: np.ndarray, data: np.ndarray, movements: np.ndarray) -> None:
    """Around a movement, blend the two templates sample by sample."""
    spread = np.sqrt(noise_power(residual))[:, None]
    for movement in movements:
        pair = slice(movement - 1, movement + 1)
        change = np.diff(data[:, pair] - residual[:, pair], axis=1)
        near = slice(max(movement - 2, 0), movement + 2)
        white_change, white = fft.irfft(change / spread), fft.irfft(residual[:, near] / spread)
        width = white.shape[2] / 40
        match = ndimage.gaussian_filter1d((white * white_change).sum(axis=0), width)
        energy = ndimage.gaussian_filter1d((white_change**2).sum(axis=0), width)
        blend = np.clip(match / (energy + 0.01 * energy.mean() + TINY), -1, 1)
        residual[:, near] -= fft.rfft(blend * fft.irfft(change))


def _remove_slow_changes(
    residual: np.ndarray, mean: np.ndarray, movements: np.ndarray, window: int
) -> None:
    """Subtract the sliding mean, which stops at movements, as far as it is artifact."""
    local = np.empty_like(residual)
    for first, last in pairwise([0, *movements, residual.shape[1]]):
        local[:, first:last] = sliding_mean(residual[:, first:last], window)
    noise = noise_power(residual)
    power = squared(local).mean(axis=1)
    # The median, because what one harmonic does says little about the others.
    expected = _expected_change(power - noise / window, mean, noise, np.median)
    local *= np.minimum(2 * expected / (power + TINY), 1)[:, None]
    residual -= local


def _timing_term(
    column: np.ndarray, data: np.ndarray, residual: np.ndarray, steps: list[_Term]
) -> _Term:
    """What has been taken from ``data`` along a timing regressor."""
    size = column @ data - sum(column @ step.course * step.gain * step.size for step in steps)
    left = squared(column @ residual).sum(axis=0) / (squared(size).sum(axis=0) + TINY)
    return _Term(column, size, 1 - np.sqrt(np.minimum(left, 1)), column)


def _restore_eeg(residual: np.ndarray, mean: np.ndarray, terms: list[_Term]) -> None:
    """Put back the EEG that went into the mean and the other terms."""
    # A jolt or a blink in one volume has gone into the templates of all.
    outlying = _outlying(residual)
    bursts = [term.row @ outlying for term in terms]
    burst = outlying.mean(axis=1)
    activity, dilution = SteadyActivity(residual - outlying), 1 / residual.shape[1]
    for term, share in zip(terms, bursts, strict=True):
        share += activity.share_in(term.size - share, float(term.row @ term.row) + TINY)
        residual += term.course[:, None] * (term.gain * share)[:, None]
    taken = burst + activity.share_in(mean - burst, dilution)
    residual += (taken + activity.chance_in(mean - taken, dilution))[:, None]


def _outlying(residual: np.ndarray) -> np.ndarray:
    """The part of ``residual`` in volumes that are far louder than usual over a band."""
    outlying = np.zeros_like(residual)
    for channel, result in zip(residual, outlying, strict=True):
        power = ndimage.uniform_filter1d(squared(channel), 9, axis=1)
        limit = 8 * np.abs(np.median(power, axis=0)) + np.float32(TINY)
        result[:] = channel * (1 - limit / np.maximum(power, limit))
    return outlying
