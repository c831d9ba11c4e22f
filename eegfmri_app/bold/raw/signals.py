"""The confounds of a preprocessed run, under fMRIPrep's names."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eegfmri_app.bold import denoise
from eegfmri_app.bold.confounds import MOTION, STRATEGY_COLUMNS, framewise_displacement

_COMPCOR_HIGH_PASS = 1 / 128
_DESCRIPTIONS = {
    "trans": "Shift of the head's centre along an axis of the image, in mm",
    "rot": "Turn about an axis through the head's centre, in radians",
    "framewise": "Framewise displacement in mm (Power et al., 2012)",
    "dvars": "RMS change of the brain's voxels since the volume before, at a median of 1000",
    "std": "DVARS over the value that the voxels' usual changes predict",
    "global": "Mean signal of the brain",
    "white": "Mean signal deep in the template's white matter",
    "csf": "Mean signal in the template's lateral ventricles",
    "a": "A principal component of the white-matter and ventricle signals, above 1/128 Hz",
    "blank": "1 at a volume in which slices were empty; a neighbour stands in for it",
    "non": "1 at a volume before the signal was steady",
}


def describe(column: str) -> str:
    return _DESCRIPTIONS[column.split("_")[0]]


def _dvars(bold: np.ndarray) -> dict[str, np.ndarray]:
    steps = np.diff(bold[:, :: max(1, bold.shape[1] // 20_000)], axis=0)
    dvars = np.r_[np.nan, np.sqrt(np.mean(steps**2, axis=1))]
    usual = np.sqrt(np.mean((np.median(np.abs(steps), axis=0) / 0.6745) ** 2))
    level = np.median(bold[len(bold) // 2])
    return {"dvars": 1000 * dvars / (level or 1), "std_dvars": dvars / (usual or 1)}


def _compcor(tissue: np.ndarray, steady: np.ndarray, tr: float) -> dict[str, np.ndarray]:
    """Behzadi et al. (2007)."""
    tissue = tissue.astype(float)
    denoise.regress_out(tissue, denoise.drift_cosines(len(tissue), tr, _COMPCOR_HIGH_PASS), steady)
    tissue *= steady[:, None] / np.maximum(tissue[steady].std(axis=0), 1e-9)
    components = np.linalg.svd(tissue, full_matrices=False)[0].T
    return dict(zip(STRATEGY_COLUMNS["acompcor"], components, strict=False))


def confounds_table(
    bold: np.ndarray,
    tissues: Mapping[str, np.ndarray],
    motion: np.ndarray | None,
    unsteady: int,
    tr: float,
) -> pd.DataFrame:
    """`bold` and each of the `tissues` are (volumes, voxels)."""
    volumes = np.arange(len(bold))
    columns = {"global_signal": bold.mean(axis=1, dtype=float)} | _dvars(bold)
    if tissues:
        columns |= {name: values.mean(axis=1, dtype=float) for name, values in tissues.items()}
        columns |= _compcor(np.hstack(list(tissues.values())), volumes >= unsteady, tr)
    if motion is not None:
        columns |= dict(zip(MOTION, motion.T, strict=True))
        columns["framewise_displacement"] = np.r_[np.nan, framewise_displacement(motion)[1:]]
    for index in range(unsteady):
        columns[f"non_steady_state_outlier{index:02d}"] = (volumes == index).astype(int)
    return pd.DataFrame(columns)
