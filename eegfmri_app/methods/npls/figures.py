"""N-PLS's own figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from eegfmri_app.methods.npls.parafac import LEAST_CONSISTENCY, Parafac
from eegfmri_app.methods.npls.tensor import Tensor
from eegfmri_app.methods.npls.tripls import Atom
from eegfmri_app.plots.canvas import BLUE, GREY, ORANGE, as_png, new_figure
from eegfmri_app.plots.scalp import topography


@as_png
def atom_row(atom: Atom, parafac_spectrum: np.ndarray | None, tensor: Tensor) -> Figure:
    figure = new_figure(4.3)
    panels = figure.subplot_mosaic(
        [["spectrum", "head", "scatter"], ["time"] * 3], height_ratios=[1.7, 1]
    )
    spectrum, scatter, time = panels["spectrum"], panels["scatter"], panels["time"]
    spectrum.plot(tensor.frequencies, atom.spectral, color=BLUE, label="N-PLS")
    if parafac_spectrum is not None:
        spectrum.plot(tensor.frequencies, parafac_spectrum, "--", color=GREY, label="PARAFAC")
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Weight")
    spectrum.legend(frameon=False)
    topography(
        panels["head"], atom.spatial, tensor.montage.positions, tensor.montage.names, "Weight"
    )
    eeg, bold = (each / (each.std() or 1) for each in (atom.eeg_course, atom.bold_course))
    scatter.scatter(eeg, bold, s=6, color=GREY)
    scatter.set(xlabel="EEG (SD)", ylabel="BOLD (SD)")
    time.plot(eeg, color=BLUE, label="EEG", linewidth=1)
    time.plot(bold, color=ORANGE, label="BOLD", linewidth=1)
    time.set(xlabel="Volume in use", ylabel="SD")
    time.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@as_png
def exploration(models: Sequence[Parafac], chosen: int, tensor: Tensor, limit: float) -> Figure:
    figure = new_figure(2.8)
    fit, leverage, residuals = figure.subplots(1, 3)
    sizes = [model.n_atoms for model in models]
    fit.plot(
        sizes,
        [max(model.consistency, 0) for model in models],
        "o-",
        color=BLUE,
        label="Core consistency",
    )
    fit.plot(
        sizes, [100 * model.explained for model in models], "s-", color=ORANGE, label="Explained"
    )
    fit.axhline(LEAST_CONSISTENCY, color=BLUE, linestyle=":")
    fit.axvline(chosen, color=GREY, linestyle="--")
    fit.set(xlabel="Atoms", ylabel="%", xticks=sizes, ylim=(-5, 105))
    fit.legend(frameon=False, loc="lower left")
    leverage.plot(tensor.leverage, ".", color=BLUE, markersize=3)
    leverage.axhline(limit, color=GREY, linestyle=":")
    leverage.set(xlabel="Segment", ylabel="Leverage")
    residuals.plot(tensor.residuals, ".", color=BLUE, markersize=3)
    residuals.set(xlabel="Segment", ylabel="Squared residual / median")
    return figure


@as_png
def group_row(
    frequencies: np.ndarray,
    spectral: np.ndarray,
    spatial: np.ndarray,
    positions: np.ndarray,
    channels: Sequence[str],
) -> Figure:
    """`spectral` and `spatial` have a row for each recording."""
    figure = new_figure(2.8)
    spectrum, head = figure.subplots(1, 2, width_ratios=[1.6, 1])
    spectrum.plot(frequencies, spectral.T, color=GREY, linewidth=0.6)
    spectrum.plot(frequencies, spectral.mean(axis=0), color=BLUE, linewidth=2)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Weight")
    topography(head, spatial.mean(axis=0), positions, channels, "Weight")
    return figure
