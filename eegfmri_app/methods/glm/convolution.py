"""From neural signals and events to regressors: convolved finely, then sampled at the volumes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import oaconvolve

from eegfmri_app.bold.hrf import event_response, kernel_at

STEP = 0.02  # seconds
_KERNEL_SECONDS = 32
_EVENTS_AT_ONCE = 1000


@dataclass(frozen=True)
class Basis:
    """The response shapes that each regressor is given."""

    kind: str = "canonical"  # or "derivatives" or "lags"
    lags: tuple[float, ...] = ()
    span: float = 2.0  # over which each lag averages

    @property
    def suffixes(self) -> list[str]:
        if self.kind == "lags":
            return [f"_lag{lag:g}" for lag in self.lags]
        return ["", "_derivative", "_dispersion"][: 3 if self.kind == "derivatives" else 1]

    @property
    def n_tested(self) -> int:
        """The first so many shapes carry the effect; derivatives only absorb misfit."""
        return len(self.lags) if self.kind == "lags" else 1

    def of_signal(self, values: np.ndarray, start: float, times: np.ndarray) -> np.ndarray:
        """(times, shapes) for a centred signal that is sampled every STEP s from `start`."""
        if self.kind == "lags":
            edges = start + STEP * (np.arange(len(values) + 1) - 0.5)
            integral = np.append(0, np.cumsum(values)) * STEP
            centres = times[:, None] - np.array(self.lags)
            first, last = (
                np.interp(centres + side * self.span / 2, edges, integral) for side in (-1, 1)
            )
            return np.asarray((last - first) / self.span)
        delays = np.arange(0, _KERNEL_SECONDS, STEP)
        responses = [
            oaconvolve(values, kernel_at(delays, k) * STEP) for k in range(len(self.suffixes))
        ]
        grid = start + STEP * np.arange(len(responses[0]))
        return np.column_stack([np.interp(times, grid, each, left=0) for each in responses])

    def of_all(self, onsets: np.ndarray, durations: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(times, shapes): the events' summed response."""
        total = np.zeros((len(times), len(self.suffixes)))
        for first in range(0, len(onsets), _EVENTS_AT_ONCE):
            batch = slice(first, first + _EVENTS_AT_ONCE)
            total += self.of_events(onsets[batch], durations[batch], times).sum(axis=2)
        return total

    def of_events(self, onsets: np.ndarray, durations: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(times, shapes, events): each event's own response."""
        if self.kind == "lags":
            centres = (times[:, None] - np.array(self.lags))[..., None]
            lengths = np.maximum(durations, STEP)
            overlap = np.minimum(onsets + lengths, centres + self.span / 2) - np.maximum(
                onsets, centres - self.span / 2
            )
            # An event with no duration weighs one second, as it does under the HRF.
            return np.asarray(
                np.maximum(overlap, 0) / self.span / np.where(durations > STEP, 1, lengths)
            )
        responses = np.zeros((len(times), len(self.suffixes), len(onsets)))
        for shape, event in np.ndindex(responses.shape[1:]):
            responses[:, shape, event] = event_response(
                onsets[[event]], durations[[event]], times, shape
            )
        return responses
