"""The raw run and the T1-weighted image that belong to a simulated, preprocessed run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft

from eegfmri_app.bold.confounds import MOTION
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.volume import Volume
from eegfmri_app.simulate.head import Head, acquire, with_noise

_VIEW_MM = np.array([176, 208, 160])
_GAIN = 10
_UNSTEADY = (0.12, 0.04)  # by which the first volumes are brighter


@dataclass(frozen=True, eq=False)
class Scan:
    series: np.ndarray  # (x, y, z, volumes) int16
    affine: np.ndarray
    slice_times: np.ndarray  # in TRs


def t1_weighted(rng: np.random.Generator, head: Head) -> Volume:
    image = head.images()["t1"]
    return Volume(with_noise(rng, image.data, 20), image.affine)


def _later(changes: np.ndarray, delay: float) -> np.ndarray:
    """Time courses (voxels, volumes), as they are `delay` volumes on."""
    both_ways = np.hstack([changes, changes[:, ::-1]])
    turn = np.exp(2j * np.pi * fft.rfftfreq(both_ways.shape[1]) * delay).astype(np.complex64)
    return np.asarray(fft.irfft(fft.rfft(both_ways) * turn)[:, : changes.shape[1]])


def scan(
    rng: np.random.Generator,
    head: Head,
    grid: Grid,
    bold: np.ndarray,
    confounds: pd.DataFrame,
    excitations: int,
) -> Scan:
    """The changes of `bold`, which is on `grid`, in the moving head. Slices are interleaved."""
    size = grid.voxel_size[0]
    bands = max(1, round(_VIEW_MM[2] / excitations / size))
    shape = (*np.ceil(_VIEW_MM[:2] / size).astype(int), bands * excitations)
    view = head.field_of_view(shape, np.array([size, size, _VIEW_MM[2] / shape[2]]))
    order = np.argsort(np.r_[0:excitations:2, 1:excitations:2])
    slice_times = np.tile(order / excitations, bands)
    series = _GAIN * acquire(head, view, confounds[list(MOTION)].to_numpy())
    inside = bold[grid.mask].astype(np.float32)
    changes = inside / inside.mean(axis=1, keepdims=True) - 1
    numbers = Volume(grid.volume(np.arange(grid.n_voxels), outside=-1), grid.affine)
    nearest = numbers.at(head.in_template(view.points()), order=0, outside=-1)
    for index, time in enumerate(slice_times):
        own = nearest[:, :, index]
        series[:, :, index][own >= 0] *= 1 + _later(changes[own[own >= 0]], time - 0.5)
    series[..., : len(_UNSTEADY)] *= 1 + np.array(_UNSTEADY, dtype=np.float32)
    return Scan(with_noise(rng, series, 3 * _GAIN), view.affine, slice_times)
