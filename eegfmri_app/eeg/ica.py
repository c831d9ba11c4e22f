"""Independent components of the eyes and of what is left of the pulse artifact.

A component goes only if its time course and its scalp pattern both say so, and as in Ji et al.
(2018) at most one goes for each kind of eye movement.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from eegfmri_app.core.ica import infomax
from eegfmri_app.eeg.eyes import Suspect, eye_components
from eegfmri_app.eeg.waveforms import running_power

MIN_CHANNELS = 16
MIN_SECONDS = 60
_MOST_COMPONENTS = 32
_MOST_SAMPLES = 20_000
_MOST_PULSE_COMPONENTS = 3
_QUIET = 3  # times the median power
_LARGE = 2  # times the median power of the rest of the EEG


@dataclass(frozen=True, eq=False)
class Component:
    kind: str  # "blink", "eye movement" or "pulse"
    evidence: str
    pattern: np.ndarray  # (channels,) its size at each electrode
    source: np.ndarray  # (samples,) its bursts, which add `pattern * source` to the data


def _decompose(data: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Patterns (channels, k) and filters (k, channels) of (channels, samples)."""
    sample = data[:, :: max(1, data.shape[1] // _MOST_SAMPLES)].astype(float)
    variances, axes = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    kept = np.flatnonzero(variances > 1e-6 * variances[-1])[-_MOST_COMPONENTS:]
    whitening = (axes[:, kept] / np.sqrt(variances[kept])).T
    filters = infomax(whitening @ sample, 60, seed) @ whitening
    return np.linalg.pinv(filters), filters


def _pulse_components(
    sources: np.ndarray, samples: np.ndarray, beats: np.ndarray, sfreq: float
) -> dict[int, str]:
    """Subtraction leaves no mean, but it leaves power that comes and goes with the heart."""
    times = samples / sfreq
    since = times - beats[np.maximum(np.searchsorted(beats, times) - 1, 0)]
    phase = np.floor(10 * since / np.median(np.diff(beats)))
    power = np.array([(sources[:, phase == tenth] ** 2).mean(axis=1) for tenth in range(10)])
    # The median beat decides, so that one burst at some phase does not.
    typical = np.array([np.median(sources[:, phase == tenth] ** 2, axis=1) for tenth in range(10)])
    share = np.minimum(*(1 - each.min(axis=0) / each.mean(axis=0) for each in (power, typical)))
    return {
        int(index): f"{share[index]:.0%} of its power follows the heartbeat"
        for index in np.argsort(-share)[:_MOST_PULSE_COMPONENTS]
        if share[index] > 0.6
    }


def _bursts(source: np.ndarray, share: np.ndarray, brain: np.ndarray, sfreq: float) -> np.ndarray:
    """The source where it is loud. In between, what it holds is brain activity that leaked in.

    `share` is 0 where the source itself is the brain's, and else 1. `brain` is the power
    of the rest of the EEG over its usual power: a large wave leaks more.
    """
    power = running_power(source, sfreq)
    floor = _QUIET * np.median(power[share > 0.5]) * np.maximum(brain / _LARGE, 1)
    return np.asarray(share * source * (1 - floor / np.maximum(power, floor)))


def find_artifact_components(
    data: np.ndarray,
    sfreq: float,
    positions: np.ndarray,
    good: np.ndarray,
    eog: np.ndarray,
    beats: np.ndarray | None,
    seed: int = 0,
) -> list[Component]:
    """Decompose `data` (channels, samples) over its `good` samples, and name the artifacts.

    `eog` is (channels, samples), possibly empty. `beats`, in seconds, are given only where the
    recording had a pulse artifact.
    """
    # Drift would take up components, so the fit does not see it.
    sections = signal.butter(2, 1.0, "high", fs=sfreq, output="sos")
    fitted = signal.sosfiltfilt(sections, np.vstack([data, eog]))[:, good]
    patterns, filters = _decompose(fitted[: len(data)], seed)
    sources, eyes = filters @ fitted[: len(data)], fitted[len(data) :]
    courses = filters @ data
    found = eye_components(patterns, sources, courses, good, positions, eyes, sfreq)
    if beats is not None:
        for index, evidence in _pulse_components(
            sources, np.flatnonzero(good), beats, sfreq
        ).items():
            pulse = Suspect(
                "pulse", evidence, patterns[:, index], courses[index], np.ones(len(good))
            )
            found.setdefault(index, pulse)
    if not found:
        return []

    rest = data - sum(np.outer(each.pattern, each.course) for each in found.values())
    brain = running_power(np.linalg.norm(rest, axis=0), sfreq)
    components = []
    for index, each in found.items():
        scale = sources[index].std() * np.sign(max(each.pattern, key=abs))
        source = _bursts(each.course / scale, each.share, brain / np.median(brain), sfreq)
        components.append(
            Component(each.kind, each.evidence, each.pattern * scale, source.astype(np.float32))
        )
    return sorted(components, key=lambda component: component.kind)
