"""Which narrow lines a run's EEG is freed of, and what the report says of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.core.settings import Band, EegSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.eeg import filters, lines

_PRESENT, _PLAIN = 3, 10  # times the background
_KEPT_WITHIN = 0.5  # Hz


@dataclass(frozen=True, eq=False)
class LineNoise:
    mains: float | None  # Hz
    notches: np.ndarray
    removed: Sequence[lines.Line]
    kept: Sequence[lines.Line]
    notes: list[str]
    warnings: list[str]

    @property
    def bands(self) -> list[Band]:
        """Where something may be left."""
        mains = np.arange(1, 6) * self.mains if self.mains else lines.MAINS
        return [(f - 1, f + 1) for f in mains] + [each.band for each in (*self.removed, *self.kept)]


def _mains(
    found: Inspection, data: np.ndarray, sfreq: float, settings: EegSettings
) -> tuple[float | None, list[str]]:
    """The mains frequency, and a warning if the signal contradicts the sidecar."""
    if settings.line_frequency != "auto":
        return (None if settings.line_frequency == "none" else settings.line_frequency), []
    stated = found.eeg.line_frequency if (found.eeg.line_frequency or 0) >= 10 else None
    heights = lines.mains_heights(lines.Spectrum.of(data, sfreq), sfreq) if len(data) else {}
    for scan in found.scans:  # a slice harmonic is no mains
        if step := scan.slice_frequency:
            heights = {f: h for f, h in heights.items() if abs(f - round(f / step) * step) > 0.5}
    tallest = max(heights, key=heights.__getitem__, default=None)
    if stated is None:
        return (tallest if tallest and heights[tallest] > _PRESENT else None), []
    is_absent = heights.get(round(stated), 0) < _PRESENT
    if tallest and heights[tallest] > _PLAIN and is_absent:
        return tallest, [
            f"its sidecar puts the mains at {stated:g} Hz, but the signal shows it at "
            f"{tallest:g} Hz, which was removed. Correct PowerLineFrequency; or, if that peak "
            f"is a response, set eeg.line_frequency: {stated:g}."
        ]
    return stated, []


def _named(found: Sequence[lines.Line]) -> str:
    ordered = sorted(found, key=lambda line: line.frequency)
    return listing(f"{each.frequency:.1f} Hz ({1e6 * each.amplitude:.1f} µV)" for each in ordered)


def filter_pieces(
    found: Inspection,
    pieces: Sequence[np.ndarray],
    main: int,
    sfreq: float,
    low_pass: float,
    settings: EegSettings,
) -> tuple[list[np.ndarray], LineNoise]:
    """Low-pass each piece (channels, samples), and remove the lines that piece `main` shows."""
    channels = found.eeg.channels
    rows = np.flatnonzero(np.isin(channels.types, "eeg") & ~channels.bad)
    rows = rows[pieces[main][rows].any(axis=1)]
    mains, warnings = _mains(found, pieces[main][rows], sfreq, settings)
    notches = np.arange(mains, low_pass + 1e-6, mains) if mains else np.empty(0)
    filtered = [filters.band_pass(each, sfreq, None, low_pass) for each in pieces]
    if len(notches):
        filtered = [filters.notch(each, sfreq, notches) for each in filtered]

    spared = list(settings.keep_frequencies)
    if settings.line_frequency == "none":
        spared += lines.MAINS
    seen = []
    for line in lines.find_lines(filtered[main][rows], sfreq, low_pass):
        low, high = line.band
        is_spared = any(low - _KEPT_WITHIN <= each <= high + _KEPT_WITHIN for each in spared)
        # What a notch leaves beside itself stands out as well.
        if line.amplitude > 1e-7 and not is_spared:
            seen.append(line if settings.lines == "auto" else replace(line, is_machine=False))
    removed = [line for line in seen if line.is_machine]
    for each in filtered if removed else ():
        each[rows] = lines.remove_lines(each[rows], sfreq, removed)

    notes = []
    if mains and settings.line_frequency == "auto" and mains != found.eeg.line_frequency:
        notes.append(f"The mains frequency, {mains:g} Hz, was found in the signal.")
    if removed:
        notes.append(
            f"Narrow lines at {_named(removed)} were removed from the spatial components that "
            "held them (after de Cheveigné, 2020)."
        )
    kept = [line for line in seen if not line.is_machine]
    return filtered, LineNoise(mains, notches, removed, kept, notes, warnings)
