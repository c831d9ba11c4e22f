"""Group ICA of the EEG in time and of BOLD in space, and each recording's trial weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.core.grid import Grid
from eegfmri_app.methods.mic import ica
from eegfmri_app.methods.mic.recording import Recording
from eegfmri_app.methods.mic.weights import TrialModel
from eegfmri_app.stats.linear import reciprocal

_MOST_SAMPLES = 30_000
_MOST_VARIANCE = 0.98  # of the EEG; its background is not white, so MDL would keep all of it
_GROUP_SPACE = 100  # maps that are carried from one participant to the next


@dataclass(frozen=True, eq=False)
class EegComponents:
    """By falling size of their ERP, whose peak is positive."""

    topographies: np.ndarray  # (components, channels)
    unmixing: np.ndarray  # (components, channels)
    erps: np.ndarray  # (components, latencies)
    peaks: np.ndarray  # (components,) index of the latency
    weights: list[np.ndarray]  # for each recording, (trials, components)
    stability: np.ndarray
    mdl: int


@dataclass(frozen=True, eq=False)
class BoldComponents:
    """By falling share of their time course that the trials' mean response explains."""

    maps: np.ndarray  # (components, voxels) in Z, with the heavy tail positive
    t: np.ndarray | None  # of the recordings' own maps
    weights: list[np.ndarray]  # for each recording, (trials, components)
    task_share: np.ndarray
    estimated: np.ndarray  # the share of recordings whose HRF was estimated
    fast_share: np.ndarray  # of the time course's power, above 0.15 Hz
    stability: np.ndarray
    mdl: int


def eeg_components(
    recordings: Sequence[Recording],
    reference: np.ndarray,
    after_onset: np.ndarray,
    independent: float,
    order: int | None,
    rng: np.random.Generator,
) -> EegComponents:
    """The share `independent` of the samples count for MDL.

    The topographies get the `reference` (channels, channels). The fit itself is to the average
    reference, which holds the same sources without REST's amplified noise.
    """
    samples, erp, n_samples = [], 0.0, 0
    for each in recordings:
        epochs = each.epochs()
        erp, flat = erp + epochs.mean(axis=0) / len(recordings), np.hstack(list(epochs))
        quota = min(_MOST_SAMPLES // len(recordings), flat.shape[1])
        samples.append(flat[:, rng.choice(flat.shape[1], quota, replace=False)])
        n_samples += flat.shape[1]
    pooled = np.hstack(samples)
    pooled -= pooled.mean(axis=1, keepdims=True)
    values, vectors = ica.spectrum(pooled @ pooled.T / pooled.shape[1])
    mdl = ica.mdl_order(values, min(independent * n_samples, pooled.shape[1]))
    enough = int(np.searchsorted(np.cumsum(values), _MOST_VARIANCE * values.sum())) + 1
    order = order or min(mdl, enough, ica.MOST_COMPONENTS)
    whitening = (vectors / np.sqrt(values)).T[:order]
    rotation, stability = ica.stable_ica(whitening @ pooled, rng)
    unmixing = rotation @ whitening
    erps = unmixing @ erp
    peaks = np.argmax(np.abs(erps) * after_onset, axis=1)
    heights = erps[np.arange(len(erps)), peaks]
    ranked = np.argsort(-np.abs(heights) * np.linalg.norm(np.linalg.pinv(unmixing), axis=0))
    unmixing, peaks = (np.where(heights < 0, -1, 1)[:, None] * unmixing)[ranked], peaks[ranked]
    weights = [np.einsum("kc,tck->tk", unmixing, each.epochs()[:, :, peaks]) for each in recordings]
    return EegComponents(
        (reference @ np.linalg.pinv(unmixing)).T,
        unmixing,
        unmixing @ erp,
        peaks,
        weights,
        stability[ranked],
        mdl,
    )


def _group_space(recordings: Sequence[Recording], grid: Grid, order: int) -> np.ndarray:
    """Whitened maps (order, voxels), by a PCA that takes in one recording at a time."""
    kept = np.empty((0, grid.n_voxels), np.float32)
    for each in recordings:
        maps = each.on("maps", grid)
        kept = np.vstack([kept, maps - maps.mean(axis=1, keepdims=True)])
        vectors = ica.spectrum(kept @ kept.T)[1][:, : max(_GROUP_SPACE, 2 * order)]
        kept = vectors.T.astype(np.float32) @ kept
    return np.asarray(kept[:order] / kept[:order].std(axis=1, keepdims=True), dtype=float)


def _fast_share(courses: np.ndarray, tr: float) -> np.ndarray:
    power = np.abs(np.fft.rfft(courses, axis=0)) ** 2
    return np.asarray(
        power[np.fft.rfftfreq(len(courses), tr) > 0.15].sum(axis=0) / power.sum(axis=0)
    )


def bold_components(
    recordings: Sequence[Recording], grid: Grid, order: int | None, rng: np.random.Generator
) -> BoldComponents:
    mdl = round(float(np.median([each.facts["order"] for each in recordings])))
    white = _group_space(recordings, grid, order or min(mdl, ica.MOST_COMPONENTS))
    rotation, stability = ica.stable_ica(white, rng)
    maps = rotation @ white
    maps *= np.where(stats.skew(maps, axis=1) < 0, -1, 1)[:, None]
    inverse, weights, measures = np.linalg.pinv(maps), [], []
    sums, squares = np.zeros((2, *maps.shape))
    for each in recordings:
        # Back-reconstruction: its own time courses of the group's maps, then its own maps of those.
        reduced = each.on("maps", grid)
        loadings = reduced @ inverse
        own = np.linalg.pinv(loadings) @ reduced
        sums, squares = sums + own, squares + own**2
        courses, tr = each.array("courses") @ loadings, each.facts["tr"]
        model = TrialModel(
            each.array("times"),
            each.array("onsets"),
            each.array("basis"),
            tr,
            each.facts["duration"],
        )
        kernels, shares, estimated = zip(*map(model.kernel, courses.T), strict=True)
        amplitudes = np.column_stack(list(map(model.amplitudes, courses.T, kernels)))
        weights.append(amplitudes[each.array("good")])
        measures.append([shares, estimated, _fast_share(courses, tr)])
    n, means = len(recordings), np.mean(measures, axis=0)
    ranked, t = np.argsort(-means[0]), None
    if n > 2:
        t = (sums * reciprocal(np.sqrt(np.maximum(n * squares - sums**2, 0) / (n - 1))))[ranked]
    task, estimated_share, fast = means[:, ranked]
    return BoldComponents(
        maps[ranked],
        t,
        [each[:, ranked] for each in weights],
        task,
        estimated_share,
        fast,
        stability[ranked],
        mdl,
    )
