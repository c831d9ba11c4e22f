"""Files that a method's settings name, read on its behalf."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eegfmri_app.bold.parcellation import Parcellation, from_freesurfer, numbered
from eegfmri_app.core import touched
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.run import Run
from eegfmri_app.core.text import TextTable, read_table
from eegfmri_app.core.words import column_name, count, listing, look_alikes, suggestion
from eegfmri_app.dataset import patterns
from eegfmri_app.dataset.bold_file import read_labels, read_mask
from eegfmri_app.dataset.forward_file import read_forward
from eegfmri_app.dataset.index import Entities
from eegfmri_app.derivatives.names import PARTICIPANTS
from eegfmri_app.errors import DataError

_NUMBER = re.compile(r"[-+\u2212]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)


def _column(table: TextTable, name: str) -> str:
    column, _ = table.with_unit(column_name(name))
    if not table.columns:
        raise DataError("it is empty.", "Export it again.", table.path)
    if column not in table:
        raise DataError(f"it has no column '{name}'.", suggestion(name, table.columns), table.path)
    return column


@dataclass(frozen=True)
class FileInputs:
    bids_dir: Path
    output_dir: Path
    runs: Mapping[Run, Entities] = field(default_factory=dict)
    images: Mapping[Run, Path] = field(default_factory=dict)  # each run's BOLD

    def mask(self, name: str, grid: Grid) -> np.ndarray:
        path = self.bids_dir / Path(name).expanduser()
        return read_mask(path, grid.mask.shape, grid.affine)[grid.mask]

    def column(self, pattern: str, run: Run, name: str) -> np.ndarray:
        path = patterns.find_one(self.bids_dir, pattern, "glm.columns_file", self.runs[run])
        table = read_table(path, column_name(name))
        values = table.numbers(_column(table, name))
        if len(values) != len(run.bold) or np.isnan(values).any():
            raise DataError(
                f"'{name}' has {count(int(np.isfinite(values).sum()), 'value')} in "
                f"{count(len(values), 'row')}, but the BOLD has {len(run.bold)} volumes.",
                "Give one value for each volume of the preprocessed BOLD.",
                path,
            )
        return values

    def parcellation(self, pattern: str | None, run: Run) -> Parcellation | None:
        if pattern:
            return numbered(
                *read_labels(
                    patterns.find_one(self.bids_dir, pattern, "scca.atlas", self.runs[run])
                )
            )
        image = self.images[run]
        name = f"{image.name.partition('_desc-')[0]}_desc-aparcaseg_dseg.nii.gz"
        if "_bold_space-" in image.name:  # fMRIPrep 1.0 and 1.1
            name = re.sub(
                r"(_variant-[^_]+)?_preproc\..*", "_label-aparcaseg_roi.nii.gz", image.name
            )
        own = image.with_name(name)
        touched.note_read(own)
        return from_freesurfer(*read_labels(own)) if own.is_file() or own.is_symlink() else None

    def forward(self, pattern: str, run: Run) -> mne.Forward:
        path = patterns.find_one(self.bids_dir, pattern, "scca.forward", self.runs[run])
        return read_forward(path, near=[self.images[run]])

    def participants(self, columns: Sequence[str]) -> pd.DataFrame:
        path, kept = self.bids_dir / PARTICIPANTS.name, self.output_dir / PARTICIPANTS
        touched.note_read(path)
        table = read_table(
            kept if kept.is_file() and not path.is_file() else path, "participant_id"
        )
        subjects = [re.sub("(?i)^sub-", "", each) for each in table.names("participant_id")]
        if twice := [name for name, times in Counter(subjects).items() if name and times > 1]:
            raise DataError(f"sub-{twice[0]} occurs twice.", "Keep one row for each.", table.path)

        def values(name: str) -> object:
            column = _column(table, name)
            cells = table.text(column)
            # Mostly numbers: a stray word among them is a mistake, not a group.
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > sum(map(bool, cells)) / 2:
                return table.numbers(column)
            groups = table.names(column)
            if alike := look_alikes(groups):
                raise DataError(
                    f"the groups {listing(map(repr, alike[0]))} of '{name}' differ only in letter "
                    "case or spacing.",
                    "Spell each alike.",
                    table.path,
                )
            return [group or None for group in groups]

        frame = pd.DataFrame({name: values(name) for name in columns}, index=subjects)
        return frame.loc[frame.index != "", list(columns)]
