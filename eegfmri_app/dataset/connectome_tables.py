"""Connectome tables that a user already has."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegfmri_app.core.text import read_table
from eegfmri_app.core.words import column_name, listing
from eegfmri_app.errors import DataError, MissingInputError

_NAME = re.compile(
    r"(sub-([A-Za-z0-9+]+)(?:_.*?)?)_meas-([A-Za-z0-9+]+?)(Precision)?(?:_.*)?_relmat\.tsv"
)
_ORDER = ("fmri", "delta", "theta", "alpha", "beta", "gamma")
_EXAMPLE = "sub-01_meas-fmri_relmat.tsv and sub-01_meas-alpha_relmat.tsv"


@dataclass(frozen=True, eq=False)
class Tables:
    paths: list[Path]
    subjects: list[str]  # of each recording
    regions: list[str]  # in lower case
    matrices: dict[str, np.ndarray]  # by measure, (recordings, regions, regions)
    are_precisions: bool


def read_matrix(path: Path) -> tuple[list[str], np.ndarray]:
    """A header of regions and a row for each, which may begin with its name."""
    table = read_table(path)
    names = [name for name in table.columns if name]
    if any(re.fullmatch(r"_?\d*[.,]\d+(e.?\d+)?", name) for name in names):
        raise DataError("its first row holds values.", "Add a header of region names.", path)
    regions = names[-len(table) :]
    if not regions or len(regions) != len(table) or len(names) > len(table) + 1:
        raise DataError(
            f"it has {len(table)} rows and {len(names)} columns.",
            "Give a square table under a header of region names.",
            path,
        )
    matrix = np.column_stack([table.numbers(name) for name in regions])
    labels = table.names(names[0]) if len(names) > len(regions) else table.row_names
    rows = [column_name(label) for label in labels]
    if sorted(rows) == sorted(regions):
        matrix = matrix[[rows.index(name) for name in regions]]
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal()))
    if not np.allclose(matrix, matrix.T, atol=1e-5 * np.nanmax(np.abs(matrix))):
        raise DataError(
            "it is not symmetric, or lacks a value.",
            "Fill both triangles, with the rows in the order of the columns.",
            path,
        )
    return regions, (matrix + matrix.T) / 2


def read_tables(folder: Path) -> Tables:
    """The app's own output serves too; its partial correlations are skipped."""
    found = []
    for path in sorted(folder.rglob("sub-*_relmat.tsv")):
        if not (match := _NAME.fullmatch(path.name)):
            raise DataError(
                "its name gives no participant and measure.",
                f"Use letters and digits, as in {_EXAMPLE}.",
                path,
            )
        found.append((path, match))
    precisions = any(match[4] for _, match in found)
    found = [
        each for each in found if not (precisions and each[1][3].endswith("PartialCorrelation"))
    ]
    for path, match in found:
        if precisions and not match[4]:
            raise DataError(
                "others are named as precisions, but this is not.", "Give tables of one kind.", path
            )
    recordings: dict[tuple[str, str], dict[str, Path]] = {}
    for path, match in found:
        own, measure = recordings.setdefault((match[1], match[2]), {}), match[3].lower()
        if own.setdefault(measure, path) != path:
            raise DataError(f"{own[measure].name} is the same measure.", "Keep one of them.", path)
    measures = sorted(
        {name for own in recordings.values() for name in own},
        key=lambda name: (_ORDER.index(name) if name in _ORDER else len(_ORDER), name),
    )
    if len(measures) < 2 or "fmri" not in measures:
        raise MissingInputError(
            "it holds no fMRI and EEG connectomes.", f"Name them like {_EXAMPLE}.", folder
        )
    regions: list[str] = []
    matrices: dict[str, list[np.ndarray]] = {name: [] for name in measures}
    for (label, _), own in recordings.items():
        if missing := [name for name in measures if name not in own]:
            raise DataError(
                f"{label} has no table for {listing(missing)}.",
                "Add it, or move the others away.",
                folder,
            )
        for name, path in own.items():
            names, matrix = read_matrix(path)
            regions = regions or names
            if set(names) != set(regions):
                raise DataError(
                    "its regions differ from the first table's in "
                    f"{listing(sorted(set(names) ^ set(regions)), 4)}.",
                    "Give all tables the same regions.",
                    path,
                )
            order = list(map(names.index, regions))
            matrices[name].append(matrix[np.ix_(order, order)])
    return Tables(
        [path for path, _ in found],
        [subject for _, subject in recordings],
        regions,
        {name: np.array(each) for name, each in matrices.items()},
        precisions,
    )
