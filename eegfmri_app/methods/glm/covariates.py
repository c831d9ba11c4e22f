"""Each run's covariates, as named columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.core.run import Run
from eegfmri_app.core.words import count
from eegfmri_app.methods.events import with_block_edges
from eegfmri_app.methods.glm.convolution import Basis
from eegfmri_app.methods.glm.regressors import fine_times, volume_at

_TASK_SHARE = 1 / 3  # of the volumes, spent on task regressors


def _event_columns(
    run: Run, groups: dict[str, pd.DataFrame], basis: Basis
) -> dict[str, np.ndarray]:
    return {
        f"task_{name}{suffix}": column
        for name, events in groups.items()
        for suffix, column in zip(
            basis.suffixes,
            basis.of_all(
                events["onset"].to_numpy(), events["duration"].to_numpy(), run.volume_times
            ).T,
            strict=True,
        )
    }


def _by_type(events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): rows for name, rows in events.groupby("trial_type")}


def start_of_run(run: Run, basis: Basis) -> dict[str, np.ndarray]:
    """The response to a constant that begins with the run.

    A continuous regressor is taken to have had its mean before the run, and the task to have been
    off. Under a task those differ, which gives everyone's regressor the same start.
    """
    step = basis.of_signal(np.ones(len(fine_times(run))), run.volume_onsets[0], run.volume_times)
    return {f"run_start{suffix}": own for suffix, own in zip(basis.suffixes, step.T, strict=True)}


def covariates(
    run: Run, task: pd.DataFrame, modulated: pd.DataFrame | None, task_model: str, basis: Basis
) -> tuple[dict[str, np.ndarray], Sequence[str]]:
    """Task, motion and nuisance columns; and warnings. A modulator's onsets are always there."""
    warnings = []
    groups, room = _by_type(with_block_edges(task, task_model)), _TASK_SHARE * (~run.censored).sum()
    shapes = Basis("derivatives" if task_model == "flexible" else "canonical")
    # Lagged EEG holds the task as the stimulus ran, and so would take up BOLD's misfit to the HRF.
    bases = [shapes, *[basis] * (basis.kind == "lags" and task_model != "onsets")]
    per_type = sum(len(each.suffixes) for each in bases)
    if task_model == "onsets" and groups:
        groups = {"onsets": task.assign(duration=0.0)}
    if len(groups) * per_type > room and task["trial_type"].nunique() > 1:
        kinds = count(task["trial_type"].nunique(), "trial type")
        warnings.append(
            f"{run.name}: {kinds} are too many to model one by one, so "
            "they were modelled as one. Name the ones that matter in inference.conditions."
        )
        groups = _by_type(with_block_edges(task.assign(trial_type="all"), task_model))
    columns: dict[str, np.ndarray] = {}
    for each in bases:
        columns |= _event_columns(run, groups, each)
    if modulated is not None:
        columns |= _event_columns(run, _by_type(modulated), basis)
    if run.displacement is not None:  # it disturbs the EEG, and so enters the regressors
        moved = run.displacement[volume_at(run, fine_times(run))]
        response = Basis().of_signal(moved - moved.mean(), run.volume_onsets[0], run.volume_times)
        columns["displacement_convolved"] = response[:, 0]
    columns |= {f"nuisance_{index:02d}": column for index, column in enumerate(run.nuisance.T)}
    return columns, warnings
