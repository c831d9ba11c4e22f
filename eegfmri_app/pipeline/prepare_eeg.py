"""From a recording on disk to cleaned EEG."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.run import Eeg
from eegfmri_app.core.settings import EegSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.channels import rows_named
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.derivatives.eeg_writer import CleanRecording
from eegfmri_app.eeg import filters
from eegfmri_app.eeg.downsample import PASSBAND, downsample
from eegfmri_app.errors import DataError

# With fewer channels the average is no neutral reference: it takes away much of the signal.
_MIN_CHANNELS_FOR_AVERAGE = 16


@dataclass(frozen=True, eq=False)
class PreparedEeg:
    eeg: Eeg
    recording: CleanRecording
    steps: list[str]  # methods text
    warnings: list[str]


def _line_frequencies(found: Inspection, settings: EegSettings, low_pass: float) -> np.ndarray:
    line = (
        found.eeg.line_frequency if settings.line_frequency == "auto" else settings.line_frequency
    )
    if isinstance(line, str) or not line or line < 10:
        return np.empty(0)
    return np.arange(line, low_pass + 1e-6, line)


def _rereference(
    data: np.ndarray, scalp: np.ndarray, good: np.ndarray, found: Inspection, settings: EegSettings
) -> str:
    """Re-reference the scalp channels in place, and name the reference."""
    choice, names = settings.reference, found.eeg.channels.names
    if choice == "recorded" or (choice == "auto" and len(good) < _MIN_CHANNELS_FOR_AVERAGE):
        return "as recorded" + (f" ({found.eeg.reference})" if found.eeg.reference else "")
    if isinstance(choice, str):
        data[scalp] -= data[good].mean(axis=0)
        return "the average of the good channels"
    rows = rows_named(choice, names, "eeg.reference", found.eeg.signal.path)
    if not set(rows) <= set(good):
        raise DataError(
            f"the reference {listing(choice)} is not good scalp EEG.",
            "Choose another in eeg.reference.",
            found.eeg.signal.path,
        )
    data[scalp] -= data[rows].mean(axis=0)
    return listing(names[row] for row in rows)


def prepare_eeg(found: Inspection, settings: EegSettings) -> PreparedEeg:
    signal, channels = found.eeg.signal, found.eeg.channels
    sfreq = min(settings.sampling_rate, signal.sfreq)
    band = (settings.high_pass, min(settings.low_pass, PASSBAND * sfreq))
    if band[0] >= band[1]:
        raise DataError(
            f"at {sfreq:g} Hz it holds nothing above {band[0]:g} Hz.",
            "Lower eeg.high_pass.",
            signal.path,
        )
    try:
        data = downsample(signal, sfreq)
    except DataError as error:
        raise DataError(error.cause, error.remedy, signal.path) from error
    flat = np.ptp(data, axis=1) == 0
    data = filters.band_pass(data, sfreq, *band)
    lines = _line_frequencies(found, settings, band[1])
    if len(lines):
        data = filters.notch(data, sfreq, lines)

    scalp = channels.of_type("eeg")
    faults = np.where(channels.bad, "marked bad", np.where(flat, "flat", "")).tolist()
    good = np.array([row for row in scalp if not faults[row]], dtype=int)
    if not len(good):
        raise DataError("every EEG channel is flat or bad.", "Export it again.", signal.path)
    reference = _rereference(data, scalp, good, found, settings)
    good = good[data[good].any(axis=1)]  # a reference channel is left with nothing
    bad = np.zeros(data.shape[1], dtype=bool)
    for start, stop in np.maximum(np.rint(found.bad_spans * sfreq).astype(int), 0):
        bad[start:stop] = True

    names = tuple(channels.names[row] for row in good)
    eeg = Eeg(data[good], sfreq, names, channels.positions[good], band, bad)
    notched = f", notched at {listing(f'{line:g}' for line in lines)} Hz" if len(lines) else ""
    steps = [
        f"EEG was taken from {signal.sfreq:g} to {sfreq:g} Hz and filtered to {band[0]:g}-"
        f"{band[1]:g} Hz{notched}, with zero-phase FIR filters (MNE-Python; Gramfort et al., "
        f"2013). The reference was {reference}."
    ]
    left_out = [f"{channels.names[row]} ({faults[row]})" for row in scalp if faults[row]]
    warnings = [f"{signal.path.name}: left out {listing(left_out)}."] if left_out else []
    sidecar = {
        "EEGReference": reference,
        "PowerLineFrequency": found.eeg.line_frequency or "n/a",
        "SoftwareFilters": {"FIR": {"HighPass": band[0], "LowPass": band[1], "Notch": list(lines)}},
    }
    recording = CleanRecording(data, channels.names, channels.types, faults, sidecar)
    return PreparedEeg(eeg, recording, steps, warnings)
