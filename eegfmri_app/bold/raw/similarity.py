"""How alike BOLD and a T1-weighted image are in a given pose, whatever their contrast.

A pose is the 4 x 4 map from points of the BOLD to the T1-weighted image. Two images of one head
have their edges in the same places and directions (normalised gradient fields; Haber and
Modersitzki, 2006), and the brightness of one tells that of the other (mutual information).
"""

from itertools import product

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, special

from eegfmri_app.core.volume import Volume

_BINS = 24
_TINY = 1e-9


class Features:
    """An image's brightness and edges at one smoothness.

    `brain` holds points (n, 3) in mm, which show how steep the usual gradient is.
    """

    def __init__(self, image: Volume, brain: np.ndarray, fwhm: float) -> None:
        self._image = image.smoothed(fwhm)
        along_axes = np.array(np.gradient(self._image.data))
        to_world = np.linalg.inv(image.affine[:3, :3]).T.astype(np.float32)
        self._gradients = np.tensordot(to_world, along_axes, 1)
        self._brightest = float(self._image.data.max()) + _TINY
        self._usual = np.median(np.linalg.norm(self._gradient(brain), axis=0)) + _TINY

    def _gradient(self, points: np.ndarray) -> np.ndarray:
        voxels = self._image.voxels(points)
        return np.array([_interpolate(each, voxels) for each in self._gradients])

    def brightness(self, points: np.ndarray) -> np.ndarray:
        """From 0 to 1."""
        values = _interpolate(self._image.data, self._image.voxels(points))
        return np.clip(values / self._brightest, 0, 1)

    def edges(self, points: np.ndarray) -> np.ndarray:
        """Gradients (3, ...), of length 1 at a clear edge and shorter where the image is even."""
        gradient = self._gradient(points)
        return np.asarray(gradient / np.sqrt((gradient**2).sum(axis=0) + self._usual**2))


def _interpolate(data: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    # The face of a slab is no edge of the head, so the image goes on as it ends.
    return np.asarray(ndimage.map_coordinates(data, voxels, float, order=1, mode="nearest"))


def directions(edges: np.ndarray) -> np.ndarray:
    """Five numbers for each edge, the same whichever of its sides is the brighter.

    Their dot product for two edges is cos² of the angle between them, less its chance value 1/3.
    """
    x, y, z = edges
    return np.asarray(
        np.sqrt(2)
        * np.array(
            [x * y, x * z, y * z, (x * x - y * y) / 2, (2 * z * z - x * x - y * y) / 12**0.5]
        )
    )


def centred_directions(edges: np.ndarray) -> np.ndarray:
    """Directions (5, n) of unit norm, without the common one that oblong voxels cause."""
    centred = directions(edges)
    centred -= centred.mean(axis=1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred) + _TINY))


def _mutual_information(one: np.ndarray, other: np.ndarray) -> float:
    """Of values from 0 to 1. Each is shared between two bins, which keeps the result smooth."""
    shares, bins = np.modf(np.array([one, other]) * (_BINS - 1 - _TINY))
    bins, weights = bins.astype(int), (1 - shares, shares)
    joint = np.zeros(_BINS**2)
    for i, j in product((0, 1), repeat=2):
        cells = (bins[0] + i) * _BINS + bins[1] + j
        joint += np.bincount(cells, weights[i][0] * weights[j][1], _BINS**2)
    joint = joint.reshape(_BINS, _BINS) / len(one)
    return float(special.rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum())


class Comparison:
    """BOLD against a T1-weighted image, at `n_points` places within a mask of the BOLD."""

    def __init__(
        self, bold: Volume, mask: np.ndarray, t1: Features, fwhm: float, n_points: int
    ) -> None:
        rng = np.random.default_rng(0)
        # Off the lattice, where interpolation favours no pose.
        voxels = rng.choice(np.argwhere(mask), n_points) + rng.uniform(-0.5, 0.5, (n_points, 3))
        self.points = apply_affine(bold.affine, voxels)
        self.centre = self.points.mean(axis=0)
        features = Features(bold, self.points, fwhm)
        self.edges, self.t1 = features.edges(self.points), t1
        self._directions = centred_directions(self.edges)
        self._brightness = features.brightness(self.points)

    def agreement(self, pose: np.ndarray) -> float:
        """The correlation of the edges' directions: 0 by chance, and 1 at most."""
        theirs = pose[:3, :3].T @ self.t1.edges(apply_affine(pose, self.points))
        return float((self._directions * centred_directions(theirs)).sum())

    def information(self, pose: np.ndarray) -> float:
        """The mutual information of the two images' brightness."""
        theirs = self.t1.brightness(apply_affine(pose, self.points))
        return _mutual_information(self._brightness, theirs)
