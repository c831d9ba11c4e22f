"""What a simulated brain does during a task: EEG sources, and what drives BOLD where."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import oaconvolve

from eegfmri_app.simulate.signals import fluctuation, peak, shaped_noise

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Region:
    name: str
    centre: Point  # MNI mm
    radius: float
    description: str


@dataclass(frozen=True, eq=False)
class Dipole:
    position: Point  # MNI mm
    orientation: Point
    waveform: np.ndarray  # volts at the electrode that sees it best


@dataclass(frozen=True, eq=False)
class Activity:
    """One run, on the EEG's clock and at its sampling rate."""

    events: pd.DataFrame
    dipoles: list[Dipole]
    drives: dict[Region, np.ndarray]  # percent signal change that each would sustain
    is_task: bool = True  # otherwise the events are marks in the EEG, and func/ has none


@dataclass(frozen=True, eq=False)
class Setting:
    """What a paradigm is told."""

    times: np.ndarray  # of the EEG's samples
    scan: tuple[float, float]
    coupling: float
    frequency: float = 10.0  # of the flicker
    alpha: float = 10.0

    @property
    def sfreq(self) -> float:
        return float(1 / (self.times[1] - self.times[0]))

    def onsets(self, rng: np.random.Generator, shortest: float, longest: float) -> np.ndarray:
        """Times in the scan, a random interval apart."""
        start, stop = self.scan
        onsets = start + np.cumsum(rng.uniform(shortest, longest, int((stop - start) / shortest)))
        return np.asarray(onsets[onsets < stop - 6].round(3))

    def pulses(self, onsets: np.ndarray, sizes: np.ndarray, shape: np.ndarray) -> np.ndarray:
        impulses = np.zeros(len(self.times))
        impulses[np.rint(onsets * self.sfreq).astype(int)] = sizes
        return np.asarray(oaconvolve(impulses, shape)[: len(impulses)])


VISUAL = Region(
    "coupled", (0, -84, 4), 14, "Follows the task and, with coupling, the EEG response's size"
)
VISUAL_DIRECTION = (0, -1, 0.3)
MOTION_AREA = Region("taskOnly", (46, -68, 2), 11, "Follows the task alone")
OCCIPITAL = Region("alphaNegative", (0, -80, 20), 16, "Falls when alpha rises")
THALAMUS = Region("alphaPositive", (0, -18, 8), 12, "Rises with alpha, but makes no EEG")
FOCUS = Region("spikes", (-54, -14, -16), 12, "Responds to each spike")
PARIETAL = Region("trialCoupled", (0, -56, 44), 13, "Follows the size of each target's P3")
AUDITORY = Region("stimulusOnly", (54, -22, 8), 12, "Responds to every stimulus alike")
_TRIAL_SECONDS = 5.1


def steady_state(rng: np.random.Generator, setting: Setting) -> Activity:
    """Flicker trials timed as in Ji et al. (2018), with a response whose size fluctuates."""
    times, scan, frequency, coupling = (
        setting.times,
        setting.scan,
        setting.frequency,
        setting.coupling,
    )
    gaps = 3 + rng.uniform(0, 8, int((scan[1] - scan[0]) / _TRIAL_SECONDS))
    onsets = scan[0] + np.cumsum(gaps + _TRIAL_SECONDS) - _TRIAL_SECONDS
    onsets = onsets[onsets + _TRIAL_SECONDS < scan[1]].round(3)
    since = times - onsets[np.maximum(np.searchsorted(onsets, times, side="right") - 1, 0)]
    stimulus = np.clip(np.minimum(since, _TRIAL_SECONDS - since) / 0.1, 0, 1)
    gain = fluctuation(rng, len(times), setting.sfreq, depth=0.6)
    response = 16e-6 * stimulus * gain * np.sin(2 * np.pi * frequency * (since - 0.08))
    return Activity(
        pd.DataFrame({"onset": onsets, "duration": _TRIAL_SECONDS, "trial_type": "flicker"}),
        [Dipole(VISUAL.centre, VISUAL_DIRECTION, response)],
        {VISUAL: 3 * stimulus * (1 + coupling * (gain - 1)), MOTION_AREA: 2 * stimulus},
    )


def _events(onsets: np.ndarray, kinds: np.ndarray | str) -> pd.DataFrame:
    return pd.DataFrame({"onset": onsets, "duration": 0.0, "trial_type": kinds})


