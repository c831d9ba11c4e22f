"""The MIC hierarchy for one participant's runs of one task."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Result
from eegfmri_app.core.run import Run
from eegfmri_app.core.words import count, listing
from eegfmri_app.eeg.filters import band_pass
from eegfmri_app.errors import DataError
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import Design, build_design
from eegfmri_app.methods.events import (
    require_few_enough_trials,
    responses,
    task_events,
    with_durations,
)
from eegfmri_app.methods.mic import hierarchy
from eegfmri_app.methods.mic.recording import BETWEEN_RUNS, Recording, reduce_bold, trial_products
from eegfmri_app.methods.mic.settings import MicSettings
from eegfmri_app.methods.pooling import Cap, shared_cap, shared_grid
from eegfmri_app.stats.linear import orthonormal_basis, project_out

MIN_TRIALS = 20
_MIN_IN_A_RUN = 5  # fewer cannot be standardised
_RESPONSE = (3.0, 7.0)  # seconds after the onset, in which BOLD must be there
_SAMPLES_PER_CYCLE = 4


def _trials(runs: Sequence[Run], context: Context[MicSettings]) -> tuple[str, list[pd.DataFrame]]:
    name = context.options.condition
    if name is None:
        kinds = sorted(
            {
                kind
                for own in task_events(runs, context.inference.conditions)
                for kind in own["trial_type"]
            }
        )
        if len(kinds) != 1:
            raise DataError(
                f"The MIC hierarchy needs trials of one type, and the task has {listing(kinds)}.",
                "Name one in mic.condition."
                if kinds
                else "Add an events.tsv, or choose tasks with --task-id.",
            )
        (name,) = kinds
    trials = with_durations(
        task_events(runs, [name], "mic.condition"), context.inference.event_duration
    )
    require_few_enough_trials(trials, "mic.condition")
    return name, [
        own[own["onset"].between(run.volume_onsets[0] - 10, run.volume_times[-1])].drop_duplicates(
            "onset"
        )
        for run, own in zip(runs, trials, strict=True)
    ]


def _usable(run: Run, onsets: np.ndarray, epoch: tuple[float, float]) -> np.ndarray:
    """Good EEG, and no censored volume from the epoch to the response's peak."""
    since = run.volume_times - onsets[:, None]
    spoiled = ((since > epoch[0] - run.tr / 2) & (since < _RESPONSE[1]) & run.censored).any(axis=1)
    inside = (onsets >= run.volume_onsets[0]) & (onsets + _RESPONSE[0] <= run.volume_times[-1])
    return np.asarray(inside & ~spoiled & run.eeg.is_good(onsets + epoch[0], onsets + epoch[1]))


def _epochs(
    run: Run, cap: Cap, onsets: np.ndarray, latencies: np.ndarray, low_pass: float
) -> np.ndarray:
    data = cap.data(run)
    if low_pass < run.eeg.band[1]:
        data = band_pass(data, run.eeg.sfreq, None, low_pass)
    places, samples = (onsets[:, None] + latencies) * run.eeg.sfreq, np.arange(data.shape[1])
    epochs = np.stack([np.interp(places, samples, channel) for channel in data], axis=1)
    return np.asarray(epochs - epochs[..., latencies < 0].mean(axis=2, keepdims=True))


def _other_conditions(design: Design, name: str) -> np.ndarray:
    """Each other trial type's response, with its derivatives: (volumes, columns)."""
    events = dict(zip(design.runs, design.events, strict=True))

    def columns(run: Run) -> np.ndarray:
        kinds = events[run]["trial_type"]
        tables = [events[run][kinds == kind] for kind in design.conditions if kind != name]
        shapes = [column for own in tables for column in responses(run, own, 3)]
        return np.column_stack([np.zeros(len(run.bold)), *shapes])

    return design.stack(columns)


def choose_trials(
    runs: Sequence[Run], context: Context[MicSettings]
) -> tuple[Design, str, list[pd.DataFrame], list[np.ndarray]]:
    """The design, the trial type, and for each of the design's runs the trials and the usable."""
    options = context.options
    design = build_design(
        runs, [~run.censored for run in runs], context.inference, models_task=False
    )
    runs, (name, trials) = design.runs, _trials(design.runs, context)
    onsets = [own["onset"].to_numpy() for own in trials]
    usable = [_usable(run, own, options.epoch) for run, own in zip(runs, onsets, strict=True)]
    usable = [own & (own.sum() >= _MIN_IN_A_RUN) for own in usable]
    good = np.concatenate(usable)
    if good.sum() < MIN_TRIALS:
        raise DataError(
            f"{good.sum()} of {count(len(good), 'trial')} of '{name}' are usable, and the MIC "
            f"hierarchy needs {MIN_TRIALS}.",
            "Check mic.condition, the EEG's bad segments and the censored volumes.",
        )
    return design, name, trials, usable


def analyse(runs: Sequence[Run], context: Context[MicSettings]) -> Result:
    options = context.options
    design, name, trials, usable = choose_trials(runs, context)
    runs, good = design.runs, np.concatenate(usable)
    grid, warnings = shared_grid({run.name: run.grid for run in runs})
    cap = shared_cap(runs)
    onsets = [own["onset"].to_numpy() for own in trials]
    latencies = np.arange(*options.epoch, 1 / (_SAMPLES_PER_CYCLE * options.low_pass)).round(9)
    epochs = [
        _epochs(run, cap, own[kept], latencies, options.low_pass)
        for run, own, kept in zip(runs, onsets, usable, strict=True)
    ]
    times = design.stack(lambda run: run.volume_times + BETWEEN_RUNS * runs.index(run))
    joined = np.concatenate([own + BETWEEN_RUNS * index for index, own in enumerate(onsets)])
    duration = float(pd.concat(trials)["duration"].median())
    others = orthonormal_basis(_other_conditions(design, name), beyond=design.nuisance)
    basis = np.hstack([design.nuisance, others])
    bold = project_out(design.stack(lambda run: run.grid.within(run.bold, grid)), design.nuisance)
    arrays, order = reduce_bold(bold, grid.mask, options.fmri_components or 0)
    arrays |= trial_products(bold, times, joined, good, duration, basis)
    arrays |= {
        "epochs": np.concatenate(epochs).astype(np.float32),
        "latencies": latencies,
        "positions": cap.positions,
        "good": good,
        "runs": np.repeat(np.arange(len(runs)), [own.sum() for own in usable]),
        "durations": pd.concat(trials)["duration"].to_numpy()[good],
        "onsets": joined,
        "times": times,
        "basis": basis,
    }
    facts = {
        "channels": cap.channels,
        "condition": name,
        "tr": runs[0].tr,
        "duration": duration,
        "order": order,
    }
    result = Result(
        grid, warnings=[*warnings, *cap.warnings, *design.warnings], arrays=arrays, facts=facts
    )
    if not good.all():
        result.warnings.append(
            f"{count(int((~good).sum()), 'trial')} of {len(good)} left both modalities, for bad "
            "EEG, motion or the end of a run."
        )
    recording = Recording("", "", arrays.__getitem__, facts, lambda: grid, range(len(cap.channels)))
    hierarchy.add_to(result, [recording], context)
    return result
