"""Both scanner artifacts, removed in the order that leaves least."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from eegfmri_app.eeg.downsample import Source
from eegfmri_app.eeg.scanner.bursts import Bursts
from eegfmri_app.eeg.scanner.gradient import GradientRemoval, remove_gradient
from eegfmri_app.eeg.scanner.heartbeats import Heartbeats, find_heartbeats
from eegfmri_app.eeg.scanner.locked import SHORTEST_SECONDS
from eegfmri_app.eeg.scanner.loops import LoopRegression, regress_loops
from eegfmri_app.eeg.scanner.pulse import (
    FEWEST_BEATS,
    PulseEvidence,
    PulseMethod,
    detect_pulse,
    remove_pulse,
)
from eegfmri_app.eeg.scanner.scans import Scan
from eegfmri_app.errors import DataError


@dataclass(frozen=True)
class Cleaning:
    """The cleaned recording, what was decided, and on what evidence."""

    data: np.ndarray  # float32 (channels, samples), high-passed; sample k is at k / sfreq seconds
    gradient: GradientRemoval  # its data are high-passed, and still hold the pulse artifact
    beats: Heartbeats | None
    pulse: PulseEvidence
    n_waveforms: int  # fitted to each beat; 0 if the pulse artifact was not corrected
    loops: LoopRegression | None
    # Waves a minute of a rhythm in the EEG that may be the pulse or the brain's. It was removed as
    # the pulse artifact if `n_waveforms` is not 0.
    doubtful_rate: float | None = None


def remove_artifacts(
    source: Source,
    scans: Sequence[Scan],
    sfreq: float,
    eeg: Sequence[int],
    ecg: int | None = None,
    loops: Sequence[int] = (),
    *,
    highpass: float = 0.5,
    window: int = 21,
    residual_components: int = 0,
    pulse: Literal["auto", "on", "off"] = "auto",
    pulse_method: PulseMethod = "adaptive",
    stimuli: np.ndarray | None = None,
    bursts: Bursts | None = None,
    positions: np.ndarray | None = None,
) -> Cleaning:
    """Remove the gradient artifact of ``scans``, resample, high-pass and remove the pulse artifact.

    ``eeg``, ``ecg`` and ``loops`` are channel indices. The pulse artifact is removed from the
    ``eeg`` channels only, and with ``auto`` only if they show it. ``stimuli`` are event onsets
    in seconds; they keep a large evoked response from passing for a heartbeat. ``bursts`` are the
    volumes of a sparse or clustered scan. ``positions`` (``eeg`` channels, 3) help to tell the
    pulse artifact from regular slow waves and periodic discharges where there is no ECG.
    """
    rows = list(eeg)

    def without_gradient(known: np.ndarray | None) -> GradientRemoval:
        result = remove_gradient(source, scans, sfreq, window, residual_components, known, bursts)
        high_pass(result.data, sfreq, highpass)
        return result

    gradient = without_gradient(None)
    if pulse != "on" and gradient.data.shape[1] < SHORTEST_SECONDS * sfreq:
        return Cleaning(
            gradient.data.copy(), gradient, None, PulseEvidence(False, 0, None), 0, None
        )
    heart = None if ecg is None else gradient.data[ecg]
    beats = find_heartbeats(gradient.data[rows], heart, sfreq, positions)
    if beats and beats.source == "eeg" and stimuli is not None and _follow(beats.times, stimuli):
        beats = None
    if beats and len(beats.times) < FEWEST_BEATS:
        beats = None
    evidence = detect_pulse(gradient.data[rows], sfreq, beats)
    doubtful_rate = None
    if beats and beats.could_be_brain and pulse != "on":
        if evidence.present and pulse == "auto":
            doubtful_rate = beats.heart_rate
        # EEG that still holds the gradient artifact holds the pulse artifact too.
        if not (scans or bursts):
            beats, evidence = None, PulseEvidence(False, 0.0, None)
    if pulse == "on" and beats is None:
        raise DataError(
            "Neither the ECG nor the EEG shows a heartbeat, so no pulse artifact can be removed.",
            "Check which channel is the ECG, or leave the pulse correction on auto.",
        )
    # Loops are fitted along with the EEG: they sharpen the fit, and what is then left in them is
    # what is left in the EEG.
    pulsing, n_waveforms = [*rows, *loops], 0
    if beats is not None and (pulse == "on" or (pulse == "auto" and evidence.present)):
        if scans or bursts:
            # A template of n volumes holds 1 / n of the pulse artifact's power, no longer in step
            # with the heart. That can be as large as the EEG, so the templates are made again.
            known = gradient.data
            known[pulsing] -= remove_pulse(known[pulsing], sfreq, beats, pulse_method).data
            known[np.setdiff1d(np.arange(len(known)), pulsing)] = 0
            gradient = without_gradient(known)
            del known
        removal = remove_pulse(gradient.data[pulsing], sfreq, beats, pulse_method)
        cleaned, n_waveforms = removal.data, removal.n_waveforms
    else:
        cleaned = gradient.data[pulsing]

    regression = None
    if len(loops) and pulse != "off":
        regression = regress_loops(cleaned[: len(rows)], cleaned[len(rows) :], sfreq)
    data = gradient.data.copy()
    data[rows] = cleaned[: len(rows)] if regression is None else regression.data
    return Cleaning(data, gradient, beats, evidence, n_waveforms, regression, doubtful_rate)


def _follow(peaks: np.ndarray, stimuli: np.ndarray) -> bool:
    """Whether most peaks come at one latency after a stimulus."""
    if len(stimuli) < 2 or np.median(np.diff(np.unique(stimuli))) < 0.25:  # any time would do
        return False
    latencies = (peaks[:, None] - np.unique(stimuli)).ravel()
    latencies = np.sort(latencies[(latencies > -0.2) & (latencies < 1)])
    together = np.searchsorted(latencies, latencies + 0.06) - np.arange(len(latencies))
    return bool(together.max(initial=0) > 0.6 * len(peaks))


def high_pass(data: np.ndarray, sfreq: float, cutoff: float) -> None:
    """Filter (channels, samples) in place: Butterworth of order 4, forwards and backwards."""
    if not 0 < cutoff < sfreq / 2:
        raise DataError(
            f"The high-pass is at {cutoff} Hz.", f"Give a frequency between 0 and {sfreq / 2} Hz."
        )
    sections = signal.butter(4, cutoff, "high", fs=sfreq, output="sos")
    padding = min(int(3 * sfreq / cutoff), data.shape[1] - 1)
    for channel in data:
        centred = channel.astype(float) - channel[0]  # so that a flat channel becomes exactly 0
        channel[:] = signal.sosfiltfilt(sections, centred, padtype="even", padlen=padding)
