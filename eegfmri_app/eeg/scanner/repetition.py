"""Where a signal repeats itself from one volume to the next, and with what period."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.downsample import ArraySource, read_padded

# Raw artifact has tens to millions of times the EEG's power; what a correction leaves has less
# than the EEG.
PRESENT_ABOVE = 3.0
_LOWEST_ARTIFACT = 12.0  # Hz; below it a steady pulse artifact could pass for a scanner
_LOWEST_EEG = 2.0  # Hz; below it electrode drift would hide the artifact
_LINE_BINS, _LINE_WEIGHT = 3, 0.005  # half the width of the taper's main lobe
_UPSAMPLING = 8
_ALIKE = 0.7  # correlation of a window that is half filled with artifact


@dataclass(frozen=True)
class Repetition:
    """For each window of one period: how much of it recurs in the next, and after how long."""

    starts: np.ndarray  # seconds
    ratios: np.ndarray  # power that recurs over power that does not, in the median channel
    periods: np.ndarray  # seconds


class Windows:
    """Tapered spectra of windows one period long, without the mains, which repeats as well."""

    def __init__(self, recording: ArraySource, period: float, taper: tuple[str, float]) -> None:
        self.recording = recording
        self.length = int(period * recording.sfreq)
        self._n_fft = fft.next_fast_len(self.length, real=True)
        self._taper = signal.get_window(taper, self.length)
        self.frequencies = fft.rfftfreq(self._n_fft, 1 / recording.sfreq)
        self.usable = self.frequencies > _LOWEST_EEG
        for mains in (50, 60):
            nearest = mains * np.maximum(np.round(self.frequencies / mains), 1)
            self.usable &= np.abs(self.frequencies - nearest) > max(2, 3 / period)
        self.usable &= self.frequencies < 0.4 * recording.sfreq
        self.artifact = self.usable & (self.frequencies > _LOWEST_ARTIFACT)
        # Timing is read mostly from below 100 Hz, where aliases of the readout seldom dominate.
        self.low_pass = 1 / (1 + (self.frequencies / 100) ** 4)
        self._reach = min(0.003 * period, 0.006) + 1 / recording.sfreq

    def spectrum(self, start: float) -> np.ndarray:
        """(channels, frequencies) of the window that starts at ``start`` seconds."""
        first = round(start * self.recording.sfreq)
        data = read_padded(self.recording, first, first + self.length).astype(float)
        data = (data - data.mean(axis=1, keepdims=True)) * self._taper
        return self.advance(fft.rfft(data, self._n_fft), start - first / self.recording.sfreq)

    def advance(self, spectrum: np.ndarray, lag: float) -> np.ndarray:
        return spectrum * np.exp(2j * np.pi * self.frequencies * lag)

    def match(self, reference: np.ndarray, spectrum: np.ndarray) -> tuple[float, float]:
        """The lag of ``spectrum`` behind ``reference`` in seconds, and their correlation."""
        pair = np.array([reference, spectrum]) * (self.artifact * self.low_pass)
        pair /= np.maximum(np.linalg.norm(pair, axis=2, keepdims=True), 1e-300)
        products = pair[1] * pair[0].conj()
        cross = products.sum(axis=0)
        rate = 4 * self.recording.sfreq
        steps = np.arange(-int(self._reach * rate), int(self._reach * rate) + 1)
        lag = steps[np.argmax(fft.irfft(cross, 4 * self._n_fft)[steps])] / rate
        omega = 2 * np.pi * self.frequencies
        for _ in range(2):  # Newton's method on the correlation
            turned = self.advance(cross, lag)
            if (curvature := omega**2 @ turned.real) > 0:
                lag -= np.clip(omega @ turned.imag / curvature, -1 / rate, 1 / rate)
        return float(lag), float(np.median(self.advance(products, lag).real.sum(axis=1)))


def beyond_one_line(power: np.ndarray) -> np.ndarray:
    """Play down each channel's strongest line: a scanner makes many, a flicker response one."""
    apart = np.abs(np.arange(power.shape[1]) - np.abs(power).argmax(axis=1, keepdims=True))
    return np.where(apart > _LINE_BINS, power, _LINE_WEIGHT * power)


