"""The MIC hierarchy's own figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegfmri_app.core.grid import Grid
from eegfmri_app.methods.mic.fusion import Fusion
from eegfmri_app.plots.brain import peak_slice
from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure
from eegfmri_app.plots.scalp import topography


@dataclass(frozen=True, eq=False)
class Scene:
    """A fusion, and what its arrays lie on."""

    fusion: Fusion
    grid: Grid
    sources: Grid | None
    latencies: np.ndarray
    positions: np.ndarray
    channels: Sequence[str]
    threshold: float


def _cells(number: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    rows = -(-number // columns)
    figure = new_figure(rows * height + 0.2)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(number)]


def _erp(axes: Axes, scene: Scene, index: int) -> None:
    eeg, milliseconds = scene.fusion.eeg, 1000 * scene.latencies
    axes.plot(milliseconds, eeg.erps[index], color=BLUE)
    axes.axvline(milliseconds[eeg.peaks[index]], color=GREY, linestyle=":")
    axes.set(xlabel="ms", ylabel="SD")


def _head(axes: Axes, scene: Scene, index: int) -> None:
    values = scene.fusion.eeg.topographies[index]
    topography(axes, values / np.abs(values).max(), scene.positions, scene.channels, None)


def _network(axes: Axes, scene: Scene, index: int) -> None:
    values = scene.fusion.bold.maps[index]
    peak_slice(axes, scene.grid, values, np.abs(values) >= min(scene.threshold, values.max()))


@as_png
def hierarchy(scene: Scene, pairs: pd.DataFrame) -> Figure:
    figure, cells = _cells(4 * len(pairs), 4, 2.1)
    for row, pair in enumerate(pairs.itertuples()):
        erp, head, source, network = cells[4 * row : 4 * row + 4]
        eeg, colour = pair.eeg_component - 1, ORANGE if pair.level == 1 else GREY
        _erp(erp, scene, eeg)
        erp.set_title(f"Level {pair.level}: {pair.match}", color=colour, weight="bold")
        _head(head, scene, eeg)
        head.set_title(f"EEG {pair.eeg_component}")
        if scene.sources:
            power = scene.fusion.images[eeg].power
            peak_slice(source, scene.sources, power, power >= 0.25)
            source.set_title("Its sources")
        else:
            source.set_axis_off()
        _network(network, scene, pair.fmri_component - 1)
        network.set_title(f"BOLD {pair.fmri_component}")
    return figure


@as_png
def matrices(pairs: pd.DataFrame, null_mean: float) -> Figure:
    figure = new_figure(3.6)
    panels = [
        ("mic", "MIC", "time", null_mean),
        ("spatial_weight", "Share of the topography", "space", 0),
    ]
    panels = [each for each in panels if pairs[each[0]].notna().any()]
    for place, (column, label, match, low) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), place)
        table = pairs.pivot(index="eeg_component", columns="fmri_component", values=column)
        image = axes.imshow(
            table, "Blues", vmin=low, vmax=max(table.max(axis=None), low + 0.1), aspect="auto"
        )
        matched = pairs[pairs["match"].str.contains(match)]
        places = (
            table.columns.get_indexer(matched["fmri_component"]),
            table.index.get_indexer(matched["eeg_component"]),
        )
        axes.scatter(*places, color=ORANGE, s=25)
        axes.set_xticks(range(table.shape[1]), table.columns, fontsize=7)
        axes.set_yticks(range(table.shape[0]), table.index, fontsize=7)
        axes.set(xlabel="BOLD component", ylabel="EEG component", title=f"In {match}")
        figure.colorbar(image, label=label)
    return figure


@as_png
def scatters(fusion: Fusion, pairs: pd.DataFrame) -> Figure:
    figure, cells = _cells(len(pairs), 3, 2.7)
    for axes, pair in zip(cells, pairs.itertuples(), strict=True):
        weights = (
            fusion.eeg_weights[:, pair.eeg_component - 1],
            fusion.bold_weights[:, pair.fmri_component - 1],
        )
        axes.scatter(*weights, s=7, color=BLUE, alpha=0.6, linewidths=0)
        axes.set(xlabel=f"EEG {pair.eeg_component} (SD)", ylabel=f"BOLD {pair.fmri_component} (SD)")
        axes.set_title(f"MIC {pair.mic:.2f}, r {pair.pearson_r:.2f}")
    return figure


def _title(index: int, flags: Sequence[str]) -> str:
    return f"{index + 1}: {flags[index]}" if flags[index] else str(index + 1)


@as_png
def eeg_components(scene: Scene) -> Figure:
    flags = scene.fusion.eeg_flags
    figure, cells = _cells(2 * len(flags), 6, 1.5)
    for index in range(len(flags)):
        _head(cells[2 * index], scene, index)
        cells[2 * index].set_title(_title(index, flags))
        _erp(cells[2 * index + 1], scene, index)
    return figure


@as_png
def bold_components(scene: Scene) -> Figure:
    flags = scene.fusion.bold_flags
    figure, cells = _cells(len(flags), 7, 1.9)
    for index, axes in enumerate(cells):
        _network(axes, scene, index)
        axes.set_title(_title(index, flags))
    return figure
