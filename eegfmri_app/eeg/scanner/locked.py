"""Signals that are locked to heartbeats: cutting them out, whitening, and fitting waveforms."""

import numpy as np
from scipy import fft, linalg, ndimage, signal, sparse

from eegfmri_app.eeg.downsample import ArraySource, interpolate
from eegfmri_app.errors import DataError

WORKING_RATE = 100.0  # the pulse artifact has next to nothing above 30 Hz
_MOST_COMPONENTS = 48
SHORTEST_SECONDS = 10  # that hold enough heartbeats


def checked(data: np.ndarray, sfreq: float, name: str = "EEG") -> np.ndarray:
    """``data`` if it is (channels, samples), finite and long enough to hold some heartbeats."""
    if data.ndim != 2 or not len(data) or data.shape[1] < SHORTEST_SECONDS * sfreq or sfreq < 50:
        raise DataError(
            f"The {name} has shape {data.shape} at {sfreq} Hz.",
            f"Give channels by samples, for at least {SHORTEST_SECONDS} s at 50 Hz or more.",
        )
    if not np.isfinite(data).all():
        raise DataError(
            f"The {name} holds values that are not finite.", "Drop the channels that hold them."
        )
    return data


def to_working_rate(data: np.ndarray, sfreq: float) -> np.ndarray:
    """(channels, samples) at `WORKING_RATE`, without offsets or content above 30 to 45 Hz."""
    times = np.arange(int(data.shape[1] / sfreq * WORKING_RATE)) / WORKING_RATE
    stopband = min(45.0, sfreq / 2)
    lowered = interpolate(ArraySource(data, sfreq), times, stopband * 2 / 3, stopband)
    return lowered - np.median(lowered, axis=1, keepdims=True)


def cut_epochs(data: np.ndarray, positions: np.ndarray, length: int) -> np.ndarray:
    """(positions, channels, length) from fractional sample ``positions`` on; zero outside."""
    whole = np.floor(positions).astype(int)
    before = max(1 - whole.min(), 0)
    padded = np.pad(data, ((0, 0), (before, max(whole.max() + length + 3 - data.shape[1], 0))))
    windows = np.lib.stride_tricks.sliding_window_view(padded, length + 3, axis=1)
    wide = windows.transpose(1, 0, 2)[whole + before - 1]
    x = (positions - whole).astype(data.dtype)[:, None, None]
    return (  # cubic Lagrange interpolation
        wide[..., :-3] * (-x * (x - 1) * (x - 2) / 6)
        + wide[..., 1:-2] * ((x + 1) * (x - 1) * (x - 2) / 2)
        + wide[..., 2:-1] * (-(x + 1) * x * (x - 2) / 2)
        + wide[..., 3:] * ((x + 1) * x * (x - 1) / 6)
    )


