"""One simultaneous recording, cleaned and on one clock: what every method starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.core.grid import Grid

EVENT_COLUMN = "column:"  # marks the further columns of events.tsv that hold numbers


def _freeze(instance: object) -> None:
    """Methods share runs, so none may write into their arrays."""
    for value in vars(instance).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Eeg:
    """Cleaned scalp EEG. Sample `k` is at `k / sfreq` seconds, which is the run's clock."""

    data: np.ndarray  # (channels, samples) float32
    sfreq: float
    channels: tuple[str, ...]
    positions: np.ndarray  # (channels, 3) metres in the head frame, NaN where unknown
    band: tuple[float, float]  # Hz that the filters kept
    bad: np.ndarray  # (samples,) true where the signal cannot be trusted

    def __post_init__(self) -> None:
        _freeze(self)

    @property
    def duration(self) -> float:
        return self.data.shape[1] / self.sfreq

    def is_good(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Whether each span, in seconds, was recorded whole and holds no bad sample."""
        first, last = (np.rint(times * self.sfreq).astype(int) for times in (starts, stops))
        n_samples = len(self.bad)
        n_bad = np.concatenate([[0], np.cumsum(self.bad)])
        clean = n_bad[np.clip(last, 0, n_samples)] == n_bad[np.clip(first, 0, n_samples)]
        return clean & (first >= 0) & (last <= n_samples)


@dataclass(frozen=True, eq=False)
class Run:
    """EEG and BOLD of one run. All times are seconds on the EEG's clock.

    `bold` is already free of `nuisance`. A method projects `nuisance` out again, from BOLD and
    predictors together, over the volumes it keeps; that equals projecting the raw BOLD once.
    """

    name: str  # tells the runs of one analysis apart, such as "run-1"
    eeg: Eeg
    bold: np.ndarray  # (volumes, voxels) float32
    grid: Grid
    tr: float
    volume_onsets: np.ndarray  # when each volume's acquisition began
    volume_times: np.ndarray  # the moment that each volume stands for
    censored: np.ndarray  # (volumes,) true where a volume must not be used
    nuisance: np.ndarray  # (volumes, regressors): confounds, drift and a constant
    events: pd.DataFrame  # onset, duration, trial_type, and is_task for the task's own events
    displacement: np.ndarray | None = None  # (volumes,) framewise in mm, if motion is a confound

    def __post_init__(self) -> None:
        _freeze(self)

    def during(self, per_volume: np.ndarray, lag: float, span: float) -> np.ndarray:
        """The mean of a value that holds while a volume is acquired, over the `span` s that are
        centred `lag` s before each volume."""
        edges = np.append(self.volume_onsets, self.volume_onsets[-1] + self.tr)
        integral = np.append(0, np.cumsum(per_volume * np.diff(edges)))
        first, last = (
            np.interp(self.volume_times - lag + side * span / 2, edges, integral)
            for side in (-1, 1)
        )
        return np.asarray((last - first) / span)

    def usable(self, lag: float, span: float) -> np.ndarray:
        """Uncensored volumes with `span` s of good EEG, inside the scan, centred `lag` s before.

        EEG from a censored volume is not good: the movement that disturbed it lingers in BOLD
        for about one lag.
        """
        starts = self.volume_times - lag - span / 2
        stops = starts + span
        slack = 0.05 * self.tr  # slice timing puts volume times a little off the middle
        inside = (starts >= self.volume_onsets[0] - slack) & (
            stops <= self.volume_onsets[-1] + self.tr + slack
        )
        still = self.during(self.censored, lag, span) * span <= slack
        return ~self.censored & inside & still & self.eeg.is_good(starts, stops)
