"""How the pulse artifact of one channel departs from what all channels share."""

import numpy as np
from scipy import ndimage, signal

from eegfmri_app.eeg.scanner.locked import (
    WORKING_RATE,
    cut_epochs,
    tame,
    to_working_rate,
    whitening_taps,
)


def fit_channels(
    data: np.ndarray, artifact: np.ndarray, sfreq: float, starts: np.ndarray, interval: float
) -> None:
    """Let each channel's ``artifact`` differ in size and delay from the others', in place.

    An electrode on an artery pulses in its own way. The freedom given is what the recording shows
    to be needed: none, if the fit finds as much between the beats as at them.
    """
    owner = np.clip(np.searchsorted(starts, np.arange(data.shape[1]) / sfreq) - 1, 0, None)
    for of_delay in (False, True):
        shape = np.gradient(artifact, axis=1) if of_delay else artifact
        lowered = to_working_rate(data - artifact, sfreq), to_working_rate(shape, sfreq)
        changes = _channel_changes(*lowered, starts * WORKING_RATE, int(interval * WORKING_RATE))
        if changes is not None:
            for channel, change in enumerate(changes.T):
                smooth = ndimage.uniform_filter1d(change[owner], int(0.1 * sfreq))
                artifact[channel] += smooth * shape[channel]


def _channel_changes(
    residual: np.ndarray, shape: np.ndarray, positions: np.ndarray, length: int
) -> np.ndarray | None:
    """(beats, channels): an empirical Bayes estimate of ``shape`` in ``residual``."""
    spread = np.maximum(residual.std(axis=1, keepdims=True), 1e-30)
    taps = whitening_taps(tame(residual / spread), pooled=True)
    residual, shape = (
        signal.oaconvolve(part / spread, taps, mode="same", axes=1) for part in (residual, shape)
    )
    calm = tame(residual)
    covariance = (calm @ calm.T).astype(float) / calm.shape[1]
    ridge = 1e-2 * np.trace(covariance) / len(calm) + 1e-30
    precision = np.linalg.inv(covariance + ridge * np.eye(len(calm)))
    template = cut_epochs(shape, positions, length).mean(axis=0)
    information, axes = np.linalg.eigh(precision * (template @ template.T))
    information = np.maximum(information, 1e-9 * information.max() + 1e-30)
    weighted = precision.astype(np.float32) @ residual
    elsewhere = positions + np.random.default_rng(0).uniform(0.2, 0.8, len(positions)) * length
    locked, control = (
        np.einsum("bct,ct->bc", cut_epochs(weighted, at, length), template) @ axes
        for at in (positions, elsewhere)
    )
    signal_power, noise_power = (
        np.percentile(np.abs(part), 68, axis=0) ** 2 for part in (locked, control)
    )
    if np.median(signal_power / (noise_power + 1e-30)) < 1.25:
        return None
    variance = max(np.median((signal_power - noise_power) / information**2), 0)
    gain = variance * information / (variance * information**2 + noise_power + 1e-30)
    limit = 4 * np.sqrt(variance)  # a blink is not a change of the pulse
    return np.clip((locked * gain) @ axes.T, -limit, limit)
