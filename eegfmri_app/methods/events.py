"""A task's events, as the methods model them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.bold.hrf import event_response
from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import InferenceSettings
from eegfmri_app.core.words import listing, spelling_warnings, suggestion
from eegfmri_app.errors import DataError

_BRIEF = 0.05  # seconds
_BLOCK = 6.0  # seconds; in a shorter event the HRF's derivatives take up what its edges evoke
EDGES = ("block start", "block end")
_STRAY_MARKERS = 3
_EVENTS_AT_ONCE = 1000
MAX_SINGLE_TRIALS = 10_000


def conditions_of(events: Sequence[pd.DataFrame]) -> list[str]:
    return sorted({name for table in events for name in table["trial_type"]})


def task_events(
    runs: Sequence[Run],
    conditions: Sequence[str] | None,
    key: str = "inference.conditions",
    apart_from: Sequence[str] = (),
) -> list[pd.DataFrame]:
    """Each run's events of the `conditions` that the setting `key` names, or of the whole task."""
    events = [run.events[~run.events["trial_type"].isin(apart_from)] for run in runs]
    bare = [run.name for run, table in zip(runs, events, strict=True) if table.empty]
    # Beside marked events, a stray marker or two are no task.
    if bare and max(map(len, events)) > (_STRAY_MARKERS if apart_from else 0):
        raise DataError(
            f"There are no events for {listing(bare)}, though other runs of the task have some. "
            "Its response to the task would pass for coupling.",
            "Add its events.tsv, or leave the run out with --bids-filter-file.",
        )
    if conditions is None:
        return [table[table["is_task"]] for table in events]
    known = conditions_of(events)
    # One list may serve several tasks, so only a list that matches nothing is a mistake.
    if conditions and known and not set(conditions) & set(known):
        raise DataError(
            f"{key} names '{conditions[0]}', but no event has that trial type.",
            suggestion(conditions[0], known),
        )
    return [table[table["trial_type"].isin(conditions)] for table in events]


def with_durations(events: Sequence[pd.DataFrame], seconds: float) -> list[pd.DataFrame]:
    """Events without a duration get this one. A marker lasts one sample, which is none."""
    return [
        table.assign(
            duration=table["duration"].mask(table["duration"] < min(seconds, _BRIEF), seconds)
        )
        for table in events
    ]


def with_block_edges(events: pd.DataFrame, task_model: str) -> pd.DataFrame:
    """A block's start and end evoke a transient in both modalities, which its boxcar misses."""
    blocks = events[events["duration"] > _BLOCK]
    if task_model != "flexible" or blocks.empty:
        return events
    starts = blocks.assign(duration=0.0, trial_type=EDGES[0])
    ends = starts.assign(onset=blocks["onset"] + blocks["duration"], trial_type=EDGES[1])
    return pd.concat([events, starts, ends], ignore_index=True)


def unknown_conditions(
    events: Sequence[pd.DataFrame], conditions: Sequence[str] | None, key: str
) -> list[str]:
    """Warnings of trial types that the setting `key` names in vain, or that runs spell apart."""
    known = conditions_of(events)
    # Within one run, the reader of its events has told of it.
    told = any(spelling_warnings(table["trial_type"].unique()) for table in events)
    warnings = [] if told else spelling_warnings(known)
    if unknown := sorted(set(conditions or ()) - set(known)):
        warnings.append(f"{key} names {listing(unknown)}, which this task lacks.")
    return warnings


def require_few_enough_trials(events: Sequence[pd.DataFrame], key: str) -> None:
    """Single-trial analyses hold every trial's response, and products of them."""
    if (n_trials := sum(map(len, events))) > MAX_SINGLE_TRIALS:
        raise DataError(
            f"The task's events.tsv files list {n_trials:,} trials, and at most "
            f"{MAX_SINGLE_TRIALS:,} can be analysed one by one.",
            f"Choose fewer in {key}, or fewer runs with --bids-filter-file.",
        )


def stimulus_share(events: pd.DataFrame, centres: np.ndarray, span: float) -> np.ndarray:
    """How much of `span` s around each centre the events cover. A brief event counts 0.5 s."""
    starts = events["onset"].to_numpy()
    stops = starts + np.maximum(events["duration"].to_numpy(), 0.5)
    middle, covered = centres[:, None], np.zeros(len(centres))
    for first in range(0, len(starts), _EVENTS_AT_ONCE):
        batch = slice(first, first + _EVENTS_AT_ONCE)
        until = np.minimum(stops[batch], middle + span / 2)
        covered += np.maximum(until - np.maximum(starts[batch], middle - span / 2), 0).sum(axis=1)
    return covered / span


def duration_warnings(events: Sequence[pd.DataFrame], inference: InferenceSettings) -> list[str]:
    """A warning, if the task is a covariate and all of its events are instants."""
    durations = np.concatenate([table["duration"] for table in events])
    if not inference.task_covariates or not len(durations) or durations.max() >= _BRIEF:
        return []
    return [
        "The task's events have no duration. If the stimuli last for seconds, the response to "
        "them passes for coupling: set inference.event_duration."
    ]


def responses(run: Run, events: pd.DataFrame, n_shapes: int) -> list[np.ndarray]:
    """At the volumes: by the canonical HRF, and then by its derivatives."""
    onsets, durations = events["onset"].to_numpy(), events["duration"].to_numpy()
    return [event_response(onsets, durations, run.volume_times, k) for k in range(n_shapes)]
