"""Whether a recording holds gradient artifact, and the onset of every volume if it does."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from eegfmri_app.eeg.downsample import (
    ArraySource,
    Decimated,
    Source,
    interpolate,
    output_times,
    read_padded,
)
from eegfmri_app.eeg.scanner.extent import Extent, Landmark, find_extent
from eegfmri_app.eeg.scanner.repetition import (
    PRESENT_ABOVE,
    follow_volumes,
    measure_repetition,
    shortest_period,
)
from eegfmri_app.eeg.scanner.signature import has_gradient_signature
from eegfmri_app.errors import DataError

ASSUMED_LANDMARKS = frozenset({"scan end", "file start"})
_N_CHANNELS = 7
_WANDER = 0.003  # seconds
_BANDWIDTH = 250.0  # Hz; MR-compatible amplifiers pass little more


@dataclass(frozen=True)
class Scan:
    """One uninterrupted stretch of scanning. Times are seconds on the recording's clock."""

    onsets: np.ndarray  # of every complete volume, dummy scans included
    period: float  # the TR as the EEG's clock measures it
    start: float  # of the artifact in this file
    stop: float  # of the artifact in this file
    partial_first: bool  # the file starts within a volume, which is not in `onsets`
    partial_last: bool  # a volume after the last onset was aborted, or cut by the file's end
    landmark: Landmark  # what fixed the onsets' phase
    marker_offset: float  # onsets minus the start of each volume's artifact
    n_marked: int  # volumes that have a marker
    slice_frequency: float | None  # Hz; None if the artifact shows no slices
    power_ratio: float  # of the artifact over everything else: the evidence for this scan

    def later(self, seconds: float) -> "Scan":
        """The same scan on a clock that began so much earlier."""
        start, stop = self.start + seconds, self.stop + seconds
        return replace(self, onsets=self.onsets + seconds, start=start, stop=stop)


def find_scans(source: Source, tr: float, markers: np.ndarray | None = None) -> list[Scan]:
    """Find the scans in a recording from its gradient artifact; none if it is clean or corrected.

    Artifact is present where the power that recurs after one ``tr`` (above 12 Hz, mains left out)
    is over three times the power that does not, and what recurs has the spectrum of switched
    gradients, which a steady heartbeat has not. A scan needs three volumes to be found.
    Volume ``markers`` (seconds) only set the phase of the onsets.
    """
    duration = source.n_samples / source.sfreq
    if not 0.05 <= tr <= duration / 2:
        raise DataError(
            f"A TR of {tr} s does not suit an EEG recording of {duration:.1f} s.",
            "Check that RepetitionTime is in seconds and that the recording is complete.",
        )
    channels = _live_channels(source)
    if not len(channels):
        return []
    thinned = _thin(source, channels)
    repetition = measure_repetition(thinned, tr)
    unclaimed = repetition.ratios > PRESENT_ABOVE
    found = []
    while unclaimed.any():
        seed = int(np.argmax(np.where(unclaimed, repetition.ratios, 0)))
        times = follow_volumes(thinned, repetition.starts[seed], repetition.periods[seed])
        starts = repetition.starts
        unclaimed &= (starts < times[0] - 1.5 * tr) | (starts > times[-1] + tr)
        inside = repetition.ratios[(starts > times[0] - tr / 4) & (starts < times[-1] - 0.75 * tr)]
        if len(inside) and (ratio := float(np.percentile(inside, 75))) > PRESENT_ABOVE:
            if not has_gradient_signature(thinned, times):
                continue
            times, period = _regularise(times, source.sfreq)
            extent = find_extent(source, channels, thinned, times, period)
            found.append((times, period, extent, ratio))
    if not found:
        _refuse_other_period(thinned, tr)

    marks = np.sort(np.asarray([] if markers is None else markers, dtype=float))
    scans = [_scan(source.sfreq, marks, *scan) for scan in found]
    return _share_marker_offset(sorted((s for s in scans if len(s.onsets)), key=lambda s: s.start))


def _live_channels(source: Source) -> np.ndarray:
    """A few channels spread over the montage, neither flat nor, if there is a choice, clipped."""
    length = min(int(source.sfreq / 2), source.n_samples)
    starts = np.linspace(0, source.n_samples - length, 16).astype(int)
    data = np.concatenate([read_padded(source, at, at + length) for at in starts], axis=1)
    live = np.ptp(data, axis=1) > 0
    at_limit = (data == data.max(axis=1)[:, None]) | (data == data.min(axis=1)[:, None])
    unclipped = live & (at_limit.mean(axis=1) < 0.01)
    channels = np.flatnonzero(unclipped if unclipped.sum() >= 3 else live)
    count = min(_N_CHANNELS, len(channels))
    return channels[((np.arange(count) + 0.5) * len(channels) / max(count, 1)).astype(int)]


def _thin(source: Source, channels: np.ndarray) -> ArraySource:
    """The channels at 1000 Hz or less, through a gentle filter that keeps edges sharp."""
    picked = Decimated(source, 2 * _BANDWIDTH, channels)
    if source.sfreq <= 4 * _BANDWIDTH:
        return ArraySource(picked.read(0, picked.n_samples), picked.sfreq)
    times = output_times(source, 4 * _BANDWIDTH)
    return ArraySource(interpolate(picked, times, _BANDWIDTH, 2 * _BANDWIDTH), 4 * _BANDWIDTH)


