"""What is left at each slice harmonic, beside what plain average artifact subtraction leaves.

The plain method (AAS; Allen et al. 2000) subtracts a sliding mean of volumes. It is run on every
recording as a check, and its result is taken wherever it is the better one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.scanner.harmonics import sliding_mean, squared
from eegfmri_app.eeg.scanner.responses import is_response

HALF_WIDTH = 0.5  # Hz at either side of a harmonic that count as part of it
_BESIDE = (1.0, 2.5)  # Hz from a harmonic at which the EEG is measured
_CHANCE = 4.0  # standard deviations


@dataclass(frozen=True)
class HarmonicResidue:
    """RMS microvolts in a band of 1 Hz around each slice harmonic, in the median channel.

    The band holds EEG too, so a harmonic is gone when ``left`` is about ``beside``. The plain mean
    takes one part in ``window`` of the EEG's power, so ``plain`` can lie a few percent under both.
    The recording is taken to be in volts. All arrays are empty if the artifact shows no slices.

    Attributes
    ----------
    frequencies : ndarray, shape (harmonics,)
        Hz, up to 0.4 of the output's sampling rate.
    left : ndarray, shape (harmonics,)
        After gradient removal.
    plain : ndarray, shape (harmonics,)
        After a plain sliding mean of ``window`` volumes instead.
    beside : ndarray, shape (harmonics,)
        After gradient removal, in as wide a band 1 to 2.5 Hz away: the level of the EEG.
    """

    frequencies: np.ndarray
    left: np.ndarray
    plain: np.ndarray
    beside: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        """RMS microvolts by which ``left`` stands above the EEG."""
        return np.sqrt(np.maximum(self.left**2 - self.beside**2, 0))


class PlainCheck:
    """Compares cleaned volumes with the plain mean's, one channel after the other."""

    def __init__(
        self, shape: tuple[int, ...], period: float, harmonics: np.ndarray, window: int
    ) -> None:
        n_channels, n_volumes, length = shape
        self._harmonics, self._window = harmonics, min(window, n_volumes)
        self._shape, self._n_fft = shape, fft.next_fast_len(n_volumes * length, real=True)
        # The first and last volumes hold the ends of the scan, which are cleaned apart.
        ends = length if n_volumes > 4 else 0
        inner = (n_volumes * length) - 2 * ends
        taper = signal.windows.tukey(inner, min(2 * length / inner, 1))
        self._taper = np.pad(taper, ends).astype(np.float32)
        self._to_power = 2 / (self._n_fft * np.sum(taper**2))
        step = length / period / self._n_fft
        self._centres = np.round(harmonics / step).astype(int)[:, None]
        reach = max(round(HALF_WIDTH / step), 1)
        self._bins = self._centres + np.arange(-reach, reach + 1)
        self._offsets = np.arange(int(_BESIDE[0] / step), int(_BESIDE[1] / step) + 1)
        # How many independent values the plain mean takes from the EEG in a band.
        self._n_taken = n_volumes / self._window * max(2 * HALF_WIDTH * period, 1)
        self._ours, self._plain = np.zeros((2, n_channels, *self._bins.shape), dtype=np.complex64)
        self._changes = np.zeros_like(self._ours)  # that would make ours the plain mean's
        self._worse = np.zeros((n_channels, len(harmonics)), dtype=bool)
        self._sides = np.zeros((2, n_channels, len(harmonics)))

    def add(self, channel: int, raw: np.ndarray, cleaned: np.ndarray) -> None:
        """Measure one channel's (volumes, samples) before and after cleaning."""
        ours = self._spectrum(cleaned)
        plain = raw - sliding_mean(raw - raw.mean(axis=1, keepdims=True), self._window)
        self._ours[channel] = ours.take(self._bins, mode="clip")
        self._plain[channel] = self._spectrum(plain).take(self._bins, mode="clip")
        for side, sign in zip(self._sides, (-1, 1), strict=True):
            power = squared(ours.take(self._centres + sign * self._offsets, mode="clip"))
            side[channel] = np.mean(power, axis=1) * self._bins.shape[1] * self._to_power
        # The plain mean always leaves a little less, by taking EEG. That does not count.
        taken = self._sides[:, channel].max(axis=0) / self._window
        gain = self._power(self._ours[channel]) - self._power(self._plain[channel])
        self._worse[channel] = gain > taken * (1 + _CHANCE / np.sqrt(self._n_taken))
        if self._worse[channel].any():
            change = fft.rfft((plain - cleaned).ravel(), self._n_fft)
            self._changes[channel] = change.take(self._bins, mode="clip")

    def _spectrum(self, volumes: np.ndarray) -> np.ndarray:
        return fft.rfft((volumes - volumes.mean()).ravel() * self._taper, self._n_fft)

    def _power(self, bands: np.ndarray) -> np.ndarray:
        return squared(bands).sum(axis=-1, dtype=float) * self._to_power

    def mend(self, cleaned: np.ndarray) -> None:
        """Where the plain mean leaves less, put its result into ``cleaned``.

        Not so where it does that by taking a response to stimulation.
        """
        eeg = self._sides.max(axis=0)
        worse, changes = self._worse, self._plain - self._ours
        for index in np.flatnonzero(worse.any(axis=0)):
            change = changes[:, index] * np.sqrt(self._to_power * changes.shape[2])
            if is_response(change, change * worse[:, index, None], eeg[:, index]):
                worse[:, index] = False
        for channel in np.flatnonzero(worse.any(axis=1)):
            spectrum = np.zeros(self._n_fft // 2 + 1, dtype=np.complex64)
            bands = worse[channel]
            spectrum.put(self._bins[bands], self._changes[channel, bands], mode="clip")
            change = fft.irfft(spectrum, self._n_fft)[: len(self._taper)]
            cleaned[channel] += change.reshape(self._shape[1:])
        self._ours[worse] = self._plain[worse]

    def residue(self) -> HarmonicResidue:
        """The figures of the channels that are not flat."""
        powers = [self._power(self._ours), self._power(self._plain)]
        powers.append(np.sqrt(self._sides.prod(axis=0)))  # cancels the spectrum's slope
        live = powers[0].any(axis=1)
        if not live.any():
            return HarmonicResidue(*np.zeros((4, 0)))
        sizes = (1e6 * np.sqrt(np.median(power[live], axis=0)) for power in powers)
        return HarmonicResidue(self._harmonics, *sizes)
