"""The one template that is at hand offline: ICBM152 2009a symmetric (Fonov et al., 2011)."""

from functools import cache
from importlib.metadata import distribution
from typing import Literal

import nibabel as nib
import numpy as np
from scipy import ndimage

from eegfmri_app.core.volume import Volume


@cache
def template(kind: Literal["t1", "gm", "wm"] = "t1") -> Volume:
    """The brain's T1 image or a tissue's share, 0 to 1 at 1 mm. Importing nilearn takes longer."""
    name = f"nilearn/datasets/data/mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
    image = nib.Nifti1Image.from_filename(str(distribution("nilearn").locate_file(name)))
    data = np.asarray(image.dataobj, dtype=np.float32)
    return Volume(data / data.max(), image.affine)


@cache
def brain() -> Volume:
    """1 in the brain and its ventricles, 0 outside, at 2 mm."""
    t1 = template().coarser(2)
    return Volume(ndimage.binary_fill_holes(t1.data > 0.15).astype(np.float32), t1.affine)


def lattice(voxel_size: float) -> Volume:
    """The brain mask on voxels of this size, one of which is centred on the origin."""
    inside = brain().points(brain().data > 0)
    low, high = np.floor(inside.min(axis=0) / voxel_size), np.ceil(inside.max(axis=0) / voxel_size)
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = low * voxel_size
    empty = Volume(np.empty((high - low + 1).astype(int)), affine)
    return Volume(brain().at(empty.points()) > 0.5, affine)


@cache
def tissue_points() -> dict[str, np.ndarray]:
    """Points (n, 3) deep in white matter and in the lateral ventricles, far from grey matter."""
    grey, white = (template(kind).coarser(2) for kind in ("gm", "wm"))
    depth = ndimage.distance_transform_edt(brain().data, sampling=2)
    from_grey = ndimage.distance_transform_edt((grey.data < 0.5) & (depth > 0), sampling=2)
    fluid = (grey.data + white.data < 0.3) & (depth > 25) & (grey.points()[..., 2] > 10)
    return {
        "white_matter": grey.points((white.data > 0.9) & (from_grey > 7))[::4],
        "csf": grey.points(fluid & (from_grey > 5)),
    }
