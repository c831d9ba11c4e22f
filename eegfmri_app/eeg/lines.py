"""Narrow spectral lines: the mains, and the wandering lines of helium pumps and ventilation.

As in ZapLine (de Cheveigné, 2020), a line is removed from the few spatial components that hold it.
Here that is done only at the times and frequencies where it stands out, so that it follows a line
that wanders, and works on a single channel too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg, ndimage, signal

from eegfmri_app.core.settings import Band
from eegfmri_app.eeg.downsample import PASSBAND
from eegfmri_app.eeg.spectra import welch

MAINS = (50.0, 60.0)
SHORTEST_SECONDS = 30  # in which a line can be told from a rhythm
_WINDOW_SECONDS = 4
_AROUND = 4.0  # Hz at either side, whose median is the background
_STANDS_OUT = 3.0  # times the background
_WIDEST = 1.5  # Hz at either side of its peak that a line may cover
_LOWEST = 15.0  # Hz; slower peaks are rhythms, or responses to flicker
# Above 25 Hz, the brain's steady responses are well under 5 µV.
_TOO_LARGE_ABOVE, _TOO_LARGE = 25.0, 5e-6
_MOST_DIPS = 0.04  # share of the time; a rhythm spends 16% under a quarter of its usual power
_MOST_COMPONENTS = 4  # for each line


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power density (channels, frequencies), and its smooth background."""

    frequencies: np.ndarray
    power: np.ndarray
    background: np.ndarray

    @classmethod
    def of(cls, data: np.ndarray, sfreq: float) -> "Spectrum":
        length = min(round(_WINDOW_SECONDS * sfreq), data.shape[1])
        frequencies, power = welch(data, sfreq, length)
        width = 2 * round(_AROUND / frequencies[1]) + 1
        power = power.astype(float)
        background = ndimage.median_filter(power, (1, width), mode="nearest")
        return cls(frequencies, power, np.maximum(background, 1e-300))

    @property
    def ratios(self) -> np.ndarray:
        return np.asarray(self.power / self.background)

    def between(self, low: float, high: float) -> np.ndarray:
        return np.asarray((self.frequencies >= low) & (self.frequencies <= high))

    def excess(self, low: float, high: float) -> np.ndarray:
        """(channels,) power above the background, in the data's unit squared."""
        above = (self.power - self.background)[:, self.between(low, high)]
        return np.asarray(np.maximum(above.sum(axis=1), 0) * self.frequencies[1])

    def level(self, low: float, high: float) -> np.ndarray:
        """(channels,) power of the background."""
        return np.asarray(self.background[:, self.between(low, high)].sum(1) * self.frequencies[1])


@dataclass(frozen=True, eq=False)
class Line:
    """A narrow peak that is no brain rhythm, as it is too steady or too large."""

    frequency: float  # Hz
    band: Band  # that it wanders in
    amplitude: float  # of a sine of its power, in the channel where it is largest
    is_machine: bool  # otherwise it may be a response to a steady stimulus
    filters: np.ndarray  # (components, channels); they give the background a density of 1
    patterns: np.ndarray  # (channels, components)


def mains_heights(spectrum: Spectrum, sfreq: float) -> dict[float, float]:
    """How many times the background each mains frequency stands, in the upper-quartile channel."""
    return {
        mains: float(np.percentile(spectrum.ratios[:, near].max(axis=1), 75))
        for mains in MAINS
        if mains < PASSBAND * sfreq and (near := spectrum.between(mains - 0.3, mains + 0.3)).any()
    }


def _peaks(spectrum: Spectrum, highest: float) -> list[tuple[float, Band]]:
    """Each narrow peak's frequency, and the band that it covers."""
    frequencies, ratios = spectrum.frequencies, spectrum.ratios.max(axis=0)
    free, peaks = spectrum.between(_LOWEST, highest), []
    while (ratios * free).max(initial=0) > _STANDS_OUT:
        top = int(np.argmax(ratios * free))
        own = spectrum.ratios[np.argmax(spectrum.ratios[:, top])]
        near = np.abs(frequencies - frequencies[top]) <= _WIDEST
        # A thousandth of a tall peak is its skirt, or a neighbour's.
        labels, _ = ndimage.label((own > max(1.5, own[top] / 1000)) & near & free)
        covered = frequencies[labels == labels[top]]
        band = (float(covered[0] - frequencies[1]), float(covered[-1] + frequencies[1]))
        peaks.append((float(frequencies[top]), band))
        free &= ~spectrum.between(*band)
    return peaks


