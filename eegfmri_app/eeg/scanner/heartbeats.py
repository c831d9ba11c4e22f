"""Heartbeats from an ECG recorded in the scanner or, failing that, from the pulse artifact."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from eegfmri_app.eeg.fields import BrainFields
from eegfmri_app.eeg.scanner.locked import (
    WORKING_RATE,
    checked,
    cut_epochs,
    fit_waveforms,
    matched_filter,
    refine_peaks,
    tame,
    to_working_rate,
    whiten,
)
from eegfmri_app.errors import DataError

_REFRACTORY = int(0.33 * WORKING_RATE)  # 180 beats a minute
_HALF = int(0.3 * WORKING_RATE)  # of a template: long enough to tell a QRS complex from a T wave
_EARLY = int(0.05 * WORKING_RATE)  # a beat expected this far outside the file may lie in it
_N_SEEDS = 8
_CLEAR_ABOVE = 4.5  # peaks picked from noise reach about 3
_TRUSTED_REPAIRS, _MOST_REPAIRS = 0.05, 0.3


@dataclass(frozen=True)
class Heartbeats:
    """``times`` (seconds) are R peaks if ``source`` is the ECG, else peaks of the artifact."""

    times: np.ndarray
    repaired: np.ndarray  # True for beats that were missed, and put in from the rhythm
    n_rejected: int  # detections that were dropped as too early to be beats
    source: Literal["ecg", "eeg"]
    could_be_brain: bool = False  # as regular slow waves and periodic discharges are

    @property
    def heart_rate(self) -> float:
        """Beats a minute, from the median interval."""
        return float(60 / np.median(np.diff(self.times)))


def find_heartbeats(
    eeg: np.ndarray, ecg: np.ndarray | None, sfreq: float, positions: np.ndarray | None = None
) -> Heartbeats | None:
    """Find the beats in ``ecg`` (samples,), or in ``eeg`` (channels, samples) if that is clearer.

    The recording supplies its own template, so polarity and shape do not matter. The result is
    None if neither signal shows a heartbeat, as in clean EEG without an ECG. Beats that
    `could_be_brain` are given only if there are no others; electrode ``positions`` (channels, 3)
    help to tell.
    """
    checked(eeg, sfreq)
    found = []
    if ecg is not None:
        if ecg.shape != eeg.shape[1:]:
            raise DataError(
                f"The ECG has shape {ecg.shape}, and the EEG {eeg.shape}.",
                "Give one ECG channel that is as long as the EEG.",
            )
        if beats := _detect(checked(ecg[None], sfreq, "ECG"), sfreq, "ecg"):
            if beats.repaired.mean() <= _TRUSTED_REPAIRS:
                return beats
            found.append(beats)
    if beats := _in_eeg(eeg, sfreq, positions):
        found.append(beats)
    return min(found, key=lambda beats: (beats.could_be_brain, beats.repaired.mean()), default=None)


def _in_eeg(eeg: np.ndarray, sfreq: float, positions: np.ndarray | None) -> Heartbeats | None:
    """The beats of the pulse artifact, which may lie under a larger rhythm of the brain."""
    beats = _detect(eeg, sfreq, "eeg")
    if beats is None:
        return None
    live = np.ptp(eeg, axis=1) > 0
    eeg, positions = eeg[live], None if positions is None else positions[live]
    fields = _brain_fields(eeg, sfreq, beats.times, positions)
    if fields is None:
        return beats
    if len(eeg) > 2 * fields.shape[1]:
        beneath = _detect(eeg - fields @ (fields.T @ eeg), sfreq, "eeg")
        if beneath and _brain_fields(eeg, sfreq, beneath.times, positions) is None:
            # What is left of the same rhythm keeps one distance from it.
            phases = np.interp(beneath.times, beats.times, np.arange(len(beats.times)))
            if abs(np.mean(np.exp(2j * np.pi * phases))) < 0.7:
                return beneath
    return replace(beats, could_be_brain=True)


def _brain_fields(
    eeg: np.ndarray, sfreq: float, times: np.ndarray, positions: np.ndarray | None
) -> np.ndarray | None:
    """(channels, 2 or fewer) fields of what recurs at ``times``, if the brain could make it.

    A slow wave or a discharge has one smooth field, or one for the spike and one for the wave.
    The pulse artifact's field turns during a beat, depends on each wire, and is opposite over the
    two sides of the head. Any one of the three is enough.
    """
    data = tame(to_working_rate(eeg, sfreq))
    length = int(np.median(np.diff(times)) * WORKING_RATE)
    epochs = cut_epochs(data, times * WORKING_RATE - length / 2, length).astype(float)
    mean = epochs.mean(axis=0)
    rest = np.hstack(list(epochs - mean))
    background = rest @ rest.T / rest.shape[1]
    locked = mean @ mean.T / length - background / (len(epochs) - 1)  # a mean is never quite empty
    powers, fields = (each[..., ::-1][..., :2] for each in np.linalg.eigh(locked))
    if powers[0] < 0.9 * np.trace(locked) and powers.sum() < 0.985 * np.trace(locked):
        return None
    if positions is not None and (placed := np.isfinite(positions[:, 0])).sum() >= 6:
        field, across = (x[placed, 0] - x[placed, 0].mean() for x in (fields, positions))
        if abs(field @ across) > 0.9 * np.linalg.norm(field) * np.linalg.norm(across):
            return None
    return fields.astype(np.float32) if BrainFields(background, positions).include(locked) else None


def _detect(data: np.ndarray, sfreq: float, source: Literal["ecg", "eeg"]) -> Heartbeats | None:
    live = np.ptp(data, axis=1) > 0
    if not live.any():
        return None
    passband = signal.butter(2, 1.5, "high", fs=WORKING_RATE, output="sos")
    data = signal.sosfiltfilt(passband, to_working_rate(data[live], sfreq)).astype(np.float32)
    spread = np.percentile(np.abs(data), 90, axis=1, keepdims=True)
    data = tame(data / np.maximum(spread, 0.3 * np.median(spread) + 1e-30))
    # Whitening brings out a QRS complex. The pulse artifact is itself what colours the EEG.
    peaks = _first_guess(whiten(data, data)[0] if source == "ecg" else data)
    for _ in range(2):
        if len(peaks) < 5:
            return None
        peaks = peaks + round(_landmark(data, peaks, source))
        starts, ones = peaks / WORKING_RATE, np.ones((len(peaks), 1))
        interval = min(float(np.median(np.diff(starts))), 2.0)
        fit = fit_waveforms(data, WORKING_RATE, starts - 0.4, 0.4 + interval, ones, 60.0)
        white, noise = whiten(data, data - fit)
        white = tame(white)
        template = _template(white, peaks)
        match = _match(white, template)
        peaks = _pick(match)
    if len(peaks) < 5:
        return None

    noise = _match(noise, template)
    clarity = np.median(_held_out_match(white, peaks)) / (1.48 * np.median(np.abs(noise)) + 1e-30)
    kept = _reject_early(peaks, match)
    beats, repaired = _fill_gaps(kept, match)
    n_rejected = len(peaks) - len(kept)
    interval = np.median(np.diff(beats)) / WORKING_RATE
    # A steady rhythm, such as a response to flicker, matches as well between the peaks picked.
    around = cut_epochs(match[None], beats, max(int(interval * WORKING_RATE), 10)).mean(axis=0)[0]
    if around[len(around) // 4 : -len(around) // 4].max() > 0.8 * around[0]:
        return None
    shortest = 0.34 if source == "ecg" else 0.45  # nearer the refractory limit, the EEG misleads
    irregular = (repaired.sum() + n_rejected) / len(beats) > _MOST_REPAIRS
    if clarity < _CLEAR_ABOVE or irregular or not shortest < interval < 1.8:
        return None
    positions = refine_peaks(match, beats)
    times = (positions + _landmark(data, positions, source)) / WORKING_RATE
    inside = (times >= 0) & (times < data.shape[1] / WORKING_RATE)
    return Heartbeats(times[inside], repaired[inside], n_rejected, source)


def _template(data: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    return cut_epochs(data, peaks - _HALF, 2 * _HALF).mean(axis=0)


def _match(data: np.ndarray, template: np.ndarray) -> np.ndarray:
    """The template's size if it were centred on each sample."""
    return matched_filter(np.pad(data, ((0, 0), (_HALF, 0))), template)[: data.shape[1]]


