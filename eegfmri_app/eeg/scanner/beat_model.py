"""How the pulse artifact differs from beat to beat, learnt from all channels at once."""

import numpy as np
from scipy import linalg, ndimage, signal
from sklearn.utils.extmath import randomized_svd

from eegfmri_app.eeg.scanner.locked import (
    WORKING_RATE,
    cut_epochs,
    fit_waveforms,
    matched_filter,
    refine_peaks,
    tame,
    to_working_rate,
    whiten,
    whitening_taps,
)

KNOT_RATE = 70.0
_MARGINS = (0.15, 0.35)  # of an interval, by which a beat's waveform reaches into its neighbours'
_LARGEST_SHIFT = 0.1  # seconds
_BEATS_PER_COMPONENT = 15  # each component takes about 1 / beats of the EEG's power with it
_MOST_COMPONENTS = 12


def fit_beats(
    data: np.ndarray, sfreq: float, starts: np.ndarray, interval: float, weights: np.ndarray
) -> np.ndarray:
    """The artifact in ``data``, given each beat's start and its ``weights`` (beats, waveforms)."""
    first, duration = starts - _MARGINS[0] * interval, (1 + sum(_MARGINS)) * interval
    return fit_waveforms(data, sfreq, first, duration, weights, KNOT_RATE)


