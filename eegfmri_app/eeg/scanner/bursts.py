"""The gradient artifact of sparse and clustered scans, whose volumes come at uneven times.

A burst is a group of volumes between two silences. Bursts of one shape share a template, as the
volumes of an ordinary scan do (Allen et al. 2000).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from eegfmri_app.eeg.downsample import ArraySource, Source, interpolate, read_padded, sample_at
from eegfmri_app.eeg.scanner.edges import edge_reach, pulse_at
from eegfmri_app.eeg.scanner.scans import Scan, find_scans
from eegfmri_app.eeg.scanner.templates import fit_templates

_SILENCE = 0.5  # seconds; a shorter pause belongs to the burst
_LOUDER = 4  # times the power of the slopes in the silences
_FEWEST_BURSTS = 4
_LONG_BURST = 8  # volumes, which are cleaned as a scan of their own if the burst has no like
_SEARCH = 0.02  # seconds by which a burst may miss its time; less than half a slice
_FADE = 0.05  # seconds
_OVERSAMPLING = 1.25


@dataclass(frozen=True, eq=False)
class Bursts:
    """Times are seconds on the recording's clock."""

    groups: Sequence[tuple[np.ndarray, float]]  # the onsets of like bursts, and their length
    lone: np.ndarray  # (bursts, 2): start and stop of those that have no template


@dataclass(frozen=True)
class _Part:
    """Some samples of a recording."""

    source: Source
    first: int
    n_samples: int

    @property
    def sfreq(self) -> float:
        return self.source.sfreq

    @property
    def n_channels(self) -> int:
        return self.source.n_channels

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.source.read(self.first + start, self.first + stop)


def _slopes(source: Source, start: float, seconds: float) -> np.ndarray:
    first = round(start * source.sfreq)
    return np.diff(read_padded(source, first, first + round(seconds * source.sfreq) + 1), axis=1)


