"""Removal of the gradient artifact.

Filtering and subtracting a template commute, so the recording is filtered first and all else is
done at a fraction of its rate, on a grid that has the same samples in every volume.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from eegfmri_app.eeg.downsample import (
    PASSBAND,
    ArraySource,
    Source,
    interpolate,
    output_times,
    sample_at,
)
from eegfmri_app.eeg.scanner.bursts import Bursts, remove_bursts
from eegfmri_app.eeg.scanner.edges import clean_edges, edge_reach, pulse_at, remove_offset
from eegfmri_app.eeg.scanner.residue import HarmonicResidue, PlainCheck
from eegfmri_app.eeg.scanner.scans import Scan
from eegfmri_app.eeg.scanner.templates import fit_templates, remove_residual_components
from eegfmri_app.errors import DataError

_OVERSAMPLING = 1.25  # leaves room to interpolate from the volumes' grid to the output's
_RESIDUAL_ABOVE = 30.0  # Hz; below it the leading components of the residual are EEG


@dataclass(frozen=True)
class GradientRemoval:
    """The cleaned recording, and for each scan what was found on the way."""

    data: np.ndarray  # float32 (channels, samples); sample k is at k / sfreq seconds
    movements: list[np.ndarray]  # indices into `Scan.onsets` at which the templates were split
    shifts: list[np.ndarray]  # seconds by which each volume's artifact lagged its onset
    artifact_rms: list[np.ndarray]  # of each channel, below the output's Nyquist frequency
    residues: list[HarmonicResidue]  # what is left at each slice harmonic


def remove_gradient(
    source: Source,
    scans: Sequence[Scan],
    sfreq: float,
    window: int = 21,
    residual_components: int = 0,
    pulse: np.ndarray | None = None,
    bursts: Bursts | None = None,
) -> GradientRemoval:
    """Subtract the gradient artifact of ``scans`` from all channels and resample to ``sfreq``.

    Template subtraction (Allen et al. 2000) with sub-sample alignment and scaling. Templates
    follow the artifact over ``window`` volumes and never span a head movement.
    ``residual_components`` principal components of what is left above 30 Hz are removed from each
    channel (Niazy et al. 2005); that takes gamma-band EEG with it.

    ``pulse`` is an estimate of the pulse artifact, shaped like the result. It is kept out of the
    templates, which otherwise take up a share of it, and stays in the result. ``bursts`` are the
    volumes of a sparse or clustered scan.
    """
    if window < 2 or residual_components < 0:
        raise DataError(
            f"The window is {window} volumes, with {residual_components} residual components.",
            "Give a window of at least 2 volumes and no negative number of components.",
        )
    times = output_times(source, sfreq)
    data = np.empty((source.n_channels, len(times)), dtype=np.float32)
    if pulse is not None and pulse.shape != data.shape:
        raise DataError(
            f"The pulse artifact has shape {pulse.shape}, and the recording {data.shape}.",
            "Give every channel at the target rate, with zeros where there is no estimate.",
        )
    known = None if pulse is None else ArraySource(pulse, sfreq)
    result = GradientRemoval(data, [], [], [], [])
    done = 0
    for scan in scans:
        if len(scan.onsets) < 2:
            raise DataError(
                f"The scan at {scan.start:.1f} s has one complete volume, and no other to compare.",
                "Crop it from the recording, or leave it out of the scans to correct.",
            )
        first, last = np.searchsorted(times, [scan.start, scan.stop])
        data[:, done:first] = sample_at(source, times[done:first], sfreq)
        span = slice(first, last)
        _clean_scan(source, known, scan, sfreq, window, residual_components, span, result)
        done = last
    data[:, done:] = sample_at(source, times[done:], sfreq)
    for scan, movements, shifts in zip(scans, result.movements, result.shifts, strict=True):
        starts = scan.onsets - scan.marker_offset + shifts
        clean_edges(source, known, scan, starts, movements, data, sfreq)
        remove_offset(scan, data, sfreq)
    if bursts:
        remove_bursts(source, known, bursts, data, sfreq, window)
    return result


def _clean_scan(
    source: Source,
    pulse: Source | None,
    scan: Scan,
    sfreq: float,
    window: int,
    residual_components: int,
    span: slice,
    result: GradientRemoval,
) -> None:
    rate, period = min(sfreq, source.sfreq), scan.period
    length = 2 * fft.next_fast_len(int(np.ceil(_OVERSAMPLING * rate * period / 2)), real=True)
    whole = scan.onsets - scan.marker_offset
    starts = np.concatenate([[whole[0] - period], whole, [whole[-1] + period]])
    grid = (starts[:, None] + np.arange(length) * period / length).ravel()
    volumes = sample_at(source, grid, sfreq).reshape(source.n_channels, len(starts), length)

    spectra = _spectra(volumes)
    beating = None if pulse is None else pulse_at(pulse, grid).reshape(volumes.shape)
    if beating is not None:
        spectra -= _spectra(beating)
    on_whole = grid.reshape(len(starts), length)[1:-1]
    distances = np.array([on_whole[0] - scan.start, scan.stop - on_whole[-1]])
    cuts = np.clip(2 - 2 * distances / edge_reach(source, sfreq), 0, 1)
    templates = fit_templates(spectra, whole, period, source.sfreq, cuts, window)
    artifact = templates.spectra
    if residual_components:
        artifact += spectra
        remove_residual_components(spectra, int(_RESIDUAL_ABOVE * period), residual_components)
        artifact -= spectra
    del spectra
    rms = np.empty(source.n_channels)
    slices = scan.slice_frequency
    harmonics = np.arange(slices, PASSBAND * rate, slices) if slices else np.array([])
    check = PlainCheck(volumes[:, 1:-1].shape, period, harmonics, window)
    for index, (channel, spectrum) in enumerate(zip(volumes, artifact, strict=True)):
        waveforms = fft.irfft(spectrum, length)
        raw = channel[1:-1] - channel[1, 0]
        if beating is not None:
            raw -= beating[index, 1:-1]
        check.add(index, raw, raw - waveforms)
        channel -= np.pad(waveforms, ((1, 1), (0, 0)), "edge")  # partial volumes borrow theirs
        rms[index] = waveforms.std()
    del beating
    check.mend(volumes[:, 1:-1])

    times = np.arange(span.start, span.stop) / sfreq
    on_grid = np.interp(times, grid, np.arange(len(grid)) * period / length)
    cleaned = ArraySource(volumes.reshape(source.n_channels, -1), length / period)
    result.data[:, span] = interpolate(cleaned, on_grid, rate / 2, cleaned.sfreq - rate / 2)
    result.movements.append(templates.movements)
    result.shifts.append(templates.shifts * period)
    result.artifact_rms.append(rms)
    result.residues.append(check.residue())


def _spectra(volumes: np.ndarray) -> np.ndarray:
    """Spectra of the complete volumes, without the drift that would put a sawtooth in them."""
    n_channels, n_volumes, length = volumes[:, 1:-1].shape
    ramp = ((np.arange(length) + 0.5) / length - 0.5).astype(np.float32)
    spectra = np.empty((n_channels, n_volumes, length // 2 + 1), dtype=np.complex64)
    for channel, spectrum in zip(volumes[:, 1:-1], spectra, strict=True):
        channel = channel - channel[0, 0]  # so that a flat channel is exactly 0
        levels = channel.mean(axis=1)
        level = channel - levels[:, None] - np.gradient(levels)[:, None] * ramp
        spectrum[:] = fft.rfft(level)
    spectra[:, :, 0] = 0  # an induced voltage has no mean
    return spectra
