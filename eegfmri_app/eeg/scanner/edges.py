"""The moments at which a scan, or the file, starts and stops.

There the artifact is cut off, and filtering spreads the cut over all frequencies. A template taken
after filtering does not hold that, so these moments are cleaned first, at the recording's rate.
"""

import numpy as np

from eegfmri_app.eeg.downsample import ArraySource, Source, interpolate, read_padded, sample_at
from eegfmri_app.eeg.scanner.scans import Scan

_N_NEIGHBOURS = 12
_DRIFT_ABOVE = 4.0  # times the power that a trend through the neighbours has by chance
_TRANSIENT = 0.012  # seconds in which an amplifier settles after the gradients switch


def edge_reach(source: Source, sfreq: float) -> float:
    """Seconds to which the anti-aliasing filter spreads a cut."""
    return 36 / min(sfreq, source.sfreq)


def pulse_at(pulse: Source, times: np.ndarray) -> np.ndarray:
    """The estimate of the pulse artifact between its samples."""
    return interpolate(pulse, times, 0.35 * pulse.sfreq, 0.6 * pulse.sfreq)


def clean_edges(
    source: Source,
    pulse: Source | None,
    scan: Scan,
    starts: np.ndarray,
    movements: np.ndarray,
    data: np.ndarray,
    sfreq: float,
) -> None:
    """Redo both ends of ``scan`` in the cleaned ``data``; its volumes begin at ``starts``."""
    reach = edge_reach(source, sfreq)
    still = np.split(starts, movements[(movements > 3) & (movements < len(starts) - 3)])
    for edge, side, lenders in ((scan.start, -1, still[0]), (scan.stop, +1, still[-1][::-1])):
        first = max(int((edge - 1.5 * reach) * sfreq), 0)
        last = min(int((edge + 1.5 * reach) * sfreq) + 1, data.shape[1])
        times = np.arange(first, last) / sfreq
        patch = _clean_edge(source, pulse, times, sfreq, edge, side, lenders, scan.period)
        if patch is not None:
            weight = np.clip(3 - 2 * np.abs(times - edge) / reach, 0, 1)
            data[:, first:last] += weight * (patch - data[:, first:last])


def remove_offset(scan: Scan, data: np.ndarray, sfreq: float) -> None:
    """Level the cleaned ``data`` if it steps up or down for as long as the scan lasts.

    An induced voltage has no mean, but a clipped one has, and templates cannot see it.
    """
    half, context = int(np.ceil((_TRANSIENT + 0.008) * sfreq)), int(3 * sfreq)
    steps, variances = [], []
    for edge, sign in ((round(scan.start * sfreq), 1), (round(scan.stop * sfreq), -1)):
        if half <= edge < data.shape[1] - half:
            steps.append(sign * (data[:, edge + half] - data[:, edge - half]))
            near = data[:, max(edge - context, 0) : edge + context].astype(float)
            changes = np.abs(near[:, 2 * half :] - near[:, : -2 * half])
            variances.append(np.percentile(changes, 68, axis=1) ** 2)
    if not steps:
        return
    step = np.mean(steps, axis=0)
    scores = step**2 * len(steps) / np.maximum(np.mean(variances, axis=0), 1e-300)
    if np.median(scores) > 6 or scores.max() > 50:
        times = np.arange(data.shape[1]) / sfreq
        inside = np.minimum(
            times - scan.start if scan.start * sfreq >= half else np.inf,
            scan.stop - times if scan.stop * sfreq < data.shape[1] - half else np.inf,
        )
        gate = np.clip(0.5 + inside / (2 * _TRANSIENT), 0, 1).astype(np.float32)
        for channel in np.flatnonzero(scores > (1 if np.median(scores) > 6 else 50)):
            data[channel] -= step[channel] * gate


