"""Figures on the preprocessing of raw BOLD."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegfmri_app.bold.raw.normalise import Warp
from eegfmri_app.core import template
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.volume import Volume
from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure

_CARPET_VOXELS = 400
# The axis of each cut, and the share of the covered brain that lies before it.
_CUTS = ((0, 0.42), (1, 0.52), (1, 0.2), (2, 0.25), (2, 0.55), (2, 0.85))
_BOX = np.array([[-85, 85], [-118, 85], [-78, 95]])


@as_png
def motion_and_carpet(table: pd.DataFrame, bold: np.ndarray, unsteady: int) -> Figure:
    kinds = [("trans", 1, "Shift (mm)"), ("rot", 180 / np.pi, "Turn (°)")] * ("trans_x" in table)
    figure = new_figure(2.6 + 0.9 * len(kinds))
    *traces, dvars, carpet = figure.subplots(
        len(kinds) + 2, 1, sharex=True, height_ratios=[*[1] * (len(kinds) + 1), 2]
    )
    for axes, (kind, factor, label) in zip(traces, kinds, strict=True):
        for axis, colour in zip("xyz", (BLUE, ORANGE, GREY), strict=True):
            axes.plot(factor * table[f"{kind}_{axis}"], color=colour, linewidth=1, label=axis)
        axes.set_ylabel(label)
    if traces:
        figure.legend(handles=traces[0].lines, loc="outside right upper", title="Axis")
    dvars.plot(table["dvars"], color="k", linewidth=1)
    dvars.set_ylabel("DVARS")
    voxels = bold[:, :: max(1, bold.shape[1] // _CARPET_VOXELS)]
    steady = voxels[unsteady:]
    scaled = (voxels - steady.mean(axis=0)) / np.maximum(steady.std(axis=0), 1e-9)
    carpet.imshow(scaled.T, "gray", vmin=-3, vmax=3, aspect="auto")
    carpet.set(xlabel="Volume", ylabel="Voxels", yticks=[])
    return figure


@as_png
def registration(images: Mapping[str, tuple[Volume, Warp]], covered: np.ndarray) -> Figure:
    """A row of cuts for each named image. They pass through the template's points `covered`."""
    figure = new_figure(0.7 + 1.4 * len(images))
    planes = [[other for other in range(3) if other != axis] for axis, _ in _CUTS]
    widths = [np.ptp(_BOX[across]) / np.ptp(_BOX[up]) for across, up in planes]
    panels = figure.subplots(len(images), len(_CUTS), width_ratios=widths, squeeze=False)
    outlines = {"#35c4f0": template.template("wm"), "red": template.brain()}
    for column, (axis, share), plane in zip(panels.T, _CUTS, planes, strict=True):
        position = round(np.quantile(covered[:, axis], share))
        across, up = np.meshgrid(*(np.arange(low, high, 1.5) for low, high in _BOX[plane]))
        points = np.full((*across.shape, 3), float(position))
        points[..., plane] = np.stack([across, up], axis=-1)
        for axes, (image, warp) in zip(column, images.values(), strict=True):
            top = np.percentile(image.data, 99.5)
            axes.pcolormesh(across, up, image.at(warp(points)), cmap="gray", vmin=0, vmax=top)
            for colour, outline in outlines.items():
                axes.contour(across, up, outline.at(points), [0.5], colors=colour, linewidths=0.5)
            axes.set(aspect=1, xticks=[], yticks=[])
        sides = "L to R" if axis else "back to front"
        column[-1].set_xlabel(f"{'xyz'[axis]} = {position} mm\n{sides}")
    for axes, name in zip(panels[:, 0], images, strict=True):
        axes.set_ylabel(name)
    return figure


@as_png
def own_mask(reference: Volume, grid: Grid) -> Figure:
    """Slices across the reference's thinnest axis, with the outline of the mask."""
    mask = Volume(grid.mask.astype(np.float32), grid.affine).at(reference.points(), order=0)
    axis = 2 - int(np.argmin((reference.voxel_size * mask.shape)[::-1]))
    filled = np.flatnonzero(np.moveaxis(mask, axis, 0).any(axis=(1, 2)))
    shown = np.unique(filled[np.linspace(0, len(filled) - 1, 8)[1:-1].round().astype(int)])
    figure, size = new_figure(2.3), np.delete(reference.voxel_size, axis)
    for axes, index in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        image, inside = (np.take(each, index, axis).T for each in (reference.data, mask))
        axes.imshow(image, "gray", origin="lower", aspect=size[1] / size[0], vmin=0)
        edges = [np.arange(-1, n + 1) for n in inside.shape[::-1]]
        axes.contour(*edges, np.pad(inside, 1), [0.5], colors="red", linewidths=0.7)
        sides = "L to R" if axis else "back to front"
        axes.set(xticks=[], yticks=[], xlabel=f"Slice {index + 1}\n{sides}")
    return figure
