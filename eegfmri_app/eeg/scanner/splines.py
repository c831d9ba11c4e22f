"""Smoothing splines over volumes (Eilers 2003), as stiff as the data allow."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import linalg

from eegfmri_app.eeg.scanner.harmonics import squared

_CAUTION = 1.4  # weight of a degree of freedom; at 1, cross-validation often follows noise


def fit_splines(series: np.ndarray, jumps: Iterable[int] = ()) -> tuple[np.ndarray, np.ndarray]:
    """The best spline through each of ``series`` (volumes, ...), and its degrees of freedom.

    Generalised cross-validation sets the stiffness. A spline may break at the volumes ``jumps``.
    Both results are zero where no spline predicts the series better than zero does.
    """
    count = len(series)
    values = np.ascontiguousarray(series, dtype=np.result_type(series, float)).reshape(count, -1)
    penalty = np.zeros((3, count))  # of squared second differences, as a lower band
    pieces = list(pairwise([0, *jumps, count]))
    for first, last in pieces:
        rows = np.arange(first, last - 2)
        for (i, j), product in np.ndenumerate(np.outer([1, -2, 1], [1, -2, 1])):
            if i >= j:
                penalty[i - j, rows + j] += product
    # The eigenvalues of that penalty, closely; a line costs nothing.
    angles = [np.maximum(np.arange(b - a) - 0.5, 0) * np.pi / (b - a) for a, b in pieces]
    roughness = np.concatenate([(2 * np.sin(x / 2)) ** 4 * (np.arange(len(x)) > 1) for x in angles])

    best, freedom = np.zeros_like(values), np.zeros(values.shape[1])
    lowest = squared(values).sum(axis=0)
    for width in np.geomspace(0.6, min(count / 3, 300), 12):
        stiffness = width**4
        spent = np.sum(1 / (1 + stiffness * roughness))
        if _CAUTION * spent > 0.9 * count:
            continue
        system = stiffness * penalty
        system[0] += 1
        fit = linalg.solveh_banded(system, values, lower=True, check_finite=False)
        score = squared(values - fit).sum(axis=0) / (1 - _CAUTION * spent / count) ** 2
        better = score < lowest
        best[:, better], freedom[better], lowest[better] = fit[:, better], spent, score[better]
    return best.reshape(series.shape).astype(series.dtype), freedom.reshape(series.shape[1:])
