"""A cohort's connectomes, wherever they come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.covariance import shrunk_covariance

MIN_REGIONS = 4


@dataclass(frozen=True, eq=False)
class Cohort:
    subjects: Sequence[str]  # of each recording
    regions: Sequence[str]
    centres: np.ndarray  # (regions, 3) MNI mm, NaN where unknown
    matrices: Mapping[str, np.ndarray]  # for "fmri" and each band, (recordings, regions, regions)
    are_precisions: bool
    motion: np.ndarray | None = None  # (recordings,) mean framewise displacement in mm


def shrunk_precision(covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    return np.linalg.inv(shrunk_covariance(covariance, shrinkage))


def partial_correlation(precision: np.ndarray) -> np.ndarray:
    scale = np.sqrt(precision.diagonal())
    return np.asarray(2 * np.eye(len(scale)) - precision / np.outer(scale, scale))