def rest(rng: np.random.Generator, setting: Setting) -> Activity:
    """Theta, alpha and gamma rhythms that wax and wane. Only alpha is coupled to BOLD."""
    n, sfreq = len(setting.times), setting.sfreq
    gains = [fluctuation(rng, n, sfreq, depth=0.5) for _ in range(3)]
    theta, alpha, gamma = (
        gain * shaped_noise(rng, 1, n, sfreq, peak(centre, width))[0]
        for gain, centre, width in zip(gains, (6, setting.alpha, 38), (0.6, 0.7, 2), strict=True)
    )
    drive = 1.5 * setting.coupling * np.log(gains[1])
    dipoles = [
        Dipole((0, 30, 35), (0, 0.5, 1), 10e-6 * theta),
        Dipole(OCCIPITAL.centre, (0, -1, 0.4), 22e-6 * alpha),
        Dipole((45, -25, 45), (1, 0, 1), 4e-6 * gamma),
    ]
    return Activity(_events(np.empty(0), ""), dipoles, {OCCIPITAL: -drive, THALAMUS: drive}, False)


def spikes(rng: np.random.Generator, setting: Setting) -> Activity:
    """Interictal spikes of a left temporal focus, marked in the EEG."""
    onsets, since = setting.onsets(rng, 2, 20), np.arange(0, 0.5, 1 / setting.sfreq)
    wave = 0.4 * np.exp(-(((since - 0.2) / 0.08) ** 2)) - np.exp(-(((since - 0.03) / 0.012) ** 2))
    ones, second = np.ones(len(onsets)), np.ones(round(setting.sfreq))
    return Activity(
        _events(onsets, "spike"),
        [Dipole(FOCUS.centre, (-1, 0, 0), 80e-6 * setting.pulses(onsets, ones, wave))],
        {FOCUS: 8 * setting.coupling * setting.pulses(onsets, ones, second)},
        is_task=False,
    )


def oddball(rng: np.random.Generator, setting: Setting) -> Activity:
    """Standards and rarer targets, whose P3 varies in size from trial to trial."""
    onsets, since = setting.onsets(rng, 2, 4), np.arange(0, 0.8, 1 / setting.sfreq)
    target = rng.random(len(onsets)) < 0.35
    gain = np.exp(0.5 * rng.standard_normal(len(onsets)) - 0.125)
    p3, n1 = (np.exp(-(((since - at) / width) ** 2)) for at, width in ((0.4, 0.12), (0.1, 0.03)))
    ones, second = np.ones(len(onsets)), np.ones(round(setting.sfreq))
    return Activity(
        _events(onsets, np.where(target, "target", "standard")),
        [
            Dipole(
                PARIETAL.centre, (0, -0.5, 1), 30e-6 * setting.pulses(onsets, target * gain, p3)
            ),
            Dipole(AUDITORY.centre, (0, 0.3, -1), 6e-6 * setting.pulses(onsets, ones, n1)),
        ],
        {
            PARIETAL: 12
            * setting.pulses(onsets, target * (1 + setting.coupling * (gain - 1)), second),
            AUDITORY: 8 * setting.pulses(onsets, ones, second),
        },
    )


def curved(rng: np.random.Generator, setting: Setting) -> Activity:
    """An oddball whose standards go unmarked. BOLD is largest for the smallest and largest P3."""
    onsets, since = setting.onsets(rng, 4, 10), np.arange(0, 0.8, 1 / setting.sfreq)
    size, other = rng.uniform(-1, 1, (2, len(onsets)))
    p3, n1 = (np.exp(-(((since - at) / width) ** 2)) for at, width in ((0.4, 0.12), (0.1, 0.03)))
    tones, second = np.arange(*setting.scan, 1.3), np.ones(round(setting.sfreq))
    bend = setting.coupling * size**2 + (1 - setting.coupling) * other**2
    return Activity(
        _events(onsets, "target"),
        [
            Dipole(PARIETAL.centre, (0, -0.5, 1), 30e-6 * setting.pulses(onsets, 1 + size, p3)),
            Dipole(
                AUDITORY.centre, (0, 0.3, -1), 6e-6 * setting.pulses(tones, np.ones(len(tones)), n1)
            ),
        ],
        {
            PARIETAL: 12 * setting.pulses(onsets, 0.3 + 2 * bend, second),
            AUDITORY: 8 * setting.pulses(onsets, np.ones(len(onsets)), second),
        },
    )


PARADIGMS: dict[str, Callable[[np.random.Generator, Setting], Activity]] = {
    "ssvep": steady_state,
    "rest": rest,
    "spikes": spikes,
    "oddball": oddball,
    "curved": curved,
}
