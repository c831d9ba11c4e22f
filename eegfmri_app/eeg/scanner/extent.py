"""Where a scan's artifact starts and stops, and where in its cycle a volume begins."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage, signal, stats

from eegfmri_app.eeg.downsample import ArraySource, Source, interpolate, read_padded
from eegfmri_app.eeg.scanner.repetition import shortest_period

Landmark = Literal["markers", "scan start", "pause", "scan end", "file start"]
_NEGLIGIBLE = 0.004  # share of a volume's energy; less than one slice of a hundred
_MARGIN = 32  # samples by which a cycle is extended, so that filtering spares its ends
_BLUR = 0.004  # seconds by which the thinned recording misplaces an edge


@dataclass(frozen=True)
class Extent:
    """Times in seconds. ``origin`` is the start of some volume, found from ``landmark``."""

    start: float
    stop: float
    origin: float
    landmark: Landmark
    last_activity: float  # how long after its start a volume's artifact is all but over
    slice_time: float | None


def find_extent(
    source: Source, channels: np.ndarray, thinned: ArraySource, times: np.ndarray, period: float
) -> Extent:
    """The extent of the scan whose cycle recurs at ``times``; ``thinned`` holds ``channels``."""
    duration = source.n_samples / source.sfreq
    start, silent_before = _edge(thinned, times, period, -1)
    stop, silent_after = _edge(thinned, times, period, +1)
    inside = times[(len(times) - 1) // 2]
    activity = _Activity(source, channels, inside, period)
    start = activity.nearest(start - _BLUR, +1, (start - 0.25, start - _BLUR))
    stop = activity.nearest(stop + _BLUR, -1, (stop + _BLUR, stop + 0.25))

    first = int(inside * thinned.sfreq)
    volume = read_padded(thinned, first, first + int(period * thinned.sfreq))
    slice_time = shortest_period(volume, thinned.sfreq, period / 2)
    if slice_time:
        slice_time *= _parts_of_a_slice(volume, thinned.sfreq, 1 / slice_time)

    landmark: Landmark
    whole_volumes = abs((stop - start + period / 2) % period - period / 2) < _BLUR
    if silent_before > _NEGLIGIBLE:
        origin, landmark = start, "scan start"
    elif (after_pause := activity.after_pause()) is not None:
        origin, landmark = after_pause, "pause"
    elif slice_time and (resumed := _rhythm_break(thinned, inside, period, slice_time)):
        origin = activity.nearest(resumed - _BLUR / 2, +1, (resumed - _BLUR, resumed))
        landmark = "pause"
    elif silent_after > _NEGLIGIBLE and not whole_volumes:
        origin, landmark = activity.resumes(stop), "scan end"
        if abs((origin - start + period / 2) % period - period / 2) < 2 * _BLUR:
            origin = start
    else:
        origin, landmark = start, "file start"
    return Extent(
        start=start if silent_before > _NEGLIGIBLE / 20 else 0.0,
        stop=stop if silent_after > _NEGLIGIBLE / 20 else duration,
        origin=origin,
        landmark=landmark,
        last_activity=activity.length_from(origin),
        slice_time=slice_time,
    )


def _parts_of_a_slice(volume: np.ndarray, sfreq: float, frequency: float) -> int:
    """How many cycles of ``frequency`` make one slice.

    The second or third harmonic can be so large that the artifact seems to repeat at its rate.
    """
    grid, power = signal.periodogram(volume, sfreq, "hann", 4 * volume.shape[1])
    power = power.sum(axis=0)
    for parts in (4, 3, 2):
        step = frequency / parts
        orders = np.arange(1, 2 * parts + 1)
        lines, gaps = (np.interp(step * x, grid, power) for x in (orders, orders + 0.5))
        new = np.gcd(orders, parts) == 1
        large = np.median(lines[new]) > 0.01 * np.median(lines[orders % parts == 0])
        if large and np.median(lines[new]) > 30 * np.median(gaps):
            return parts
    return 1


def _edge(thinned: ArraySource, times: np.ndarray, period: float, side: int) -> tuple[float, float]:
    """Where the cycle stops explaining the signal, and how many volumes are missing beyond that."""
    sfreq = thinned.sfreq
    inward = times[::-side] if side > 0 else times
    anchors = inward[1:17]
    centre = inward[0] + period / 2
    first, last = np.sort([centre - side * period / 2, centre + side * 2.5 * period])
    first, last = max(round(first * sfreq), 0), min(round(last * sfreq), thinned.n_samples)
    grid = np.arange(first, last) / sfreq
    band = (0.35 * sfreq, 0.5 * sfreq)
    cycle = np.arange(-_MARGIN, int(period * sfreq) + _MARGIN) / sfreq
    cycles = [interpolate(thinned, anchor + cycle, *band) for anchor in anchors]
    typical = _smooth_slopes(stats.trim_mean(cycles, 0.2, axis=0), sfreq)
    scale = np.maximum(np.linalg.norm(typical, axis=1, keepdims=True), 1e-30)
    phases = (grid[:-1] - anchors[0]) % period + _MARGIN / sfreq
    predicted = _periodic(typical / scale, sfreq, phases)
    observed = _smooth_slopes(interpolate(thinned, grid, *band), sfreq) / scale
    # Positive where the artifact is there, negative where it should be and is not.
    evidence = np.median(observed**2 - (observed - predicted) ** 2, axis=0)[::side]
    running = np.concatenate([[0], np.cumsum(evidence)])
    edge = int(np.argmax(running))
    missing = np.median(predicted**2, axis=0)[::side][edge:].sum()
    return float(grid[::side][edge]), float(missing)


def _smooth_slopes(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Slopes hold little EEG, and smoothing keeps out aliases, which no other volume predicts."""
    return ndimage.gaussian_filter1d(np.diff(data, axis=1), 0.002 * sfreq, axis=1)


