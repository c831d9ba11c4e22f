"""Which independent components are the eyes', and when.

Frontal discharges, K-complexes and slow waves can have nearly the field of a blink, and then share
its component. They differ in waveform: a blink is one smooth wave, positive over the forehead.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.eeg.spectra import welch
from eegfmri_app.eeg.waveforms import running_power, spikes

_NEAR_EYES = 0.05  # metres from Fp1, Fp2, F7 or F8
_RIM_HEIGHT = 0.055  # metres above the ears: between F7 and F5
_CLEAR = 4  # standard deviations of a component's quiet stretches
_WAVE_SECONDS = 0.5  # from a spike or a negative peak to the end of the wave that belongs to it


@dataclass(frozen=True, eq=False)
class Suspect:
    """A component that is an artifact, at least for part of the time."""

    kind: str
    evidence: str
    pattern: np.ndarray  # (channels,)
    course: np.ndarray  # (samples,)
    share: np.ndarray  # (samples,) 1 where the component is the artifact, 0 in a wave of the brain


def eye_components(
    patterns: np.ndarray,
    sources: np.ndarray,
    courses: np.ndarray,
    good: np.ndarray,
    positions: np.ndarray,
    eog: np.ndarray,
    sfreq: float,
) -> dict[int, Suspect]:
    """Find the largest component of blinks and the largest of sideways eye movements.

    Parameters
    ----------
    patterns : (channels, components)
    sources : (components, good samples)
        The time courses that ICA was fitted to.
    courses : (components, samples)
        The same over the whole recording, with their slow parts.
    good : (samples,) bool
    positions : (channels, 3)
    eog : (EOG channels, good samples)
        It may be empty.
    sfreq : float

    Returns
    -------
    dict
        By the component's index.
    """
    front, left, right = (_near(positions, *n) for n in (("Fp1", "Fp2"), ("F7",), ("F8",)))
    around_eyes, eog = front | left | right, eog[eog.any(axis=1)]
    candidates = []
    for index, pattern in enumerate(patterns.T):
        centred = pattern - np.median(pattern)
        peak = np.abs(centred).argmax()
        sideways = _is_sideways(centred, left, right)
        # The eyes lie below the cap, so the field of a glance is largest at its rim.
        if not around_eyes[peak] or (sideways and positions[peak, 2] > _RIM_HEIGHT):
            continue
        polarity = np.sign(centred[peak])
        brain = _brain_waves(polarity * courses[index], sfreq, sideways)
        ocular = ~brain[good]
        if ocular.mean() < 0.1:
            continue
        source = sources[index, ocular]
        # The component's pattern is a blend, if the brain has a part in it.
        own = patterns @ (sources[:, ocular] @ source) / (source @ source)
        centred = own - np.median(own)
        evidence = _evidence(source, eog[:, ocular], sfreq, sideways)
        if not evidence or not _is_steep(centred, around_eyes):
            continue
        size, course = np.linalg.norm(centred) * np.linalg.norm(source), courses[index]
        if not sideways:
            # To keep blinks apart from discharges of nearly their field, ICA magnifies the EEG
            # under them. It is better to let the discharges in, and tell them by their waveform.
            mixture = sources[:, ocular] @ source**3 / np.sum(source**4)
            weights = _quieter_filter(patterns, sources, mixture, sfreq)
            if np.median(np.abs(weights @ sources[:, ocular])) < 0.75 * np.median(np.abs(source)):
                own, course = patterns @ mixture, weights @ courses
                brain = _brain_waves(polarity * course, sfreq, sideways)
        share = ndimage.uniform_filter1d(1.0 - brain, max(round(0.1 * sfreq), 1))
        kind = "eye movement" if sideways else "blink"
        candidates.append((size, index, Suspect(kind, evidence, own, course, share)))
    largest = {each.kind: (index, each) for _, index, each in sorted(candidates)}
    return dict(largest.values())


def _evidence(source: np.ndarray, eog: np.ndarray, sfreq: float, sideways: bool) -> str | None:
    """What in a time course speaks for the eyes; None if too little does."""
    frequencies, (power,) = welch(source[None], sfreq, round(sfreq))
    kurtosis = stats.kurtosis(source)
    with_eog = max((abs(np.corrcoef(source, row)[0, 1]) for row in eog), default=0)
    is_slow = power[frequencies <= 5].sum() > 0.6 * power.sum()
    if not is_slow or (kurtosis <= (2 if sideways else 5) and with_eog <= 0.7):
        return None
    evidence = f"slow, around the eyes, kurtosis {kurtosis:.0f}"
    return f"{evidence}, r = {with_eog:.2f} with EOG" if len(eog) else evidence


def _near(positions: np.ndarray, *names: str) -> np.ndarray:
    distances = np.linalg.norm(positions[:, None] - template_positions(names), axis=2)
    return np.asarray((distances < _NEAR_EYES).any(axis=1))


def _is_sideways(pattern: np.ndarray, left: np.ndarray, right: np.ndarray) -> bool:
    if not left.any() or not right.any():
        return False
    sides = pattern[left].mean(), pattern[right].mean()
    # A field on the midline can change sign between the temples, but is small at both.
    least = max(2 * abs(sides[0] + sides[1]), 0.6 * np.abs(pattern).max())
    return bool(abs(sides[0] - sides[1]) > least)


def _is_steep(pattern: np.ndarray, around_eyes: np.ndarray) -> bool:
    """The eyes' field falls off steeply; a frontal rhythm's does not."""
    share = np.sum(pattern[around_eyes] ** 2) / np.sum(pattern**2)
    return bool(share > min(0.6, 3.5 * around_eyes.mean()))


def _quieter_filter(
    patterns: np.ndarray, sources: np.ndarray, mixture: np.ndarray, sfreq: float
) -> np.ndarray:
    """Weights of the components that give a `mixture` of them with the least EEG under it."""
    power = running_power(np.linalg.norm(patterns @ sources, axis=0), sfreq)
    weights = np.linalg.pinv(np.cov(sources[:, power <= np.median(power)])) @ mixture
    return np.asarray(weights / (weights @ mixture))


def _brain_waves(course: np.ndarray, sfreq: float, sideways: bool) -> np.ndarray:
    """(samples,) true around what the eyes do not make. `course` has the forehead's polarity."""
    reach = 2 * round(_WAVE_SECONDS * sfreq) + 1
    # The high-pass lowers the level around a blink, and more so around several.
    course = course - ndimage.median_filter(course, 3 * reach, mode="mirror")
    nearby = ndimage.maximum_filter1d(np.abs(course), reach)
    clear = _CLEAR * 1.48 * np.median(np.abs(course))
    # Up to six tenths of a quick blink is as sharp as a spike.
    is_sharp = spikes(course, sfreq) * course > 0.8 * course**2
    found = is_sharp & (np.abs(course) > np.maximum(0.45 * nearby, clear))
    if not sideways:
        largest = ndimage.maximum_filter1d(course, 2 * reach)
        found |= -course > np.maximum(0.7 * largest, clear)
    return np.asarray(ndimage.maximum_filter1d(found, reach))
