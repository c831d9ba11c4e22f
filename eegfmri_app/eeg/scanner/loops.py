"""Regression of carbon-wire loops, which record the head's motion in the field and no EEG."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from eegfmri_app.eeg.scanner.locked import checked
from eegfmri_app.errors import DataError

_WORTHWHILE = 0.01  # share of power; loops that predict less leave the EEG untouched
_BLOCK = 2.0  # seconds
_LAGS = np.linspace(-0.024, 0.024, 7)  # seconds
_WINDOWS = (8.0, 24.0, 72.0, np.inf)  # seconds


@dataclass(frozen=True)
class LoopRegression:
    """The cleaned EEG, and the fit that did best on data it had not seen."""

    data: np.ndarray  # float32 (channels, samples)
    window: float  # seconds over which the coupling was taken as constant
    explained: float  # share of the median channel's power that was removed


def regress_loops(eeg: np.ndarray, loops: np.ndarray, sfreq: float) -> LoopRegression:
    """Remove from ``eeg`` what lagged ``loops`` predict (van der Meer et al. 2016).

    Both are high-passed (channels, samples). Each two seconds are cleaned with a fit to the time
    around them and not to themselves, so chance likeness to the EEG removes nothing. The window
    is the one that leaves least.
    """
    checked(eeg, sfreq)
    loops = checked(loops, sfreq, "loop recording")[np.ptp(loops, axis=1) > 0]
    if not len(loops) or loops.shape[1] != eeg.shape[1]:
        raise DataError(
            "The carbon-wire loops are all flat, or not as long as the EEG.",
            "Check which channels are loops, or correct without them.",
        )
    loops = (loops - loops.mean(axis=1, keepdims=True)) / loops.std(axis=1, keepdims=True)
    lags = np.unique(np.round(_LAGS * sfreq).astype(int))
    n_samples = eeg.shape[1]
    bounds = np.linspace(0, n_samples, round(n_samples / sfreq / _BLOCK) + 1).astype(int)
    blocks = [slice(*pair) for pair in pairwise(bounds)]
    level = eeg.mean(axis=1, keepdims=True, dtype=float)

    def lagged(block: slice) -> np.ndarray:
        samples = np.clip(np.arange(block.start, block.stop) + lags[:, None], 0, n_samples - 1)
        return loops[:, samples].reshape(-1, samples.shape[1]).astype(float)

    grams = np.array([(x := lagged(block)) @ x.T for block in blocks])
    products = np.array([lagged(block) @ (eeg[:, block] - level).T for block in blocks])
    power = np.maximum(eeg.var(axis=1, dtype=float) * n_samples, 1e-300)

    def explained(window: float) -> float:
        slopes = _held_out_fit(grams, products, window)
        return float(np.median(np.sum(slopes * (2 * products - grams @ slopes), (0, 1)) / power))

    share, window = max((explained(window), window) for window in _WINDOWS)
    cleaned = np.array(eeg, dtype=np.float32)
    if share < _WORTHWHILE:
        share = 0.0
    else:
        slopes = _held_out_fit(grams, products, window)
        for index, block in enumerate(blocks):
            # Meeting the neighbours' fits halfway leaves no step between blocks.
            x, ramp = lagged(block), np.linspace(-0.5, 0.5, block.stop - block.start)
            cleaned[:, block] -= slopes[index].T @ x
            for side in (-1, 1):
                change = slopes[np.clip(index + side, 0, len(blocks) - 1)] - slopes[index]
                cleaned[:, block] -= change.T @ (x * np.clip(5 * side * ramp - 2, 0, 0.5))
    return LoopRegression(cleaned, min(window, n_samples / sfreq), share)


def _held_out_fit(grams: np.ndarray, products: np.ndarray, window: float) -> np.ndarray:
    """(blocks, regressors, channels): each block's ridge fit to the other blocks around it."""
    if np.isinf(window):
        gram, product = grams.sum(axis=0) - grams, products.sum(axis=0) - products
    else:
        half = round(window / _BLOCK / 2)
        weights = np.hanning(2 * half + 3)[1:-1]
        weights[half] = 0
        gram, product = (
            ndimage.convolve1d(part, weights, axis=0, mode="constant") for part in (grams, products)
        )
    ridge = 1e-4 * np.trace(gram, axis1=1, axis2=2).mean() / gram.shape[1]
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[1]), product)
