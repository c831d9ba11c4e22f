"""Sparse CCA by penalised matrix decomposition (Witten et al., 2009).

It maximises u' X' M Y v under bounds on the L1 norms. The small matrix M centres, and says which
participants are paired and how often; so no resample copies the data, and X'Y is never formed.
"""

import math
from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.compiled import vectorised

BOUNDS = (0.45, 0.3, 0.2, 0.1, 0.05)  # of the root of the number of edges, which is no bound
SHUFFLES = 10
_ROUGH_STEPS = 6  # for choosing the bound, each from the fit at the one before


@vectorised
def _dot(first: np.ndarray, second: np.ndarray) -> np.float32:
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@vectorised
def _shrink(values: np.ndarray, bound: float, level: float) -> float:
    """Soft-threshold in place to length 1 and an L1 norm within `bound`; give the level.

    For a known set of survivors the level solves a quadratic, so the two are updated in turn.
    """
    survivors, cut = -1, np.float32(level)
    for _ in range(60):
        count, total, squares = np.float32(0), np.float32(0), np.float32(0)
        for index in range(len(values)):
            above = np.maximum(np.abs(values[index]) - cut, np.float32(0))
            count, total, squares = (
                count + np.float32(above > 0),
                total + above,
                squares + above * above,
            )
        if count == survivors or (cut == 0 and total <= bound * np.sqrt(squares)):
            break
        if count <= bound * bound:
            cut, survivors = np.float32(cut / 2), -1
            continue
        spread = np.sqrt(np.maximum(count * squares - total * total, 0) / (count - bound * bound))
        cut, survivors = np.float32(max(cut + (total - bound * spread) / count, 0)), int(count)
    for index in range(len(values)):
        values[index] -= min(max(values[index], -cut), cut)
    scale = np.float32(1 / (np.sqrt(_dot(values, values)) + 1e-30))
    for index in range(len(values)):
        values[index] *= scale
    return float(cut)


@vectorised
def _half_step(
    table: np.ndarray,
    pairing: np.ndarray,
    partner: np.ndarray,
    bound: float,
    level: float,
    vector: np.ndarray,
    scores: np.ndarray,
) -> tuple[float, float]:
    """Fit `vector` to the `partner`'s scores, and renew its own `scores`.

    Gives the level, and the scores' largest change over their largest size.
    """
    for edge in range(len(vector)):
        vector[edge] = 0
    for row in range(len(table)):
        weight = _dot(pairing[row], partner)
        for edge in range(len(vector)):
            vector[edge] += weight * table[row, edge]
    level = _shrink(vector, max(bound * np.sqrt(len(vector)), 1.01), level)
    change, size = 0.0, 1e-30
    for row in range(len(table)):
        new = float(_dot(table[row], vector))
        change, size = max(change, abs(new - scores[row])), max(size, abs(new))
        scores[row] = new
    return level, change / size


