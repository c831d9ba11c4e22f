"""From recordings to the hierarchy. One participant is a group of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from eegfmri_app.core.grid import Grid
from eegfmri_app.eeg.reference import rest_weights
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.mic.artifacts import bold_flags, eeg_flags
from eegfmri_app.methods.mic.components import (
    BoldComponents,
    EegComponents,
    bold_components,
    eeg_components,
)
from eegfmri_app.methods.mic.nesoi import Nesoi, SourceImage
from eegfmri_app.methods.mic.recording import Recording
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.methods.mic.temporal import TemporalMatch, temporal_match
from eegfmri_app.methods.mic.trends import standardised

PAIR_COLUMNS = {
    "eeg_component": "Its number",
    "fmri_component": "Its number",
    "mic": "Between their trial weights; see the null's mean in the report",
    "p": "Of that MIC",
    "q": "That p, adjusted for the false discovery rate over all pairs",
    "pearson_r": "The linear correlation of the same weights",
    "pearson_q": "Its parametric p, adjusted alike",
    "spatial_weight": "The share of the topography that the BOLD component's prior carries",
    "match": "time and space, time, space, or none",
    "level": "1 matches in both, 2 in one, 3 in neither",
}
_MATCHES = np.array(["none", "time", "space", "time and space"])
_BY_HAND = "by setting"


@dataclass(frozen=True, eq=False)
class Head:
    grid: Grid  # of the sources
    gains: np.ndarray  # (channels, sources, orientations) against infinity
    holds_bold: bool  # BOLD's coordinates are this head's
    patch_width: float = 8.0


@dataclass(frozen=True, eq=False)
class Fusion:
    eeg: EegComponents
    bold: BoldComponents
    eeg_flags: list[str]
    bold_flags: list[str]
    eeg_kept: list[int]
    bold_kept: list[int]
    eeg_weights: np.ndarray  # (trials, components), standardised
    bold_weights: np.ndarray
    temporal: TemporalMatch  # of the kept components
    images: list[SourceImage]  # for each EEG component; none without a head
    pairs: pd.DataFrame  # `PAIR_COLUMNS`, best first


def _named_for(numbers: Mapping[str, Sequence[int]], analysis: str) -> Sequence[int]:
    """Each analysis has its own numbering, so a key must name it whole: sub-01_task-a."""
    label = analysis.removesuffix("_mic")
    return numbers.get(label if label.startswith("sub-") else f"group_{label}", ())


def _kept(flags: list[str], numbers: Sequence[int], key: str, options: MicSettings) -> list[int]:
    """Marks in `flags` those that the setting `key` names."""
    if max(numbers, default=0) > len(flags):
        raise DataError(
            f"{key} names {max(numbers)}, but there are {len(flags)} components.",
            "Take the numbers from the report.",
        )
    for number in numbers:
        flags[number - 1] = _BY_HAND
    kept = [
        index
        for index, flag in enumerate(flags)
        if not flag or (flag != _BY_HAND and not options.exclude_artifacts)
    ]
    if not kept:
        raise DataError(
            "Every component of one modality is left out.",
            f"Check {key}, or set mic.exclude_artifacts: false.",
        )
    return kept


def network_priors(maps: np.ndarray, grid: Grid, sources: Grid, threshold: float) -> np.ndarray:
    """(maps, sources): how many voxels above `threshold` lie nearest to each source."""
    reach = max(*sources.voxel_size, *grid.voxel_size)
    nearest = KDTree(sources.coordinates()).query(grid.coordinates(), distance_upper_bound=reach)[1]
    return np.array(
        [np.bincount(nearest, np.abs(each) > threshold, sources.n_voxels + 1)[:-1] for each in maps]
    )


def _images(
    eeg: EegComponents, maps: np.ndarray, grid: Grid, head: Head, threshold: float
) -> list[SourceImage]:
    networks = network_priors(maps, grid, head.grid, threshold) * head.holds_bold
    model = Nesoi(head.gains, head.grid.coordinates(), networks, head.patch_width)
    return list(map(model.image, eeg.topographies))


def _pairs(
    temporal: TemporalMatch,
    shares: np.ndarray,
    kept: tuple[list[int], list[int]],
    context: Context[MicSettings],
) -> pd.DataFrame:
    kind = (temporal.q <= context.inference.alpha) + 2 * (shares >= context.options.spatial_share)
    numbers = np.meshgrid(*(np.array(each) + 1 for each in kept), indexing="ij")
    columns = [
        *numbers,
        temporal.mic,
        temporal.p,
        temporal.q,
        temporal.pearson_r,
        temporal.pearson_q,
        shares,
        _MATCHES[kind],
        np.array([3, 2, 2, 1])[kind],
    ]
    frame = pd.DataFrame(dict(zip(PAIR_COLUMNS, map(np.ravel, columns), strict=True)))
    return frame.sort_values(["level", "mic"], ascending=[True, False], ignore_index=True)


def fuse(
    recordings: Sequence[Recording],
    grid: Grid,
    latencies: np.ndarray,
    positions: np.ndarray,
    head: Head | None,
    context: Context[MicSettings],
) -> Fusion:
    options, reference = context.options, np.eye(len(positions))
    if head:
        reference -= rest_weights(head.gains)
    independent = min(2 * options.low_pass * (latencies[1] - latencies[0]), 1)
    eeg = eeg_components(
        recordings,
        reference,
        latencies > 0,
        independent,
        options.eeg_components,
        context.rng("EEG"),
    )
    bold = bold_components(recordings, grid, options.fmri_components, context.rng("BOLD"))
    flags = eeg_flags(eeg.topographies, positions), bold_flags(bold, grid.mask, options.network_z)
    kept = (
        _kept(flags[0], _named_for(options.exclude_eeg, context.name), "mic.exclude_eeg", options),
        _kept(
            flags[1], _named_for(options.exclude_fmri, context.name), "mic.exclude_fmri", options
        ),
    )
    weights = [
        standardised(recordings, own, options.detrend) for own in (eeg.weights, bold.weights)
    ]
    temporal = temporal_match(
        weights[0][:, kept[0]],
        weights[1][:, kept[1]],
        [length for each in recordings for length in each.run_lengths],
        permutations=options.permutations,
        alpha=context.inference.alpha,
        confirm=options.confirm,
        grid_trials=options.grid_trials,
        seed=context.rng("trials"),
    )
    images = _images(eeg, bold.maps[kept[1]], grid, head, options.network_z) if head else []
    shares = np.full(temporal.mic.shape, np.nan)
    if head and head.holds_bold:
        shares = np.array([images[index].shares for index in kept[0]])
    pairs = _pairs(temporal, shares, kept, context)
    return Fusion(eeg, bold, *flags, *kept, weights[0], weights[1], temporal, images, pairs)
