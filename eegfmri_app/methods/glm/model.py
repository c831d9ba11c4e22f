"""nilearn's GLM on plain arrays, with runs combined as its FirstLevelModel combines them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, mul

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy import stats

from eegfmri_app.stats.linear import orthonormal_basis, project_out, unit_columns

_EQUAL_WITHIN = 2  # times the variance of the most precise run


@dataclass(frozen=True, eq=False)
class Estimate:
    effect: np.ndarray  # (voxels,)
    variance: np.ndarray
    z: np.ndarray


def independent_columns(design: np.ndarray) -> list[int]:
    """The columns that those before them do not span. nilearn counts every column as a rank."""
    kept: list[int] = []
    basis = np.empty((len(design), 0))
    for index, column in enumerate(unit_columns(design).T):
        rest = project_out(project_out(column[:, None], basis), basis)
        if (size := np.linalg.norm(rest)) > 1e-5:
            kept.append(index)
            basis = np.hstack([basis, rest / size])
    return kept


def variance_inflation(column: np.ndarray, others: np.ndarray, means: np.ndarray) -> float:
    """1 / (1 - R²) of `column` on `others`, about the runs' `means` (volumes, runs)."""
    total, left = (
        float((project_out(column[:, None], orthonormal_basis(each)) ** 2).sum())
        for each in (means, np.hstack([means, others]))
    )
    return total / left if left > 1e-10 * total else np.inf


def fit_contrasts(
    bolds: Sequence[np.ndarray],
    designs: Sequence[np.ndarray],
    contrasts: Sequence[Sequence[Sequence[int]]],
    noise_model: str = "ar1",
) -> list[Estimate]:
    """Fit each run's BOLD (volumes, voxels) to its full-rank design (volumes, columns).

    A contrast lists, for each run, the columns that it tests; none where it is absent. Its effect
    is their sum. With one column z is from t; with several it is from F, with the effect's sign.
    """
    sums: list[list] = [[] for _ in contrasts]
    joint: list[list] = [[] for _ in contrasts]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Running approximate fixed effects")
        for run, (bold, design) in enumerate(zip(bolds, designs, strict=True)):
            labels, results = run_glm(bold.astype(float), design, noise_model, random_state=0)
            for index, columns in enumerate(contrasts):
                rows = np.eye(design.shape[1])[list(columns[run])]
                if len(rows):
                    sums[index].append(compute_contrast(labels, results, rows.sum(axis=0), "t"))
                if len(rows) > 1:
                    joint[index].append(compute_contrast(labels, results, rows, "F"))
        estimates = []
        for own_sums, own_joint in zip(sums, joint, strict=True):
            mean = reduce(add, map(mul, own_sums, _run_weights(own_sums)))
            effect, z = mean.effect_size().ravel(), mean.z_score()
            if own_joint:
                z = np.sign(effect) * stats.norm.isf(np.maximum(_joint_p(own_joint), 1e-300) / 2)
            estimates.append(Estimate(effect, mean.effect_variance().ravel(), z))
    return estimates


def _run_weights(runs: Sequence) -> list[float]:
    """Equal, as nilearn's are, except for a run that says little, as one with a single spike."""
    variances = np.array([np.median(each.effect_variance()) for each in runs]) + 1e-300
    weights = np.minimum(_EQUAL_WITHIN * variances.min() / variances, 1)
    return [float(each) for each in weights / weights.sum()]


def _joint_p(runs: Sequence) -> np.ndarray:
    """The runs' F tests as one, with their degrees of freedom added."""
    tested = sum(each.dim for each in runs)
    mean_f = sum(each.dim * each.stat() for each in runs) / tested
    return np.asarray(stats.f.sf(mean_f, tested, sum(each.dof for each in runs)))