def _clean_edge(
    source: Source,
    pulse: Source | None,
    times: np.ndarray,
    sfreq: float,
    edge: float,
    side: int,
    starts: np.ndarray,
    period: float,
) -> np.ndarray | None:
    """Cleaned (channels, times) near the start (``side`` -1) or stop (+1) of a scan.

    ``starts`` are the onsets of volumes that can lend their artifact, nearest first. The result
    is None if none of them is clear of the edge.
    """
    rate, reach = source.sfreq, edge_reach(source, sfreq)
    first = max(int((times[0] - reach) * rate), 0)
    last = min(int((times[-1] + reach) * rate) + 1, source.n_samples)
    grid = np.arange(first, last) / rate
    scanning = side * (grid - edge) < 0
    if scanning.sum() < 4:
        return None
    span = grid[scanning][[0, -1]]
    own = starts[0] + period * np.floor((span.mean() - starts[0]) / period)
    lags = starts - own
    clear = (span[0] + lags >= starts.min()) & (span[1] + lags <= starts.max() + period)
    lags = lags[clear & (np.abs(lags) > period / 2)][: 3 * _N_NEIGHBOURS]
    if not len(lags):
        return None
    # Volumes sampled at the same phase share even the aliased part of the artifact.
    mismatch = np.abs(lags * rate - np.round(lags * rate))
    lags = lags[np.argsort(mismatch.round(2), kind="stable")][: max(len(lags) // 3, 4)]

    copies = [interpolate(source, grid[scanning] + lag, 0.42 * rate, 0.58 * rate) for lag in lags]
    if pulse is not None:
        for copy, lag in zip(copies, lags, strict=True):
            copy -= pulse_at(pulse, grid[scanning] + lag)
    template = _extrapolate(np.array(copies, dtype=float), lags)
    template -= _volume_mean(source, span[0] + lags, period)
    data = read_padded(source, first, last).astype(float)
    slopes = np.diff(template, axis=1)
    energy = np.maximum(np.sum(slopes**2, axis=1), 1e-300)
    size = np.sum(slopes * np.diff(data[:, scanning], axis=1), axis=1) / energy
    data[:, scanning] -= np.clip(size, 0.8, 1.2)[:, None] * template
    _bridge(data, np.abs(grid - edge) < _TRANSIENT + 3 / rate, max(1, int(0.004 * rate)))
    return sample_at(ArraySource(data, rate), times - grid[0], sfreq)


def _extrapolate(copies: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The mean of ``copies`` (lags, channels, samples), taken on to lag 0 where they drift."""
    mean = copies.mean(axis=0)
    if len(lags) < 4:
        return mean
    changes = copies - mean
    changes -= changes.mean(axis=2, keepdims=True)
    spread = np.linalg.norm(lags - lags.mean())
    trend = np.tensordot((lags - lags.mean()) / spread, changes, axes=1)
    explained = np.sum(trend**2, axis=1)
    chance = (np.sum(changes**2, axis=(0, 2)) - explained) / (len(lags) - 2)
    gain = np.clip(1 - _DRIFT_ABOVE * chance / np.maximum(explained, 1e-300), 0, 1)
    return mean - gain[:, None] * trend * lags.mean() / spread


def _volume_mean(source: Source, starts: np.ndarray, period: float) -> np.ndarray:
    """(channels, 1): the level around ``starts``, over whole volumes, in which artifact cancels."""
    length = round(period * source.sfreq)
    firsts = np.clip(np.round(starts * source.sfreq), 0, source.n_samples - length).astype(int)
    means = [read_padded(source, at, at + length).mean(axis=1, dtype=float) for at in firsts]
    return np.mean(means, axis=0)[:, None]


def _bridge(data: np.ndarray, gap: np.ndarray, support: int) -> None:
    """Replace the samples in ``gap`` by a line between the levels on either side."""
    if not gap.any() or gap.all():
        return
    first, last = np.flatnonzero(gap)[[0, -1]]
    sides = [data[:, max(first - support, 0) : first], data[:, last + 1 : last + 1 + support]]
    levels = [side.mean(axis=1) for side in sides if side.size]
    data[:, first : last + 1] = np.linspace(levels[0], levels[-1], last + 1 - first, axis=1)
