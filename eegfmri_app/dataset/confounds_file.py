"""Reading a confounds table into regressors and censored volumes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.bold import confounds
from eegfmri_app.core import touched
from eegfmri_app.core.settings import BoldSettings
from eegfmri_app.core.text import TextTable, column_name, read_json, read_table
from eegfmri_app.core.words import count, listing, suggestion
from eegfmri_app.dataset.preprocessed import BoldFiles
from eegfmri_app.errors import DataError, MissingInputError

_COMPONENTS = len(confounds.STRATEGY_COLUMNS["acompcor"])
_COMPONENTS_OF_ONE_MASK = 6  # all that fMRIPrep wrote before it had several masks
_OUTLIERS = ("nonsteadystateoutlier", "blankoutlier")


@dataclass(frozen=True, eq=False)
class Confounds:
    regressors: list[np.ndarray]
    described: list[str]  # the regressors in words
    displacement: np.ndarray | None  # framewise, in mm
    censored: np.ndarray
    warnings: list[str]


def _column(table: TextTable, name: str) -> np.ndarray:
    own = confounds.find_column(name, table.columns)
    if own is None:
        raise DataError(
            f"it has no column '{name}'.",
            f"Change bold.confounds or bold.confound_columns. {suggestion(name, table.columns)}",
            table.path,
        )
    values = table.numbers(own)
    gaps = np.flatnonzero(np.isnan(values[1:])) + 1  # differences have no first value
    if len(gaps):
        raise DataError(
            f"'{own}' has no value on line {listing((table.lines[row] for row in gaps), 3)}.",
            "Fill the column, or leave it out of bold.confounds and bold.confound_columns.",
            table.path,
        )
    return values


def _masks(table: TextTable) -> dict[str, str]:
    """The mask of each component, if a sidecar states it."""
    path = table.path.with_suffix(".json")
    touched.note_read(path)
    entries = read_json(path) if path.is_file() or path.is_symlink() else {}
    return {
        column_name(name): str(value).strip()
        for name, entry in entries.items()
        if isinstance(entry, dict)
        for key, value in entry.items()
        if key.lower() == "mask"
    }


def _acompcor(table: TextTable) -> tuple[list[str], str, list[str]]:
    """The first components of the combined mask, their description, and warnings.

    fMRIPrep 1.4 to 20.2 numbers the components of three masks in one series.
    """
    columns, masks = confounds.acompcor_columns(table.columns), _masks(table)
    source, warnings = "the combined white-matter and CSF mask", []
    if stated := sorted({masks[name] for name in columns if name in masks}):
        columns = [name for name in columns if masks.get(name, "").lower() == "combined"]
        if not columns:
            raise DataError(
                f"it has aCompCor components of {listing(stated)}, but none of the combined mask.",
                "Leave acompcor out of bold.confounds, and name the components that you want in "
                "bold.confound_columns.",
                table.path.with_suffix(".json"),
            )
    elif not columns:
        raise DataError(
            "it has no column 'a_comp_cor_00'.", "Leave acompcor out of bold.confounds.", table.path
        )
    elif len(columns) > _COMPONENTS_OF_ONE_MASK and "c_comp_cor_00" not in table:
        source = "an unstated mask"
        warnings.append(
            f"{table.path.name} has no sidecar that gives the Mask of its aCompCor components, so "
            "the first were used. In fMRIPrep 20.2 those are of CSF alone. Put fMRIPrep's "
            f"{table.path.with_suffix('.json').name} beside it."
        )
    chosen = columns[:_COMPONENTS]
    if len(chosen) < _COMPONENTS:
        warnings.append(f"{table.path.name} has only {len(chosen)} of five aCompCor components.")
    words = f"{count(len(chosen), 'aCompCor component')} of {source} ({', '.join(chosen)})"
    return chosen, words, warnings


def _values_or_nan(table: TextTable, name: str) -> np.ndarray:
    own = confounds.find_column(name, table.columns)
    return table.numbers(own) if own else np.full(len(table), np.nan)


def _displacement(table: TextTable) -> tuple[np.ndarray, list[str]]:
    """Framewise, NaN where it is unknown; and warnings. Zeros throughout are no measurement."""
    stated = _values_or_nan(table, "framewise_displacement")
    stated[0] = np.nan_to_num(stated[0])  # the first volume has none before it
    if not (stated > 0).any():
        stated[1:] = np.nan
    missing = np.isnan(stated)
    if not missing.any():
        return stated, []
    motion = np.column_stack([_values_or_nan(table, name) for name in confounds.MOTION])
    computed = confounds.framewise_displacement(motion)
    if not (computed > 0).any():
        return stated, []
    warnings = []
    if confounds.find_column("framewise_displacement", table.columns):
        warnings.append(
            f"{table.path.name} has no framewise_displacement for "
            f"{count(int(missing.sum()), 'volume')}; it was computed from the motion parameters."
        )
    return np.where(missing, computed, stated), warnings


def _censor_motion(
    table: TextTable, limit: float | None
) -> tuple[np.ndarray | None, np.ndarray, list[str]]:
    """The framewise displacement, the volumes that it censors, and warnings."""
    displacement, warnings = _displacement(table)
    unknown, nothing = np.isnan(displacement), np.zeros(len(table), dtype=bool)
    if unknown[1:].all():
        warning = (
            f"{table.path.name} gives no head motion, in framewise_displacement or in trans_x to "
            "rot_z, so no volume was censored for it. Fill those columns, or set "
            "bold.max_displacement: null."
        )
        return None, nothing, [] if limit is None else [warning]
    displacement[unknown] = displacement[~unknown].mean()
    if limit is None:
        return displacement, nothing, []
    if unknown.any():
        lines = listing((table.lines[row] for row in np.flatnonzero(unknown)), 3)
        warnings.append(
            f"{table.path.name} gives no framewise displacement on line {lines}, so "
            f"{count(int(unknown.sum()), 'volume')} of unknown motion had to be censored."
        )
    return displacement, unknown | (displacement > limit), warnings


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
    names: dict[str, Sequence[str]] = dict(confounds.STRATEGY_COLUMNS)
    words = dict(confounds.STRATEGY_WORDS)
    if "acompcor" in strategies:
        names["acompcor"], words["acompcor"], doubts = _acompcor(table)
        warnings += doubts
    extra = [column_name(name) for name in settings.confound_columns]
    regressors = confounds.regressors(lambda name: _column(table, name), strategies, extra, names)
    displacement, censored, doubts = _censor_motion(table, settings.max_displacement)
    for name in table.columns:
        if name.replace("_", "").startswith(_OUTLIERS):
            censored |= table.numbers(name) > 0
    described = [*(words[name] for name in strategies), *extra]
    return Confounds(regressors, described, displacement, censored, [*warnings, *doubts])
