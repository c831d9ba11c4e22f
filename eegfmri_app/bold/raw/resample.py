"""From a raw series to the voxels of its target, by one spatial interpolation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from eegfmri_app.bold.raw import masks, realign, timing
from eegfmri_app.bold.raw.normalise import Normalisation
from eegfmri_app.bold.raw.signals import confounds_table
from eegfmri_app.core import template
from eegfmri_app.core.grid import NATIVE_SPACE, TEMPLATE_SPACE, Grid
from eegfmri_app.core.volume import Volume

COARSEST_MM = 12  # on larger voxels, the error of a motion estimate exceeds usual motion
_FEWEST_TISSUE_POINTS = 10
_DROPOUT = 0.2  # of the brain's median signal
_MOSTLY = 0.9


@dataclass(frozen=True, eq=False)
class Corrected:
    """A series with its slices at one moment, and its motion known but not yet undone."""

    series: np.ndarray  # (x, y, z, volumes)
    reference: Volume
    poses: np.ndarray  # (volumes, 4, 4)
    motion: np.ndarray | None  # None if the voxels are too coarse to show it
    unsteady: int


def correct(series: np.ndarray, affine: np.ndarray, axis: int, delays: np.ndarray) -> Corrected:
    """Changes `series` in place. `delays` of its slices are in TRs, and empty if unknown."""
    first = series[..., :50]
    usual = Volume(np.median(first, axis=3), affine)
    unsteady = timing.unsteady_volumes(first[masks.bright(usual)].mean(axis=0))
    reference, poses, motion = usual, np.tile(np.eye(4), (series.shape[3], 1, 1)), None
    # Motion is estimated first, as interpolation in time would spread each jerk.
    if np.median(usual.voxel_size) <= COARSEST_MM:
        found = realign.realign(series, affine, unsteady)
        reference, poses, motion = found.reference, found.poses, found.motion
    if len(delays):
        timing.correct_slice_timing(series[..., unsteady:], axis, delays)
    return Corrected(series, reference, poses, motion, unsteady)


def onto(run: Corrected, anchor: Volume) -> tuple[np.ndarray, float]:
    """The pose of a run's reference against another run's, and how they then correlate."""
    brain, own = masks.epi_brain(anchor), run.reference
    shift = own.points(masks.epi_brain(own)).mean(axis=0) - anchor.points(brain).mean(axis=0)
    poses = [np.eye(4)]
    if run.motion is not None:
        aligner = realign.Aligner(anchor)
        poses = [aligner.search(own, start) for start in (poses[0], from_matvec(np.eye(3), shift))]
    around = ndimage.binary_dilation(brain, iterations=2)
    points, values = anchor.points(around), anchor.data[around]

    def likeness(pose: np.ndarray) -> float:
        seen = own.holds(apply_affine(pose, points))
        if seen.mean() < 0.2:
            return 0.0
        moved = realign.moved_back(own, pose, points[seen])
        return float(np.nan_to_num(np.corrcoef(moved, values[seen])[0, 1]))

    return max(((pose, likeness(pose)) for pose in poses), key=lambda each: each[1])


@dataclass(frozen=True, eq=False)
class Target:
    """The voxels to fill, and where they and the tissues lie in a reference volume."""

    grid: Grid
    points: np.ndarray  # (voxels, 3)
    tissues: Mapping[str, np.ndarray] = field(default_factory=dict)


def _tissues(fit: Normalisation | None) -> dict[str, np.ndarray]:
    if fit is None:
        return {}
    return {name: fit.warp(points) for name, points in template.tissue_points().items()}


def in_template(fit: Normalisation, voxel_size: float) -> Target:
    lattice = template.lattice(voxel_size)
    grid = Grid(lattice.data, lattice.affine, TEMPLATE_SPACE)
    return Target(grid, fit.warp(grid.coordinates()), _tissues(fit))


def in_own_space(reference: Volume, stored: Volume, fit: Normalisation | None) -> Target:
    """On the voxels of `stored`: the same as the reference's, in the order of the user's file."""
    # With its rim, where a voxel is only partly brain. Voxels without signal go later.
    brain = Volume(ndimage.binary_dilation(masks.epi_brain(reference)), reference.affine)
    grid = Grid(brain.at(stored.points(), order=0) > 0, stored.affine, NATIVE_SPACE)
    return Target(grid, grid.coordinates(), _tissues(fit if fit and fit.is_good else None))


def _seen(run: Corrected, between: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points that have signal, and lie in the field of view nearly all the time."""
    poses = run.poses[:: max(1, len(run.poses) // 30)] @ between
    inside = np.mean([run.reference.holds(apply_affine(pose, points)) for pose in poses], axis=0)
    values = realign.moved_back(run.reference, between, points)
    usual = np.median(run.reference.data[masks.bright(run.reference)])
    return np.asarray((inside >= _MOSTLY) & (values > _DROPOUT * usual))


def resample(
    run: Corrected, between: np.ndarray, target: Target, tr: float
) -> tuple[np.ndarray, Grid, pd.DataFrame] | None:
    """BOLD (volumes, voxels), its grid and its confounds; None if the run misses the target.

    `between` takes points of the target's reference to the run's own.
    """
    seen = _seen(run, between, target.points)
    if not seen.any():
        return None
    tissues = {name: own[_seen(run, between, own)] for name, own in target.tissues.items()}
    if min(map(len, tissues.values()), default=0) < _FEWEST_TISSUE_POINTS:
        tissues = {}
    parts = [target.points[seen], *tissues.values()]
    points = np.vstack(parts)
    values = np.empty((len(run.poses), len(points)), dtype=np.float32)
    for index, pose in enumerate(run.poses):
        volume = Volume(run.series[..., index], run.reference.affine)
        values[index] = realign.moved_back(volume, pose @ between, points)
    bold, *signals = np.split(values, np.cumsum([len(part) for part in parts])[:-1], axis=1)
    table = confounds_table(
        bold, dict(zip(tissues, signals, strict=True)), run.motion, run.unsteady, tr
    )
    return bold, replace(target.grid, mask=target.grid.volume(seen)), table
