"""What is put right in time: the first volumes, and the moments of the slices."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import median_abs_deviation, siegelslopes

_FIRST_VOLUMES = 50
_DEVIATIONS = 3.5  # Iglewicz and Hoaglin's (1993) limit for an outlier
_LEAST_CHANGE = 0.005


def unsteady_volumes(signal: np.ndarray) -> int:
    """How many of the first volumes stand out from the trend of the brain's mean signal."""
    first = np.asarray(signal[:_FIRST_VOLUMES], dtype=float)
    slope, intercept = siegelslopes(first)
    off = first - intercept - slope * np.arange(len(first))
    spread = median_abs_deviation(off, scale="normal")
    limit = max(_DEVIATIONS * spread, _LEAST_CHANGE * abs(np.median(first)))
    return int(np.argmin(np.abs(off) > limit))


def correct_slice_timing(series: np.ndarray, axis: int, delays: np.ndarray) -> None:
    """Move each slice of (x, y, z, volumes), in place, to the moment that the volume stands for.

    `delays` is how many TRs after that moment each slice along `axis` was acquired. A cubic spline
    rings less than a sinc does after a jerk.
    """
    volumes = np.arange(series.shape[3])
    for plane, delay in zip(np.moveaxis(series, axis, 0), delays, strict=True):
        spline = make_interp_spline(volumes, plane.T, min(3, len(volumes) - 1), check_finite=False)
        plane[...] = spline(np.clip(volumes - delay, 0, volumes[-1])).T
