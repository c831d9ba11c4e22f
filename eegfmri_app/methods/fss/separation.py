"""Functional source separation on plain arrays, with its quality on held-out trials."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from eegfmri_app.methods.fss import detection
from eegfmri_app.methods.fss.contrast import Contrast, Response, negentropy
from eegfmri_app.methods.fss.narrowband import Trials
from eegfmri_app.methods.fss.optimise import by_annealing, by_gradient

Envelope = Literal["auto", "evoked", "induced"]
Optimiser = Literal["gradient", "annealing"]
MIN_TRIALS = 6
FOLDS = 5
_MOST_SAMPLES = 6000  # of one task, for J
_DRAWS = 999
LOCKED_ABOVE = 0.3


@dataclass(frozen=True, eq=False)
class Separation:
    weights: np.ndarray  # (channels,) give the source, with variance 1
    pattern: np.ndarray  # (channels,) what the source adds to each channel
    ica_weights: np.ndarray  # the same for λ = 0
    ica_pattern: np.ndarray
    rank: int
    evoked: bool  # otherwise each trial had its own envelope
    locked_share: float
    p: float  # of there being no response
    task_p: list[float]  # the same for each task by itself
    contrast: float
    # For "fss", "ica", "fastica" and "raw": each task's trials (trials, latencies), every one
    # through a filter that was fitted, or a channel that was chosen, without it.
    held_out: dict[str, list[np.ndarray]]


def envelope(epochs: np.ndarray, evoked: bool) -> np.ndarray:
    """Of the mean over trials (the first axis), or the mean of the trials' own."""
    return np.asarray(np.abs(epochs.mean(axis=0)) if evoked else np.abs(epochs).mean(axis=0))


def snr(epochs: np.ndarray, trials: Trials, evoked: bool) -> np.ndarray:
    """The envelope in the response window over that in the baseline, for (trials, ..., latencies).

    One second of an averaged narrow band is about one random number, too few to divide by. So the
    evoked baseline is the one that the single trials' baselines lead us to expect.
    """
    noise = np.abs(epochs[..., trials.baseline]).mean(axis=(0, -1))
    level = envelope(epochs[..., trials.response], evoked).mean(axis=-1)
    return np.asarray(level / np.maximum(noise, 1e-300) * (np.sqrt(len(epochs)) if evoked else 1))


def whitening(covariance: np.ndarray) -> np.ndarray:
    """(rank, channels). A reference, interpolation and ICA each leave directions that are empty."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > 1e-8 * variances[-1]
    return np.asarray((axes[:, kept] / np.sqrt(variances[kept])).T)


class Problem:
    """Tasks in whitened coordinates, with their FastICA components."""

    def __init__(self, tasks: Sequence[Trials], rng: np.random.Generator) -> None:
        self.tasks = tasks
        pooled = np.hstack([task.samples for task in tasks])
        self.covariance = pooled @ pooled.T / pooled.shape[1]
        self.whitening = whitening(self.covariance)
        self.epochs = [self.whitening @ task.epochs for task in tasks]
        self.samples = [
            self.whitening @ task.samples[:, :: -(-task.samples.shape[1] // _MOST_SAMPLES)]
            for task in tasks
        ]
        self.components = [self._fastica(samples, rng) for samples in self.samples]

    @staticmethod
    def _fastica(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        own = whitening(samples @ samples.T / samples.shape[1])
        model = FastICA(whiten=False, max_iter=100, tol=1e-3, random_state=int(rng.integers(2**31)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Gaussian ones never settle
            filters = model.fit((own @ samples).T).components_ @ own
        return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True))

    def windows(self, used: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each task's response and baseline epochs, of the `used` trials."""
        chosen = [epochs[rows] for epochs, rows in zip(self.epochs, used, strict=True)]
        return (
            [each[..., task.response] for each, task in zip(chosen, self.tasks, strict=True)],
            [each[..., task.baseline] for each, task in zip(chosen, self.tasks, strict=True)],
        )

    def contrast(
        self, used: Sequence[np.ndarray], evoked: bool, weight: float, saturation: float
    ) -> tuple[Contrast, np.ndarray]:
        """The contrast on the `used` trials, and FastICA's components by falling response."""
        responses = [Response.of(*pair, evoked) for pair in zip(*self.windows(used), strict=True)]
        levels = [
            saturation * max(float(response.of_each(own).max()), 1e-3)
            for response, own in zip(responses, self.components, strict=True)
        ]
        components = np.vstack(self.components)
        ranking = sum(r.of_each(components) / k for r, k in zip(responses, levels, strict=True))
        return Contrast(self.samples, responses, levels, weight), components[np.argsort(-ranking)]

    def most_independent(self) -> np.ndarray:
        """FastICA's components by falling J."""
        components = np.vstack(self.components)
        scores = [sum(negentropy(each, row)[0] for each in self.samples) for row in components]
        return np.asarray(components[np.argsort(scores)[::-1]])


