"""The GLM's own figures."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegfmri_app.plots.canvas import BLUE, GREY, as_png, new_figure

_MOST_LABELS = 70


@as_png
def regressors(courses: Mapping[str, np.ndarray], run_lengths: Sequence[int]) -> Figure:
    names, series = list(courses), np.array(list(courses.values()))
    series = (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)
    figure = new_figure(max(1.9, 0.9 + 0.5 * len(names)))
    several = len(names) > 1
    panels = figure.subplots(1, 1 + several, squeeze=False, width_ratios=[2, 1][: 1 + several])[0]
    offsets = -6 * np.arange(len(names))
    panels[0].plot((series + offsets[:, None]).T, color=BLUE, linewidth=0.9)
    for edge in np.cumsum(run_lengths)[:-1]:
        panels[0].axvline(edge - 0.5, color=GREY, linestyle=":")
    panels[0].set_yticks(offsets, names)
    panels[0].set_xlabel("Volume in use")
    if several:
        image = panels[1].imshow(np.corrcoef(series), "RdBu_r", vmin=-1, vmax=1)
        panels[1].set_xticks(range(len(names)), names, rotation=90)
        panels[1].set_yticks(range(len(names)), names)
        figure.colorbar(image, label="r", shrink=0.8)
    return figure


@as_png
def design_matrix(matrix: pd.DataFrame) -> Figure:
    figure = new_figure(4.4)
    axes = figure.subplots()
    axes.imshow(
        matrix / matrix.abs().max(), "gray", vmin=-1, vmax=1, aspect="auto", interpolation="nearest"
    )
    step = 1 + matrix.shape[1] // _MOST_LABELS
    labels = [name[:28] for name in matrix.columns[::step]]
    axes.set_xticks(range(0, matrix.shape[1], step), labels, rotation=90, fontsize=8)
    axes.set_ylabel("Volume in use")
    return figure