@vectorised
def _climb(
    x: np.ndarray,
    y: np.ndarray,
    pairing: np.ndarray,
    scores: np.ndarray,
    bound: float,
    steps: int,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """u and v, from the start `scores[1]`. Their scores replace `scores`."""
    u, v = np.empty(x.shape[1], np.float32), np.empty(y.shape[1], np.float32)
    x_level, y_level, reverse = 0.0, 0.0, pairing.T.copy()
    for _ in range(steps):
        x_level, _ = _half_step(x, pairing, scores[1], bound, x_level, u, scores[0])
        y_level, change = _half_step(y, reverse, scores[0], bound, y_level, v, scores[1])
        if change <= tolerance:
            break
    return u, v


@vectorised
def _centring(counts: np.ndarray) -> np.ndarray:
    n, total = len(counts), counts.sum()
    matrix = np.empty((n, n), np.float32)
    for row in range(n):
        for column in range(n):
            matrix[row, column] = counts[row] * ((row == column) - counts[column] / total)
    return matrix


@vectorised
def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two square matrices, scaled so that its entries' sizes sum to 1."""
    product, size = first @ second, 1e-300
    flat = product.reshape(-1)
    for index in range(len(flat)):
        size += abs(flat[index])
    for index in range(len(flat)):
        flat[index] /= size
    return product


@vectorised
def _start(x_gram: np.ndarray, y_gram: np.ndarray, pairing: np.ndarray) -> np.ndarray:
    """Scores (2, participants) of the leading singular vectors, without bounds."""
    n = len(pairing)
    precise, reverse = np.empty((n, n)), np.empty((n, n))
    for row in range(n):
        for column in range(n):
            precise[row, column] = reverse[column, row] = pairing[row, column]
    step = _product(_product(y_gram, reverse), _product(x_gram, precise))
    for _ in range(8):
        step = _product(step, step)
    # Every column is now a multiple of the leading vector; take that of the largest entry.
    top, leading = 1e-300, 0
    for row in range(n):
        for column in range(n):
            if abs(step[row, column]) > top:
                top, leading = abs(step[row, column]), column
    scores = np.empty((2, n), np.float32)
    for row in range(n):
        scores[0, row] = scores[1, row] = step[row, leading] / top
    return scores


@vectorised
def _rough_correlations(
    x: np.ndarray,
    y: np.ndarray,
    grams: tuple[np.ndarray, np.ndarray],
    counts: np.ndarray,
    orders: np.ndarray,
) -> np.ndarray:
    """The canonical correlation (orders, bounds), with y's participants in each of `orders`."""
    n, centring = len(x), _centring(counts)
    found, pairing = np.empty((len(orders), len(BOUNDS))), np.empty((n, n), np.float32)
    for draw, order in enumerate(orders):
        for row in range(n):
            for column in range(n):
                pairing[row, order[column]] = centring[row, column]
        scores = _start(grams[0], grams[1], pairing)
        for index, bound in enumerate(BOUNDS):
            _climb(x, y, pairing, scores, bound, _ROUGH_STEPS, 1e-2)
            total = sum_a = sum_b = aa = bb = ab = 0.0
            for row in range(n):
                count, a, b = counts[row], scores[0, row], scores[1, order[row]]
                total, sum_a, sum_b = total + count, sum_a + count * a, sum_b + count * b
                aa, bb, ab = aa + count * a * a, bb + count * b * b, ab + count * a * b
            spread = (total * aa - sum_a**2) * (total * bb - sum_b**2)
            found[draw, index] = (total * ab - sum_a * sum_b) / np.sqrt(max(spread, 1e-300))
    return found


def _standardised(table: np.ndarray) -> np.ndarray:
    centred = table - table.sum(axis=0) / len(table)
    spread = math.sqrt(np.vdot(centred, centred) / centred.size)
    return np.ascontiguousarray(centred / (spread or 1), np.float32)


def _gram(table: np.ndarray) -> np.ndarray:
    return np.asarray(table @ table.T, dtype=float)


@dataclass(frozen=True, eq=False)
class Views:
    """Two tables (participants, edges), centred and scaled as a whole for float32."""

    x: np.ndarray
    y: np.ndarray
    grams: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Views":
        x, y = _standardised(x), _standardised(y)
        return cls(x, y, (_gram(x), _gram(y)))

    def start(self, pairing: np.ndarray) -> np.ndarray:
        return _start(*self.grams, pairing)


def first_pair(
    views: Views, bound: float, counts: np.ndarray | None = None, tolerance: float = 1e-5
) -> tuple[np.ndarray, np.ndarray]:
    """The first canonical vectors, with each participant taken `counts` times."""
    pairing = _centring(np.ones(len(views.x)) if counts is None else counts.astype(float))
    return _climb(views.x, views.y, pairing, views.start(pairing), bound, 500, tolerance)


def choose_bound(views: Views, rng: np.random.Generator, counts: np.ndarray | None = None) -> float:
    """The bound whose correlation stands highest above that of shuffled participants."""
    n = len(views.x)
    counts = np.ones(n) if counts is None else counts
    (present,), orders = counts.nonzero(), np.arange(n)[None].repeat(SHUFFLES + 1, axis=0)
    orders[1:, present] = rng.permuted(orders[1:, present], axis=1)
    r = _rough_correlations(views.x, views.y, views.grams, counts, orders)
    z = np.arctanh(r.clip(-0.9999, 0.9999))
    return BOUNDS[int(np.argmax(z[0] - z[1:].mean(axis=0)))]


def sparse_cca(
    views: Views, bound: float, number: int = 1, tolerance: float = 1e-5
) -> tuple[np.ndarray, np.ndarray]:
    """Canonical vectors (number, edges) of each side. Each pair is taken out of X'Y in turn."""
    n, diagonal = len(views.x), [1.0] * len(views.x)
    for index in range(number):
        pairing = np.diag(diagonal).astype(np.float32)
        scores = views.start(pairing)
        u, v = _climb(views.x, views.y, pairing, scores, bound, 500, tolerance)
        diagonal.append(-float(scores[0] @ pairing @ scores[1]))
        if index == number - 1:
            break
        x, y = np.vstack([views.x, u]), np.vstack([views.y, v])
        views = Views(x, y, (_gram(x), _gram(y)))
    return np.concatenate([views.x[n:], u[None]]), np.concatenate([views.y[n:], v[None]])


def selection_frequency(
    views: Views, resamples: int, rng: np.random.Generator, bound: float | None = None
) -> np.ndarray:
    """(2, edges): how often the first pair uses each, with the bound chosen in each bootstrap."""
    n, used = len(views.x), np.zeros((2, views.x.shape[1]))
    for counts in rng.multinomial(n, np.full(n, 1 / n), resamples).astype(float):
        used += (
            np.array(first_pair(views, bound or choose_bound(views, rng, counts), counts, 1e-3))
            != 0
        )
    return used / resamples