def starting_points(contrast: Contrast, components: np.ndarray, number: int) -> np.ndarray:
    """The direction in which power rises most, and the most responsive components."""
    rise = sum((r.amplitudes * r.weights @ r.amplitudes.conj().T).real for r in contrast.responses)
    return np.vstack([np.linalg.eigh(rise)[1][:, -1], components])[:number]


def _decide(
    tasks: Sequence[Trials],
    whiten: np.ndarray,
    choice: Envelope,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[bool, float, float]:
    """Whether to use the evoked envelope, the response's p, and its phase-locked share."""
    responses = [whiten @ task.epochs[..., task.response] for task in tasks]
    baselines = [whiten @ task.epochs[..., task.baseline] for task in tasks]
    flanks = [whiten @ task.flanks for task in tasks]
    locked = detection.locked_p(responses, _DRAWS, rng)
    if not any(map(detection.is_steady, responses, baselines, flanks)):
        locked = 1.0
    induced, direction = detection.induced_test(responses, baselines, _DRAWS, rng)
    induced = max(induced, detection.peak_p(responses, baselines, flanks))
    share = detection.locked_share(responses, direction)
    if choice != "auto":
        return choice == "evoked", locked if choice == "evoked" else induced, share
    evoked = induced > alpha / 2 or share > LOCKED_ABOVE
    return evoked, min(2 * min(locked, induced), 1), share


def _held_out(
    problem: Problem,
    fit: Callable[[Sequence[np.ndarray]], dict[str, np.ndarray]],
    whole: dict[str, np.ndarray],
) -> dict[str, list[np.ndarray]]:
    tasks = problem.tasks
    folds = [np.arange(len(task.epochs)) % FOLDS for task in tasks]
    sources = {name: [np.zeros_like(task.epochs[:, 0]) for task in tasks] for name in whole}
    for fold in range(FOLDS):
        for name, weights in fit([each != fold for each in folds]).items():
            # A filter's sign is free, and the folds' trials are to be averaged.
            sign = np.sign(weights @ problem.covariance @ whole[name]) or 1
            for task, own, source in zip(tasks, folds, sources[name], strict=True):
                source[own == fold] = sign * weights @ task.epochs[own == fold]
    return sources


def separate(
    tasks: Sequence[Trials],
    *,
    weight: float = 10.0,
    saturation: float = 1.0,
    envelope: Envelope = "auto",
    optimiser: Optimiser = "gradient",
    starts: int = 4,
    alpha: float = 0.05,
    seed: int | np.random.Generator = 0,
) -> Separation:
    """Fit one spatial filter to all `tasks`. `weight` is λ; k is `saturation` times FastICA's best.

    With `envelope="auto"` the paper's evoked envelope is used, unless the trials show a response
    that does not keep its phase and so would cancel in their average.
    """
    rng = np.random.default_rng(seed)

    def maximise(contrast: Contrast, first: np.ndarray) -> np.ndarray:
        return (
            by_annealing(contrast, rng)
            if optimiser == "annealing"
            else by_gradient(contrast, first)
        )

    def fit(used: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        contrast, components = problem.contrast(used, evoked, weight, saturation)
        best = maximise(contrast, starting_points(contrast, components, starts)) if weight else ica
        values.append(contrast.value(best))
        by_channel = sum(
            snr(t.epochs[rows], t, evoked) for t, rows in zip(tasks, used, strict=True)
        )
        channel = np.eye(len(problem.covariance))[np.argmax(by_channel)]
        return {
            "fss": best @ problem.whitening,
            "ica": ica @ problem.whitening,
            "fastica": components[0] @ problem.whitening,
            "raw": channel / np.sqrt(channel @ problem.covariance @ channel),
        }

    # One thread: the matrices are small, and the search would magnify rounding that depends on it.
    with threadpool_limits(1):
        problem, values = Problem(tasks, rng), list[float]()
        evoked, p, share = _decide(tasks, problem.whitening, envelope, alpha, rng)
        ica = maximise(Contrast(problem.samples, [], [], 0), problem.most_independent()[:starts])
        whole = fit([np.arange(len(task.epochs)) for task in tasks])
        held_out = _held_out(problem, fit, whole)
        task_p = [p]
        if len(tasks) > 1:
            task_p = [_decide([each], problem.whitening, envelope, alpha, rng)[1] for each in tasks]

    def oriented(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pattern = problem.covariance @ weights
        sign = np.sign(pattern[np.argmax(np.abs(pattern))])
        return sign * weights, sign * pattern

    return Separation(
        *oriented(whole["fss"]),
        *oriented(whole["ica"]),
        rank=len(problem.whitening),
        evoked=evoked,
        locked_share=share,
        p=p,
        task_p=task_p,
        contrast=values[0],
        held_out=held_out,
    )