def measure_repetition(recording: ArraySource, period: float) -> Repetition:
    """Compare every window of ``period`` seconds with the next."""
    # This taper keeps loud mains in its band. It hides a window's ends, so windows overlap.
    windows = Windows(recording, period, ("kaiser", 8.0))
    count = int(2 * recording.n_samples / recording.sfreq / period + 0.02) - 3
    starts = period / 2 * np.arange(count)
    ratios, periods = np.zeros(len(starts)), np.zeros(len(starts))
    bands = np.column_stack([np.ones_like(windows.low_pass), windows.low_pass**2])
    usable, artifact = windows.usable[:, None] * bands, windows.artifact[:, None] * bands
    waiting = [windows.spectrum(0), windows.spectrum(period / 2)]
    for index, start in enumerate(starts):
        current, following = waiting.pop(0), windows.spectrum(start + period)
        waiting.append(following)
        lag, _ = windows.match(current, following)
        aligned = windows.advance(following, lag)
        recurring = beyond_one_line((aligned * current.conj()).real * windows.artifact) @ artifact
        change = np.abs(aligned - current) ** 2 / 2
        # EEG has a good part of its power in the artifact's band. If there is much more below,
        # it is pulse artifact or motion, and must not hide the scanner.
        changing = np.minimum(change @ usable, 8 * change @ artifact)
        floor = 1e-5 * np.abs(current) ** 2 @ ~windows.usable + 1e-300  # what the mains leaks
        ratios[index] = np.median(recurring / np.maximum(changing, floor[:, None]), axis=0).max()
        periods[index] = period + lag
    return Repetition(starts, ratios, periods)


def follow_volumes(recording: ArraySource, seed: float, period: float) -> np.ndarray:
    """Times, a volume apart, at which the window at ``seed`` recurs without a break."""
    windows = Windows(recording, period, ("tukey", 0.25))
    times = _follow(windows, windows.spectrum(seed), seed, period, _ALIKE)
    if len(times) < 6:
        return times
    # Part of one window may be aliased, and differ from volume to volume. Not so in a mean of many.
    index = np.arange(len(times))
    period, first = np.polyfit(index, times, 1)
    near = first + period * index[np.argsort(np.abs(times - seed))[:24]]
    spectra = [windows.spectrum(time) for time in near]
    reference = np.mean(spectra, axis=0)
    usual = np.median([windows.match(reference, spectrum)[1] for spectrum in spectra])
    seed = near[0] + windows.match(reference, spectra[0])[0]
    return _follow(windows, reference, seed, period, _ALIKE * float(usual))


def _follow(
    windows: Windows, reference: np.ndarray, seed: float, period: float, alike: float
) -> np.ndarray:
    latest = windows.recording.n_samples / windows.recording.sfreq - 0.99 * period
    times = [seed]
    for step in (-period, period):
        time, doubtful = seed, list[float]()
        while -0.01 * period <= (time := time + step) <= latest and len(doubtful) < 3:
            spectrum = windows.spectrum(time)
            lag, correlation = windows.match(reference, spectrum)
            if correlation > alike:
                time += lag
                times += [*doubtful, time]
                doubtful = []
            elif _loudness(spectrum, windows) > 0.5 * _loudness(reference, windows):
                doubtful.append(time)  # a jolt of the head hides the scanner, but it runs on
            else:
                break
    return np.sort(times)


def _loudness(spectrum: np.ndarray, windows: Windows) -> float:
    return float(np.median(np.abs(spectrum) ** 2 @ windows.artifact))


def shortest_period(data: np.ndarray, sfreq: float, longest: float) -> float | None:
    """The shortest lag from 20 ms to ``longest`` at which (channels, samples) recurs well."""
    slopes = np.diff(data.astype(float), axis=1)
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    n_fft = fft.next_fast_len(2 * slopes.shape[1], real=True)
    power = np.mean(np.abs(fft.rfft(slopes, n_fft)) ** 2, axis=0)
    rate = _UPSAMPLING * sfreq
    correlation = _UPSAMPLING * fft.irfft(power, _UPSAMPLING * n_fft)[: int(longest * rate)]
    correlation[: int(0.02 * rate)] = 0
    if not correlation.size or correlation.max() < 0.4:
        return None
    first = int(np.argmax(correlation > 0.8 * correlation.max()))
    peak = first + int(np.argmax(correlation[first : first + first // 4]))
    if peak + 1 == len(correlation):
        return None
    before, top, after = correlation[peak - 1 : peak + 2]
    return float(peak + 0.5 * (before - after) / min(before - 2 * top + after, -1e-12)) / rate
