"""Connected clusters of significant voxels, with their peaks and anatomical names."""

import numpy as np
import pandas as pd
from scipy import ndimage

from eegfmri_app.bold import atlas
from eegfmri_app.core.grid import Grid, is_mni

COLUMNS = {
    "cluster": "Number of the cluster within its map, by falling peak",
    "size_voxels": "Voxels in the cluster; neighbours share a face or an edge",
    "size_mm3": "Volume of the cluster in cubic millimetres",
    "peak": "The map's statistic at the peak",
    "p": "p at the peak, under the correction that defined the cluster",
    "x": "Peak coordinate in mm, in the map's space; right is positive",
    "y": "Peak coordinate in mm; anterior is positive",
    "z": "Peak coordinate in mm; superior is positive",
    "label": "AAL region at the peak or within 6 mm of it; MNI spaces only",
    "regions": "The largest AAL regions in the cluster, with their shares",
}


def find_clusters(
    grid: Grid, statistic: np.ndarray, significant: np.ndarray, min_size: int = 1
) -> list[np.ndarray]:
    """Voxel indices of each cluster, strongest first. Opposite signs never join."""
    neighbours = ndimage.generate_binary_structure(3, 2)
    clusters: list[np.ndarray] = []
    for side in (statistic > 0, statistic < 0):
        labels = ndimage.label(grid.volume(significant & side), neighbours)[0][grid.mask]
        found = ndimage.value_indices(labels, ignore_value=0).values()
        clusters += [voxels for (voxels,) in found if len(voxels) >= min_size]
    return sorted(clusters, key=lambda voxels: -np.abs(statistic[voxels]).max())


def cluster_table(
    grid: Grid, clusters: list[np.ndarray], statistic: np.ndarray, p: np.ndarray
) -> pd.DataFrame:
    coordinates = grid.coordinates()
    labelled = is_mni(grid.space)
    rows = []
    for number, voxels in enumerate(clusters, start=1):
        peak = voxels[np.argmax(np.abs(statistic[voxels]))]
        rows.append(
            (
                number,
                len(voxels),
                round(len(voxels) * abs(np.linalg.det(grid.affine))),
                float(statistic[peak]),
                float(p[peak]),
                *coordinates[peak].round(1) + 0.0,
                atlas.nearest_label(coordinates[peak]) if labelled else None,
                atlas.composition(coordinates[voxels]) if labelled else None,
            )
        )
    return pd.DataFrame(rows, columns=list(COLUMNS))
