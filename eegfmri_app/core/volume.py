"""A 3-D image in the world, and its values at any point."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


@dataclass(frozen=True, eq=False)
class Volume:
    data: np.ndarray  # (x, y, z)
    affine: np.ndarray  # from voxels to mm

    @property
    def voxel_size(self) -> np.ndarray:
        return np.asarray(voxel_sizes(self.affine))

    def points(self, mask: np.ndarray | None = None) -> np.ndarray:
        """Voxel centres in mm: (x, y, z, 3), or (voxels, 3) within a mask."""
        if mask is not None:
            return np.asarray(apply_affine(self.affine, np.argwhere(mask)))
        return np.asarray(
            apply_affine(self.affine, np.moveaxis(np.indices(self.data.shape), 0, -1))
        )

    def voxels(self, points: np.ndarray) -> np.ndarray:
        """The indices (3, ...) of points (..., 3) in mm."""
        inverse = np.linalg.inv(self.affine)
        flat = inverse[:3, :3] @ points.reshape(-1, 3).T + inverse[:3, 3:]
        return np.asarray(flat.reshape(3, *points.shape[:-1]))

    def at(self, points: np.ndarray, order: int = 1, outside: float = 0) -> np.ndarray:
        return np.asarray(
            ndimage.map_coordinates(
                self.data, self.voxels(points), order=order, mode="grid-constant", cval=outside
            )
        )

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies in the field of view."""
        return within(self.voxels(points), self.data.shape)

    def smoothed(self, fwhm: float) -> "Volume":
        sigma = fwhm / FWHM_PER_SIGMA / self.voxel_size
        return Volume(ndimage.gaussian_filter(self.data, sigma, mode="nearest"), self.affine)

    def coarser(self, size: float) -> "Volume":
        """Blocks of voxels averaged, to about `size` mm or a little less."""
        factors = np.maximum((1.1 * size / self.voxel_size).astype(int), 1)
        counts = np.array(self.data.shape) // factors
        whole = self.data[tuple(slice(stop) for stop in counts * factors)]
        blocks = whole.reshape(np.column_stack([counts, factors]).ravel())
        step = np.diag([*factors, 1.0])
        step[:3, 3] = (factors - 1) / 2
        return Volume(blocks.mean(axis=(1, 3, 5), dtype=np.float32), self.affine @ step)


def within(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Whether indices (3, ...) fall into a voxel of a lattice."""
    return np.logical_and.reduce(
        [np.abs(index - (n - 1) / 2) <= n / 2 for index, n in zip(voxels, shape, strict=True)]
    )
