"""EEG in a narrow band, as slowly varying complex amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from eegfmri_app.eeg.spectra import span_means

_OVERSAMPLING = 16  # samples a second for each hertz of bandwidth
_FLANK = 1.5  # bandwidths to the bands on either side
_GOLDEN_TURN = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class Narrowband:
    """The analytic signal is `amplitudes * exp(2πi * frequency * t)`."""

    amplitudes: np.ndarray  # (channels, samples) complex; sample k is at k / rate seconds
    rate: float
    frequency: float

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.amplitudes.shape[1]) / self.rate

    def epochs(self, onsets: np.ndarray, latencies: np.ndarray) -> np.ndarray:
        """(trials, channels, latencies), with phase taken against each onset."""
        position = np.clip(
            (onsets[:, None] + latencies) * self.rate, 0, self.amplitudes.shape[1] - 1
        )
        before = np.minimum(position.astype(int), self.amplitudes.shape[1] - 2)
        weight = position - before
        values = self.amplitudes[:, before] * (1 - weight) + self.amplitudes[:, before + 1] * weight
        return np.moveaxis(values * np.exp(2j * np.pi * self.frequency * onsets)[:, None], 1, 0)

    def samples(self, good: np.ndarray) -> np.ndarray:
        """Values (channels, samples) of the real signal, at phases spread evenly over the cycle."""
        amplitudes = self.amplitudes[:, good][:, :: _OVERSAMPLING // 8]
        return np.asarray(
            (amplitudes * np.exp(1j * _GOLDEN_TURN * np.arange(amplitudes.shape[1]))).real
        )


def narrowband(
    eeg: np.ndarray, sfreq: float, frequency: float, bandwidth: float = 1.0
) -> Narrowband:
    """Filter (channels, samples) with zero phase, halving it `bandwidth / 2` off `frequency`."""
    length = fft.next_fast_len(eeg.shape[1] + round(10 * sfreq / bandwidth), real=True)
    resolution = sfreq / length
    n_bins = fft.next_fast_len(round(_OVERSAMPLING * bandwidth / resolution))
    centre = round(frequency / resolution)
    bins = centre + np.rint(fft.fftfreq(n_bins) * n_bins).astype(int)
    # A Butterworth band-pass of order 2, run forwards and backwards.
    gain = (
        (bins > 0)
        * (bins < length / 2)
        / (1 + (2 * (bins * resolution - frequency) / bandwidth) ** 4)
    )
    spectrum = fft.rfft(eeg, length)[:, np.clip(bins, 0, length // 2)] * gain
    rate = n_bins * resolution
    times = np.arange(int(eeg.shape[1] / sfreq * rate) + 1) / rate
    amplitudes = fft.ifft(spectrum)[:, : len(times)] * (2 * n_bins / length)
    off_centre = np.exp(2j * np.pi * (centre * resolution - frequency) * times)
    return Narrowband(amplitudes * off_centre, rate, frequency)


@dataclass(frozen=True, eq=False)
class Trials:
    """One task, in the narrow band."""

    samples: np.ndarray  # (channels, samples) real, from the whole recording
    epochs: np.ndarray  # (trials, channels, latencies) complex
    latencies: np.ndarray  # seconds after the onset
    response: np.ndarray  # (latencies,) true in the response window
    baseline: np.ndarray
    flanks: np.ndarray  # (2, trials, channels, window): the bands below and above


def cut_trials(
    eeg: np.ndarray,
    sfreq: float,
    onsets: np.ndarray,
    frequency: float,
    window: tuple[float, float],
    *,
    baseline: tuple[float, float] = (-1.0, 0.0),
    bandwidth: float = 1.0,
    until: float = 0.0,
    bad: np.ndarray | None = None,
) -> Trials:
    """The trials of one run of `eeg` (channels, samples); times are seconds.

    Epochs last to the end of `window`, or `until`. `bad` samples stay out of the statistics of
    the whole recording; leave their trials out of `onsets`.
    """
    band = narrowband(eeg, sfreq, frequency, bandwidth)
    step = min(1 / (_OVERSAMPLING * bandwidth), np.diff(baseline)[0] / 2, np.diff(window)[0] / 2)
    latencies = np.arange(baseline[0] + step / 2, max(window[1], until), step)
    response = (latencies > window[0]) & (latencies < window[1])
    good = np.ones(len(band.times), dtype=bool)
    if bad is not None:  # the filter smears them
        good = span_means(bad[None], sfreq, band.times - 1 / bandwidth, 2 / bandwidth)[:, 0] == 0
    flanks = [
        narrowband(eeg, sfreq, frequency + side * _FLANK * bandwidth, bandwidth).epochs(
            onsets, latencies[response]
        )
        for side in (-1, 1)
    ]
    epochs = band.epochs(onsets, latencies)
    return Trials(
        band.samples(good), epochs, latencies, response, latencies < baseline[1], np.array(flanks)
    )


def join_trials(runs: Sequence[Trials]) -> Trials:
    """Several runs of one task, cut alike."""
    return replace(
        runs[0],
        samples=np.hstack([run.samples for run in runs]),
        epochs=np.concatenate([run.epochs for run in runs]),
        flanks=np.concatenate([run.flanks for run in runs], axis=1),
    )
