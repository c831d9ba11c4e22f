"""Registration of BOLD, whole or a slab, to the same head's T1-weighted image.

A slab shows little of the brain's outline and its centre is not the brain's, so its place is
searched for by its edges. A pose is the 4 x 4 map from points of the BOLD to the T1-weighted image.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import fft, ndimage, optimize
from scipy.spatial.transform import Rotation

from eegfmri_app.bold.raw import masks
from eegfmri_app.bold.raw.similarity import Comparison, Features, centred_directions, directions
from eegfmri_app.core.volume import Volume

GOOD_MARGIN = 0.04
_MIRRORED = 1.1  # times the agreement; a brain is nearly, but not quite, its own mirror image
_LEAST_AGREEMENT = 0.2  # less is reached by the outlines of any two brains
_NUDGE_MM = 6
_NO_STRETCH = np.empty((3, 0))
_RADIUS_MM = 60  # a turn or a stretch is measured by how far it moves the cortex
_SEARCH_MM = 6
_SEARCH_SHAPE = (32, 40, 32)  # holds any brain
# Degrees about x, y and z. Heads nod further than they roll or turn.
_SEARCH_TURNS = tuple(product(range(-30, 31, 10), (-10, 0, 10), (-10, 0, 10)))
_FIRST_TRIES, _MOST_TRIES = 4, 13
_CLEAR_MARGIN = 0.06  # below it, the search goes on
_COARSE_FWHM, _FINE_FWHM = 8, 3
_FEW_POINTS, _MANY_POINTS = 2000, 12_000
_WORTH_STRETCHING = 1.05  # times the rigid fit; noise alone gains about 1%
_STIFFNESS = 25  # a stretch by 2% must improve the fit by 1%, and one by 6% by 9%


@dataclass(frozen=True, eq=False)
class Structural:
    """A T1-weighted image, ready for BOLD to be registered to it."""

    coarse: Features
    fine: Features
    middle: np.ndarray  # of the brain
    mirror: np.ndarray  # (4, 4) swaps the hemispheres

    @classmethod
    def of(cls, t1: Volume, brain: np.ndarray, rightward: np.ndarray) -> "Structural":
        """`brain` holds points (n, 3) throughout the brain; `rightward` crosses its midline."""
        coarse, fine = (Features(t1, brain, fwhm) for fwhm in (_COARSE_FWHM, _FINE_FWHM))
        middle = brain.mean(axis=0)
        flip = np.eye(3) - 2 * np.outer(rightward, rightward) / (rightward @ rightward)
        return cls(coarse, fine, middle, from_matvec(flip, middle - flip @ middle))


@dataclass(frozen=True, eq=False)
class Match:
    """A pose, and the evidence that it is right."""

    pose: np.ndarray
    margin: float  # by which the edges agree better than in any pose some mm away
    is_mirrored: bool  # whether they agree clearly better with left and right swapped


def _candidates(comparison: Comparison, middle: np.ndarray) -> list[np.ndarray]:
    """For each turn the best of all shifts, found by cross-correlation; the best pose first."""
    corner = middle - _SEARCH_MM * np.array(_SEARCH_SHAPE) / 2
    box = Volume(np.empty(_SEARCH_SHAPE), from_matvec(_SEARCH_MM * np.eye(3), corner))
    theirs = fft.rfftn(directions(comparison.t1.edges(box.points())).astype("f"), axes=(1, 2, 3))
    tries = []
    for degrees in _SEARCH_TURNS:
        turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
        steps = np.rint(turn @ (comparison.points - comparison.centre).T / _SEARCH_MM).astype(int)
        cells = np.ravel_multi_index(tuple(steps), _SEARCH_SHAPE, mode="wrap")
        turned = centred_directions(turn @ comparison.edges)
        sums = np.array([np.bincount(cells, each, box.data.size) for each in turned], "f")
        ours = fft.rfftn(sums.reshape(-1, *_SEARCH_SHAPE), axes=(1, 2, 3))
        by_shift = fft.irfftn((theirs * ours.conj()).sum(axis=0), _SEARCH_SHAPE)
        place = apply_affine(box.affine, np.unravel_index(by_shift.argmax(), _SEARCH_SHAPE))
        tries.append((by_shift.max(), from_matvec(turn, place - turn @ comparison.centre)))
    tries.sort(key=lambda each: -each[0])
    return [pose for _, pose in tries]


def _moved(
    pose: np.ndarray, centre: np.ndarray, change: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """`change` holds three shifts, three turns and the stretches along `axes` (3, n), all in mm."""
    turn = Rotation.from_rotvec(change[3:6] / _RADIUS_MM).as_matrix()
    matrix = turn @ (np.eye(3) + (axes * change[6:] / _RADIUS_MM) @ axes.T)
    return np.asarray(pose @ from_matvec(matrix, centre - matrix @ centre + change[:3]))


def _climb(
    score: Callable[[np.ndarray], float], start: np.ndarray, centre: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """The nearest pose of highest score. It may stretch along the unit vectors `axes`."""

    def cost(change: np.ndarray) -> float:
        strain = _STIFFNESS * np.sum((change[6:] / _RADIUS_MM) ** 2)
        return float(strain - np.log(max(score(_moved(start, centre, change, axes)), 1e-9)))

    options = {"eps": 0.02, "maxiter": 25, "maxls": 5, "ftol": 1e-5}
    best = optimize.minimize(cost, np.zeros(6 + axes.shape[1]), method="L-BFGS-B", options=options)
    return _moved(start, centre, best.x, axes)


class Coregistration:
    """Finds and judges poses of one BOLD volume in a T1-weighted image."""

    def __init__(self, bold: Volume, t1: Structural) -> None:
        mask = ndimage.binary_dilation(masks.epi_brain(bold))
        self._bold, self._t1 = bold, t1
        self._coarse = Comparison(bold, mask, t1.coarse, _COARSE_FWHM, _FEW_POINTS)
        self._sparse = Comparison(bold, mask, t1.fine, _FINE_FWHM, _FEW_POINTS)
        self._fine = Comparison(bold, mask, t1.fine, _FINE_FWHM, _MANY_POINTS)

    def _score(self, pose: np.ndarray) -> float:
        """Edges and brightness together, after Pluim et al. (2000)."""
        return self._fine.agreement(pose) * self._fine.information(pose)

    def _roughly(self, start: np.ndarray) -> np.ndarray:
        # Blurred, the top of the brain fits in many places, so rivals are compared in fine detail.
        pose = start
        for level in (self._coarse, self._sparse):
            pose = _climb(level.agreement, pose, level.centre, _NO_STRETCH)
        return pose

    def find(self) -> np.ndarray:
        """The best pose, whether or not the headers agree.

        It is rigid, unless stretching the BOLD along its axes, as distortion does, fits clearly
        better.
        """
        starts = [np.eye(4), *_candidates(self._coarse, self._t1.middle)]
        best = max(map(self._roughly, starts[:_FIRST_TRIES]), key=self._score)
        if self._margin(best) < _CLEAR_MARGIN:
            best = max(best, *map(self._roughly, starts[_FIRST_TRIES:_MOST_TRIES]), key=self._score)
        axes = self._bold.affine[:3, :3] / self._bold.voxel_size
        rigid = _climb(self._score, best, self._fine.centre, _NO_STRETCH)
        stretched = _climb(self._score, rigid, self._fine.centre, axes)
        if self._score(stretched) > _WORTH_STRETCHING * self._score(rigid):
            return stretched
        return rigid

    def _best_agreement(self, start: np.ndarray) -> float:
        fine = self._fine
        return fine.agreement(_climb(fine.agreement, start, fine.centre, _NO_STRETCH))

    def _is_mirrored(self, pose: np.ndarray) -> bool:
        rival = self._best_agreement(self._t1.mirror @ pose) / _MIRRORED
        if rival <= max(self._fine.agreement(pose), _LEAST_AGREEMENT):
            return False
        return rival > self._best_agreement(pose)  # refined alike, for a fair comparison

    def judge(self, pose: np.ndarray) -> Match:
        """Compare a pose with its neighbours and its mirror image.

        The agreement itself says little: it depends on the BOLD's contrast, and any two brains
        agree in outline. Only in the right pose do the folds meet, and a small move parts them.
        """
        return Match(pose, self._margin(pose), self._is_mirrored(pose))

    def _margin(self, pose: np.ndarray) -> float:
        fine = self._fine
        nudge = max(_NUDGE_MM, 1.5 * float(np.median(self._bold.voxel_size)))
        # Most of the brain lies nearer to the axis of a turn than the cortex does.
        nudges = np.diag(nudge * np.array([1, 1, 1, 1.5, 1.5, 1.5]))
        nearby = [_moved(pose, fine.centre, each, _NO_STRETCH) for each in (*nudges, *-nudges)]
        return fine.agreement(pose) - max(map(fine.agreement, nearby))
