"""One participant's pooled runs as xMCC needs them, at either stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.core.grid import Grid
from eegfmri_app.core.result import StoredResult
from eegfmri_app.stats.linear import unit_residuals
from eegfmri_app.stats.surrogates import Surrogates

_RESPONSE_SECONDS = 33  # the canonical response is over by then


@dataclass(frozen=True, eq=False)
class Model:
    """Features and BOLD under one set of covariates."""

    covariates: np.ndarray  # orthonormal (volumes, q)
    series: np.ndarray  # (lags, volumes, features, channels), ready to be shifted
    voxel_scale: np.ndarray  # brings each voxel's residual on `covariates` to length 1


@dataclass(frozen=True, eq=False)
class Stimuli:
    """The task's events, all conditions together."""

    times: np.ndarray  # (volumes,) each on its run's clock
    events: np.ndarray  # (events, 3): run, onset, duration

    def regressors(self, run_lengths: Sequence[int], jitter: np.ndarray) -> np.ndarray:
        """The canonical response (draws, volumes) with onsets moved by `jitter` (draws, events)."""
        runs = np.repeat(np.arange(len(run_lengths)), run_lengths)
        response = np.zeros((len(jitter), len(runs)))
        for (run, onset, duration), moved in zip(self.events, jitter.T, strict=True):
            since = self.times - onset
            near = (runs == run) & (since > moved.min())
            near &= since < moved.max() + duration + _RESPONSE_SECONDS
            response[:, near] += event_response(
                onset + moved[:, None], np.array([duration]), self.times[near]
            )
        return response


@dataclass(frozen=True, eq=False)
class Recording:
    channels: Sequence[str]
    positions: np.ndarray
    bold: Callable[[], np.ndarray]  # (volumes, voxels) without `nuisance`, of length 1
    nuisance: np.ndarray
    main: Model  # what the selection and the eeg map use
    beyond_task: Model | None  # what PRE uses; `main` itself if that has the task covariates
    stimuli: Stimuli | None
    target: np.ndarray  # (voxels,) true where the selection looks
    surrogates: Surrogates
    lag_of_draw: np.ndarray  # for each surrogate, the index of the lag that it chose

    @property
    def n_volumes(self) -> int:
        return len(self.nuisance)

    def predictors(
        self, model: Model, draws: np.ndarray, columns: np.ndarray | None = None
    ) -> np.ndarray:
        """Standardised surrogates (draws, volumes, k) of flattened feature-by-channel columns.

        `columns` is (draws, k), where a negative entry gives zeros; None takes them all.
        """
        series = model.series.reshape(*model.series.shape[:2], -1)
        lags = self.lag_of_draw[draws]
        if columns is None:
            chosen = series[0] if len(series) == 1 else series[lags]
        else:
            picked = series[lags[:, None], :, columns] * (columns >= 0)[:, :, None]
            chosen = picked.transpose(0, 2, 1)
        return unit_residuals(self.surrogates.apply(chosen, draws), model.covariates)

    def saved(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and facts from which `load` rebuilds this recording."""
        arrays = {
            "positions": self.positions,
            "bold": self.bold(),
            "nuisance": self.nuisance,
            "target": self.target,
            "surrogates": self.surrogates.table,
            "lagOfDraw": self.lag_of_draw,
            **_model_arrays("main", self.main),
        }
        if self.beyond_task not in (None, self.main):
            arrays |= _model_arrays("beyondTask", self.beyond_task)
        if self.stimuli:
            arrays |= {"times": self.stimuli.times, "events": self.stimuli.events}
        beyond_task = "main" if self.beyond_task is self.main else "beyondTask"
        facts = {
            "channels": list(self.channels),
            "null_model": self.surrogates.model,
            "run_lengths": list(self.surrogates.run_lengths),
            "beyond_task": beyond_task if self.beyond_task else None,
            "has_stimuli": self.stimuli is not None,
        }
        return arrays, facts


def _model_arrays(name: str, model: Model) -> dict[str, np.ndarray]:
    return {
        f"{name}Covariates": model.covariates,
        f"{name}Series": model.series,
        f"{name}Scale": model.voxel_scale,
    }


def load(stored: StoredResult, grid: Grid, rows: Sequence[int]) -> Recording:
    """A saved recording, cut to the voxels of `grid` and to some `rows` of its channels."""
    facts, own = stored.facts, stored.grid()

    def small(name: str) -> np.ndarray:
        return np.array(stored.array(name))  # a copy, so that the file is closed again

    def model(name: str) -> Model:
        scale = own.within(small(f"{name}Scale"), grid)
        return Model(small(f"{name}Covariates"), small(f"{name}Series")[..., rows], scale)

    recording = Recording(
        channels=[facts["channels"][row] for row in rows],
        positions=small("positions")[list(rows)],
        bold=lambda: stored.grid().within(stored.array("bold"), grid),
        nuisance=small("nuisance"),
        main=model("main"),
        beyond_task=None,
        stimuli=Stimuli(small("times"), small("events")) if facts["has_stimuli"] else None,
        target=own.within(small("target"), grid),
        surrogates=Surrogates(
            facts["null_model"], tuple(facts["run_lengths"]), small("surrogates")
        ),
        lag_of_draw=small("lagOfDraw"),
    )
    if name := facts["beyond_task"]:
        return replace(recording, beyond_task=recording.main if name == "main" else model(name))
    return recording