def _background_covariance(flanks: np.ndarray) -> np.ndarray:
    """Of Fourier coefficients (channels, n). Loud ones, as of another line, count for less."""
    scale = np.maximum(np.median(np.abs(flanks), axis=1, keepdims=True), 1e-300)
    loudness = ndimage.uniform_filter1d(np.mean(np.abs(flanks / scale) ** 2, axis=0), 9)
    quiet = flanks[:, loudness <= 2 * np.median(loudness)]
    covariance = (quiet @ quiet.conj().T).real / quiet.shape[1]
    ridge = max(1e-3, len(flanks) / quiet.shape[1]) * np.diag(covariance)
    return np.asarray(covariance + np.diag(ridge + 1e-9 * ridge.max()))


@dataclass(frozen=True, eq=False)
class _Components:
    """The spatial components that stand out in a band, and their courses there."""

    filters: np.ndarray
    patterns: np.ndarray
    courses: np.ndarray  # (components, samples), complex
    rate: float  # Hz

    def keep_their_size(self, seconds: float = 0, dip: float = 0.25) -> bool:
        """Whether their power, averaged over `seconds`, stays up for long without dipping."""
        power = np.sum(np.abs(self.courses) ** 2, axis=0)
        power = ndimage.uniform_filter1d(power, max(round(seconds * self.rate), 1))
        minute = min(round(60 * self.rate), len(power))
        usual = ndimage.median_filter(power, minute, mode="mirror")
        on = usual > _STANDS_OUT * len(self.courses)
        if on.sum() < min(minute, len(power) / 2):
            return False
        return bool(np.mean(power[on] < dip * usual[on]) < _MOST_DIPS)

    def wander(self) -> bool:
        """Whether no single frequency holds them throughout."""
        taper = signal.windows.hann(self.courses.shape[1])
        power = np.sum(np.abs(fft.fft(self.courses * taper, axis=1)) ** 2, axis=0)
        return bool(np.convolve(power, np.ones(3), "same").max() < 0.4 * power.sum())


class _Fourier:
    """A whole recording's Fourier coefficients, with a density of 1 for white noise of size 1."""

    def __init__(self, data: np.ndarray, sfreq: float) -> None:
        self._duration = data.shape[1] / sfreq
        # Tapered, so that a tall line does not leak into its own background.
        taper = signal.windows.tukey(data.shape[1], 6 / self._duration).astype(np.float32)
        self._values = fft.rfft(data * taper) / np.sqrt(taper @ taper)
        self._frequencies = fft.rfftfreq(data.shape[1], 1 / sfreq)

    def components(self, band: Band, most: int) -> _Components | None:
        outside = np.maximum(band[0] - self._frequencies, self._frequencies - band[1])
        inside = self._values[:, outside <= 0].astype(complex)
        flanks = self._values[:, (outside > 0) & (outside < _AROUND)].astype(complex)
        background, (n_channels, n_values) = _background_covariance(flanks), inside.shape
        heights, vectors = linalg.eigh((inside @ inside.conj().T).real / n_values, background)
        chance = (1 + np.sqrt(n_channels / (2 * n_values))) ** 2
        filters = vectors[:, heights > 1.5 * chance].T[::-1][:most]
        if not len(filters):
            return None
        rate, courses = n_values / self._duration, fft.ifft(filters @ inside, norm="ortho")
        untapered = slice(round(3 * rate), n_values - round(3 * rate))
        return _Components(filters, background @ filters.T, courses[:, untapered], rate)


