"""Where the scanner's rhythm meets what the methods look for."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.events import MIN_EVENTS, times_by_name
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.eeg.scanner.quality import volume_locking
from eegfmri_app.errors import DataError
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline.config import method_settings

_AS_DRIFT = 0.3  # Hz from a slice harmonic
_SAME_MOMENT = 0.02  # seconds within a volume


def speaks_of_bands(method: str, settings: CommonSettings) -> bool:
    """Cleaning alone analyses no band, so it speaks only if no other method does."""
    return METHODS[method].needs_bold or len(settings.method) == 1


def _measured_slice_frequency(found: Inspection) -> float | None:
    return next((scan.slice_frequency for scan in found.scans if scan.slice_frequency), None)


def _slice_warnings(found: Inspection, settings: CommonSettings) -> list[str]:
    measured = _measured_slice_frequency(found)
    frequency = found.timing.slice_frequency or measured
    if not frequency:
        return []
    harmonics = np.arange(frequency, settings.eeg.low_pass, frequency)
    warnings = []
    for name in settings.method:
        bands = method_settings(settings, name).bands(settings.eeg)
        inside = [f"{f:.1f}" for f in harmonics if any(a - 0.05 <= f <= b + 0.05 for a, b in bands)]
        if inside and speaks_of_bands(name, settings):
            warnings.append(
                f"The slice frequency is {frequency:.1f} Hz, so gradient residue falls at "
                f"{listing(inside, most=5)} Hz, inside what {name} analyses. It can follow head "
                "motion, as BOLD does."
            )
    return warnings


def _locked_trial_types(found: Inspection) -> list[str]:
    locked, period = [], found.clock.period
    for name, onsets in times_by_name(found.events[found.events["is_task"]]).items():
        sample = onsets[:: max(1, len(onsets) // 200)]
        apart = (sample[:, None] - sample + period / 2) % period - period / 2
        together = (np.abs(apart) < _SAME_MOMENT).sum(axis=1).max()
        if together >= max(MIN_EVENTS, len(sample) / 2):
            locked.append(name)
    return locked


def _drift_warnings(found: Inspection, frequencies: Sequence[float]) -> list[str]:
    slices = _measured_slice_frequency(found)
    if not slices:
        return []
    return [
        f"A response at {frequency:g} Hz lies beside the slice harmonic at {harmonic:.2f} Hz, so "
        "gradient removal may take part of it for that harmonic's drift."
        for frequency in frequencies
        if abs(frequency - (harmonic := slices * round(frequency / slices))) < _AS_DRIFT
    ]


def _locking_warnings(found: Inspection, settings: CommonSettings) -> list[str]:
    trials = found.events[found.events["is_task"] & (found.events["duration"] > 0)]
    onsets, durations = trials["onset"].to_numpy(), trials["duration"].to_numpy()
    if trials.empty:  # it may go on throughout
        onsets, durations = np.zeros(1), np.array([found.duration])
    frequencies = {method_settings(settings, name).stimulation_frequency() for name in METHODS}
    warnings = [
        f"A response at {frequency:g} Hz is locked to the volumes, so gradient removal cannot "
        f"tell it from the artifact and takes about {locking.loss:.0%} of it away."
        for frequency in sorted(filter(None, frequencies))
        if (locking := volume_locking(frequency, onsets, durations, found.scans)).locked
    ]
    if not warnings:
        warnings += _drift_warnings(found, sorted(filter(None, frequencies)))
    if not warnings and (names := _locked_trial_types(found)):
        warnings.append(
            f"The events {listing(names, most=4)} are locked to the volumes. Gradient removal "
            "cannot tell the EEG's response to them from the artifact, and takes part of it away."
        )
    return warnings


def require_servable(found: Inspection, settings: CommonSettings) -> None:
    """Refuse uneven volumes for the methods whose windows and nulls step by one TR."""
    unable = [name for name in settings.method if not METHODS[name].serves_uneven_volumes]
    if unable and not found.timing.is_even:
        able = [name for name, method in METHODS.items() if method.serves_uneven_volumes]
        raise DataError(
            f"its VolumeTiming is uneven, and {listing(unable)} can only analyse evenly spaced "
            "volumes.",
            f"For this task, choose among the methods {listing(able)}.",
            found.pair.bold.image,
        )


def cautions(found: Inspection, settings: CommonSettings) -> list[str]:
    require_servable(found, settings)
    locking = _locking_warnings(found, settings) if found.scans else []
    return [*locking, *_slice_warnings(found, settings)]
