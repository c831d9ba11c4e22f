"""Rigid realignment by least squares (Friston et al., 1995), weighted against activation.

The reference's gradients serve every step for every volume (Baker and Matthews, 2004), which is
what makes it fast. A pose is the 4 x 4 map from points of the reference to where they have moved.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from eegfmri_app.bold.raw import masks
from eegfmri_app.core.volume import Volume

THINNEST = 4  # slices; across fewer, motion cannot be seen
_POINTS = 12_000
_RADIUS_MM = 60
_SETTLED_MM = 0.01
_FAR_MM = 2  # after such a move, the coarse level goes first
_MOST_STEPS = 30
_REFERENCE_VOLUMES = 12


def _splined(image: Volume, fwhm: float) -> np.ndarray:
    return np.asarray(ndimage.spline_filter(image.smoothed(fwhm).data, 3, np.float32, "reflect"))


def _sample(spline: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.map_coordinates(spline, voxels, mode="reflect", prefilter=False))


def _trust(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """0 on the outermost slices, where tissue comes and goes, rising to 1 within a voxel."""
    last = np.array(shape)[:, None] - 1
    depth = np.minimum(voxels, last - voxels)
    return np.asarray(np.where(last + 1 >= THINNEST, np.clip(depth - 0.3, 0, 1), 1).prod(axis=0))


def _axes(image: Volume) -> np.ndarray:
    """The rotation nearest to the image's own axes."""
    left, _, right = np.linalg.svd(image.affine[:3, :3] / image.voxel_size)
    return np.asarray(left @ right)


def _pose(motion: np.ndarray) -> np.ndarray:
    return np.asarray(from_matvec(Rotation.from_euler("xyz", motion[3:]).as_matrix(), motion[:3]))


class _Level:
    """The reference at one smoothness: its most telling points, and how motion changes them."""

    def __init__(self, reference: Volume, frame: np.ndarray, fwhm: float, n_points: int) -> None:
        self._fwhm, self._frame = fwhm, frame
        spline, shape = _splined(reference, fwhm), reference.data.shape
        head = np.argwhere(ndimage.binary_dilation(masks.bright(reference)))
        rng, thick = np.random.default_rng(0), np.array(shape) >= THINNEST
        # Off the lattice, or interpolation's smoothing of noise would pull towards half voxels.
        voxels = (
            rng.choice(head, 3 * n_points) + rng.uniform(-0.5, 0.5, (3 * n_points, 3)) * thick
        ).T
        nudges = 0.05 * np.eye(3)[..., None]
        slopes = np.array(
            [_sample(spline, voxels + d) - _sample(spline, voxels - d) for d in nudges]
        )
        slopes = slopes.T / 0.1 / reference.voxel_size
        trust = _trust(voxels, shape)
        best = np.argsort(-trust * np.linalg.norm(slopes, axis=1), kind="stable")
        best = best[: min(n_points, 2 * len(head))]
        self._points = apply_affine(np.linalg.inv(frame) @ reference.affine, voxels.T[best])
        self._values, self._trust = _sample(spline, voxels[:, best]), trust[best]
        turns = np.cross(self._points, slopes[best]) / _RADIUS_MM
        self.free = np.r_[thick, np.roll(thick, 1) & np.roll(thick, 2)]
        # The last two columns take up changes of overall brightness.
        self._design = np.column_stack(
            [np.hstack([slopes[best], turns]) * self.free, self._values / 100, np.ones(len(best))]
        )

    def fit(self, image: Volume, pose: np.ndarray) -> np.ndarray:
        """`pose` is in the reference's frame."""
        spline, to_voxels = _splined(image, self._fwhm), np.linalg.inv(image.affine) @ self._frame
        fitted = np.zeros(len(self._values))
        for number in range(_MOST_STEPS):
            matrix = to_voxels @ pose
            voxels = matrix[:3, :3] @ self._points.T + matrix[:3, 3:]
            values, weights = _sample(spline, voxels), self._trust * _trust(voxels, spline.shape)
            if not (level := weights @ values) > 0:
                break
            change = values * (weights @ self._values) / level - self._values
            for again in range(2):
                if again:  # Cauchy's weights
                    off = np.abs(change - fitted)
                    weights = weights / (1 + (off / (4 * np.median(off[weights > 0]) + 1e-9)) ** 2)
                weighted = self._design.T * weights
                step = np.linalg.lstsq(weighted @ self._design, weighted @ change, rcond=1e-9)[0]
                fitted = self._design @ step
            pose = pose @ np.linalg.inv(_pose(np.r_[step[:3], step[3:6] / _RADIUS_MM]))
            if np.abs(step[:6]).max() < _SETTLED_MM * (1 + number / 3):
                break
        return pose