def _judge(
    fourier: _Fourier, spectrum: Spectrum, frequency: float, band: Band, neighbours: Band
) -> Line | None:
    """`neighbours` is the band that the peak covers together with those that touch it."""
    if not (own := fourier.components(band, _MOST_COMPONENTS)):
        return None
    amplitude = float(np.sqrt(2 * spectrum.excess(*band).max()))
    is_large = frequency > _TOO_LARGE_ABOVE and amplitude > _TOO_LARGE
    is_steady = own.keep_their_size()
    if is_large and not is_steady:  # two lines that cross, or beat against each other
        together = fourier.components(neighbours, 2 * _MOST_COMPONENTS)
        is_steady = bool(together and together.keep_their_size(seconds=1, dip=0.5))
    if not (is_steady or is_large):
        return None
    is_machine = is_steady and (is_large or own.wander())
    return Line(frequency, band, amplitude, is_machine, own.filters, own.patterns)


def _with_neighbours(band: Band, bands: Sequence[Band], apart: float) -> Band:
    """The band that reaches over all that are linked to `band` by gaps of under `apart` Hz."""
    for _ in bands:
        near = [each for each in bands if each[0] < band[1] + apart and each[1] > band[0] - apart]
        band = (min(low for low, _ in near), max(high for _, high in near))
    return band


def find_lines(data: np.ndarray, sfreq: float, highest: float) -> list[Line]:
    """Find the narrow lines of a recording.

    A machine's line keeps its size, where a rhythm waxes and wanes and a response follows its
    stimulus. It also wanders in frequency, or is too large for the brain; a steady stimulus is
    neither.

    Parameters
    ----------
    data : ndarray, shape (channels, samples)
        Volts, without a gap.
    sfreq : float
        Hz.
    highest : float
        Hz up to which lines are looked for.

    Returns
    -------
    list of Line
        The tallest first.
    """
    if data.shape[1] < SHORTEST_SECONDS * sfreq or not data.any():
        return []
    spectrum = Spectrum.of(data, sfreq)
    if not (peaks := _peaks(spectrum, highest)):
        return []
    fourier, bands = _Fourier(data, sfreq), [band for _, band in peaks]
    judged = (
        _judge(fourier, spectrum, frequency, band, _with_neighbours(band, bands, 0.5))
        for frequency, band in peaks
    )
    lines = list(filter(None, judged))
    # Lines that lie close share their components, or removing one would smear the other.
    machines = [line.band for line in lines if line.is_machine]
    for index, line in enumerate(lines):
        band = _with_neighbours(line.band, machines, 2.0) if line.is_machine else line.band
        if band != line.band and (shared := fourier.components(band, 2 * _MOST_COMPONENTS)):
            lines[index] = replace(line, filters=shared.filters, patterns=shared.patterns)
    return lines


def remove_lines(data: np.ndarray, sfreq: float, lines: Sequence[Line]) -> np.ndarray:
    """`data` (channels, samples) without the `lines` that `find_lines` found in its channels."""
    length = 4 * round(_WINDOW_SECONDS * sfreq / 4)
    frames = signal.ShortTimeFFT(signal.windows.hann(length, sym=False), length // 4, sfreq)
    cleaned, n_samples = data.copy(), data.shape[1]
    for line in lines:
        courses = np.pad(line.filters @ cleaned, ((0, 0), (0, max(length - n_samples, 0))))
        cells = frames.stft(courses)
        power = np.abs(cells) ** 2 / (frames.win @ frames.win)
        # Where the recording starts and stops, the line is cut off and spreads.
        at_end = np.abs(frames.t(courses.shape[1])[:, None] - [0, n_samples / sfreq]).min(1) < 1.5
        reach = np.where(at_end, _AROUND, 0.5)
        inside = (frames.f[:, None] >= line.band[0] - reach) & (
            frames.f[:, None] <= line.band[1] + reach
        )
        share = 1 - (_STANDS_OUT / np.maximum(power, _STANDS_OUT)) ** 2
        removed = frames.istft(cells * share * inside, k1=courses.shape[1])[:, :n_samples]
        cleaned -= (line.patterns @ removed).astype(data.dtype)
    return cleaned