def _held_out_match(data: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """At each peak, the size of a template that is made of the other peaks.

    A template of n peaks holds 1 / n of each one's noise. Over many channels, that is enough to
    match every one of them clearly.
    """
    epochs = cut_epochs(data, peaks - _HALF, 2 * _HALF).reshape(len(peaks), -1)
    others = (epochs.sum(axis=0) - epochs) / (len(peaks) - 1)
    return np.asarray(np.sum(epochs * others, axis=1) / (np.sum(others**2, axis=1) + 1e-30))


def _pick(match: np.ndarray) -> np.ndarray:
    """Peaks that reach half the height that is usual around them."""
    tops = ndimage.maximum_filter1d(match, int(2 * WORKING_RATE))[:: int(WORKING_RATE)]
    usual = np.maximum(
        ndimage.median_filter(tops, 15, mode="mirror"), 0.3 * np.percentile(tops, 75)
    )
    height = 0.5 * np.repeat(usual, int(WORKING_RATE))[: len(match)]
    return signal.find_peaks(match, height=height, distance=_REFRACTORY)[0]


def _first_guess(data: np.ndarray) -> np.ndarray:
    """Grow templates from several loud moments, and keep the one that explains most."""
    data = np.linalg.eigh(data @ data.T)[1][:, -6:].T @ data
    energy = ndimage.gaussian_filter1d(np.sum(data**2, axis=0), 0.04 * WORKING_RATE)
    loud = signal.find_peaks(energy, distance=WORKING_RATE)[0]
    best, best_score = loud, 0.0
    for seed in loud[:: max(len(loud) // _N_SEEDS, 1)]:
        peaks = np.array([seed])
        for _ in range(3):
            if len(peaks):
                template = _template(data, peaks)
                match = _match(data, template)
                peaks = _pick(match)
        if len(peaks) > 2:
            intervals = np.diff(peaks)
            steady = np.sum(np.abs(np.diff(np.log(intervals))) < 0.2) + 1
            score = steady * np.median(match[peaks]) ** 2 * np.sum(template**2)
            if score > best_score:
                best, best_score = peaks, score
    return best


def _usual_intervals(peaks: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(np.diff(peaks), 15, mode="mirror")


def _reject_early(peaks: np.ndarray, match: np.ndarray) -> np.ndarray:
    """Drop, weakest first, detections that split one usual interval in two."""
    while len(peaks) > 5:
        usual = _usual_intervals(peaks)
        extra = 1 + np.flatnonzero(peaks[2:] - peaks[:-2] < 1.4 * usual[1:])
        if not len(extra):
            break
        weakness = np.full(len(peaks), np.inf)
        weakness[extra] = match[peaks[extra]]
        weakest = weakness == ndimage.minimum_filter1d(weakness, 3)
        peaks = peaks[~(weakest & np.isfinite(weakness))]
    return peaks


def _fill_gaps(peaks: np.ndarray, match: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put beats in long intervals, each at the best match near where the rhythm expects it."""
    usual = _usual_intervals(peaks)
    expected = [
        np.arange(peaks[0] - usual[0], -_EARLY, -usual[0]),
        np.arange(peaks[-1] + usual[-1], len(match) + _EARLY, usual[-1]),
    ]
    for index in np.flatnonzero(np.diff(peaks) > 1.6 * usual):
        count = round((peaks[index + 1] - peaks[index]) / usual[index])
        expected.append(np.linspace(peaks[index], peaks[index + 1], count + 1)[1:-1])
    reach = int(0.15 * np.median(usual))
    offsets = np.arange(-reach, reach + 1)
    near = np.clip(np.concatenate(expected).astype(int)[:, None] + offsets, 0, len(match) - 1)
    preference = 0.1 * np.median(match[peaks]) * (offsets / reach) ** 2
    added = near[np.arange(len(near)), np.argmax(match[near] - preference, axis=1)]
    # Beyond the first and last beat, only the signal can tell whether another one fits in.
    outer = np.minimum(added, len(match) - added) < 2 * reach
    beats = np.union1d(peaks, added[~outer | (match[added] > 0.2 * np.median(match[peaks]))])
    return beats, ~np.isin(beats, peaks)


def _landmark(data: np.ndarray, positions: np.ndarray, source: str) -> float:
    """Samples from ``positions`` to the R peak, or to the artifact's greatest field power."""
    reach = int(np.median(np.diff(positions)) / 2) + 2
    mean = cut_epochs(data, positions - reach, 2 * reach).mean(axis=0)
    power = np.sum(mean**2, axis=0)
    if source == "ecg":  # a T wave can be taller than the R peak, but is never as sharp
        sharpness = ndimage.gaussian_filter1d(np.gradient(np.gradient(mean[0])) ** 2, 2)
        power = power * (np.abs(np.arange(len(power)) - np.argmax(sharpness)) <= 4)
    return float(refine_peaks(power, np.array([np.argmax(power)]))[0]) - reach
