"""Reading a confounds table into regressors and censored volumes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.bold import confounds
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.core.text import TextTable, column_name, read_table
from eegfmri_app.core.words import count, listing, suggestion
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.errors import DataError, MissingInputError


@dataclass(frozen=True, eq=False)
class Confounds:
    regressors: list[np.ndarray]
    described: list[str]  # the regressors in words
    displacement: np.ndarray | None  # framewise, in mm
    censored: np.ndarray
    warnings: list[str]


def _column(table: TextTable, name: str) -> np.ndarray:
    if name not in table:
        raise DataError(
            f"it has no column '{name}'.",
            f"Change bold.confounds or bold.confound_columns. {suggestion(name, table.columns)}",
            table.path,
        )
    values = table.numbers(name)
    gaps = np.flatnonzero(np.isnan(values[1:])) + 1  # differences have no first value
    if len(gaps):
        raise DataError(
            f"'{name}' has no value on line {listing((table.lines[row] for row in gaps), 3)}.",
            "Fill the column, or leave it out of bold.confounds and bold.confound_columns.",
            table.path,
        )
    return values


def _displacement(table: TextTable) -> np.ndarray | None:
    if "framewise_displacement" in table:
        return np.nan_to_num(table.numbers("framewise_displacement"))
    if all(name in table for name in confounds.MOTION):
        motion = np.column_stack([_column(table, name) for name in confounds.MOTION])
        return np.nan_to_num(confounds.framewise_displacement(motion))
    return None


def no_confounds(n_volumes: int, warnings: Sequence[str] = ()) -> Confounds:
    return Confounds([], [], None, np.zeros(n_volumes, dtype=bool), list(warnings))


def read_confounds(files: BoldFiles, n_volumes: int, settings: BoldSettings) -> Confounds:
    if files.confounds is None:
        if settings.confound_columns or (
            settings.confounds and settings.confounds not in ("auto", "none")
        ):
            raise MissingInputError(
                "it has no confounds table, but the settings ask for confounds.",
                "Set bold.confounds_file, or bold.confounds: none.",
                files.image,
            )
        warning = (
            f"{files.image.name} has no confounds table, so head motion was neither regressed "
            "out nor censored. Set bold.confounds_file, or bold.confounds: none if it was done."
        )
        return no_confounds(n_volumes, [warning] if settings.confounds == "auto" else [])

    table = read_table(files.confounds)
    if len(table) != n_volumes:
        raise DataError(
            f"it has {count(len(table), 'row')} below its header, but the BOLD has {n_volumes} "
            "volumes.",
            "Give a header and one row a volume.",
            table.path,
        )
    warnings = list(table.warnings)
    strategies: list[str] = [] if isinstance(settings.confounds, str) else list(settings.confounds)
    if settings.confounds == "auto":
        strategies = confounds.available_defaults(table.columns)
        if "motion" not in strategies:
            warnings.append(
                f"{table.path.name} lacks the columns {listing(confounds.MOTION)}, so head motion "
                "was not regressed out. Name your columns in bold.confound_columns."
            )
    extra = [column_name(name) for name in settings.confound_columns]
    regressors = confounds.regressors(lambda name: _column(table, name), strategies, extra)
    censored = np.zeros(n_volumes, dtype=bool)
    for name in table.columns:
        if name.startswith(("non_steady_state_outlier", "blank_outlier")):
            censored |= table.numbers(name) > 0
    displacement = _displacement(table)
    if displacement is not None and settings.max_displacement is not None:
        censored |= displacement > settings.max_displacement
    described = [*(confounds.STRATEGY_WORDS[name] for name in strategies), *extra]
    return Confounds(regressors, described, displacement, censored, warnings)
