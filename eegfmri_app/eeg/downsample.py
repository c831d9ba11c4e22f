"""Streamed, zero-phase resampling of recordings that do not fit in memory."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy import signal, special

from eegfmri_app.errors import DataError

PASSBAND = 0.4  # of the target rate; the stopband starts at its Nyquist frequency
ATTENUATION_DB = 100  # takes 10 mV of gradient artifact to 0.1 µV
_PHASES = 256  # kernels are tabulated at this many sub-sample shifts
_VALUES_PER_READ = 2_000_000


class Source(Protocol):
    """A recording that is read piece by piece, in any unit."""

    @property
    def sfreq(self) -> float: ...

    @property
    def n_channels(self) -> int: ...

    @property
    def n_samples(self) -> int: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples ``0 <= start < stop <= n_samples`` as float32 (channels, samples)."""
        ...


@dataclass(frozen=True)
class ArraySource:
    """A recording held in a (channels, samples) array."""

    data: np.ndarray
    sfreq: float

    def __post_init__(self) -> None:
        if self.data.ndim != 2 or self.data.size == 0 or not self.sfreq > 0:
            raise DataError(
                f"The recording has shape {self.data.shape} and a rate of {self.sfreq} Hz.",
                "Give channels by samples and a positive sampling rate.",
            )

    @property
    def n_channels(self) -> int:
        return self.data.shape[0]

    @property
    def n_samples(self) -> int:
        return self.data.shape[1]

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.data[:, start:stop], dtype=np.float32)


class Decimated:
    """A source thinned by a whole factor as it is read, exact below ``keep`` Hz.

    The rate stays at or above four times ``keep``, which makes the filter short.
    """

    def __init__(self, source: Source, keep: float, channels: np.ndarray | None = None) -> None:
        self._source = source
        self._channels = channels
        self._factor = max(1, int(source.sfreq / (4 * keep)))
        self.sfreq = source.sfreq / self._factor
        self.n_channels = source.n_channels if channels is None else len(channels)
        self.n_samples = -(-source.n_samples // self._factor)
        self._band = (keep / source.sfreq, (self.sfreq - keep) / source.sfreq)

    def read(self, start: int, stop: int) -> np.ndarray:
        step = max(256, _VALUES_PER_READ // (self._source.n_channels * self._factor))
        pieces = [self._piece(at, min(at + step, stop)) for at in range(start, stop, step)]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def _piece(self, start: int, stop: int) -> np.ndarray:
        factor = self._factor
        if factor == 1:
            return read_padded(self._source, start, stop, self._channels)
        taps, block = _kernels(*self._band)[0], 32
        n_blocks = -(-(stop - start) // block)
        band = _banded(np.tile(taps, (block, 1)), factor * np.arange(block))
        first = start * factor - len(taps) // 2 + 1
        last = first + (n_blocks - 1) * block * factor + band.shape[1]
        data = read_padded(self._source, first, last, self._channels)
        offset = data[:, :1]
        windows = np.lib.stride_tricks.sliding_window_view(data - offset, band.shape[1], axis=1)
        thinned = windows[:, :: block * factor].transpose(1, 0, 2) @ band.T
        return thinned.transpose(1, 0, 2).reshape(len(data), -1)[:, : stop - start] + offset


def downsample(source: Source, sfreq: float) -> np.ndarray:
    """The whole recording at ``sfreq``, as float32 (channels, samples).

    Sample ``k`` is at ``k / sfreq`` seconds. Content is kept up to 0.4 of the lower of the two
    rates and removed from 0.5 of it. The rates need not be in a simple ratio.
    """
    return sample_at(source, output_times(source, sfreq), sfreq)


def output_times(source: Source, sfreq: float) -> np.ndarray:
    """The times, in seconds, of the samples that `downsample` returns."""
    if not sfreq > 0:
        raise DataError(f"The target sampling rate is {sfreq} Hz.", "Give a positive rate.")
    return np.arange(int(np.ceil(source.n_samples * sfreq / source.sfreq - 1e-6))) / sfreq


def sample_at(source: Source, times: np.ndarray, sfreq: float) -> np.ndarray:
    """The recording, low-passed as for a rate of ``sfreq``, at ascending ``times`` in seconds."""
    rate = min(sfreq, source.sfreq)
    return interpolate(Decimated(source, rate / 2), times, PASSBAND * rate, rate / 2)


def interpolate(source: Source, times: np.ndarray, passband: float, stopband: float) -> np.ndarray:
    """Kaiser-windowed sinc interpolation at ascending ``times``; band edges are in Hz."""
    kernels = _kernels(passband / source.sfreq, stopband / source.sfreq)
    width = kernels.shape[1]
    block, step = 64, 4096
    result = np.empty((source.n_channels, len(times)), dtype=np.float32)
    for at in range(0, len(times), step):
        positions = times[at : at + step] * source.sfreq
        whole = np.floor(positions).astype(int)
        fraction, phase = np.modf((positions - whole) * _PHASES)
        below = kernels[phase.astype(int)]
        above = kernels[np.minimum(phase.astype(int) + 1, _PHASES)]
        rows = below + fraction.astype(np.float32)[:, None] * (above - below)
        data = read_padded(source, whole.min() - width // 2 + 1, whole.max() + width // 2 + 1)
        # Without its offset a flat channel stays flat and float32 keeps its precision.
        offset = data[:, :1]
        data = data - offset
        whole -= whole.min()
        for row in range(0, len(whole), block):
            starts = whole[row : row + block]
            first = starts.min()
            band = _banded(rows[row : row + block], starts - first)
            piece = data[:, first : first + band.shape[1]] @ band.T
            result[:, at + row : at + row + len(starts)] = piece + offset
    return result


def read_padded(
    source: Source, start: int, stop: int, channels: np.ndarray | None = None
) -> np.ndarray:
    """Like ``source.read``, but the first and last values continue beyond the ends."""
    first = min(max(start, 0), source.n_samples - 1)
    last = max(min(stop, source.n_samples), first + 1)
    data = source.read(int(first), int(last))
    if channels is not None:
        data = data[channels]
    if not np.isfinite(data.sum()):
        raise DataError(
            f"The EEG holds values that are not finite between {first / source.sfreq:.1f} and "
            f"{last / source.sfreq:.1f} s.",
            "Export the recording again, or drop the channels that hold them.",
        )
    if (first, last) == (start, stop):
        return data
    return data[:, np.clip(np.arange(start, stop), first, last - 1) - first]


def _banded(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A matrix with each row at its start: filtering becomes one fast matrix product."""
    width = rows.shape[1]
    band = np.zeros((len(rows), starts.max() + width), dtype=np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(band, width, axis=1, writeable=True)
    windows[np.arange(len(rows)), starts] = rows
    return band


@lru_cache(maxsize=16)
def _kernels(passband: float, stopband: float) -> np.ndarray:
    """Low-pass kernels (phases + 1, taps) for shifts of 0 to 1 sample; edges in cycles/sample."""
    n_taps, beta = signal.kaiserord(ATTENUATION_DB, 2 * (stopband - passband))
    half = n_taps // 2 + 1
    lags = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = special.i0(beta * np.sqrt(1 - (lags / half) ** 2)) - 1
    kernels = np.sinc((passband + stopband) * lags) * window
    return (kernels / kernels.sum(axis=1, keepdims=True)).astype(np.float32)