def _rhythm_break(
    thinned: ArraySource, inside: float, period: float, slice_time: float
) -> float | None:
    """The start of a volume, from a pause shorter than a slice, which breaks the slices' rhythm."""
    sfreq, pause = thinned.sfreq, period % slice_time
    if not 0.01 < pause / slice_time < 0.99:
        return None
    grid = inside + np.arange(int(period * sfreq)) / sfreq
    now, later = (
        np.diff(interpolate(thinned, grid + lag, 0.35 * sfreq, 0.5 * sfreq), axis=1)
        for lag in (0, slice_time)
    )
    scale = np.maximum(np.mean(now**2, axis=1, keepdims=True), 1e-30)
    mismatch = np.median((later - now) ** 2 / scale, axis=0)
    steady = ndimage.maximum_filter1d(mismatch, int(2 * slice_time * sfreq))
    limits = np.array([1e-3, 0.2]) * mismatch.max()
    broken = np.flatnonzero(mismatch > np.clip(3 * np.median(steady), *limits))
    gaps = np.diff(broken, prepend=broken[-1] - len(mismatch))
    if gaps.max() < (period - 2.2 * slice_time) * sfreq:
        return None
    # The first slice that nothing follows in time is the volume's last.
    return float(grid[broken[np.argmax(gaps)]]) + slice_time + pause


def _periodic(cycle: np.ndarray, sfreq: float, phases: np.ndarray) -> np.ndarray:
    source = ArraySource(cycle, sfreq)
    order = np.argsort(phases)
    values = np.empty((len(cycle), len(phases)))
    values[:, order] = interpolate(source, phases[order], 0.4 * sfreq, 0.6 * sfreq)
    return values


class _Activity:
    """The artifact's energy sample by sample, at the recording's own rate."""

    def __init__(self, source: Source, channels: np.ndarray, inside: float, period: float) -> None:
        self._source, self._channels, self._period = source, channels, period
        self._first = round(inside * source.sfreq)
        slopes = self._slopes(self._first, self._first + round(period * source.sfreq))
        self._scale = np.maximum(np.mean(slopes**2, axis=1, keepdims=True), 1e-300)
        self._cycle = np.median(slopes**2 / self._scale, axis=0)
        self._loud = np.percentile(self._cycle, 99)
        smooth = ndimage.maximum_filter1d(self._cycle, 3, mode="wrap")
        self._active = np.flatnonzero(smooth > 0.01 * self._loud)

    def _slopes(self, first: int, last: int) -> np.ndarray:
        data = read_padded(self._source, first - 1, last, self._channels)
        return np.diff(data.astype(float), axis=1)

    def _energy(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        first, last = (round(time * self._source.sfreq) for time in (start, stop))
        energy = np.median(self._slopes(first, last) ** 2 / self._scale, axis=0)
        return (np.arange(first, last) - 0.5) / self._source.sfreq, energy

    def nearest(self, time: float, direction: int, quiet: tuple[float, float]) -> float:
        """The first activity from ``time`` on in ``direction``, judged against a quiet span."""
        noise = np.median(self._energy(*quiet)[1])
        threshold = np.clip(50 * noise, 1e-4 * self._loud, 0.1 * self._loud)
        times, energy = self._energy(*sorted([time, time + direction * self._period]))
        return float(times[::direction][np.argmax(energy[::direction] > threshold)])

    def after_pause(self) -> float | None:
        """The end of a silence that is clearly longer than those between slices."""
        if len(self._active) < 2:
            return None
        gaps = np.diff(self._active, append=self._active[0] + len(self._cycle))
        second, longest = np.argsort(gaps)[-2:]
        if gaps[longest] < 1.2 * gaps[second] + 2 + 0.002 * self._source.sfreq:
            return None
        end = (self._first + self._active[longest] + gaps[longest]) / self._source.sfreq
        if end > self._first / self._source.sfreq + self._period:
            end -= self._period
        half = gaps[longest] / self._source.sfreq / 2
        return self.nearest(end - half, +1, (end - 1.5 * half, end - half / 2))

    def resumes(self, time: float) -> float:
        """When the artifact would have gone on, had it not stopped at ``time``."""
        waits = ((self._first + self._active) / self._source.sfreq - time) % self._period
        return time + float(waits.min()) if len(waits) else time

    def length_from(self, origin: float) -> float:
        """How long a volume that starts at ``origin`` takes to spend nearly all its energy."""
        shift = round((origin * self._source.sfreq - self._first) % len(self._cycle))
        energy = np.roll(self._cycle, -shift)
        energy[-int(_BLUR * self._source.sfreq) - 1 :] = 0
        spent = np.cumsum(energy * (energy > 0.01 * self._loud))
        return int(np.argmax(spent >= (1 - _NEGLIGIBLE) * spent[-1])) / self._source.sfreq
