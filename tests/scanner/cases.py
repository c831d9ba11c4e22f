"""Whole recordings with both artifacts, for the tests and for validation/cleaning.py."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from eegfmri_app.eeg.downsample import ArraySource
from eegfmri_app.eeg.scanner.clean import high_pass, remove_artifacts
from eegfmri_app.eeg.scanner.scans import find_scans
from eegfmri_app.simulate.gradient import simulate_gradient
from eegfmri_app.simulate.pulse import simulate_pulse
from tests.scanner.models import RATE, band, burst_gradient, cap, error, lowered, ringing_pulse

TR = 2.0
MODELS = ("simulator", "second")


@dataclass(frozen=True)
class Case:
    """``source`` holds the EEG channels, the ECG and any loops; ``truth`` is the EEG alone."""

    source: ArraySource
    truth: np.ndarray
    onsets: np.ndarray
    markers: np.ndarray
    beats: np.ndarray

    def clean(self, markers=False, ecg=True, loops=False, **options):
        """The scans, and the cleaning."""
        count = len(self.truth)
        scans = find_scans(self.source, TR, self.markers if markers else None)
        others = count if ecg else None, range(count + 1, self.source.n_channels if loops else 0)
        return scans, remove_artifacts(self.source, scans, RATE, range(count), *others, **options)

    def errors(self, data):
        """Error over true EEG in 1-30 Hz: in the scan, and its first and last four volumes."""
        start, stop = self.onsets[0], self.onsets[-1] + TR
        spans = (start, stop), (start, start + 4 * TR), (stop - 4 * TR, stop)
        return [error(data[: len(self.truth)], self.truth, *span) for span in spans]


def as_cleaned(eeg, sfreq):
    """``eeg`` through the filters that cleaning applies."""
    truth = lowered(eeg, sfreq)
    high_pass(truth, RATE, 0.5)
    return truth


def in_scanner(eeg, sfreq, model, seed, size=4.0):
    """``eeg`` under simulated gradient artifact, with one movement, and pulse artifact.

    The pulse artifact has ``size`` times the RMS that the EEG has in 1-30 Hz. Markers jitter by a
    sample; the first three and one more are missing, and one is doubled.
    """
    rng = np.random.default_rng(seed)
    count, duration = len(eeg), eeg.shape[1] / sfreq
    truth = as_cleaned(eeg, sfreq)
    amplitude, start, moved = size * band(truth).std(), rng.uniform(3, 5), 0.4 * duration
    if model == "simulator":
        scan = simulate_gradient(
            cap(count + 5), sfreq, duration, start, TR, 30, rng, movements=[moved]
        )
        options = {"amplitude": amplitude, "inverted_ecg": True, "t_wave": 1.2, "n_loops": 4}
        pulse = simulate_pulse(cap(count), sfreq, duration, rng, **options)
        onsets, beats, data = scan.onsets, pulse.beats, scan.read()
        data += np.vstack([pulse.eeg, pulse.ecg, pulse.loops])
    else:
        onsets = start + TR * (1 - 130e-6) * np.arange(int((duration - start - 1) / TR))
        data = burst_gradient(count + 1, sfreq, duration, onsets, 37, rng, step_at=moved)
        artifact, ecg, beats = ringing_pulse(count, sfreq, duration, rng, amplitude=amplitude)
        data += np.vstack([artifact, ecg])
    data[:count] += eeg
    markers = (np.round(onsets * sfreq) + rng.integers(-1, 2, len(onsets))) / sfreq
    markers = np.append(np.delete(markers, [0, 1, 2, 11]), markers[7] + 0.01)
    return Case(ArraySource(data, sfreq), truth, onsets, markers, beats)


def flicker(n_channels, sfreq, duration, frequency, trial, seed):
    """A 3 µV response (channels, samples) in trials at free times; its phasor; the onsets."""
    rng = np.random.default_rng(seed)
    onsets = 7 + np.cumsum(np.append(0, rng.uniform(1.4, 2, int(duration / trial)) * trial))
    onsets = onsets[onsets < duration - trial - 3]
    times = np.arange(round(duration * sfreq)) / sfreq
    phasor = np.zeros(len(times), dtype=complex)
    for onset in onsets:
        during = (times >= onset) & (times < onset + trial)
        phasor[during] = np.exp(2j * np.pi * frequency * (times[during] - onset))
    field = np.exp(-0.5 * ((np.arange(n_channels) / n_channels - 0.8) / 0.15) ** 2)
    return (3e-6 * np.outer(field, phasor.imag)).astype(np.float32), phasor, onsets


def flicker_kept(cleaned, truth, phasor):
    """The response's amplitude at its best channel, over that in the true EEG."""
    phasor = phasor[:: len(phasor) // truth.shape[1]]
    channel = round(0.8 * len(truth))
    return abs(cleaned[channel] @ phasor) / abs(truth[channel] @ phasor)


def alpha_kept(cleaned, truth):
    """Power in 8-13 Hz over that in the true EEG, at the channel that has most."""
    frequencies, power = signal.welch(np.array([cleaned[: len(truth)], truth]), RATE, nperseg=500)
    after, before = power[:, :, (frequencies >= 8) & (frequencies <= 13)].sum(axis=2)
    return after[before.argmax()] / before.max()


def p3_kept(cleaned, truth, targets, channel):
    """The mean response from 380 to 480 ms, from a 200 ms baseline, over that in the true EEG."""
    samples = np.round(targets * RATE).astype(int)[:, None] + np.arange(-50, 120)
    after, before = (data[channel][samples].mean(axis=0) for data in (cleaned, truth))
    return (after[145:].mean() - after[:50].mean()) / (before[145:].mean() - before[:50].mean())
