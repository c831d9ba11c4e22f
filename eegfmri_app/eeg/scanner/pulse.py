"""Whether EEG holds the pulse artifact, and its removal."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import ndimage, signal

from eegfmri_app.eeg.scanner.beat_channels import fit_channels
from eegfmri_app.eeg.scanner.beat_model import learn_beats
from eegfmri_app.eeg.scanner.heartbeats import Heartbeats
from eegfmri_app.eeg.scanner.locked import (
    WORKING_RATE,
    checked,
    cut_epochs,
    fit_waveforms,
    refine_peaks,
    tame,
    to_working_rate,
)
from eegfmri_app.errors import DataError

PulseMethod = Literal["adaptive", "template", "obs"]
# The heart's own field, and what a correction leaves, have a few percent of the EEG's power. The
# raw artifact has as much as the EEG or more.
PRESENT_ABOVE = 0.2
_QRS = 0.06  # seconds around the R peak that hold the heart's own field
FEWEST_BEATS = 8


@dataclass(frozen=True)
class PulseEvidence:
    """What the EEG shows at the heartbeats."""

    present: bool
    power_ratio: float  # locked to the beats over not locked, in the upper-quartile channel
    delay: float | None  # seconds from R peak to the artifact's peak; None without ECG or artifact


@dataclass(frozen=True)
class PulseRemoval:
    """The cleaned EEG, and how many waveforms were fitted to each beat."""

    data: np.ndarray  # float32 (channels, samples)
    n_waveforms: int


def detect_pulse(eeg: np.ndarray, sfreq: float, beats: Heartbeats | None) -> PulseEvidence:
    """Decide whether ``eeg`` (channels, samples) holds pulse artifact, and measure its delay."""
    live = np.ptp(checked(eeg, sfreq), axis=1) > 0
    if beats is None or not live.any():
        return PulseEvidence(False, 0.0, None)
    times, interval = _checked_beats(beats, eeg.shape[1] / sfreq)
    passband = signal.butter(2, [1, 20], "band", fs=WORKING_RATE, output="sos")
    data = signal.sosfiltfilt(passband, to_working_rate(eeg[live], sfreq)).astype(np.float32)
    first = _QRS if beats.source == "ecg" else -interval / 2 + _QRS
    length = int((interval - 2 * _QRS) * WORKING_RATE)
    epochs = cut_epochs(tame(data), (times + first) * WORKING_RATE, length).astype(float)
    mean = epochs.mean(axis=0)
    other = np.maximum(epochs.var(axis=0, ddof=1).mean(axis=1), 1e-300)
    ratios = np.mean(mean**2, axis=1) / other - 1 / len(epochs)  # a mean is never quite empty
    ratio = max(float(np.percentile(ratios, 75)), 0.0)
    if ratio <= PRESENT_ABOVE or beats.source != "ecg":
        return PulseEvidence(ratio > PRESENT_ABOVE, ratio, None)
    power = np.sum(mean**2, axis=0)
    peak = refine_peaks(power, np.array([np.argmax(power)]))[0]
    return PulseEvidence(True, ratio, float(first + peak / WORKING_RATE))


def remove_pulse(
    eeg: np.ndarray,
    sfreq: float,
    beats: Heartbeats | np.ndarray,
    method: PulseMethod = "adaptive",
    *,
    window: int = 31,
    n_components: int = 3,
) -> PulseRemoval:
    """Subtract the pulse artifact from high-passed ``eeg`` (channels, samples).

    ``beats`` may be plain times in seconds. The methods are:

    - ``adaptive``: each beat's delay, size and shape are fitted over all channels at once.
    - ``template``: the mean of the nearest ``window`` beats (Allen et al. 1998).
    - ``obs``: each channel's mean and first ``n_components`` principal components are fitted to
      each beat (optimal basis set; Niazy et al. 2005).

    Large waves, such as epileptic discharges, are kept out of every method's fit.
    """
    if method not in get_args(PulseMethod) or window < 2 or n_components < 0:
        raise DataError(
            f"There is no pulse method {method!r} with a window of {window} beats and "
            f"{n_components} components.",
            f"Choose from {', '.join(get_args(PulseMethod))}, with a window of at least 2.",
        )
    eeg = np.asarray(checked(eeg, sfreq), dtype=np.float32)
    times, interval = _checked_beats(beats, eeg.shape[1] / sfreq)
    live = np.ptp(eeg, axis=1) > 0
    cleaned = eeg.copy()
    if not live.any():
        return PulseRemoval(cleaned, 0)
    data = eeg[live]
    data -= data.mean(axis=1, keepdims=True)
    lowered = to_working_rate(data, sfreq)
    starts = times + _quiet_lag(lowered, times, interval)
    starts = _with_outer_beats(starts, interval, eeg.shape[1] / sfreq)

    model, waves = learn_beats(lowered, starts, interval)
    _subtract(data, sfreq, waves)
    if method == "adaptive":
        artifact = model.artifact(data, sfreq)
        fit_channels(data, artifact, sfreq, model.starts, interval)
        # The heart's own field keeps time with the R peak, not with the artifact.
        ones, knot_rate = np.ones((len(times), 1)), min(sfreq / 2, 125.0)
        artifact += fit_waveforms(
            data - artifact, sfreq, times - _QRS, 2 * _QRS, ones, knot_rate, model.trust
        )
        n_waveforms = model.weights.shape[1]
    else:
        count = n_components if method == "obs" else None
        artifact = np.array([_by_channel(row, starts * sfreq, window, count) for row in data])
        n_waveforms = 1 + (count or 0)
    cleaned[live] -= artifact
    return PulseRemoval(cleaned, n_waveforms)


def _subtract(data: np.ndarray, sfreq: float, waves: np.ndarray) -> None:
    """Take ``waves``, which are at the working rate, from ``data`` in place."""
    positions = np.arange(data.shape[1]) * WORKING_RATE / sfreq
    during = np.flatnonzero(np.isin(positions.astype(int), np.flatnonzero(waves.any(axis=0))))
    if len(during):
        data[:, during] -= cut_epochs(waves, positions[during], 1)[:, :, 0].T


def _checked_beats(beats: Heartbeats | np.ndarray, duration: float) -> tuple[np.ndarray, float]:
    times = np.unique(beats.times if isinstance(beats, Heartbeats) else beats)
    if len(times) < FEWEST_BEATS or not -2 < times[0] < times[-1] < duration + 2:
        raise DataError(
            f"The {len(times)} heartbeats are too few, or not all in the {duration:.1f} s of EEG.",
            f"Give at least {FEWEST_BEATS} beats, in seconds from the start of the recording.",
        )
    interval = float(np.median(np.diff(times)))
    if not 0.25 < interval < 2.5:
        raise DataError(
            f"The heartbeats are {interval:.2f} s apart.", "Give every beat once, in seconds."
        )
    return times, interval


def _quiet_lag(data: np.ndarray, times: np.ndarray, interval: float) -> float:
    """Seconds from a beat to the lull that comes before its artifact."""
    length = int(interval * WORKING_RATE)
    mean = cut_epochs(tame(data), times * WORKING_RATE - length // 4, length).mean(axis=0)
    power = np.sum(np.gradient(mean, axis=1) ** 2, axis=0)
    power = ndimage.gaussian_filter1d(power, 0.06 * length, mode="wrap")
    peak = int(np.argmax(power))
    lull = peak - (peak - int(np.argmin(power))) % length
    # In a long lull, the part that is nearest to the artifact belongs to this beat.
    return (max(lull, peak - 0.4 * length) - length // 4) / WORKING_RATE


def _with_outer_beats(starts: np.ndarray, interval: float, duration: float) -> np.ndarray:
    """Add the beats just outside the recording, whose artifact reaches into it."""
    before = [starts[0] - np.median(np.diff(starts[:4]))] if 0 < starts[0] < 2 * interval else []
    following = starts[-1] + np.median(np.diff(starts[-4:]))
    after = [following] if duration - interval < following < duration else []
    return np.concatenate([before, starts, after])


def _by_channel(
    channel: np.ndarray, positions: np.ndarray, window: int, n_components: int | None
) -> np.ndarray:
    """One channel's artifact from a sliding mean or, given ``n_components``, a basis set."""
    starts = np.round(positions).astype(int)
    intervals = np.diff(starts)
    length = int(min(intervals.max(), 1.3 * np.median(intervals)))
    samples = starts[:, None] + np.arange(length)
    # Each sample belongs to the latest beat.
    own = (samples >= 0) & (samples < np.append(starts[1:], len(channel))[:, None])
    own &= samples < len(channel)
    epochs = np.where(own, channel[np.clip(samples, 0, len(channel) - 1)], 0).astype(float)
    if n_components is None:
        sums, counts = (
            ndimage.uniform_filter1d(part, window, axis=0, mode="constant") * window
            for part in (epochs, own.astype(float))
        )
        fits = sums / np.maximum(counts, 5)  # a mean of fewer beats is mostly EEG
    else:
        mean = epochs.sum(axis=0) / np.maximum(own.sum(axis=0), 5)
        deviations = (epochs - mean) * own
        components = np.linalg.eigh(deviations.T @ deviations)[1][:, ::-1][:, :n_components]
        basis = np.column_stack([mean / max(np.linalg.norm(mean), 1e-300), components])
        grams = np.einsum("bt,tj,tk->bjk", own, basis, basis, optimize=True)
        grams += 1e-3 * np.eye(basis.shape[1])
        fits = np.linalg.solve(grams, (epochs @ basis)[:, :, None])[:, :, 0] @ basis.T
    artifact = np.zeros_like(channel)
    artifact[samples[own]] = fits[own]
    return artifact