def whiten(data: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``data`` and ``noise`` (at the working rate) through the filters that make ``noise`` white.

    EEG is far from white in space and time, so what is fitted after whitening takes up much less
    of it.
    """
    spread = np.sqrt(np.mean(noise**2, axis=1, keepdims=True, dtype=float))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0).astype(np.float32)
    data, noise = data * scale, noise * scale
    data, noise = _decorrelate(data, noise)
    taps = whitening_taps(noise)
    data, noise = (signal.oaconvolve(part, taps, mode="same", axes=1) for part in (data, noise))
    return _decorrelate(data, noise)


def whitening_taps(noise: np.ndarray, pooled: bool = False) -> np.ndarray:
    """Zero-phase filters that flatten each row's spectrum from 1 to 25 Hz, or one for all rows."""
    length = int(WORKING_RATE)
    segments = noise[:, : noise.shape[1] // length * length].reshape(len(noise), -1, length)
    spectra = fft.rfft(segments * np.hanning(length).astype(np.float32))
    frequencies, power = (
        fft.rfftfreq(length, 1 / WORKING_RATE),
        np.mean(np.abs(spectra) ** 2, axis=1),
    )
    if pooled:
        power = power.mean(axis=0, keepdims=True)
    power = np.maximum(power, 1e-3 * power.mean(axis=1, keepdims=True)) + 1e-20
    gain = power**-0.5 * np.interp(frequencies, [0, 1, 25, 32], [0, 1, 1, 0])
    taps = np.roll(fft.irfft(gain, length), length // 2, axis=1)[:, 1:] * np.hanning(length - 1)
    return taps.astype(np.float32)


def _decorrelate(data: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(data) > _MOST_COMPONENTS:
        leading = np.linalg.eigh(data @ data.T)[1][:, -_MOST_COMPONENTS:].T
        data, noise = leading @ data, leading @ noise
    variances, directions = np.linalg.eigh((noise @ noise.T).astype(float) / noise.shape[1])
    # The floor keeps empty directions, as after an average reference, from being blown up.
    floor = 1e-3 * variances.mean() + 1e-20
    unmixing = (directions / np.sqrt(np.maximum(variances, 0) + floor)).T.astype(np.float32)
    return unmixing @ data, unmixing @ noise


def matched_filter(data: np.ndarray, template: np.ndarray) -> np.ndarray:
    """The size of ``template`` (channels, length) in ``data``, if it started at each sample."""
    match = signal.oaconvolve(data, template[:, ::-1], axes=1).sum(axis=0)
    return match[template.shape[1] - 1 :] / max(float(np.sum(template**2)), 1e-30)


def refine_peaks(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Fractional positions of the ``peaks`` of ``values``, from a parabola through each."""
    before, top, after = (values[np.clip(peaks + step, 0, len(values) - 1)] for step in (-1, 0, 1))
    curvature = np.minimum(before - 2 * top + after, -1e-30)
    return peaks + np.clip(0.5 * (before - after) / curvature, -0.5, 0.5)


def fit_waveforms(
    data: np.ndarray,
    sfreq: float,
    starts: np.ndarray,
    duration: float,
    weights: np.ndarray,
    knot_rate: float,
    trust: np.ndarray | None = None,
) -> np.ndarray:
    """The least-squares fit to ``data`` of waveforms that follow each of ``starts`` (seconds).

    Each column of ``weights`` (beats, waveforms) gives one waveform's size in every beat. The
    waveforms are cubic splines of ``duration`` seconds, and add up where beats overlap.
    ``trust`` (at the working rate) weighs the samples, as `calmness` does.
    """
    n_knots = int(duration * knot_rate)
    splines = _splines(starts, n_knots, knot_rate, sfreq, data.shape[1])
    weights = weights / np.maximum(np.sqrt(np.mean(weights**2, axis=0)), 1e-30)
    weighted = splines.T
    if trust is not None:
        at = np.arange(data.shape[1]) * WORKING_RATE / sfreq
        weighted = weighted @ sparse.diags(np.interp(at, np.arange(len(trust)), trust) ** 2)
    gram = _mixed(weighted @ splines, weights)
    # With a steady heart, overlapping waveforms cannot be told apart, nor do they need to be.
    gram[np.diag_indices_from(gram)] += 1e-4 * gram.diagonal().mean()
    factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    fit = np.empty(data.shape, dtype=np.float32)
    for first in range(0, len(data), 32):
        channels = slice(first, first + 32)
        products = (weighted @ data[channels].T).reshape(len(starts), -1)
        knots = linalg.cho_solve(factor, (weights.T @ products).reshape(len(gram), -1))
        each = weights @ knots.reshape(weights.shape[1], -1)
        fit[channels] = (splines @ each.reshape(splines.shape[1], -1)).T
    return fit


def _mixed(overlaps: sparse.spmatrix, weights: np.ndarray) -> np.ndarray:
    """K' `overlaps` K for K = kron(`weights`, I), summed over the pairs of beats that overlap."""
    (n_beats, n_waveforms), entries = weights.shape, overlaps.tocoo()
    n_knots = overlaps.shape[0] // n_beats
    (beat, knot), (other, its_knot) = (np.divmod(each, n_knots) for each in entries.coords)
    reach = int(np.abs(other - beat).max(initial=0))
    by_pair = sparse.coo_array(
        (entries.data, (knot * n_knots + its_knot, (other - beat + reach) * n_beats + beat)),
        shape=(n_knots**2, (2 * reach + 1) * n_beats),
    )
    neighbours = np.array([np.roll(weights, -step, axis=0) for step in range(-reach, reach + 1)])
    products = (weights[:, :, None] * neighbours[:, :, None, :]).reshape(-1, n_waveforms**2)
    gram = (by_pair @ products).reshape(n_knots, n_knots, n_waveforms, n_waveforms)
    return np.asarray(gram.transpose(2, 0, 3, 1).reshape(n_knots * n_waveforms, -1))


def _splines(
    starts: np.ndarray, n_knots: int, knot_rate: float, sfreq: float, n_samples: int
) -> sparse.csr_matrix:
    """(samples, beats * knots): cubic B-splines laid out from each start."""
    reach = int((n_knots + 3) / knot_rate * sfreq) + 2
    samples = np.ceil((starts - 2 / knot_rate) * sfreq).astype(int)[:, None] + np.arange(reach)
    x, whole = np.modf((samples / sfreq - starts[:, None]) * knot_rate + 4)
    pieces = [(1 - x) ** 3, 4 + x**2 * (3 * x - 6), 1 + 3 * x * (1 + x - x**2), x**3]
    values = np.stack(pieces, axis=2) / 6
    knots = whole.astype(int)[:, :, None] + np.arange(-5, -1)
    rows = np.broadcast_to(samples[:, :, None], knots.shape)
    valid = (knots >= 0) & (knots < n_knots) & (rows >= 0) & (rows < n_samples)
    columns = knots + n_knots * np.arange(len(starts))[:, None, None]
    shape = (n_samples, len(starts) * n_knots)
    return sparse.csr_matrix((values[valid], (rows[valid], columns[valid])), shape=shape)


def tame(data: np.ndarray) -> np.ndarray:
    """``data`` (at the working rate) with stretches far louder than usual turned down."""
    return data * calmness(data)


def calmness(data: np.ndarray) -> np.ndarray:
    """(samples,): 1 where ``data`` is as loud as usual, less in a movement or a burst of noise."""
    power = ndimage.uniform_filter1d(np.mean(data**2, axis=0, dtype=float), int(2 * WORKING_RATE))
    limit = 3 * np.median(power[power > 1e-6 * power.mean()]) if power.any() else 1.0
    return np.sqrt(limit / np.maximum(power, limit)).astype(np.float32)
