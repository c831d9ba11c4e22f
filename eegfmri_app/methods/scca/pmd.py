"""Sparse CCA by penalised matrix decomposition (Witten et al., 2009).

It maximises u' X' M Y v under bounds on the L1 norms. The small matrix M centres, and says which
participants are paired and how often; so no resample copies the data, and X'Y is never formed.
"""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.compiled import vectorised

BOUNDS = (0.45, 0.3, 0.2, 0.1, 0.05)  # of the root of the number of edges, which is no bound
SHUFFLES = 10
_ROUGH_STEPS = 6  # for choosing the bound, each from the fit at the one before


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
    values *= np.float32(1 / (np.sqrt(values @ values) + 1e-30))
    return float(cut)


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
    x_level = y_level = 0.0
    for _ in range(steps):
        u = (pairing @ scores[1]) @ x
        x_level = _shrink(u, max(bound * np.sqrt(len(u)), 1.01), x_level)
        scores[0] = x @ u
        v = (scores[0] @ pairing) @ y
        y_level = _shrink(v, max(bound * np.sqrt(len(v)), 1.01), y_level)
        new = y @ v
        change = np.abs(new - scores[1]).max()
        scores[1] = new
        if change <= tolerance * np.abs(new).max():
            break
    return u, v


@dataclass(frozen=True, eq=False)
class Views:
    """Two tables (participants, edges), centred and scaled as a whole for float32."""

    x: np.ndarray
    y: np.ndarray
    grams: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Views":
        centred = [each - each.mean(axis=0) for each in (x, y)]
        x, y = (np.ascontiguousarray(each / (each.std() or 1), np.float32) for each in centred)
        return cls(x, y, (x @ x.T, y @ y.T))

    def starts(self, pairings: np.ndarray) -> np.ndarray:
        """Scores (pairings, 2, participants) of the leading singular vectors, without bounds."""
        step = self.grams[1].astype(float) @ pairings.swapaxes(1, 2) @ self.grams[0] @ pairings
        for _ in range(8):
            step = step / (np.abs(step).max(axis=(1, 2), keepdims=True) + 1e-300)
            step = step @ step
        longest = np.linalg.norm(step, axis=1).argmax(axis=1)
        leading = step[np.arange(len(step)), :, longest]
        leading /= np.abs(leading).max(axis=1, keepdims=True) + 1e-300
        return np.stack([leading, leading], axis=1).astype(np.float32)


def _centring(counts: np.ndarray) -> np.ndarray:
    return np.asarray(np.diag(counts) - np.outer(counts, counts) / counts.sum(), dtype=np.float32)


def first_pair(
    views: Views, bound: float, counts: np.ndarray | None = None, tolerance: float = 1e-5
) -> tuple[np.ndarray, np.ndarray]:
    """The first canonical vectors, with each participant taken `counts` times."""
    pairing = _centring(np.ones(len(views.x)) if counts is None else counts)
    return _climb(views.x, views.y, pairing, views.starts(pairing[None])[0], bound, 500, tolerance)


def choose_bound(views: Views, rng: np.random.Generator, counts: np.ndarray | None = None) -> float:
    """The bound whose correlation stands highest above that of shuffled participants."""
    n = len(views.x)
    counts = np.ones(n) if counts is None else counts
    centring, present, orders = (
        _centring(counts),
        np.flatnonzero(counts),
        np.tile(np.arange(n), (SHUFFLES + 1, 1)),
    )
    orders[1:, present] = rng.permuted(orders[1:, present], axis=1)
    pairings = centring @ np.eye(n, dtype=np.float32)[orders]
    found = np.empty((len(orders), len(BOUNDS), 2, n))
    for draw, scores in enumerate(views.starts(pairings)):
        for index, bound in enumerate(BOUNDS):
            _climb(views.x, views.y, pairings[draw], scores, bound, _ROUGH_STEPS, 1e-2)
            found[draw, index] = scores[0], scores[1, orders[draw]]
    products = found @ centring @ found.swapaxes(2, 3)
    r = products[..., 0, 1] / np.sqrt(products[..., 0, 0] * products[..., 1, 1] + 1e-300)
    z = np.arctanh(r.clip(-0.9999, 0.9999))
    return BOUNDS[int(np.argmax(z[0] - z[1:].mean(axis=0)))]


def sparse_cca(
    views: Views, bound: float, number: int = 1, tolerance: float = 1e-5
) -> tuple[np.ndarray, np.ndarray]:
    """Canonical vectors (number, edges) of each side. Each pair is taken out of X'Y in turn."""
    n, diagonal = len(views.x), [1.0] * len(views.x)
    for index in range(number):
        pairing = np.diag(diagonal).astype(np.float32)
        scores = views.starts(pairing[None])[0]
        u, v = _climb(views.x, views.y, pairing, scores, bound, 500, tolerance)
        diagonal.append(-float(scores[0] @ pairing @ scores[1]))
        if index == number - 1:
            break
        x, y = np.vstack([views.x, u]), np.vstack([views.y, v])
        views = Views(x, y, (x @ x.T, y @ y.T))
    return np.vstack([views.x[n:], u]), np.vstack([views.y[n:], v])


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
