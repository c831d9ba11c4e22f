"""How the pulse artifact differs from beat to beat, learnt from all channels at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage
from sklearn.utils.extmath import randomized_svd

from eegfmri_app.eeg.scanner.large_waves import LargeWaves
from eegfmri_app.eeg.scanner.locked import (
    WORKING_RATE,
    calmness,
    cut_epochs,
    fit_waveforms,
    matched_filter,
    refine_peaks,
    tame,
    to_working_rate,
    whiten,
)

_KNOT_RATE = 70.0
_ROUNDS = 5
_ROUNDS_BEFORE_WAVES = 2
_MARGINS = (0.15, 0.35)  # of an interval, by which a beat's waveform reaches into its neighbours'
_LARGEST_SHIFT = 0.1  # seconds
_BEATS_PER_COMPONENT = 15  # each component takes about 1 / beats of the EEG's power with it
_MOST_COMPONENTS = 12


@dataclass(frozen=True)
class BeatModel:
    """When each beat's artifact starts (seconds), and how much it holds of each waveform."""

    starts: np.ndarray
    interval: float  # the usual one between beats
    weights: np.ndarray  # (beats, waveforms): a constant, the size, then components of shape
    trust: np.ndarray | None = None  # in each sample at the working rate

    def fit(self, data: np.ndarray, sfreq: float = WORKING_RATE) -> np.ndarray:
        """The artifact in ``data`` (channels, samples), by least squares."""
        first = self.starts - _MARGINS[0] * self.interval
        duration = (1 + sum(_MARGINS)) * self.interval
        return fit_waveforms(data, sfreq, first, duration, self.weights, _KNOT_RATE, self.trust)

    def artifact(self, data: np.ndarray, sfreq: float) -> np.ndarray:
        """The fit, without the topographies in which it is no more than EEG fitted by chance."""
        fit = self.fit(data, sfreq)
        # Least squares takes up a share of the EEG's power: its parameters over its samples.
        share = (1 + sum(_MARGINS)) * self.weights.shape[1] / len(self.weights)
        residual = tame(to_working_rate(data - fit, sfreq))
        spread = np.maximum(residual.std(axis=1, keepdims=True), 1e-30)
        residual /= spread
        fit /= spread
        noise = (residual @ residual.T).astype(float) / residual.shape[1] + 1e-3 * np.eye(len(fit))
        ratios, filters = linalg.eigh((fit @ fit.T).astype(float) / fit.shape[1], noise)
        gains = 1 - (2 * share / np.maximum(ratios, 2 * share)) ** 2
        return (spread * (noise @ filters * gains) @ filters.T).astype(np.float32) @ fit


def learn_beats(
    recorded: np.ndarray, starts: np.ndarray, interval: float
) -> tuple[BeatModel, np.ndarray]:
    """The model of ``recorded`` (channels, samples; working rate), and the waves it leaves out.

    Each round fits the model, whitens by what is left, and estimates delays, sizes and shapes anew.
    Once the model has all three, the large waves that it cannot explain are set aside.
    """
    length = int(interval * WORKING_RATE)
    ones = np.ones((len(starts), 1))
    model = BeatModel(starts, interval, ones)
    data, waves, departure = recorded, None, recorded - model.fit(recorded)
    for round_ in range(_ROUNDS):
        residual = recorded - model.fit(data) if round_ else departure
        if waves:
            data = recorded - waves.part_of(residual)
        elif round_ == _ROUNDS_BEFORE_WAVES:
            # The fit so far holds some of each wave, and the mean beat does not.
            waves = LargeWaves(residual, departure)
            data = recorded - waves.part_of(departure)
        if waves:
            residual -= waves.part_of(residual)
        trust = calmness(residual)
        white, unexplained = whiten(data, residual * trust)
        # Whitening can bring out a burst that was lost in the EEG.
        trust *= (calm := calmness(unexplained))
        unexplained *= calm
        template = cut_epochs(white * trust, model.starts * WORKING_RATE, length).mean(axis=0)
        aligned = _align(white, template, starts, model.starts)
        model = BeatModel(aligned, interval, ones, trust)

        epochs = cut_epochs((white - model.fit(white)) * trust, aligned * WORKING_RATE, length)
        coverage = cut_epochs(trust[None], aligned * WORKING_RATE, length)[:, 0]
        power = np.sum(template**2, axis=0)
        energy = coverage @ power + 0.03 * power.sum() + 1e-30
        sizes = np.einsum("bct,ct->b", epochs, template) / energy
        model = replace(model, weights=np.column_stack([ones, sizes]))
        if round_:
            rest = (white - model.fit(white)) * trust
            scores = _shape_scores(rest, unexplained, template, aligned)
            model = replace(model, weights=np.column_stack([model.weights, scores]))
    return model, recorded - data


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


def _shape_scores(
    rest: np.ndarray, unexplained: np.ndarray, template: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """(beats, components): principal components of ``rest`` that are larger than chance.

    Chance is what the ``unexplained`` signal gives at other times. Components are sought first
    where the template is, since a small space holds little EEG, and then everywhere.
    """
    length = template.shape[1]
    positions = starts * WORKING_RATE
    epochs = cut_epochs(rest, positions, length)
    elsewhere = positions + np.random.default_rng(0).uniform(0, length, len(starts))
    controls = cut_epochs(unexplained, elsewhere, length)
    fields, strengths, _ = np.linalg.svd(template, full_matrices=False)
    n_fields = np.searchsorted(np.cumsum(strengths**2), 0.99 * np.sum(strengths**2)) + 1
    envelope = ndimage.gaussian_filter1d(np.sum(template**2, axis=0), 0.1 * length) ** 0.25
    most = min(len(starts) // _BEATS_PER_COMPONENT, _MOST_COMPONENTS)
    scores = np.empty((len(starts), 0))
    for space in (fields[:, :n_fields].T, np.eye(len(template), dtype=np.float32)):
        locked, control = (_calm(part, space, envelope) for part in (epochs, controls))
        locked -= scores @ (scores.T @ locked)
        vectors, sizes = _principal(locked)
        count = np.count_nonzero(sizes > 1.5 * _principal(control)[1][0])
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
