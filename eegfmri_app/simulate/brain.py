"""Simulated BOLD on the MNI template: responses, correlated noise, drift and motion."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from eegfmri_app.bold.confounds import MOTION, framewise_displacement
from eegfmri_app.bold.hrf import double_gamma
from eegfmri_app.core.grid import TEMPLATE_SPACE, Grid
from eegfmri_app.core.template import template
from eegfmri_app.simulate.paradigms import Region
from eegfmri_app.simulate.signals import autoregressive

_NETWORKS = 8


@dataclass(frozen=True, eq=False)
class Anatomy:
    grid: Grid
    baseline: np.ndarray  # (x, y, z) intensity

    def inside(self, region: Region) -> np.ndarray:
        return np.linalg.norm(self.grid.coordinates() - region.centre, axis=1) <= region.radius


@dataclass(frozen=True)
class Hrf:
    delay: float
    dispersion: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Hrf":
        return cls(round(rng.uniform(5, 7), 2), round(rng.uniform(0.8, 1.2), 2))

    def respond(self, drive: np.ndarray, sfreq: float, times: np.ndarray) -> np.ndarray:
        kernel = double_gamma(np.arange(0, 32, 1 / sfreq), self.delay, self.dispersion) / sfreq
        response = signal.oaconvolve(drive, kernel)
        return np.interp(times * sfreq, np.arange(len(response)), response)


@cache
def anatomy(voxel_size: int) -> Anatomy:
    grey, white = template("gm"), template("wm")
    middle = (slice(voxel_size // 2, None, voxel_size),) * 3
    shares = [ndimage.uniform_filter(image.data, voxel_size)[middle] for image in (grey, white)]
    mask = ndimage.binary_fill_holes(shares[0] + shares[1] > 0.3)
    affine = grey.affine @ np.array(
        [[*row, voxel_size // 2] for row in voxel_size * np.eye(3)] + [[0, 0, 0, 1]]
    )
    fluid = np.clip(1 - shares[0] - shares[1], 0, 1)
    return Anatomy(
        Grid(mask, affine, TEMPLATE_SPACE),
        mask * (1000 * shares[0] + 800 * shares[1] + 1150 * fluid),
    )


def head_motion(rng: np.random.Generator, n_volumes: int) -> np.ndarray:
    """(volumes, 6) in mm and radians: a slow walk with a few jerks."""
    steps = rng.normal(0, 0.015, (n_volumes, 6))
    jerks = rng.choice(np.arange(5, n_volumes), max(1, n_volumes // 100), replace=False)
    steps[jerks] += rng.normal(0, 0.2, (len(jerks), 6))
    return np.asarray(np.cumsum(steps, axis=0) * [1, 1, 1, 0.02, 0.02, 0.02])


def _smooth_fields(rng: np.random.Generator, grid: Grid, number: int, fwhm: float) -> np.ndarray:
    """Random maps (number, voxels) of variance 1."""
    noise = rng.standard_normal((number, *grid.mask.shape), dtype=np.float32)
    sigma = fwhm / 2.355 / grid.voxel_size
    fields = ndimage.gaussian_filter(noise, (0, *sigma), mode="wrap")[:, grid.mask]
    return np.asarray(fields / fields.std())


def _noise(rng: np.random.Generator, grid: Grid, n_volumes: int, tr: float) -> np.ndarray:
    """Percent signal change, correlated in space and time, with networks and drift."""
    rho = float(np.exp(-tr / 2.2))
    local = _smooth_fields(rng, grid, n_volumes, fwhm=6)
    for volume in range(1, n_volumes):
        local[volume] = rho * local[volume - 1] + np.sqrt(1 - rho**2) * local[volume]
    courses = autoregressive(rng, (n_volumes, _NETWORKS), float(np.exp(-tr / 8)))
    networks = courses @ _smooth_fields(rng, grid, _NETWORKS, fwhm=30) / np.sqrt(_NETWORKS)
    trend = np.linspace(-1, 1, n_volumes)
    drift = np.column_stack([trend, trend**2]) @ _smooth_fields(rng, grid, 2, fwhm=40)
    return np.asarray(0.6 * local + 0.2 * networks + 0.5 * drift)


def simulate_bold(
    rng: np.random.Generator,
    head: Anatomy,
    responses: Mapping[Region, np.ndarray],
    motion: np.ndarray,
    tr: float,
) -> tuple[np.ndarray, pd.DataFrame]:
    """A preprocessed run (x, y, z, volumes) as int16, and its confounds."""
    grid, n_volumes = head.grid, len(motion)
    percent = _noise(rng, grid, n_volumes, tr)
    for region, response in responses.items():
        percent[:, head.inside(region)] += response[:, None]
    tissue = autoregressive(rng, (n_volumes, 2), float(np.exp(-tr / 5)))
    percent += 0.15 * tissue @ (1 + 0.5 * _smooth_fields(rng, grid, 2, fwhm=40))
    # What realignment leaves of motion: a part that follows the position, and a flash at a jerk.
    displacement = framewise_displacement(motion)
    percent += (motion * [1, 1, 1, 50, 50, 50]) @ _smooth_fields(rng, grid, 6, fwhm=15)
    percent += 2 * np.outer(displacement * (displacement > 0.5), _smooth_fields(rng, grid, 1, 25))
    image = np.zeros((*grid.mask.shape, n_volumes), dtype=np.int16)
    image[grid.mask] = np.rint(10 * head.baseline[grid.mask] * (1 + percent / 100)).T
    confounds = pd.DataFrame(motion, columns=list(MOTION)).assign(
        framewise_displacement=np.r_[np.nan, displacement[1:]],
        white_matter=800 + tissue[:, 0],
        csf=1150 + 3 * tissue[:, 1],
        global_signal=image[grid.mask].mean(axis=0) / 10,
    )
    return image, confounds
