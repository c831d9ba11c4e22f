"""Which independent components are the eyes', and when.

Frontal discharges, K-complexes and slow waves can have nearly the field of a blink, and then share
its component. They differ in waveform: a blink is one smooth wave, positive over the forehead.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from eegfmri_app.eeg.montage import template_positions
from eegfmri_app.eeg.spectra import welch
from eegfmri_app.eeg.waveforms import spikes

_NEAR_EYES = 0.05  # metres from Fp1, Fp2, F7 or F8
_CLEAR = 4  # standard deviations of a component's quiet stretches
_WAVE_SECONDS = 0.5  # from a spike or a negative peak to the end of the wave that belongs to it


@dataclass(frozen=True, eq=False)
class EyeComponent:
    kind: str  # "blink" or "eye movement"
    evidence: str
    pattern: np.ndarray  # (channels,)
    share: np.ndarray  # (samples,) 1 where the component is the eyes', 0 in a wave of the brain


def eye_components(
    patterns: np.ndarray,
    sources: np.ndarray,
    courses: np.ndarray,
    good: np.ndarray,
    positions: np.ndarray,
    eog: np.ndarray,
    sfreq: float,
) -> dict[int, EyeComponent]:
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
    found = []
    for index, pattern in enumerate(patterns.T):
        centred = pattern - np.median(pattern)
        peak = np.abs(centred).argmax()
        if not around_eyes[peak]:
            continue
        sideways = _is_sideways(centred, left, right)
        brain = _brain_waves(courses[index] * np.sign(centred[peak]), sfreq, sideways)
        ocular = ~brain[good]
        if ocular.mean() < 0.1:
            continue
        source = sources[index, ocular]
        # The component's pattern is a blend, if the brain has a part in it.
        own = patterns @ (sources[:, ocular] @ source) / (source @ source)
        centred = own - np.median(own)
        kurtosis = stats.kurtosis(source)
        with_eog = max((abs(np.corrcoef(source, row[ocular])[0, 1]) for row in eog), default=0)
        stands_out = kurtosis > (2 if sideways else 5) or with_eog > 0.7
        if stands_out and _is_steep(centred, around_eyes) and _slow_share(source, sfreq) > 0.6:
            evidence = f"slow, around the eyes, kurtosis {kurtosis:.0f}"
            if len(eog):
                evidence += f", r = {with_eog:.2f} with EOG"
            share = ndimage.uniform_filter1d(1.0 - brain, max(round(0.1 * sfreq), 1))
            eye = EyeComponent("eye movement" if sideways else "blink", evidence, own, share)
            found.append((np.linalg.norm(centred) * np.linalg.norm(source), index, eye))
    largest = {eye.kind: (index, eye) for _, index, eye in sorted(found)}
    return dict(largest.values())


def _near(positions: np.ndarray, *names: str) -> np.ndarray:
    distances = np.linalg.norm(positions[:, None] - template_positions(names), axis=2)
    return np.asarray((distances < _NEAR_EYES).any(axis=1))


def _is_sideways(pattern: np.ndarray, left: np.ndarray, right: np.ndarray) -> bool:
    if not left.any() or not right.any():
        return False
    sides = pattern[left].mean(), pattern[right].mean()
    return bool(abs(sides[0] - sides[1]) > 2 * abs(sides[0] + sides[1]))


def _is_steep(pattern: np.ndarray, around_eyes: np.ndarray) -> bool:
    """The eyes' field falls off steeply; a frontal rhythm's does not."""
    share = np.sum(pattern[around_eyes] ** 2) / np.sum(pattern**2)
    return bool(share > min(0.6, 3.5 * around_eyes.mean()))


def _slow_share(source: np.ndarray, sfreq: float) -> float:
    frequencies, (power,) = welch(source[None], sfreq, round(sfreq))
    return float(power[frequencies <= 5].sum() / power.sum())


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
