"""The voxels that the columns of a BOLD matrix stand for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

NATIVE_SPACE = "native"
TEMPLATE_SPACE = "MNI152NLin2009aSym"  # of the template that nilearn ships
_RUN_SPACES = {NATIVE_SPACE, "func", "orig", "scanner", "boldref", "sbref", "run"}
_INDIVIDUAL_SPACES = _RUN_SPACES | {"t1w", "t2w", "anat", "individual", "session", "fsnative"}


def is_mni(space: str) -> bool:
    """Whether coordinates in this space can be looked up in an adult MNI atlas."""
    name = space.lower()
    return name == "mni" or name.startswith(("mni152", "mni305", "mnicolin", "ixi549"))


def is_individual(space: str) -> bool:
    """Whether this space belongs to one head, so that participants cannot be pooled in it."""
    return space.lower() in _INDIVIDUAL_SPACES


def is_one_runs(space: str) -> bool:
    """Whether this space may differ even between the runs of one head."""
    return space.lower() in _RUN_SPACES


@dataclass(frozen=True, eq=False)
class Grid:
    """A 3-D mask in a named space. Voxel vectors follow the mask in C order."""

    mask: np.ndarray
    affine: np.ndarray
    space: str
    background: np.ndarray | None = None  # mean BOLD, to draw on where there is no template

    @property
    def n_voxels(self) -> int:
        return int(self.mask.sum())

    @property
    def voxel_size(self) -> np.ndarray:
        return np.asarray(voxel_sizes(self.affine))

    def coordinates(self) -> np.ndarray:
        """World coordinates in mm, (voxels, 3)."""
        return np.asarray(apply_affine(self.affine, np.argwhere(self.mask)))

    def volume(self, values: np.ndarray, outside: float = 0) -> np.ndarray:
        volume = np.full(self.mask.shape, outside, dtype=values.dtype)
        volume[self.mask] = values
        return volume

    def image(self, values: np.ndarray, outside: float = 0) -> nib.Nifti1Image:
        image = nib.Nifti1Image(self.volume(values, outside), self.affine)
        image.header.set_xyzt_units("mm")
        image.set_sform(self.affine, code="mni" if is_mni(self.space) else "aligned")
        return image

    def matches(self, other: "Grid") -> bool:
        """Whether both lie on the same lattice in the same space, whatever their masks."""
        return (
            self.space == other.space
            and self.mask.shape == other.mask.shape
            and np.allclose(self.affine, other.affine, atol=1e-2)
        )

    def within(self, values: np.ndarray, inner: "Grid") -> np.ndarray:
        """The columns of `values`, given on this grid, that lie in a mask inside this one."""
        keep = inner.mask[self.mask]
        return values if keep.all() else np.compress(keep, values, axis=-1)


def common_grid(grids: Iterable[Grid]) -> Grid:
    """The voxels that all grids have. They must lie on one lattice."""
    first, *others = grids
    return replace(first, mask=np.logical_and.reduce([first.mask, *(g.mask for g in others)]))
