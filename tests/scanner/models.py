"""EEG to plant artifacts in, and artifact models that share nothing with the simulator's."""

from fractions import Fraction

import mne
import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.downsample import ArraySource, downsample

RATE = 250.0


def cap(n_channels):
    """Positions spread over the upper half of a head, in metres."""
    height = (np.arange(n_channels) + 0.5) / n_channels
    angle = 2.39996 * np.arange(n_channels)
    ring = np.sqrt(1 - height**2)
    return 0.095 * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def simulated_eeg(n_channels, sfreq, duration, rng):
    """10 µV of spatially smooth 1/f activity with an alpha rhythm, and sensor noise."""
    n_samples, n_sources = round(duration * RATE), 40
    frequencies = fft.rfftfreq(n_samples, 1 / RATE)
    alpha = np.exp(-0.5 * ((frequencies - 10.3) / 0.8) ** 2) * (np.arange(n_sources) < 8)[:, None]
    shape = (1 + frequencies) ** -0.8 + alpha
    sources = fft.irfft(fft.rfft(rng.standard_normal((n_sources, n_samples))) * shape, n_samples)
    centres = cap(n_sources)[rng.permutation(n_sources)]
    distances = np.linalg.norm(cap(n_channels)[:, None] - centres, axis=2)
    eeg = np.exp(-((distances / 0.06) ** 2)) @ sources
    eeg = 10e-6 * eeg / eeg.std() + 1e-6 * rng.standard_normal(eeg.shape)
    return at_rate(eeg, RATE, sfreq)


def at_rate(data, sfreq, target):
    ratio = Fraction(target / sfreq).limit_denominator(1000)
    resampled = signal.resample_poly(
        data, ratio.numerator, ratio.denominator, axis=-1, window=("kaiser", 9), padtype="line"
    )
    return resampled.astype(np.float32)


def rest_eeg(reference):
    """Real resting EEG (19, samples) and ECG at 500 Hz, without the padding at the file's end."""
    raw = mne.io.read_raw_edf(reference / "data/rest_eeg/Subject00_1.edf", verbose="error")
    data = raw.get_data(tmax=179.0)
    return data[:19], data[20], raw.info["sfreq"]


def erp_eeg(reference):
    """Real task EEG (32, samples) at 128 Hz, the targets' times, and the index of Pz."""
    raw = mne.io.read_raw_eeglab(reference / "data/erp/eeglab_data.set", verbose="error")
    targets = raw.annotations.onset[raw.annotations.description == "square"]
    return raw.get_data(tmax=238.0), targets, raw.ch_names.index("Pz"), raw.info["sfreq"]


def burst_gradient(
    n_channels, sfreq, duration, onsets, n_slices, rng, *, active=1.0, stop=np.inf, step_at=np.inf
):
    """Slices made of tone bursts, biphasic spikes and a sawtooth, with no amplifier filter.

    Each channel has its own mixture and slow drift, and its own change of gain at ``step_at``.
    Slices fill the fraction ``active`` of a volume, and are cut off at ``stop``.
    """
    times = np.arange(round(duration * sfreq)) / sfreq
    slice_time = active * np.median(np.diff(onsets)) / n_slices
    volume = np.maximum(np.searchsorted(onsets, times, side="right") - 1, 0)
    number, phase = np.divmod((times - onsets[volume]) / slice_time, 1)
    scanning = (number >= 0) & (number < n_slices) & (times < stop)
    seconds, top = phase * slice_time, min(0.3 * sfreq, 700)
    spike = (seconds - 0.3 * slice_time) * top / 0.6
    shapes = scanning * np.array(
        [
            np.sin(np.pi * phase) ** 2 * np.sin(2 * np.pi * top * seconds),
            2 * spike * np.exp(-(spike**2)),
            0.3 * sum(np.sin(2 * np.pi * k * phase) / k for k in range(1, int(top * slice_time))),
            0.3 * np.sin(2 * np.pi * phase) * np.sin(np.pi * (number + 0.5) / n_slices),
        ]
    )
    data = (2e-3 * rng.standard_normal((n_channels, 4))).astype("f4") @ shapes.astype("f4")
    for channel in data:
        drift = 0.01 * np.sin(2 * np.pi * (times / rng.uniform(100, 300) + rng.random()))
        channel *= 1 + drift + 0.04 * rng.standard_normal() * (times > step_at)
    return data


def ringing_pulse(n_channels, sfreq, duration, rng, *, amplitude=45e-6, interval=0.8, t_wave=1.3):
    """Damped oscillations that outlast a beat and differ in every channel; ECG; R-peak times.

    Beats vary in size (overall and in each channel), delay, and the weight of a second waveform.
    """
    count = int(duration / interval * 1.3) + 5
    wander = signal.lfilter([0.03], [1, -0.85], rng.standard_normal(count))
    beats = np.cumsum(interval * (1 + wander)) - 1.5
    times = np.arange(round(duration * sfreq)) / sfreq
    lags = np.arange(0, 1.2, 0.001)
    tones = rng.uniform(2, 11, (2, n_channels, 3, 1))
    waves = np.sin(2 * np.pi * (tones * lags + rng.random(tones.shape))).sum(axis=2)
    waves *= (lags / 0.07) ** 2 * np.exp(-lags / 0.07) * rng.uniform(0.5, 1.5, (n_channels, 1))
    eeg, ecg = np.zeros((n_channels, len(times)), dtype=np.float32), np.zeros(len(times))
    for beat in beats:
        near = slice(*np.searchsorted(times, [beat - 0.1, beat + 1.4]))
        time = times[near] - beat
        sizes = 1 + 0.2 * rng.standard_normal() + 0.04 * rng.standard_normal((n_channels, 1))
        shape = sizes * waves[0] + 0.2 * rng.standard_normal() * waves[1]
        index = (time - 0.12 - 0.012 * rng.standard_normal()) * 1000
        eeg[:, near] += shape[:, np.clip(index.round().astype(int), 0, len(lags) - 1)]
        ecg[near] += np.interp(time, [-0.04, -0.025, 0, 0.025, 0.05], [0, 0.1, -1, 0.4, 0])
        ecg[near] -= t_wave * np.sin(np.pi * np.clip((time - 0.12) / 0.2, 0, 1)) ** 2
    ecg = 8e-4 * (ecg + 0.03 * rng.standard_normal(len(times)) + 0.5 * np.sin(1.7 * times))
    return eeg * (amplitude / eeg.std()), ecg, beats[(beats >= 0) & (beats < duration)]


def lowered(data, sfreq):
    return downsample(ArraySource(np.atleast_2d(data), sfreq), RATE)


def band(data, low=1.0, high=30.0, sfreq=RATE):
    return signal.sosfiltfilt(signal.butter(4, [low, high], "band", fs=sfreq, output="sos"), data)


def high_passed(data):
    return signal.sosfiltfilt(signal.butter(4, 0.5, "high", fs=RATE, output="sos"), data)


def error(cleaned, truth, start=0.0, stop=None, low=1.0, high=30.0):
    """RMS of the error over RMS of the true EEG, in a band and a span of seconds."""
    span = slice(max(round(start * RATE), 0), None if stop is None else round(stop * RATE))
    wrong, right = band(cleaned - truth, low, high)[:, span], band(truth, low, high)[:, span]
    return float(np.linalg.norm(wrong) / np.linalg.norm(right))


def beat_scores(found, true, tolerance=0.05):
    """The share of true beats that were found, and of found beats that are false."""
    distances = np.abs(found[:, None] - true)
    return np.mean(distances.min(axis=0) < tolerance), np.mean(distances.min(axis=1) >= tolerance)
