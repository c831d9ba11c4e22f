"""Samples at which the amplifier was at the end of its range, or recorded nothing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.spans import true_spans
from eegfmri_app.eeg.downsample import Source

_BLOCK_SECONDS = 0.25
_VALUES_PER_READ = 4_000_000
_LASTING = 0.02  # seconds; a gradient's peak is shorter, and filtering bridges it
_BESIDE = 0.5  # seconds from which the level beside a span is taken
_PILE_UP = 4  # times as many samples as at the next value


@dataclass(frozen=True, eq=False)
class Saturation:
    """Of one channel."""

    n_samples: int
    spans: np.ndarray  # (spans, 2): start and stop, in seconds, of where it lasted


@dataclass(frozen=True, eq=False)
class Extremes:
    """The highest and lowest value (channels, blocks) in each quarter of a second."""

    high: np.ndarray
    low: np.ndarray
    seconds: float  # of a block

    @classmethod
    def of(cls, source: Source) -> "Extremes":
        block, highs, lows = _block(source), [], []
        for _, data in _reads(source):
            starts = np.arange(0, data.shape[1], block)
            highs.append(np.maximum.reduceat(data, starts, axis=1))
            lows.append(np.minimum.reduceat(data, starts, axis=1))
        whole = max(source.n_samples // block, 1)
        return cls(np.hstack(highs)[:, :whole], np.hstack(lows)[:, :whole], block / source.sfreq)

    def still_spans(self, rows: np.ndarray) -> np.ndarray:
        """(spans, 2): seconds in which all these channels are constant, as padding is."""
        still = (self.high[rows] == self.low[rows]).all(axis=0)
        return true_spans(still) * self.seconds

    def repeated(self) -> list[tuple[int, float]]:
        """Channels that reach their very highest or lowest value again, with that value."""
        top, bottom = self.high.max(axis=1), self.low.min(axis=1)
        return [
            (int(row), float(rails[row]))
            for blocks, rails in ((self.high, top), (self.low, bottom))
            for row in np.flatnonzero((top > bottom) & ((blocks == rails[:, None]).sum(1) >= 2))
        ]


def _block(source: Source) -> int:
    return max(round(_BLOCK_SECONDS * source.sfreq), 1)


def _reads(source: Source) -> Iterator[tuple[int, np.ndarray]]:
    step = _block(source) * max(1, _VALUES_PER_READ // (_block(source) * source.n_channels))
    for start in range(0, source.n_samples, step):
        yield start, source.read(start, min(start + step, source.n_samples))


def find_saturation(source: Source, extremes: Extremes) -> dict[int, Saturation]:
    """Find the channels whose samples pile up at their highest or lowest value.

    Parameters
    ----------
    source : Source
        As recorded; filtering and resampling hide saturation.
    extremes : Extremes
        Of `source`.

    Returns
    -------
    dict
        By channel index, for the saturated channels only.
    """
    suspects = extremes.repeated()
    edges: list[list[np.ndarray]] = [[] for _ in suspects]
    runner_up = [(np.inf, 0)] * len(suspects)  # the next value's distance, and its count
    for start, data in _reads(source) if suspects else ():
        for index, (row, rail) in enumerate(suspects):
            distance = np.abs(data[row] - np.float32(rail))
            at_rail = distance == 0
            edges[index].append(start + np.flatnonzero(np.diff(at_rail, prepend=0, append=0)))
            nearest = float(distance.min(where=~at_rail, initial=np.inf))
            known, times = runner_up[index]
            if nearest <= known:
                earlier = times if nearest == known else 0
                runner_up[index] = (nearest, earlier + int((distance == nearest).sum()))

    found: dict[int, Saturation] = {}
    for (row, _), own, (_, n_next) in zip(suspects, edges, runner_up, strict=True):
        values, repeats = np.unique(np.concatenate(own), return_counts=True)
        runs = values[repeats == 1].reshape(-1, 2)  # a run across two reads ends and begins there
        lengths = runs[:, 1] - runs[:, 0]
        if lengths.sum() > _PILE_UP * (n_next + 1):
            spans = runs[lengths >= max(_LASTING * source.sfreq, 3)] / source.sfreq
            other = found.get(row, Saturation(0, np.empty((0, 2))))
            n_samples = other.n_samples + int(lengths.sum())
            found[row] = Saturation(n_samples, np.vstack([other.spans, spans]))
    return found


class Bridged:
    """A recording with a straight line in place of each span of lasting saturation.

    Left in, such a step of millivolts would ring through the high-pass for many seconds.

    Parameters
    ----------
    source : Source
    spans : mapping
        By channel index, (spans, 2): start and stop in seconds.
    """

    def __init__(self, source: Source, spans: Mapping[int, np.ndarray]) -> None:
        self._source, self._lines = source, []
        self.sfreq, self.n_channels = source.sfreq, source.n_channels
        self.n_samples, beside = source.n_samples, round(_BESIDE * source.sfreq)
        for row, own in spans.items():
            for first, last in np.rint(own * source.sfreq).astype(int).tolist():
                sides = (max(first - beside, 0), first), (last, min(last + beside, self.n_samples))
                levels = [np.median(source.read(a, b)[row]) for a, b in sides if b > a] or [0]
                self._lines.append((row, first, last, levels[0], levels[-1]))

    def read(self, start: int, stop: int) -> np.ndarray:
        data = np.array(self._source.read(start, stop))
        for row, first, last, before, after in self._lines:
            if first < stop and last > start:
                samples = np.arange(max(first, start), min(last, stop))
                data[row, samples - start] = np.interp(samples, (first, last), (before, after))
        return data
