"""The head and the brain in an image, from intensity alone, so that slabs work too."""

import numpy as np
from scipy import ndimage

from eegfmri_app.core.volume import Volume

_BRIDGE_MM = 5  # scalp, and whatever joins it to the brain, is thinner than twice this


def bright(image: Volume) -> np.ndarray:
    """Voxels above the background: midway between the means of both (Ridler and Calvard, 1978)."""
    top = np.percentile(image.data[image.data > image.data.mean() / 4], 98)
    values = np.minimum(image.data, top)
    level = top / 5
    for _ in range(10):
        dark = values[values <= level]
        level = (values[values > level].mean() + (dark.mean() if dark.size else 0)) / 2
    return np.asarray(image.data > min(level, 0.4 * top))


def _largest(mask: np.ndarray) -> np.ndarray:
    """The large pieces; a slab may cut the brain into several."""
    labels = ndimage.label(mask)[0]
    sizes = np.bincount(labels.ravel(), mask.ravel())
    return np.asarray(mask & (sizes >= 0.1 * sizes.max())[labels])


def epi_brain(image: Volume) -> np.ndarray:
    head = bright(image)
    if head.all():
        return head
    size = image.voxel_size
    core = _largest(ndimage.distance_transform_edt(head, size) > _BRIDGE_MM + size.min() / 2)
    if not core.any():
        return head
    near = ndimage.distance_transform_edt(~core, size) <= _BRIDGE_MM + size.max()
    # Slice by slice, as the ventricles of a slab are open at its faces.
    in_plane = ndimage.generate_binary_structure(2, 1)[..., None]
    return np.asarray(ndimage.binary_fill_holes(head & near, in_plane))
