"""The contrast J + λH of Ji et al. (2019), eq. 1 to 5, with its gradient.

Everything here is whitened, and a filter is a unit vector, so its source has variance 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

_nodes, _weights = np.polynomial.hermite_e.hermegauss(100)


def _log_cosh(values: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.asarray(size + np.log1p(np.exp(-2 * size)) - np.log(2))


_GAUSSIAN_LOG_COSH = float(_weights @ _log_cosh(_nodes) / _weights.sum())


def negentropy(samples: np.ndarray, direction: np.ndarray) -> tuple[float, np.ndarray]:
    """Eq. 2 and its gradient, for `samples` (components, samples).

    The source is scaled to variance 1 within these samples, as tasks differ in their variance.
    """
    source = direction @ samples
    scale = np.sqrt(source @ source / len(source))
    source = source / scale
    gap = _log_cosh(source).mean() - _GAUSSIAN_LOG_COSH
    slope = np.tanh(source)
    slope -= source * (slope @ source) / len(source)
    return float(gap**2), samples @ slope * (2 * gap / (scale * len(source)))


@dataclass(frozen=True, eq=False)
class Response:
    """Eq. 4 for one task: the envelope in the response window less that in the baseline."""

    amplitudes: np.ndarray  # (components, points) complex
    weights: np.ndarray  # (points,): those of the window sum to 1, those of the baseline to -1

    @classmethod
    def of(cls, response: np.ndarray, baseline: np.ndarray, evoked: bool = True) -> "Response":
        """From epochs (trials, components, times). Unless `evoked`, each trial has its envelope."""
        parts = [
            part.mean(axis=0) if evoked else np.hstack(list(part[..., ::2]))
            for part in (response, baseline)
        ]
        sizes = [part.shape[1] for part in parts]
        return cls(np.hstack(parts), np.repeat([1 / sizes[0], -1 / sizes[1]], sizes))

    def of_each(self, directions: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(directions @ self.amplitudes) @ self.weights)

    def with_gradient(self, direction: np.ndarray) -> tuple[float, np.ndarray]:
        source = direction @ self.amplitudes
        envelope = np.maximum(np.abs(source), 1e-12)
        gradient = (self.amplitudes @ (source.conj() * (self.weights / envelope))).real
        return float(envelope @ self.weights), gradient


@dataclass(frozen=True, eq=False)
class Contrast:
    """The sum over tasks of J + λH."""

    samples: Sequence[np.ndarray]  # for each task
    responses: Sequence[Response]
    saturations: Sequence[float]  # the paper's k
    weight: float  # λ

    def value(self, vector: np.ndarray) -> float:
        direction = vector / np.linalg.norm(vector)
        total = 0.0
        for samples in self.samples:
            source = direction @ samples
            scaled = source / np.sqrt(source @ source / len(source))
            total += (_log_cosh(scaled).mean() - _GAUSSIAN_LOG_COSH) ** 2
        for response, saturation in zip(self.responses, self.saturations, strict=True):
            total += self.weight * min(float(response.of_each(direction)) / saturation, 1)
        return total

    def smoothed(self, vector: np.ndarray, softness: float) -> tuple[float, np.ndarray]:
        """The value and its gradient, with the corner of eq. 5 rounded over `softness`."""
        length = np.linalg.norm(vector)
        direction, total, gradient = vector / length, 0.0, np.zeros(len(vector))
        for samples in self.samples:
            value, slope = negentropy(samples, direction)
            total, gradient = total + value, gradient + slope
        for response, saturation in zip(self.responses, self.saturations, strict=True):
            value, slope = response.with_gradient(direction)
            shortfall = (1 - value / saturation) / softness
            total += self.weight * (1 - softness * np.logaddexp(0, shortfall))
            gradient += self.weight * expit(shortfall) / saturation * slope
        return total, (gradient - direction * (direction @ gradient)) / length