def _refuse_other_period(thinned: ArraySource, tr: float) -> None:
    """Raw artifact at another TR must not pass for clean EEG."""
    length = min(int(20 * thinned.sfreq), thinned.n_samples)
    starts = range(0, thinned.n_samples - length + 1, length // 2)
    pieces = [thinned.data[:, at : at + length] for at in starts]
    loudest = max(pieces, key=lambda piece: np.median(np.abs(np.diff(piece)).mean(axis=1)))
    period = shortest_period(loudest, thinned.sfreq, length / thinned.sfreq / 3)
    if period is None:
        return
    lag = period * np.ceil(0.3 / period)
    ratios = measure_repetition(ArraySource(loudest, thinned.sfreq), lag).ratios
    if not len(ratios) or np.median(ratios) <= PRESENT_ABOVE:
        return
    # Long windows, so that the lines of a steady heart can be told from a scanner's.
    window = period * np.ceil(2 / period)
    times = window * np.arange(max(int(length / thinned.sfreq / window), 2))
    if has_gradient_signature(ArraySource(loudest, thinned.sfreq), times):
        raise DataError(
            f"The EEG holds an artifact that repeats every {period:.4f} s, but not at the TR of "
            f"{tr} s.",
            "Check RepetitionTime, the EEG's sampling rate, and that the files belong together.",
        )


def _regularise(times: np.ndarray, sfreq: float) -> tuple[np.ndarray, float]:
    """Put the times on a line, unless they stray from it by more than their own error."""
    index = np.arange(len(times))
    every = max(1, len(times) // 200)
    period, first = stats.siegelslopes(times[::every], index[::every])
    errors = np.abs(times - first - period * index)
    close = errors <= 5 * np.median(errors) + 1e-9
    period, first = np.polyfit(index[close], times[close], 1)
    line = first + period * index
    usual, error = np.percentile(np.abs(times - line), 90), max(0.6 / sfreq, 2e-4)
    # A small, smooth wander is the drifting phase of the largest harmonics, not the clock's.
    jumps = np.abs(np.diff(times - line)).max() > error
    strays = usual > (error if jumps else max(error, _WANDER))
    return (times if strays else line), float(period)


def _scan(
    sfreq: float,
    markers: np.ndarray,
    times: np.ndarray,
    period: float,
    extent: Extent,
    ratio: float,
) -> Scan:
    beyond = period * np.arange(1, 5)
    cycle = np.concatenate([times[0] - beyond[::-1], times, times[-1] + beyond])
    starts = cycle + extent.origin - cycle[np.argmin(np.abs(cycle - extent.origin))]
    markers = markers[(markers > extent.start - period / 2) & (markers < extent.stop)]
    offset, n_marked = _marker_offset(starts, markers, period, sfreq)
    length = extent.last_activity
    if n_marked and extent.landmark in ("scan end", "file start"):
        starts, offset = starts + offset, 0.0
    slack = 0.003 + 1 / sfreq
    starts = starts[(starts > extent.start - slack) & (starts + length < extent.stop + slack)]
    return Scan(
        onsets=starts + offset,
        period=period,
        start=extent.start,
        stop=extent.stop,
        partial_first=bool(len(starts) and starts[0] - period + length > extent.start + slack),
        partial_last=bool(len(starts) and extent.stop > starts[-1] + period + 0.01 + 4 / sfreq),
        landmark="markers" if n_marked else extent.landmark,
        marker_offset=offset,
        n_marked=min(n_marked, len(starts)),
        slice_frequency=None if extent.slice_time is None else 1 / extent.slice_time,
        power_ratio=ratio,
    )


def _marker_offset(
    starts: np.ndarray, markers: np.ndarray, period: float, sfreq: float
) -> tuple[float, int]:
    """The lag behind ``starts`` that most markers share, and the number of volumes they mark."""
    if not len(markers):
        return 0.0, 0
    volumes = np.searchsorted(starts, markers - period / 2).clip(max=len(starts) - 1)
    lags = markers - starts[volumes]
    tolerance = max(3 / sfreq, 0.001)
    ordered = np.sort(lags)
    support = np.searchsorted(ordered, ordered + tolerance) - np.arange(len(lags))
    # Of a marker and its double, the earlier one is the scanner's.
    earliest = ordered[np.argmax(support >= 0.8 * support.max())]
    centre = np.median(lags[(lags >= earliest) & (lags < earliest + tolerance)])
    agree = np.abs(lags - centre) < tolerance
    if agree.mean() < 1 / 3:
        raise DataError(
            f"Only {agree.sum()} of {len(markers)} volume markers keep step with the gradient "
            f"artifact, which repeats every {period:.5f} s.",
            "Name the right volume marker, or use none so that the artifact gives the times.",
        )
    _, firsts = np.unique(volumes[agree], return_index=True)
    return float(lags[agree][firsts].mean()), len(firsts)


def _share_marker_offset(scans: list[Scan]) -> list[Scan]:
    """Scans without markers take the phase that markers have in the others."""
    offsets = [scan.marker_offset for scan in scans if scan.n_marked]
    if not offsets:
        return scans
    offset = float(np.median(offsets))
    return [
        scan if scan.n_marked else replace(scan, onsets=scan.onsets + offset, marker_offset=offset)
        for scan in scans
    ]
