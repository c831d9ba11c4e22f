"""Which of a task's events are trials that FSS can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.errors import DataError
from eegfmri_app.methods.events import (
    conditions_of,
    require_few_enough_trials,
    task_events,
    with_durations,
)
from eegfmri_app.methods.fss.separation import MIN_TRIALS
from eegfmri_app.methods.fss.settings import FssSettings

_SHORTEST_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Choice:
    onsets: list[np.ndarray]  # for each run
    window: tuple[float, float]
    post_window: tuple[float, float]  # after the onset
    quiet_after: np.ndarray  # (trials,) true where that window is good and has no stimulus
    warnings: list[str]


def _window(task: str, durations: np.ndarray, options: FssSettings) -> tuple[float, float]:
    if options.response_window:
        return options.response_window
    if np.median(durations) < _SHORTEST_SECONDS:
        raise DataError(
            f"The events of the task {task} have no duration, or one too short for a steady "
            "response, so the response window is unknown.",
            "Set fss.response_window; for events with no duration, inference.event_duration serves "
            "too. If they are no stimuli, name those that are in fss.conditions.",
        )
    return 0.0, float(np.median(durations))


def choose_trials(
    task: str, runs: Sequence[Run], options: FssSettings, inference: InferenceSettings
) -> Choice | None:
    """None if the task has no such events."""
    conditions = options.conditions or inference.conditions
    if conditions and not any(run.events["trial_type"].isin(conditions).any() for run in runs):
        return None
    events = with_durations(task_events(runs, conditions), inference.event_duration)
    durations = np.concatenate([table["duration"] for table in events])
    if not len(durations):
        return None
    require_few_enough_trials(events, "fss.conditions")
    window = _window(task, durations, options)
    usual_end = max(float(np.median(durations)), window[1])
    post = (usual_end + options.post_window[0], usual_end + options.post_window[1])
    chosen, quiet, n_overlapping = [], [], 0
    for run, table in zip(runs, events, strict=True):
        onsets, lengths = table["onset"].to_numpy(), table["duration"].to_numpy()
        ends = onsets + np.where(lengths < _SHORTEST_SECONDS, window[1], lengths)
        overlaps = (
            np.append(-np.inf, np.maximum.accumulate(ends))[:-1]
            > onsets + options.baseline[0] + 0.01
        )
        long_enough = ends - onsets >= 0.9 * min(window[1], np.median(durations))
        good = (
            ~overlaps
            & long_enough
            & run.eeg.is_good(onsets + options.baseline[0], onsets + window[1])
        )
        alone = np.append(onsets, np.inf)[1:] >= onsets + post[1]
        chosen.append(onsets[good])
        quiet.append((alone & run.eeg.is_good(onsets + post[0], onsets + post[1]))[good])
        n_overlapping += int(overlaps.sum())
    n_trials = sum(map(len, chosen))
    if n_overlapping > len(durations) / 2:
        raise DataError(
            f"In {n_overlapping} of {len(durations)} trials of the task {task}, the baseline "
            f"({options.baseline[0]:g} to {options.baseline[1]:g} s) overlaps the previous "
            "stimulus.",
            "Shorten fss.baseline, or name only the flickering trials in fss.conditions.",
        )
    if n_trials < MIN_TRIALS:
        raise DataError(
            f"The task {task} has too few trials: {n_trials} of {len(durations)} are usable, and "
            f"FSS needs {MIN_TRIALS}.",
            "Check fss.conditions and the EEG's bad segments, or choose tasks with --task-id.",
        )
    warnings = []
    if n_trials < len(durations):
        warnings.append(
            f"{count(len(durations) - n_trials, 'trial')} of {len(durations)} were left out: "
            f"{n_overlapping} for a baseline that overlaps the previous stimulus, the others for "
            "bad EEG or a short stimulus."
        )
    return Choice(chosen, window, post, np.concatenate(quiet), warnings)


def choose_all_trials(
    tasks: Mapping[str, Sequence[Run]], options: FssSettings, inference: InferenceSettings
) -> dict[str, Choice]:
    """For each task that has trials. One must."""
    choices = {
        task: choice
        for task, runs in tasks.items()
        if (choice := choose_trials(task, runs, options, inference))
    }
    if not choices:
        key = "fss.conditions" if options.conditions else "inference.conditions"
        for runs in tasks.values():  # it names a misspelt trial type
            task_events(runs, options.conditions or inference.conditions, key)
        raise DataError(
            f"FSS needs the onsets of the stimulation, and there are no events for the task "
            f"{listing(tasks)}.",
            "Add an events.tsv, or check fss.conditions.",
        )
    known = conditions_of([run.events for runs in tasks.values() for run in runs])
    if unknown := [name for name in options.conditions or () if name not in known]:
        for choice in choices.values():
            choice.warnings.append(f"fss.conditions names {listing(unknown)}, which no task has.")
    return choices
