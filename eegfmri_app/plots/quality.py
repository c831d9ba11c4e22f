"""Figures on the quality and the timing of prepared runs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eegfmri_app.core.run import Run
from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure
from eegfmri_app.stats.linear import unit_columns

_CARPET_VOXELS = 400
_MOST_TRIAL_TYPES = 8


@as_png
def bold_quality(run: Run, displacement: np.ndarray | None, limit: float | None) -> Figure:
    figure = new_figure(2.8)
    motion, image = figure.subplots(2, 1, sharex=True, height_ratios=[1, 2])
    if displacement is None:
        motion.text(0.5, 0.5, "No motion estimates", ha="center", transform=motion.transAxes)
        motion.set_yticks([])
    else:
        motion.plot(displacement, color=BLUE, linewidth=1)
        if limit:
            motion.axhline(limit, color=GREY, linestyle=":")
    for volume in np.flatnonzero(run.censored):
        motion.axvspan(volume - 0.5, volume + 0.5, color=ORANGE, alpha=0.5, linewidth=0)
    motion.set(ylabel="FD (mm)")
    voxels = run.bold[:, :: max(1, run.bold.shape[1] // _CARPET_VOXELS)]
    carpet = unit_columns(voxels * ~run.censored[:, None]).T * np.sqrt((~run.censored).sum())
    image.imshow(carpet, "gray", vmin=-3, vmax=3, aspect="auto")
    image.set(xlabel="Volume", ylabel="Voxels", yticks=[])
    return figure


@as_png
def run_timing(
    run: Run, recorded: np.ndarray, marker_times: np.ndarray, residuals: np.ndarray
) -> Figure:
    events = run.events[run.events["is_task"]] if run.events["is_task"].any() else run.events
    kinds = list(events["trial_type"].value_counts().index[:_MOST_TRIAL_TYPES])
    figure = new_figure(2.5 + 0.2 * len(kinds))
    rows, fit = figure.subplots(2, 1, sharex=True, height_ratios=[2 + len(kinds), 3.5])
    rows.broken_barh([(start, stop - start) for start, stop in recorded], (-0.3, 0.6), color=GREY)
    colours = np.where(run.censored, ORANGE, BLUE)
    rows.vlines(run.volume_onsets, 0.7, 1.3, colors=colours, linewidth=1)
    for row, kind in enumerate(kinds, start=2):
        own = events[events["trial_type"] == kind]
        widths = np.maximum(own["duration"], run.eeg.duration / 800)
        rows.broken_barh(list(zip(own["onset"], widths, strict=True)), (row - 0.3, 0.6), color="k")
    rows.set_yticks(range(len(kinds) + 2), ["EEG", "BOLD volumes", *(k[:24] for k in kinds)])
    rows.invert_yaxis()
    if len(marker_times):
        fit.plot(marker_times, 1000 * residuals, ".", color=BLUE, markersize=3)
        reach = max(1000 * np.abs(residuals).max() * 1.2, 1)
        fit.set_ylim(-reach, reach)
    else:
        fit.text(0.5, 0.5, "No volume markers were used", ha="center", transform=fit.transAxes)
    fit.set(xlabel="Time on the EEG's clock (s)", ylabel="Off the line (ms)")
    return figure


@as_png
def group_quality(labels: Sequence[str], censored: np.ndarray, drift: np.ndarray) -> Figure:
    figure = new_figure(3.2)
    panels = figure.subplots(1, 2, sharex=True)
    for axes, values, name in zip(
        panels, (censored, drift), ("Censored volumes (%)", "Clock drift (ppm)"), strict=True
    ):
        axes.plot(labels, values, "o", color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
        axes.tick_params(axis="x", rotation=90)
        axes.set_ylabel(name)
        axes.set_ylim(min(1.1 * values.min() - 1, -1), max(1.1 * values.max(), 10))
    return figure
