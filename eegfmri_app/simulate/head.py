"""A head as the scanner sees it: with a skull, tilted, shifted and of its own shape."""

from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from eegfmri_app.core import template
from eegfmri_app.core.volume import Volume

# Grey matter, white matter, fluid, bone, scalp, and the neck and face.
_CONTRAST = {"t1": (550, 850, 150, 70, 1000, 500), "bold": (1000, 800, 1150, 40, 350, 250)}
_PADDING = ((8, 8), (6, 10), (36, 2))  # voxels of 2 mm around the template
_BRAIN_CENTRE = np.array([0, -18, 8])
_WAVES = 6


@cache
def _in_template() -> dict[str, Volume]:
    grey, white = (np.pad(template.template(k).coarser(2).data, _PADDING) for k in ("gm", "wm"))
    affine = template.brain().affine @ from_matvec(np.eye(3), [-low for low, _ in _PADDING])
    vault = ndimage.gaussian_filter(np.pad(template.brain().data, _PADDING), 2) > 0.4
    outward = ndimage.distance_transform_edt(~vault, sampling=2)
    x, y, z = np.moveaxis(Volume(grey, affine).points(), -1, 0)
    neck = (np.hypot(x, y + 30) < 55) & (z < -30)
    face = (x / 60) ** 2 + ((y - 35) / 52) ** 2 + ((z + 65) / 55) ** 2 < 1
    shares = (
        grey,
        white,
        np.clip(1 - grey - white, 0, 1) * (outward < 1),
        (outward > 1) & (outward < 7),
        (outward > 7) & (outward < 13),
        (outward > 13) & (neck | face),
    )
    stack = np.stack(shares, axis=-1, dtype=np.float32)
    return {name: Volume(stack @ np.array(own, "f"), affine) for name, own in _CONTRAST.items()}


@dataclass(frozen=True, eq=False)
class Head:
    """Where each point of the scanner lies in the template."""

    linear: np.ndarray  # (4, 4)
    waves: np.ndarray  # (waves, 3) radians per mm
    phases: np.ndarray
    bends: np.ndarray  # (waves, 3) mm
    shading: np.ndarray  # (3,) the coil's slope, per mm

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Head":
        tilt = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * [18, 8, 8], degrees=True)
        linear = from_matvec(
            np.diag(rng.uniform(1.0, 1.15, 3)) @ tilt.as_matrix(), rng.uniform(-25, 25, 3)
        )
        directions = rng.standard_normal((_WAVES, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return cls(
            linear,
            directions * 2 * np.pi / rng.uniform(100, 180, (_WAVES, 1)),
            rng.uniform(0, 2 * np.pi, _WAVES),
            rng.normal(0, 1.3, (_WAVES, 3)),
            rng.uniform(-1.2e-3, 1.2e-3, 3),
        )

    @property
    def centre(self) -> np.ndarray:
        return np.asarray(apply_affine(np.linalg.inv(self.linear), _BRAIN_CENTRE))

    def in_template(self, points: np.ndarray) -> np.ndarray:
        straight = apply_affine(self.linear, points)
        return np.asarray(straight + np.sin(straight @ self.waves.T + self.phases) @ self.bends)

    def field_of_view(self, shape: tuple[int, ...], voxel_size: np.ndarray) -> Volume:
        """Empty voxels around the brain."""
        corner = self.centre - (np.array(shape) - 1) / 2 * voxel_size
        return Volume(np.zeros(shape, np.float32), from_matvec(np.diag(voxel_size), corner))

    def images(self) -> dict[str, Volume]:
        """The whole head at 2 mm and without noise, by contrast: t1 and bold."""
        return _images(self)


@lru_cache(maxsize=1)  # a participant's runs share them
def _images(head: Head) -> dict[str, Volume]:
    view = head.field_of_view((100, 120, 116), np.full(3, 2.0))
    coarse = head.field_of_view((26, 31, 30), np.full(3, 8.0))
    # The warp is smooth, so it is worked out at every fourth voxel.
    zoom = partial(
        ndimage.affine_transform,
        matrix=np.full(3, 0.25),
        offset=1 / 8,
        output_shape=view.data.shape,
        order=1,
        output=np.float32,
    )
    points = coarse.points()
    voxels = np.array(
        [zoom(each) for each in _in_template()["t1"].voxels(head.in_template(points))]
    )
    shading = zoom(np.exp((points - head.centre) @ head.shading))
    return {
        name: Volume(
            shading * ndimage.map_coordinates(_in_template()[name].data, voxels, order=1),
            view.affine,
        )
        for name in _CONTRAST
    }


def with_noise(rng: np.random.Generator, image: np.ndarray, deviation: float) -> np.ndarray:
    """A magnitude image, as int16."""
    noise = deviation * rng.standard_normal(image.shape, dtype=np.float32)
    return np.rint(np.abs(image + noise)).astype(np.int16)


def acquire(head: Head, view: Volume, motion: np.ndarray) -> np.ndarray:
    """The head's BOLD contrast (x, y, z, volumes) as it moves by (volumes, 6) mm and radians.

    It turns about its centre: first about x, then y, then z.
    """
    fine = head.images()["bold"]
    fine = Volume(ndimage.gaussian_filter(fine.data, 0.2 * view.voxel_size), fine.affine)
    series = np.empty((*view.data.shape, len(motion)), dtype=np.float32, order="F")
    for index, pose in enumerate(motion):
        turn = Rotation.from_euler("xyz", pose[3:]).as_matrix()
        moved = from_matvec(turn, head.centre + pose[:3] - turn @ head.centre)
        matrix = np.linalg.inv(moved @ fine.affine) @ view.affine
        series[..., index] = ndimage.affine_transform(
            fine.data, matrix, output_shape=view.data.shape, order=1
        )
    return series
