"""The data records of EDF and BDF, in which each signal has a rate of its own."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.signal import firwin, resample_poly

from eegfmri_app.dataset.readers.stored import Rows

_REACH = 16  # samples of a slow signal, to each side, that enter an interpolated value


@dataclass(frozen=True)
class Signal:
    """One signal of the header. Its values are `gain` times the stored integers, plus `shift`."""

    label: str
    unit: str
    first: int  # the samples that come before it in a record
    per_record: int
    gain: float
    shift: float
    is_scaled: bool  # false if the header's ranges are empty
    is_trigger: bool


@dataclass(frozen=True)
class Records:
    path: Path
    offset: int  # bytes of header
    shape: tuple[int, int]  # records, and bytes in each
    width: int  # bytes in a sample

    @cached_property
    def _content(self) -> np.ndarray:
        return np.asarray(np.memmap(self.path, np.uint8, "r", self.offset, self.shape))

    def anew(self) -> "Records":
        """With a map of its own, so that the pages that it reads leave memory when it does."""
        return replace(self)

    def bytes_of(self, signal: Signal) -> np.ndarray:
        """(records, bytes), mapped from disk."""
        start = signal.first * self.width
        return self._content[:, start : start + signal.per_record * self.width]

    def values(self, signal: Signal, start: int, stop: int) -> np.ndarray:
        """Samples `start` up to `stop` of a signal, at its own rate."""
        first, skipped = divmod(start, signal.per_record)
        content = self.bytes_of(signal)[first : math.ceil(stop / signal.per_record)].ravel()
        content = content[skipped * self.width : (skipped + stop - start) * self.width]
        if self.width == 2:
            return np.asarray(content.view("<i2") * signal.gain + signal.shift)
        # Each sample is read with the byte before it, which the shift then drops.
        padded = np.concatenate([np.zeros(1, np.uint8), content])
        words = np.ndarray(stop - start, "<i4", padded, strides=(3,))
        return np.asarray((words >> 8) * signal.gain + signal.shift)


@lru_cache(maxsize=16)
def _interpolator(up: int) -> np.ndarray:
    """A windowed sinc, each phase of which passes a constant unchanged."""
    taps = firwin(2 * _REACH * up + 1, 1 / up, window=("kaiser", 8.0))
    phases = np.arange(len(taps)) % up
    return np.asarray(taps / np.bincount(phases, taps)[phases] / up)


@dataclass(frozen=True)
class RecordSamples:
    """Signals at one common rate. A value does not depend on the stretch that is asked for."""

    records: Records
    signals: tuple[Signal, ...]
    per_record: int
    gaps_before: tuple[int, ...]  # records
    may_be_nan = False

    @property
    def n_samples(self) -> int:
        return self.records.shape[0] * self.per_record

    def whole_channel(self, row: int) -> np.ndarray:
        signal = self.signals[row]
        return self.records.anew().values(signal, 0, self.records.shape[0] * signal.per_record)

    def _held(self, signal: Signal, start: int, stop: int) -> np.ndarray:
        """A trigger keeps its code until the next sample."""
        own = np.arange(start, stop) * signal.per_record // self.per_record
        return np.asarray(self.records.values(signal, own[0], own[-1] + 1)[own - own[0]])

    def _interpolated(self, signal: Signal, start: int, stop: int) -> np.ndarray:
        """A stretch with no gap in it, from samples of the same side of any gap."""
        bounds = [0, *self.gaps_before, self.records.shape[0]]
        after = bisect_right(bounds, start // self.per_record)
        shared = math.gcd(self.per_record, signal.per_record)
        up, down = self.per_record // shared, signal.per_record // shared
        # The two rates meet once in each cycle of `up` fast and `down` slow samples.
        margin = math.ceil(_REACH / down)
        first = max(start // up - margin, bounds[after - 1] * shared)
        last = min(math.ceil(stop / up) + margin, bounds[after] * shared)
        slow = self.records.values(signal, first * down, last * down)
        fast = resample_poly(slow, up, down, window=_interpolator(up), padtype="edge")
        return np.asarray(fast[start - first * up : stop - first * up])

    def _channel(self, signal: Signal, start: int, stop: int) -> np.ndarray:
        if signal.per_record == self.per_record:
            return self.records.values(signal, start, stop)
        if signal.is_trigger:
            return self._held(signal, start, stop)
        gaps = [record * self.per_record for record in self.gaps_before]
        cuts = [start, *(gap for gap in gaps if start < gap < stop), stop]
        return np.concatenate([self._interpolated(signal, *span) for span in pairwise(cuts)])

    def read(self, rows: Rows, start: int, stop: int) -> np.ndarray:
        chosen = np.arange(len(self.signals))[rows]
        values = np.empty((len(chosen), stop - start))
        mapped = replace(self, records=self.records.anew())
        for index, row in enumerate(chosen):
            values[index] = mapped._channel(self.signals[row], start, stop)
        return values
