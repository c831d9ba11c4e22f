"""sCCA's own figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from nilearn.plotting import plot_connectome

from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure


@as_png
def matrices(by_name: Mapping[str, np.ndarray]) -> Figure:
    rows = -(-len(by_name) // 3)
    figure = new_figure(2.8 * rows)
    for place, (name, matrix) in enumerate(by_name.items(), 1):
        axes, edges = figure.add_subplot(rows, 3, place), matrix - np.diag(matrix.diagonal())
        top = np.abs(edges).max() or 1
        figure.colorbar(axes.imshow(edges, "RdBu_r", vmin=-top, vmax=top), shrink=0.8)
        axes.set(title=name, xlabel="Region", ylabel="Region")
    return figure


@as_png
def networks(by_name: Mapping[str, np.ndarray], centres: np.ndarray) -> Figure:
    """Each matrix's edges that are not 0, on a glass brain from above and from the side."""
    rows = -(-len(by_name) // 2)
    figure = new_figure(2.4 * rows, constrained=False)
    figure.subplots_adjust(0, 0, 1, 1 - 0.12 / rows, 0.04, 0.2)
    for place, (name, matrix) in enumerate(by_name.items(), 1):
        axes, top = figure.add_subplot(rows, 2, place), np.abs(matrix).max() or 1
        plot_connectome(
            matrix,
            centres,
            GREY,
            6,
            "RdBu_r",
            -top,
            top,
            display_mode="xz",
            axes=axes,
            colorbar=False,
            edge_kwargs={"linewidth": 1.2},
        )
        axes.set_title(name)
    return figure


@as_png
def distances(frame: pd.DataFrame, label: str) -> Figure:
    """`frame` has a row for each participant, band and direction."""
    figure, bands = new_figure(3.4), list(dict.fromkeys(frame["band"]))
    untrained, *panels = figure.subplots(1, 3)
    for axes, (direction, own) in zip(panels, frame.groupby("direction", sort=False), strict=True):
        for panel, column, colour, offset, name in (
            (axes, "distance", BLUE, -0.12, "sCCA"),
            (axes, "distance_mean_baseline", ORANGE, 0.12, "Training mean"),
            (untrained, "distance_untrained", GREY, 0, None),
        ):
            values = own.groupby("band", sort=False)[column]
            panel.errorbar(
                np.arange(len(bands)) + offset,
                values.mean(),
                values.sem(),
                fmt="o",
                color=colour,
                label=name,
            )
            panel.set_xticks(range(len(bands)), bands, rotation=30)
        axes.set_title(str(direction))
    untrained.set(title="EEG against fMRI, untrained", ylabel=label)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower right", ncols=2, frameon=False
    )
    return figure
