"""Confound strategies and censoring, on columns with fMRIPrep's names."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
STRATEGY_COLUMNS = {
    "motion": MOTION,
    "motion24": MOTION,
    "tissue": ("white_matter", "csf"),
    "acompcor": tuple(f"a_comp_cor_{index:02d}" for index in range(5)),
    "global": ("global_signal",),
}
STRATEGY_WORDS = {
    "motion": "six motion parameters",
    "motion24": "six motion parameters, their differences and the squares of both",
    "tissue": "white-matter and CSF signals",
    "acompcor": "aCompCor components",
    "global": "the global signal",
}
_HEAD_RADIUS_MM = 50

Column = Callable[[str], np.ndarray]

# fMRIPrep 1.0 and 1.1 wrote WhiteMatter, aCompCor00 and so on, and these for the motion.
_OLD_MOTION = dict(zip(MOTION, ("x", "y", "z", "rotx", "roty", "rotz"), strict=True))


def find_column(name: str, columns: Collection[str]) -> str | None:
    """The one of a table's lower-case `columns` that is `name` in any version of fMRIPrep."""
    spellings = [name, name.replace("_", "")]
    if name in MOTION and set(_OLD_MOTION.values()) <= set(columns):
        spellings.append(_OLD_MOTION[name])
    return next((spelling for spelling in spellings if spelling in columns), None)


def acompcor_columns(columns: Collection[str]) -> list[str]:
    """In the order of their numbers, which within a mask is that of their variance."""
    matches = filter(None, (re.fullmatch(r"a_?comp_?cor_?(\d+)", name) for name in columns))
    return [match[0] for match in sorted(matches, key=lambda match: int(match[1]))]


def available_defaults(columns: Collection[str]) -> list[str]:
    return [
        strategy
        for strategy in ("motion", "tissue")
        if all(find_column(name, columns) for name in STRATEGY_COLUMNS[strategy])
    ]


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Power et al. (2012), in mm, from (volumes, 6) in mm and radians."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return np.asarray(steps[:, :3].sum(axis=1) + _HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1))


def regressors(
    column: Column,
    strategies: Sequence[str],
    extra: Sequence[str],
    names: Mapping[str, Sequence[str]] = STRATEGY_COLUMNS,
) -> list[np.ndarray]:
    """Centred confounds. A missing value, as at the start of a derivative, becomes the mean."""
    series = [column(name) for name in extra]
    for strategy in strategies:
        chosen = [column(name) for name in names[strategy]]
        if strategy == "motion24":
            chosen += [np.diff(values, prepend=values[0]) for values in chosen]
            chosen += [values**2 for values in chosen]
        series += chosen
    return [np.nan_to_num(values - np.nanmean(values)) for values in series]
