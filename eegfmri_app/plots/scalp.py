"""Values on the scalp, seen from above with the nose up."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from eegfmri_app.eeg.montage import flatten

_EDGE = 1.3
_PIXELS = 160
_REACH = 0.4  # colour stops this far from an electrode, so a partial cap stays partial


def draw_head(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=1))
    axes.plot([-0.13, 0, 0.13], [0.99, 1.15, 0.99], color="black", linewidth=1)
    axes.set(xlim=(-_EDGE, _EDGE), ylim=(-_EDGE, _EDGE), aspect="equal")
    axes.set_axis_off()


@lru_cache(maxsize=2)
def _interpolation(electrodes: bytes) -> np.ndarray:
    """(pixels, electrodes), NaN away from the cap. A report draws dozens of maps of one cap."""
    points, side = np.frombuffer(electrodes).reshape(-1, 2), np.linspace(-_EDGE, _EDGE, _PIXELS)
    pixels = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)
    weights = RBFInterpolator(points, np.eye(len(points)), kernel="linear", smoothing=1e-6)(pixels)
    reach = np.where(np.hypot(*pixels.T) > 1, _REACH / 4, _REACH)
    weights[KDTree(points).query(pixels)[0] > reach] = np.nan
    return np.asarray(weights)


def topography(
    axes: Axes, values: np.ndarray, positions: np.ndarray, channels: Sequence[str], unit: str | None
) -> None:
    """An interpolated map, with a scale if it has a `unit`; bars where positions are unknown."""
    placed = np.isfinite(positions).all(axis=1) & np.isfinite(values)
    if placed.sum() < 3:
        axes.bar(np.arange(len(values)), values)
        step = max(1, len(channels) // 8)
        axes.set_xticks(np.arange(len(values))[::step], channels[::step], rotation=90)
        axes.set_ylabel(unit or "")
        return
    points, known = flatten(positions[placed]), values[placed]
    image = _interpolation(points.astype(float).tobytes()) @ known
    signed = known.min() < 0 < known.max()
    top = np.abs(known).max()
    drawn = axes.imshow(
        image.reshape(_PIXELS, _PIXELS).T,
        "RdBu_r" if signed else "viridis",
        vmin=-top if signed else known.min(),
        vmax=top if signed else known.max(),
        origin="lower",
        extent=(-_EDGE, _EDGE, -_EDGE, _EDGE),
    )
    axes.scatter(points[:, 0], points[:, 1], s=3, color="black")
    draw_head(axes)
    if unit:
        axes.figure.colorbar(drawn, ax=axes, shrink=0.7, label=unit)