class Aligner:
    """Finds the pose of images that have the reference's contrast, on any lattice."""

    def __init__(self, reference: Volume) -> None:
        centre = reference.points(masks.bright(reference)).mean(axis=0)
        self._frame = from_matvec(_axes(reference), centre)
        fwhm = max(5.0, 1.5 * float(np.median(reference.voxel_size)))
        self._fine = _Level(reference, self._frame, fwhm, _POINTS)
        self._coarse = _Level(reference, self._frame, 2.5 * fwhm, _POINTS // 6)

    def _own(self, pose: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.inv(self._frame) @ pose @ self._frame)

    def _in_world(self, own: np.ndarray) -> np.ndarray:
        return np.asarray(self._frame @ own @ np.linalg.inv(self._frame))

    def pose(self, image: Volume, near: np.ndarray) -> np.ndarray:
        """`near` is a pose that is probably close, such as the previous volume's."""
        own = self._fine.fit(image, self._own(near))
        if np.abs((own - self._own(near))[:3] * [*[_RADIUS_MM] * 3, 1]).max() > _FAR_MM:
            return self.search(image, np.eye(4))
        return self._in_world(own)

    def search(self, image: Volume, rough: np.ndarray) -> np.ndarray:
        """The same from a pose that may be centimetres off."""
        return self._in_world(self._fine.fit(image, self._coarse.fit(image, self._own(rough))))

    def motion(self, pose: np.ndarray) -> np.ndarray:
        """Shifts in mm and turns in radians, about the head's centre and the image's axes."""
        own = self._own(pose)
        motion = np.r_[own[:3, 3], Rotation.from_matrix(own[:3, :3]).as_euler("xyz")]
        return np.where(self._fine.free, motion, 0)  # rounding errors would become regressors


def moved_back(image: Volume, pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The image's values at points of the reference, by one cubic interpolation."""
    return _sample(
        _splined(image, 0), Volume(image.data, np.linalg.inv(pose) @ image.affine).voxels(points)
    )


@dataclass(frozen=True, eq=False)
class Realignment:
    reference: Volume
    poses: np.ndarray  # (volumes, 4, 4)
    motion: np.ndarray  # (volumes, 6): shifts in mm, then turns in radians about x, y and z


def _reference(series: np.ndarray, affine: np.ndarray) -> Volume:
    """The mean of the volumes that are most like the usual one, in the position of the best."""
    some = np.unique(np.linspace(0, series.shape[3] - 1, 4 * _REFERENCE_VOLUMES).astype(int))
    stack = series[..., some]
    distances = np.abs(stack - np.median(stack, axis=3, keepdims=True)).sum(axis=(0, 1, 2))
    best, *others = (Volume(stack[..., i], affine) for i in np.argsort(distances, kind="stable"))
    aligner, points = Aligner(best), best.points()
    images = [
        moved_back(each, aligner.pose(each, np.eye(4)), points)
        for each in others[: min(_REFERENCE_VOLUMES - 1, len(others) // 2)]
    ]
    return Volume(np.mean([best.data, *images], axis=0), affine)


def realign(series: np.ndarray, affine: np.ndarray, unsteady: int = 0) -> Realignment:
    """The motion in (x, y, z, volumes). The first `unsteady` volumes stay out of the reference."""
    reference = _reference(series[..., unsteady:], affine)
    aligner, poses = Aligner(reference), [np.eye(4)]
    for index in range(series.shape[3]):
        poses.append(aligner.pose(Volume(series[..., index], affine), poses[-1]))
    motion = np.array([aligner.motion(pose) for pose in poses[1:]])
    return Realignment(reference, np.array(poses[1:]), motion)
