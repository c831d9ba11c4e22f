"""FSS's own figures."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegfmri_app.methods.fss.narrowband import Trials
from eegfmri_app.methods.fss.separation import Separation, envelope
from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure
from eegfmri_app.plots.scalp import topography


@as_png
def patterns(fit: Separation, positions: np.ndarray, channels: Sequence[str]) -> Figure:
    figure = new_figure(2.9)
    panels = [
        ("FSS pattern", 1e6 * fit.pattern, "µV"),
        ("ICA pattern", 1e6 * fit.ica_pattern, "µV"),
        ("FSS weights", fit.weights / np.abs(fit.weights).max(), "relative"),
    ]
    for axes, (title, values, unit) in zip(figure.subplots(1, 3), panels, strict=True):
        topography(axes, values, positions, channels, unit)
        axes.set_title(title)
    return figure


@as_png
def responses(
    sources: Mapping[str, np.ndarray],
    trials: Trials,
    evoked: bool,
    frequency: float,
    post_window: tuple[float, float],
) -> Figure:
    figure, latencies = new_figure(3.4), trials.latencies
    fine = np.linspace(latencies[0], latencies[-1], 4000)
    windows = (
        latencies[trials.baseline][[0, -1]],
        latencies[trials.response][[0, -1]],
        post_window,
    )
    panels = figure.subplots(len(sources), 1, sharex=True, sharey=True)
    for axes, (name, epochs) in zip(panels, sources.items(), strict=True):
        mean = np.interp(fine, latencies, epochs.mean(axis=0)) * np.exp(
            2j * np.pi * frequency * fine
        )
        axes.plot(fine, mean.real, color=GREY, linewidth=0.6)
        axes.plot(latencies, envelope(epochs, evoked), color=BLUE, linewidth=2)
        for (start, stop), colour in zip(windows, (GREY, BLUE, ORANGE), strict=True):
            axes.axvspan(start, stop, color=colour, alpha=0.12, linewidth=0)
        axes.set_ylabel(f"{name} source (SD)")
    axes.set_xlabel("Time after the onset (s)")
    return figure


@as_png
def group_sources(
    pattern: np.ndarray, positions: np.ndarray, channels: Sequence[str], metrics: pd.DataFrame
) -> Figure:
    figure = new_figure(3.2)
    head, ratios = figure.subplots(1, 2)
    topography(head, pattern, positions, channels, "relative")
    names = {
        "snr_raw": "best channel",
        "snr_ica": "ICA",
        "snr_fastica": "FastICA",
        "snr_held_out": "FSS",
    }
    values = metrics[list(names)].to_numpy(dtype=float)
    ratios.plot(list(names.values()), values.T, "o-", color=BLUE, alpha=0.6, markersize=4)
    ratios.axhline(1, color=GREY, linestyle=":")
    ratios.set_ylabel("Held-out SNR")
    return figure
