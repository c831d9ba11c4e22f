"""What a simulated brain does during a task: EEG sources, and what drives BOLD where."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.simulate.signals import fluctuation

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


VISUAL = Region(
    "coupled", (0, -84, 4), 14, "Follows the task and, with coupling, the EEG response's size"
)
VISUAL_DIRECTION = (0, -1, 0.3)
MOTION_AREA = Region("taskOnly", (46, -68, 2), 11, "Follows the task alone")
STEADY_STATE_REGIONS = (VISUAL, MOTION_AREA)
_TRIAL_SECONDS = 5.1


def steady_state(
    rng: np.random.Generator,
    times: np.ndarray,
    scan: tuple[float, float],
    frequency: float,
    coupling: float,
) -> Activity:
    """Flicker trials timed as in Ji et al. (2018), with a response whose size fluctuates."""
    gaps = 3 + rng.uniform(0, 8, int((scan[1] - scan[0]) / _TRIAL_SECONDS))
    onsets = scan[0] + np.cumsum(gaps + _TRIAL_SECONDS) - _TRIAL_SECONDS
    onsets = onsets[onsets + _TRIAL_SECONDS < scan[1]].round(3)
    since = times - onsets[np.maximum(np.searchsorted(onsets, times, side="right") - 1, 0)]
    stimulus = np.clip(np.minimum(since, _TRIAL_SECONDS - since) / 0.1, 0, 1)
    gain = fluctuation(rng, len(times), 1 / (times[1] - times[0]), depth=0.6)
    response = 16e-6 * stimulus * gain * np.sin(2 * np.pi * frequency * (since - 0.08))
    return Activity(
        pd.DataFrame({"onset": onsets, "duration": _TRIAL_SECONDS, "trial_type": "flicker"}),
        [Dipole(VISUAL.centre, VISUAL_DIRECTION, response)],
        {VISUAL: 3 * stimulus * (1 + coupling * (gain - 1)), MOTION_AREA: 2 * stimulus},
    )
