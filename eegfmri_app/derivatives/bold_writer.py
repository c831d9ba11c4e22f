"""Preprocessed BOLD with its mask and confounds, named as fMRIPrep names them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.core.grid import Grid
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.tsv import to_tsv
from eegfmri_app.derivatives.writer import Provenance


@dataclass(frozen=True)
class BoldPaths:
    image: Path
    mask: Path
    confounds: Path

    @classmethod
    def of(cls, root: Path, entities: Mapping[str, str], space: str) -> "BoldPaths":
        def path(suffix: str, extension: str, **more: str) -> Path:
            return root / Source.of(entities).path("func", suffix, extension, **entities, **more)

        return cls(
            path("bold", ".nii.gz", space=space, desc="preproc"),
            path("mask", ".nii.gz", space=space, desc="brain"),
            path("timeseries", ".tsv", desc="confounds"),
        )


def write_bold(
    paths: BoldPaths, bold: np.ndarray, grid: Grid, about: Mapping[str, Any], made: Provenance
) -> None:
    """`bold` is (volumes, voxels); `about` holds its RepetitionTime or VolumeTiming."""
    # 16 bits hold more than the scanner gave, in half the space.
    step = np.float32(max(bold.max(), -bold.min()) / np.iinfo(np.int16).max)
    series = np.zeros((*grid.mask.shape, len(bold)), dtype=np.int16, order="F")
    for index, row in enumerate(bold):
        series[..., index][grid.mask] = np.rint(row / step)
    mask = grid.image(np.ones(grid.n_voxels, dtype=np.uint8))
    image = type(mask)(series, mask.affine, mask.header, dtype=np.int16)
    image.header.set_slope_inter(step, 0)
    image.header.set_zooms((*grid.voxel_size, about.get("RepetitionTime", 0)))
    image.header.set_xyzt_units("mm", "sec")
    outputs = Outputs.holding(paths.image)
    for path, content, sidecar in (
        (paths.mask, mask, made.sidecar("The brain, where the run has signal.", Type="Brain")),
        (paths.image, image, made.sidecar("Preprocessed BOLD, not yet denoised.", **about)),
    ):
        outputs.write_json(names.sidecar_of(path), sidecar)
        with outputs.staged(path) as temporary:
            content.to_filename(temporary)


def write_confounds(
    path: Path, table: pd.DataFrame, columns: Mapping[str, str], made: Provenance
) -> None:
    described = {name: {"Description": text} for name, text in columns.items()}
    outputs = Outputs.holding(path)
    outputs.write_json(names.sidecar_of(path), described | made.sidecar("Confounds of a run."))
    outputs.write_text(path, to_tsv(table))
