"""The null's draws as linear maps on time courses, so that no draw copies the whole spectrum."""

from itertools import pairwise

import numpy as np

from eegfmri_app.stats.surrogates import Surrogates

_MOST_LAGS = 10


def _turned(courses: np.ndarray, surrogates: Surrogates, angles: np.ndarray) -> np.ndarray:
    parts = []
    for start, stop in pairwise([0, *np.cumsum(surrogates.run_lengths)]):
        spectrum = np.fft.rfft(courses[:, start:stop])
        turns = np.exp(1j * angles[:, start : start + spectrum.shape[1]])
        parts.append(np.fft.irfft(spectrum * turns, stop - start))
    return np.hstack(parts, dtype=courses.dtype)


def forward(courses: np.ndarray, surrogates: Surrogates, draws: np.ndarray) -> np.ndarray:
    """Each row of (draws, volumes) under its own draw."""
    table = surrogates.table[draws]
    if surrogates.model == "phase":
        return _turned(courses, surrogates, table)
    return np.take_along_axis(courses, table, axis=1)


def adjoint(courses: np.ndarray, surrogates: Surrogates, draws: np.ndarray) -> np.ndarray:
    """The transpose of `forward`. A bootstrap takes some volumes twice, so they add up."""
    table = surrogates.table[draws]
    if surrogates.model == "phase":
        return _turned(courses, surrogates, -table)
    places = table + courses.shape[1] * np.arange(len(draws))[:, None]
    summed = np.bincount(places.ravel(), courses.ravel(), courses.size)
    return summed.reshape(courses.shape).astype(courses.dtype)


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