def _is_loud(source: Source, spans: np.ndarray) -> bool:
    """Whether the bursts stand out from the silences after them."""
    sample = spans[:: max(len(spans) // 16, 1)]
    during = [np.mean(_slopes(source, a, min(b - a, 2)) ** 2, axis=1) for a, b in sample]
    after = [np.mean(_slopes(source, b + 0.15, 0.2) ** 2, axis=1) for _, b in sample]
    loud, quiet = (np.median(each, axis=0).astype(float) for each in (during, after))
    return bool(np.median(loud / np.maximum(quiet, 1e-300)) > _LOUDER)


def _aligned(source: Source, onsets: np.ndarray, seconds: float) -> np.ndarray:
    """The onsets, moved to where each burst matches the first. The search follows drift."""
    rate, seconds = source.sfreq, min(seconds, 2.0)
    reference, reach = _slopes(source, onsets[0], seconds), round(_SEARCH * rate)
    result = [round(onsets[0] * rate) / rate]
    for previous, onset in pairwise(onsets):
        first = round((onset + result[-1] - previous) * rate) - reach
        own = _slopes(source, first / rate, seconds + 2 * reach / rate)
        match = signal.fftconvolve(own, reference[:, ::-1], "valid", axes=1).sum(axis=0)
        fine = signal.resample_poly(match.astype(float), 16, 1)
        result.append((first + int(np.argmax(fine)) / 16) / rate)
    return np.array(result)


def find_bursts(
    source: Source, onsets: np.ndarray, acquisition: float
) -> tuple[list[Scan], Bursts | None]:
    """Sort the artifact of uneven volumes by how it can be removed.

    Parameters
    ----------
    source : Source
        The scalp channels.
    onsets : ndarray, shape (volumes,)
        Seconds. Those outside the recording are passed over.
    acquisition : float
        Seconds that one volume takes.

    Returns
    -------
    scans : list of Scan
        Long, even series of volumes.
    bursts : Bursts or None
        The rest. None if the recording shows no artifact.
    """
    duration = source.n_samples / source.sfreq
    bursts = np.split(onsets, 1 + np.flatnonzero(np.diff(onsets) > acquisition + _SILENCE))
    bursts = [each for each in bursts if each[-1] + acquisition > 0 and each[0] < duration]
    spans = np.array([(each[0], each[-1] + acquisition) for each in bursts])
    if not bursts or not _is_loud(source, spans.clip(0, duration)):
        return [], None
    alike: list[list[np.ndarray]] = []
    for burst, (start, stop) in zip(bursts, spans, strict=True):
        for group in alike if start > 0 and stop < duration else ():
            same_length = len(group[0]) == len(burst) and group[0][0] > 0
            if same_length and np.allclose(np.diff(group[0]), np.diff(burst), atol=0.002):
                group.append(burst)
                break
        else:
            alike.append([burst])

    groups, scans, lone = [], [], []
    for group in alike:
        seconds = float(np.ptp(group[0]) + acquisition)
        if len(group) >= _FEWEST_BURSTS:
            groups.append((_aligned(source, np.array([b[0] for b in group]), seconds), seconds))
            continue
        for burst in group:
            found = _as_scans(source, burst, seconds) if len(burst) >= _LONG_BURST else []
            scans += found
            if not found:
                lone.append((burst[0] - _SILENCE / 2, burst[0] + seconds + _SILENCE / 2))
    return sorted(scans, key=lambda scan: scan.start), Bursts(groups, np.reshape(lone, (-1, 2)))


def _as_scans(source: Source, burst: np.ndarray, seconds: float) -> list[Scan]:
    span = np.array([burst[0] - _SILENCE, burst[0] + seconds + _SILENCE])
    first, last = np.rint(span * source.sfreq).clip(0, source.n_samples).astype(int).tolist()
    tr = float(np.median(np.diff(burst)))
    if last - first < _LONG_BURST * tr * source.sfreq or np.ptp(np.diff(burst)) > 0.005:
        return []
    found = find_scans(_Part(source, first, last - first), tr)
    return [scan.later(first / source.sfreq) for scan in found]


def remove_bursts(
    source: Source,
    pulse: Source | None,
    bursts: Bursts,
    data: np.ndarray,
    sfreq: float,
    window: int,
) -> None:
    """Subtract the bursts' templates from `data`, which is `source` at `sfreq`, in place."""
    rate, margin = min(sfreq, source.sfreq), edge_reach(source, sfreq) + _FADE
    for onsets, seconds in bursts.groups:
        span = seconds + 2 * margin
        length = 2 * fft.next_fast_len(int(np.ceil(_OVERSAMPLING * rate * span / 2)), real=True)
        since = np.arange(length) * span / length
        epochs = np.stack([sample_at(source, t - margin + since, sfreq) for t in onsets], axis=1)
        if pulse is not None:
            epochs -= np.stack([pulse_at(pulse, t - margin + since) for t in onsets], axis=1)
        # Both ends are silent, so the line between them is the EEG's drift.
        ends = epochs[..., since < _FADE].mean(-1), epochs[..., since > span - _FADE].mean(-1)
        epochs -= np.linspace(*ends, length, axis=-1, dtype=np.float32)
        spectra = fft.rfft(epochs)
        spectra[:, :, 0] = 0  # an induced voltage has no mean
        fitted = fit_templates(spectra, onsets, span, source.sfreq, np.zeros((2, length)), window)
        fade = np.clip(np.minimum(since, span - since) / _FADE, 0, 1)
        for onset, spectrum in zip(onsets - margin, fitted.spectra.swapaxes(0, 1), strict=True):
            template = ArraySource(fft.irfft(spectrum, length) * fade, length / span)
            first = max(int(np.ceil(onset * sfreq)), 0)
            last = min(int((onset + span) * sfreq), data.shape[1])
            times = np.arange(first, last) / sfreq - onset
            data[:, first:last] -= interpolate(template, times, rate / 2, template.sfreq - rate / 2)
