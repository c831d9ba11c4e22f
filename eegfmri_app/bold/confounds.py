"""Confound strategies and censoring, on columns with fMRIPrep's names."""

from collections.abc import Callable, Collection, Sequence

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
    "acompcor": "five aCompCor components",
    "global": "the global signal",
}
_HEAD_RADIUS_MM = 50

Column = Callable[[str], np.ndarray]


def available_defaults(columns: Collection[str]) -> list[str]:
    return [name for name in ("motion", "tissue") if set(STRATEGY_COLUMNS[name]) <= set(columns)]


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Power et al. (2012), in mm, from (volumes, 6) in mm and radians."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return np.asarray(steps[:, :3].sum(axis=1) + _HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1))


def regressors(column: Column, strategies: Sequence[str], extra: Sequence[str]) -> list[np.ndarray]:
    """Centred confounds. A missing value, as at the start of a derivative, becomes the mean."""
    series = [column(name) for name in extra]
    for strategy in strategies:
        chosen = [column(name) for name in STRATEGY_COLUMNS[strategy]]
        if strategy == "motion24":
            chosen += [np.diff(values, prepend=values[0]) for values in chosen]
            chosen += [values**2 for values in chosen]
        series += chosen
    return [np.nan_to_num(values - np.nanmean(values)) for values in series]