def learn_beats(
    data: np.ndarray, starts: np.ndarray, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's start, aligned on its artifact, and its weights for `fit_beats`.

    ``data`` is (channels, samples) at the working rate; ``starts`` and the usual ``interval`` are
    in seconds. The weights are a constant, the beat's size, and its scores on as many components
    of shape as stand out from the EEG.
    """
    length = int(interval * WORKING_RATE)
    given, weights = starts, np.ones((len(starts), 1))
    for round_ in range(4):
        residual = data - fit_beats(data, WORKING_RATE, starts, interval, weights)
        white = whiten(data, tame(residual))
        template = cut_epochs(white, starts * WORKING_RATE, length).mean(axis=0)
        if round_ < 3:
            starts = _align(white, template, given, starts)
        rest = white - fit_beats(white, WORKING_RATE, starts, interval, weights[:, :1])
        coverage = cut_epochs(np.ones_like(white[:1]), starts * WORKING_RATE, length)
        epochs = cut_epochs(rest, starts * WORKING_RATE, length)
        energy = np.sum(coverage * template**2, axis=(1, 2)) + 0.05 * np.sum(template**2) + 1e-30
        sizes = np.einsum("bct,ct->b", epochs, template) / energy
        weights = np.column_stack([np.ones(len(starts)), sizes])
        if round_:
            rest = white - fit_beats(white, WORKING_RATE, starts, interval, weights)
            weights = np.column_stack([weights, _shape_scores(rest, template, starts)])
    return starts, weights


def without_chance(data: np.ndarray, artifact: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``artifact`` without the topographies in which it is no more than EEG fitted by chance.

    A least-squares fit takes up a share of the EEG's power: its parameters over its samples.
    """
    share = (1 + sum(_MARGINS)) * weights.shape[1] / len(weights)
    residual = data - artifact
    spread = np.maximum(residual.std(axis=1, keepdims=True), 1e-30)
    residual /= spread
    scaled = artifact / spread
    noise = (residual @ residual.T).astype(float) + 1e-3 * data.shape[1] * np.eye(len(data))
    ratios, filters = linalg.eigh((scaled @ scaled.T).astype(float), noise)
    gains = 1 - (2 * share / np.maximum(ratios, 2 * share)) ** 2
    return (spread * (noise @ filters * gains) @ filters.T).astype(np.float32) @ scaled


def fit_channels(
    data: np.ndarray, artifact: np.ndarray, sfreq: float, starts: np.ndarray, interval: float
) -> None:
    """Let each channel's ``artifact`` differ in size and delay from the others', in place.

    An electrode on an artery pulses in its own way. The freedom given is what the recording shows
    to be needed: none, if the fit finds as much between the beats as at them.
    """
    owner = np.clip(np.searchsorted(starts, np.arange(data.shape[1]) / sfreq) - 1, 0, None)
    for of_delay in (False, True):
        shape = np.gradient(artifact, axis=1) if of_delay else artifact
        lowered = to_working_rate(data - artifact, sfreq), to_working_rate(shape, sfreq)
        changes = _channel_changes(*lowered, starts * WORKING_RATE, int(interval * WORKING_RATE))
        if changes is not None:
            for channel, change in enumerate(changes.T):
                smooth = ndimage.uniform_filter1d(change[owner], int(0.1 * sfreq))
                artifact[channel] += smooth * shape[channel]


def _channel_changes(
    residual: np.ndarray, shape: np.ndarray, positions: np.ndarray, length: int
) -> np.ndarray | None:
    """(beats, channels): an empirical Bayes estimate of ``shape`` in ``residual``."""
    spread = np.maximum(residual.std(axis=1, keepdims=True), 1e-30)
    taps = whitening_taps(tame(residual / spread), pooled=True)
    residual, shape = (
        signal.oaconvolve(part / spread, taps, mode="same", axes=1) for part in (residual, shape)
    )
    calm = tame(residual)
    covariance = (calm @ calm.T).astype(float) / calm.shape[1]
    ridge = 1e-2 * np.trace(covariance) / len(calm) + 1e-30
    precision = np.linalg.inv(covariance + ridge * np.eye(len(calm)))
    template = cut_epochs(shape, positions, length).mean(axis=0)
    information, axes = np.linalg.eigh(precision * (template @ template.T))
    information = np.maximum(information, 1e-9 * information.max() + 1e-30)
    weighted = precision.astype(np.float32) @ residual
    elsewhere = positions + np.random.default_rng(0).uniform(0.2, 0.8, len(positions)) * length
    locked, control = (
        np.einsum("bct,ct->bc", cut_epochs(weighted, at, length), template) @ axes
        for at in (positions, elsewhere)
    )
    signal_power, noise_power = (
        np.percentile(np.abs(part), 68, axis=0) ** 2 for part in (locked, control)
    )
    if np.median(signal_power / (noise_power + 1e-30)) < 1.25:
        return None
    variance = max(np.median((signal_power - noise_power) / information**2), 0)
    gain = variance * information / (variance * information**2 + noise_power + 1e-30)
    limit = 4 * np.sqrt(variance)  # a blink is not a change of the pulse
    return np.clip((locked * gain) @ axes.T, -limit, limit)


def _align(
    white: np.ndarray, template: np.ndarray, given: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Move each start to the best match with the template nearby (Woody 1967)."""
    margin, reach = 4 * template.shape[1], int(_LARGEST_SHIFT * WORKING_RATE)
    match = matched_filter(np.pad(white, ((0, 0), (margin, margin))), template)
    offsets = np.arange(-3 * reach, 3 * reach + 1)
    near = np.round(given * WORKING_RATE).astype(int)[:, None] + margin + offsets
    # The first and last beats are guesses from the rhythm, and may be further out.
    allowed = np.full((len(given), 1), reach)
    allowed[[0, -1]] = 2 * reach
    scores = np.where(np.abs(offsets) <= allowed, match[near] - 0.1 * (offsets / allowed) ** 2, -9)
    best = near[np.arange(len(near)), np.argmax(scores, axis=1)]
    aligned = (refine_peaks(match, best) - margin) / WORKING_RATE
    return np.where(match[best] > 0.1, aligned, previous)


def _shape_scores(rest: np.ndarray, template: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(beats, components): principal components that are larger at beats than at other times.

    They are sought first where the template is, since a small space holds little EEG, and then
    everywhere.
    """
    length = template.shape[1]
    positions = starts * WORKING_RATE
    epochs = cut_epochs(rest, positions, length)
    elsewhere = positions + np.random.default_rng(0).uniform(0, length, len(starts))
    controls = cut_epochs(rest, elsewhere, length)
    fields, strengths, _ = np.linalg.svd(template, full_matrices=False)
    n_fields = np.searchsorted(np.cumsum(strengths**2), 0.99 * np.sum(strengths**2)) + 1
    envelope = ndimage.gaussian_filter1d(np.sum(template**2, axis=0), 0.1 * length) ** 0.25
    most = min(len(starts) // _BEATS_PER_COMPONENT, _MOST_COMPONENTS)
    scores = np.empty((len(starts), 0))
    for space in (fields[:, :n_fields].T, np.eye(len(template), dtype=np.float32)):
        locked, control = (_calm(part, space, envelope) for part in (epochs, controls))
        locked -= scores @ (scores.T @ locked)
        vectors, sizes = _principal(locked)
        count = np.count_nonzero(sizes > 1.1 * _principal(control)[1][0])
        scores = np.column_stack([scores, vectors[:, : min(count, most - scores.shape[1])]])
    return scores


def _calm(epochs: np.ndarray, space: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Epochs as rows, with outliers turned down so that a blink does not become a component."""
    rows = ((space @ epochs) * envelope).reshape(len(epochs), -1)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    limit = 1.5 * np.median(norms) + 1e-30
    return rows * (limit / np.maximum(norms, limit))


def _principal(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leading left singular vectors and their squared singular values."""
    count = min(_MOST_COMPONENTS, min(rows.shape))
    vectors, sizes, _ = randomized_svd(rows, count, n_iter=6, random_state=0)
    return vectors, sizes**2
