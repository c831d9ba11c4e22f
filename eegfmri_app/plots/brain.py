"""Statistical maps on slices of the template, or of the participant's own mean BOLD."""

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from eegfmri_app.bold.template import template
from eegfmri_app.core.grid import Grid, is_mni
from eegfmri_app.plots.canvas import as_png, new_figure

_PIXELS = 160
_SLAB_VOXELS = 4  # thinner than this, a cut across the slab shows nothing


def _sample(volume: np.ndarray, affine: np.ndarray, points: np.ndarray, order: int) -> np.ndarray:
    voxels = np.moveaxis(apply_affine(np.linalg.inv(affine), points), -1, 0)
    outside = 0 if order else np.nan
    return np.asarray(
        map_coordinates(volume, voxels, order=order, mode="grid-constant", cval=outside)
    )


class _Slicer:
    """Cuts along the world's axes, or along the image's own where there is no template."""

    def __init__(self, grid: Grid, values: np.ndarray) -> None:
        self.overlay = grid.volume(values.astype(np.float32), outside=np.nan)
        self.affine = grid.affine
        self.on_template = is_mni(grid.space)
        if self.on_template:
            self.background, self.background_affine = template().data, template().affine
            self.low, self.high = np.array([[-80, -112, -72], [80, 80, 88]])
        else:
            background = grid.mask if grid.background is None else grid.background
            self.background = np.nan_to_num(background.astype(np.float32))
            self.affine = self.background_affine = _upright(grid)
        self.voxels = apply_affine(self.affine, np.argwhere(grid.mask))
        if not self.on_template:
            margin = grid.voxel_size.max()
            self.low, self.high = self.voxels.min(axis=0) - margin, self.voxels.max(axis=0) + margin
        self.limits = np.percentile(self.background[::2, ::2], [1, 99.9])

    def draw(self, axes: Axes, axis: int, position: float, colours: ScalarMappable) -> None:
        across, up = (other for other in range(3) if other != axis)
        points = np.full((_PIXELS, _PIXELS, 3), position, dtype=float)
        points[..., across] = np.linspace(self.low[across], self.high[across], _PIXELS)
        points[..., up] = np.linspace(self.low[up], self.high[up], _PIXELS)[:, None]
        extent = (self.low[across], self.high[across], self.low[up], self.high[up])
        anatomy = _sample(self.background, self.background_affine, points, int(self.on_template))
        low, high = min(self.limits[0], 0), self.limits[1] * 1.15
        axes.imshow(anatomy, "gray", vmin=low, vmax=high, origin="lower", extent=extent)
        overlay = _sample(self.overlay, self.affine, points, 0)
        axes.imshow(
            colours.to_rgba(overlay), origin="lower", extent=extent, interpolation="nearest"
        )
        axes.set(facecolor="black", xticks=[], yticks=[])
        axes.set_xlabel(f"{'xyz'[axis]} = {round(position)} mm", labelpad=2)
        for side, letter in zip((0.07, 0.93), "LR" if axis else "PA", strict=True):
            axes.text(side, 0.95, letter, c="w", ha="center", va="top", transform=axes.transAxes)


def _upright(grid: Grid) -> np.ndarray:
    """The affine without its tilt, so that an oblique slab is cut along its own slices."""
    affine = np.diag([0.0, 0.0, 0.0, 1.0])
    for voxel_axis, (world_axis, sign) in enumerate(nib.io_orientation(grid.affine)):
        affine[int(world_axis), voxel_axis] = sign * grid.voxel_size[voxel_axis]
    middle = (np.array(grid.mask.shape) - 1) / 2
    affine[:3, 3] = apply_affine(grid.affine, middle) - affine[:3, :3] @ middle
    return affine


def peak_slice(axes: Axes, grid: Grid, values: np.ndarray, shown: np.ndarray) -> None:
    """One small picture without a scale: the level of the peak, or the face of a slab."""
    slicer = _Slicer(grid, np.where(shown, values, np.nan))
    axis = 2 - int(
        np.argmin(np.ptp(slicer.voxels, axis=0)[::-1] >= _SLAB_VOXELS * grid.voxel_size.min())
    )
    top = float(np.abs(values).max()) or 1.0
    colours = ScalarMappable(Normalize(-top, top), "RdYlBu_r")
    slicer.draw(axes, axis, slicer.voxels[np.argmax(values), axis], colours)


@as_png
def brain_map(
    grid: Grid, values: np.ndarray, shown: np.ndarray, label: str, muted: bool = False
) -> Figure:
    """Three cuts through the peak above a row of slices; of a thin slab, its slices alone.

    A `muted` map is labelled and coloured so that nobody takes it for a finding.
    """
    slicer = _Slicer(grid, np.where(shown, values, np.nan))
    magnitude = np.where(shown, np.abs(values), 0)
    top = float(magnitude.max()) or 1.0
    if muted:
        label = f"{label}: not significant, unthresholded"
    if (values[shown] < 0).any():
        colours = ScalarMappable(Normalize(-top, top), "BrBG" if muted else "RdBu_r")
    elif muted:
        colours = ScalarMappable(Normalize(0, top), "bone")
    else:
        colours = ScalarMappable(Normalize(min(magnitude[shown].min(), 0.9 * top), top), "autumn")
    levels = [np.unique(column.round(1)) for column in slicer.voxels.T]
    thinnest = int(np.argmin([len(level) for level in levels]))
    if len(levels[thinnest]) < _SLAB_VOXELS:
        rows = [[(thinnest, position) for position in levels[thinnest]]]
    else:
        heights = levels[2][np.linspace(0, len(levels[2]) - 1, 10)[1:-1].round().astype(int)]
        rows = [
            list(enumerate(slicer.voxels[np.argmax(magnitude)])),
            [(2, height) for height in np.unique(heights)],
        ]
    figure = new_figure(4.4 if len(rows) == 2 else 3.2, constrained=False)
    layout = figure.add_gridspec(
        len(rows),
        1,
        height_ratios=[1.9, 1][: len(rows)],
        left=0.01,
        right=0.89,
        top=0.98,
        bottom=0.07,
        hspace=0.16,
    )
    for row, cuts in enumerate(rows):
        cells = layout[row].subgridspec(1, len(cuts), wspace=0.04)
        for column, (axis, position) in enumerate(cuts):
            slicer.draw(figure.add_subplot(cells[column]), axis, position, colours)
    figure.colorbar(colours, figure.add_axes((0.91, 0.15, 0.016, 0.75)), label=label)
    return figure
