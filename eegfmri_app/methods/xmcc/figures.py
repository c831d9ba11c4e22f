"""xMCC's own figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegfmri_app.eeg.montage import flatten, neighbours
from eegfmri_app.methods.xmcc.analysis import Selection
from eegfmri_app.plots.canvas import ORANGE, as_png, new_figure
from eegfmri_app.plots.scalp import draw_head, topography

# Unit, and the gain and offset that lead to it from volts.
_UNITS = {
    "amplitude": ("µV", 1e6, 0),
    "pli": ("PLI", 1, 0),
    "ipli": ("iPLI", 1, 0),
    "power": ("dB re 1 µV²", 1, 120),
}
_MOST_LABELS = 40


@as_png
def topographies(
    feature: str,
    mean: np.ndarray,
    alone: np.ndarray,
    loadings: np.ndarray,
    positions: np.ndarray,
    channels: Sequence[str],
) -> Figure:
    unit, gain, offset = _UNITS[feature]
    figure = new_figure(2.9)
    panels = [
        ("Mean", mean * gain + offset, unit),
        ("One channel against the target", np.where(alone > 0, alone, np.nan), "r"),
        ("First principal component", loadings, "loading"),
    ]
    for axes, (title, values, label) in zip(figure.subplots(1, 3), panels, strict=True):
        topography(axes, values, positions, channels, label)
        axes.set_title(title)
    return figure


def _draw_clusters(
    axes: Axes, chosen: Selection, positions: np.ndarray, channels: Sequence[str]
) -> None:
    points = flatten(positions)
    draw_head(axes)
    unplaced = np.isnan(points).any(axis=1)
    if unplaced.any():  # lined up under the head
        points[unplaced, 0] = np.linspace(-1.2, 1.2, unplaced.sum() + 2)[1:-1]
        points[unplaced, 1] = -1.25
    together = neighbours(positions) & (chosen.clusters[:, None] == chosen.clusters)
    for pair in np.argwhere(np.triu(together)):
        axes.plot(*points[pair].T, color=f"C{chosen.clusters[pair[0]] % 10}", linewidth=2)
    x, y = points.T
    axes.scatter(x, y, s=25, c=[f"C{label % 10}" for label in chosen.clusters], zorder=3)
    axes.scatter(
        x[chosen.chosen], y[chosen.chosen], s=170, facecolors="none", edgecolors="k", zorder=4
    )
    for row in range(len(channels)) if len(channels) <= _MOST_LABELS else chosen.chosen:
        axes.annotate(
            channels[row],
            points[row],
            xytext=(0, 8),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            fontweight="bold" if row in chosen.chosen else "normal",
        )


@as_png
def selection(
    chosen: Selection, features: Sequence[str], positions: np.ndarray, channels: Sequence[str]
) -> Figure:
    figure = new_figure(4.2)
    head, curves = figure.subplots(1, 2)
    _draw_clusters(head, chosen, positions, channels)
    sizes = np.arange(1, chosen.channels.shape[1] + 1)
    for feature, path in zip(features, chosen.paths, strict=True):
        curves.plot(sizes, 1 - path.explained, "o-", markersize=4, label=feature)
    kept = (len(chosen.chosen), 1 - chosen.explained[0])
    curves.plot(*kept, "o", markersize=13, fillstyle="none", color=ORANGE, label="selected")
    curves.set(xticks=sizes, xlabel="Predictors", ylabel="Mean squared error over the target")
    curves.legend()
    return figure
