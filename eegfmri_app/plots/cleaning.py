"""Figures on the cleaning of EEG."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegfmri_app.eeg.ica import Component
from eegfmri_app.eeg.scanner.heartbeats import Heartbeats
from eegfmri_app.eeg.scanner.quality import SliceResidue
from eegfmri_app.eeg.spectra import power_spectrum
from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure
from eegfmri_app.plots.scalp import topography

_TRACE_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Stage:
    name: str
    data: np.ndarray  # (channels, samples)
    sfreq: float
    start: float


def _trace(axes: Axes, volts: np.ndarray, sfreq: float, start: float, colour: str) -> None:
    times = start + np.arange(len(volts)) / sfreq
    axes.plot(times, 1e6 * (volts - np.median(volts)), color=colour, linewidth=0.6)
    axes.set_ylabel("µV")


@as_png
def before_and_after(
    stages: Sequence[Stage], channels: Sequence[str], band: tuple[float, float]
) -> Figure:
    figure = new_figure(3.9)
    panels = figure.subplot_mosaic(
        [["spectra", stage.name] for stage in stages], width_ratios=[1, 1.6]
    )
    colours = [GREY, ORANGE, BLUE] if len(stages) == 3 else [GREY, BLUE]
    row = int(np.argmax(stages[-2].data.std(axis=1)))
    for stage, colour in zip(stages, colours, strict=True):
        frequencies, power = power_spectrum(stage.data[:: max(1, len(channels) // 16)], stage.sfreq)
        shown = (frequencies >= band[0]) & (frequencies <= band[1])
        decibels = 10 * np.log10(np.maximum(np.median(power[:, shown], axis=0) * 1e12, 1e-4))
        panels["spectra"].plot(frequencies[shown], decibels, color=colour, lw=1, label=stage.name)
        axes = panels[stage.name]
        piece = stage.data[row, : round(_TRACE_SECONDS * stage.sfreq)]
        _trace(axes, piece, stage.sfreq, stage.start, colour)
        axes.set_title(f"{channels[row]}, {stage.name}", pad=2)
        axes.tick_params(labelbottom=stage is stages[-1])
    axes.set_xlabel("Time (s)")
    panels["spectra"].set(xlabel="Frequency (Hz)", ylabel="dB re 1 µV²/Hz")
    panels["spectra"].legend(loc="lower left", fontsize=9)
    return figure


def _draw_beats(
    trace_axes: Axes, rate_axes: Axes, trace: np.ndarray, sfreq: float, beats: Heartbeats
) -> None:
    start = np.floor(np.median(beats.times))
    _trace(trace_axes, trace[round(start * sfreq) :][: round(6 * sfreq)], sfreq, start, GREY)
    colours = np.where(beats.repaired, ORANGE, BLUE)
    shown = (beats.times >= start) & (beats.times <= start + 6)
    for time, colour in zip(beats.times[shown], colours[shown], strict=True):
        trace_axes.axvline(time, color=colour, linewidth=1, alpha=0.6)
    trace_axes.set(xlabel="Time (s)", title=f"Beats in the {beats.source.upper()}")
    rate_axes.scatter(beats.times[1:], 60 / np.diff(beats.times), s=5, c=colours[1:])
    rate_axes.set(xlabel="Time (s)", ylabel="Beats a minute", title="Heart rate")


@as_png
def heart_and_residue(
    trace: np.ndarray, sfreq: float, beats: Heartbeats | None, residue: SliceResidue
) -> Figure:
    figure = new_figure(2.6)
    has_residue = len(residue.frequencies) > 0
    panels = figure.subplots(1, 2 * bool(beats) + has_residue, squeeze=False)[0]
    if beats:
        _draw_beats(panels[0], panels[1], trace, sfreq, beats)
    if has_residue:
        panels[-1].bar(
            [f"{each:.1f}" for each in residue.frequencies], residue.decibels, color=BLUE
        )
        panels[-1].axhline(0, color="black", linewidth=0.8)
        limits = (min(residue.decibels.min() - 1, -6), max(residue.decibels.max() + 1, 6))
        panels[-1].set(xlabel="Slice harmonic (Hz)", ylabel="dB", ylim=limits, title="Residue")
    return figure


@as_png
def components(
    removed: Sequence[Component], sfreq: float, positions: np.ndarray, channels: Sequence[str]
) -> Figure:
    figure = new_figure(1.9 * len(removed))
    rows = figure.subplots(len(removed), 2, squeeze=False, width_ratios=[1, 3])
    for (head, course), component in zip(rows, removed, strict=True):
        topography(head, 1e6 * component.pattern, positions, channels, "µV")
        minute = component.source[: round(60 * sfreq)] * np.abs(component.pattern).max()
        _trace(course, minute, sfreq, 0, BLUE)
        course.set(xlabel="Time (s)", title=f"{component.kind}: {component.evidence}")
    return figure
