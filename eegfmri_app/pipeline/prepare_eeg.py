"""From a recording on disk to cleaned EEG."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.run import Eeg
from eegfmri_app.core.settings import EegSettings
from eegfmri_app.dataset.inspection import Inspection
from eegfmri_app.eeg import faults, ica
from eegfmri_app.eeg.downsample import PASSBAND
from eegfmri_app.eeg.scanner.clean import Cleaning
from eegfmri_app.errors import DataError
from eegfmri_app.pipeline.line_noise import LineNoise, filter_pieces
from eegfmri_app.pipeline.marks import Saturated, assess_saturation
from eegfmri_app.pipeline.piecewise import clean_pieces
from eegfmri_app.pipeline.rereference import reference_weights

MARKED = "marked bad"


@dataclass(frozen=True, eq=False)
class PreparedEeg:
    """The cleaned recording, and everything that was decided on the way."""

    eeg: Eeg  # the scalp channels that methods use
    data: np.ndarray  # every channel, as it is written
    artifacts: Cleaning
    lines: LineNoise
    saturated: Saturated
    faults: dict[int, str]  # why a channel is bad
    interpolated: list[int]
    good: np.ndarray  # the scalp channels without a fault
    components: list[ica.Component] | None  # None if ICA did not run
    loud: np.ndarray  # (samples,) true where only its size made the signal bad
    reference: str
    warnings: list[str]


def _find_faults(
    found: Inspection, data: np.ndarray, sfreq: float, settings: EegSettings
) -> dict[int, str]:
    channels = found.eeg.channels
    known = dict.fromkeys(np.flatnonzero(channels.bad).tolist(), MARKED)
    rows = [int(row) for row in channels.of_type("eeg") if row not in known]
    for row, fault in zip(rows, faults.find_bad_channels(data[rows], sfreq), strict=True):
        if fault == "flat" or (fault and settings.find_bad_channels):
            known[row] = fault
    return known


def _interpolate(found: Inspection, data: np.ndarray, good: np.ndarray) -> list[int]:
    """Rebuild in place the bad scalp channels, where enough others are placed; say which."""
    channels, positions = found.eeg.channels, found.eeg.positions
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    bad = ~np.isin(placed, good)
    if channels.bipolar or not bad.any() or (~bad).sum() < faults.MIN_CHANNELS:
        return []
    data[placed[bad]] = faults.interpolation_weights(positions[placed], bad) @ data[placed]
    return [int(row) for row in placed[bad]]


def prepare_eeg(found: Inspection, settings: EegSettings, seed: int = 0) -> PreparedEeg:
    channels, positions = found.eeg.channels, found.eeg.positions
    saturated = assess_saturation(found)
    pieces = clean_pieces(found, settings, saturated)
    artifacts, sfreq = pieces.joined(), pieces.sfreq
    band = (settings.high_pass, min(settings.low_pass, PASSBAND * sfreq))
    unfiltered = [each.data for each in pieces.cleanings]
    filtered, lines = filter_pieces(found, unfiltered, pieces.main, sfreq, band[1], settings)
    # The pieces lie end to end until the last step, so that no statistic counts the gaps.
    data = np.hstack(filtered)
    del filtered

    bad_channels = _find_faults(found, data, sfreq, settings)
    bad_channels |= dict.fromkeys(saturated.lost, "saturated")
    scalp = channels.of_type("eeg")
    good = np.setdiff1d(scalp, list(bad_channels))
    if not len(good):
        raise DataError(
            "every EEG channel is flat or bad.", "Export it again.", found.eeg.signal.path
        )
    marked = np.zeros(data.shape[1], dtype=bool)
    spans = np.rint(np.vstack([found.bad_spans, pieces.untrusted, saturated.spans]) * sfreq)
    for start, stop in np.searchsorted(pieces.samples, spans):
        marked[start:stop] = True

    components = None
    if settings.ica and len(good) >= ica.MIN_CHANNELS and not channels.bipolar:
        # Blinks are loud in a few channels, and ICA must see them.
        calm = ~marked & ~faults.find_bad_samples(
            data[good], sfreq, widespread_only=True, positions=positions[good]
        )
        if calm.sum() >= ica.MIN_SECONDS * sfreq:
            beats = None
            if artifacts.beats and artifacts.n_waveforms:
                packed = np.arange(len(pieces.samples))
                beats = np.interp(artifacts.beats.times * sfreq, pieces.samples, packed) / sfreq
            eog = data[np.setdiff1d(channels.of_type("eog"), list(bad_channels))]
            components = ica.find_artifact_components(
                data[good], sfreq, positions[good], calm, eog, beats, seed
            )
            for component in components:
                data[good] -= np.outer(component.pattern, component.source)
    loud = np.zeros_like(marked)
    if settings.find_bad_segments:
        loud = faults.find_bad_samples(data[good], sfreq, positions=positions[good])

    weights, reference = reference_weights(found, good, settings)
    data[scalp] -= weights.astype(np.float32) @ data[good]
    interpolated = _interpolate(found, data, good)
    used = np.union1d(good, interpolated).astype(int)
    used = used[data[used].any(axis=1)]  # a reference channel is left with nothing
    names = tuple(channels.names[row] for row in used)
    data = pieces.spread(data)
    bad = pieces.spread(marked | loud, in_gaps=True)
    return PreparedEeg(
        eeg=Eeg(data[used], sfreq, names, positions[used], band, bad),
        data=data,
        artifacts=artifacts,
        lines=lines,
        saturated=saturated,
        faults=bad_channels,
        interpolated=interpolated,
        good=good,
        components=components,
        loud=pieces.spread(loud & ~marked),
        reference=reference,
        warnings=[*pieces.warnings, *lines.warnings, *saturated.warnings],
    )
