"""The null's draws as linear maps on time courses, so that no draw copies the whole spectrum."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from eegfmri_app.stats.surrogates import Surrogates

_MOST_LAGS = 10


def fourier_frame(run_lengths: Sequence[int]) -> np.ndarray:
    """F (coefficients, volumes) with F'F = I: each run's real and imaginary parts, in turn."""
    blocks = []
    for length in run_lengths:
        waves = np.fft.rfft(np.eye(length), axis=0, norm="ortho")
        waves[1 : (length + 1) // 2] *= np.sqrt(2)
        blocks.append(np.stack([waves.real, waves.imag], axis=1).reshape(-1, length))
    return np.asarray(block_diag(*blocks))


class Reorderings:
    """Draws that are orders of the volumes; `table` is (draws, volumes)."""

    def __init__(self, table: np.ndarray) -> None:
        self._table = table

    def __len__(self) -> int:
        return len(self._table)

    def forward(self, courses: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Each row of `courses` under its own draw."""
        return courses[np.arange(len(draws))[:, None], self._table[draws]]

    def adjoint(self, courses: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The transpose of `forward`. A bootstrap takes some volumes twice, so they add up."""
        places = self._table[draws] + courses.shape[1] * np.arange(len(draws))[:, None]
        summed = np.bincount(places.ravel(), courses.ravel(), courses.size)
        return summed.reshape(courses.shape).astype(courses.dtype)


class Rotations:
    """Random phases, for float32 courses in the `fourier_frame`, where they are a product."""

    def __init__(self, table: np.ndarray, run_lengths: Sequence[int]) -> None:
        spans = pairwise([0, *np.cumsum(run_lengths)])
        angles = np.hstack([table[:, start : (start + stop) // 2 + 1] for start, stop in spans])
        self._turns = np.exp(1j * angles).astype(np.complex64)

    def __len__(self) -> int:
        return len(self._turns)

    def forward(self, courses: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return np.asarray(courses.view(np.complex64) * self._turns[draws]).view(np.float32)

    def adjoint(self, courses: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return np.asarray(courses.view(np.complex64) * self._turns[draws].conj()).view(np.float32)


def autoregressive_order(course: np.ndarray) -> int:
    """By Schwarz's criterion, with every order fitted to the same volumes."""
    most = min(_MOST_LAGS, len(course) // 5)
    lagged = np.lib.stride_tricks.sliding_window_view(course - course.mean(), most + 1)[:, ::-1]
    now, n = lagged[:, 0], len(lagged)

    def criterion(order: int) -> float:
        past = lagged[:, 1 : order + 1]
        left = now - past @ np.linalg.lstsq(past, now)[0]
        return float(n * np.log(left @ left + 1e-300) + order * np.log(n))

    return min(range(most + 1), key=criterion)


def block_bootstrap(
    run_lengths: list[int], block: int, permutations: int, rng: np.random.Generator
) -> Surrogates:
    """Blocks that do not overlap, drawn with replacement within each run."""
    parts = []
    for start, stop in pairwise([0, *np.cumsum(run_lengths)]):
        length = stop - start
        size = min(block, length)
        chosen = rng.integers(length // size, size=(permutations, -(-length // size), 1))
        parts.append(
            start + (size * chosen + np.arange(size)).reshape(permutations, -1)[:, :length]
        )
    table = np.vstack([np.arange(sum(run_lengths)), np.hstack(parts)])
    return Surrogates("shuffle", tuple(run_lengths), table)
