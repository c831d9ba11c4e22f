"""What the report says about one task's separated source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.words import count, listing
from eegfmri_app.methods.fss import figures
from eegfmri_app.methods.fss.narrowband import Trials
from eegfmri_app.methods.fss.separation import FOLDS, LOCKED_ABOVE, Separation, envelope, snr
from eegfmri_app.methods.fss.settings import FssSettings
from eegfmri_app.methods.fss.trial_choice import Choice

METRICS = {
    "trials": "Trials used",
    "envelope": "evoked, or induced where the response does not keep its phase",
    "snr_in_sample": "The source's envelope in the response window over that in the baseline, on "
    "the trials that it was fitted to; above 1 even in noise",
    "snr_held_out": "The same on trials that the filter had not seen; 1 means no response",
    "snr_ica": "Held-out SNR of ICA, which is the same search with lambda = 0",
    "snr_fastica": "Held-out SNR of the FastICA component with the largest response",
    "snr_raw": "Held-out SNR of the best single channel",
    "snr_paper": "As in the paper: in sample, over the averaged baseline; very noisy",
    "post_offset": "Held-out envelope after the stimulus ends, over that in the response window",
    "p_response": "p of there being no response in this task; without trials, in any task",
    "response": "Whether a response was found in this task",
}
_CHANNELS = {
    "channel": "EEG channel",
    "weight": "The filter, per volt; it gives a source of variance 1 in the narrow band",
    "pattern": "Volts that this source adds to the channel: covariance times weights",
    "ica_weight": "The filter for lambda = 0",
    "ica_pattern": "Its pattern",
}
_LINGERS_ABOVE = 0.8


@dataclass(frozen=True, eq=False)
class Source:
    """The filter that all of a participant's tasks share."""

    separation: Separation
    channels: Sequence[str]
    positions: np.ndarray
    trials: dict[str, Trials]  # of the tasks that it was fitted to
    choices: dict[str, Choice]
    detected: Sequence[str]  # the tasks in which the tests that need no filter find a response
    responding: Sequence[str]  # and in which the filter brings it out too

    def responds(self, task: str) -> bool:
        return task in self.responding if task in self.trials else bool(self.responding)


def _metrics(source: Source, task: str) -> dict[str, Any]:
    fit = source.separation
    row: dict[str, Any] = dict.fromkeys(METRICS, np.nan) | {
        "trials": 0,
        "envelope": "evoked" if fit.evoked else "induced",
        "p_response": fit.p,
        "response": source.responds(task),
    }
    if task not in source.trials:
        return row
    trials, choice = source.trials[task], source.choices[task]
    held_out = {name: each[list(source.trials).index(task)] for name, each in fit.held_out.items()}
    in_sample = fit.weights @ trials.epochs
    mean = envelope(in_sample, evoked=True)
    row |= {
        "trials": len(in_sample),
        "p_response": fit.task_p[list(source.trials).index(task)],
        "snr_in_sample": float(snr(in_sample, trials, fit.evoked)),
        "snr_paper": mean[trials.response].mean() / mean[trials.baseline].mean(),
    }
    for name, epochs in held_out.items():
        row[f"snr_{'held_out' if name == 'fss' else name}"] = float(snr(epochs, trials, fit.evoked))
    if choice.quiet_after.any():
        course = envelope(held_out["fss"][choice.quiet_after], fit.evoked)
        after = (trials.latencies > choice.post_window[0]) & (
            trials.latencies < choice.post_window[1]
        )
        row["post_offset"] = course[after].mean() / course[trials.response].mean()
    return row


def _sentences(
    row: dict[str, Any], source: Source, task: str, frequency: float
) -> tuple[str, list[str]]:
    """The finding about the source, and warnings."""
    warnings, responds = [], row["response"]
    if not responds and task not in source.detected and source.responding:
        finding = f"No response at {frequency:g} Hz was found in this task, though in another"
        warnings.append(
            f"No response at {frequency:g} Hz in this task: its maps say nothing about the "
            "stimulus. Choose the tasks that shape the filter with --task-id."
        )
    elif not responds and task in source.detected:
        finding = (
            f"The EEG shows signs of a response at {frequency:g} Hz (p = {row['p_response']:.2g}), "
            "but the filter does not bring it out"
        )
        warnings.append(
            "The source is mostly noise, and its maps say little about the stimulus. For a weak "
            "response, try fss.saturation: 10."
        )
    elif not responds:
        finding = (
            f"No response at {frequency:g} Hz was found in the EEG (p = {row['p_response']:.2g})"
        )
        warnings.append(
            f"No response at {frequency:g} Hz: the source is noise, and its maps say nothing "
            "about the stimulus. Check fss.frequency, fss.conditions and the events."
        )
    else:
        finding = f"The EEG responds at {frequency:g} Hz (p = {row['p_response']:.2g})"
    if row["trials"]:
        finding += (
            f". On held-out trials the source's SNR is {row['snr_held_out']:.3g}, against "
            f"{row['snr_ica']:.3g} for ICA and {row['snr_raw']:.3g} for the best single channel"
        )
    else:
        warnings.append("This task has no trials; its source uses the filter of the other tasks.")
    if responds and row["snr_held_out"] < 0.9 * row["snr_raw"]:
        warnings.append(
            "The source is noisier than the best single channel. For a weak response, try "
            "fss.saturation: 10."
        )
    if responds and row["post_offset"] > _LINGERS_ABOVE:
        warnings.append(
            f"After the stimulus ends, the source keeps {row['post_offset']:.0%} of its size. "
            "Check the events' timing and durations; it may also be an ongoing rhythm."
        )
    if responds and not source.separation.evoked and source.separation.locked_share < LOCKED_ABOVE:
        warnings.append(
            "The response does not keep its phase from trial to trial, so the mean of the "
            "trials' envelopes was used, not the paper's envelope of their mean."
        )
    return f"{finding}.", warnings


def describe_source(result: Result, source: Source, task: str, frequency: float) -> None:
    fit, row = source.separation, _metrics(source, task)
    finding, warnings = _sentences(row, source, task, frequency)
    result.findings.insert(len(result.findings) if row["response"] else 0, finding)
    result.warnings[:0] = warnings
    columns = [source.channels, fit.weights, fit.pattern, fit.ica_weights, fit.ica_pattern]
    channels = pd.DataFrame(dict(zip(_CHANNELS, columns, strict=True)))
    result.tables += [
        Table("metrics", "Signal-to-noise ratios", pd.DataFrame([row]), METRICS, "eeg"),
        Table("components", "Filter and pattern", channels, _CHANNELS, section=None),
    ]
    result.figures.append(
        Figure(
            "pattern",
            "eeg",
            "Activation patterns",
            "What each source adds to the scalp, and FSS's weights. Only patterns say where a "
            "source lies; weights also cancel noise. Signs are arbitrary.",
            figures.patterns(fit, source.positions, source.channels),
        )
    )
    if task in source.trials:
        index = list(source.trials).index(task)
        held_out = {"FSS": fit.held_out["fss"][index], "ICA": fit.held_out["ica"][index]}
        result.figures.append(
            Figure(
                "response",
                "eeg",
                "The response on held-out trials",
                "The trials' mean with the envelope that was used. Grey is the baseline, blue the "
                "response window and orange the post-offset check.",
                figures.responses(
                    held_out,
                    source.trials[task],
                    fit.evoked,
                    frequency,
                    source.choices[task].post_window,
                ),
            )
        )
    measured = {key: None if pd.isna(value) else value for key, value in row.items()}
    result.facts |= {"channels": list(source.channels), "metrics": measured}
    result.arrays |= {"pattern": fit.pattern, "positions": source.positions}


def source_paragraph(source: Source, options: FssSettings) -> str:
    fit = source.separation
    windows = listing(
        f"{count(len(source.trials[task].epochs), 'trial')} of the task {task} "
        f"({choice.window[0]:g} to {choice.window[1]:g} s)"
        for task, choice in source.choices.items()
    )
    kind = "envelope of the evoked response" if fit.evoked else "mean of the trials' envelopes"
    search = f"L-BFGS from {count(options.starts, 'start')}"
    return (
        "One source was extracted by functional source separation (FSS; Ji et al., 2019). The EEG "
        f"was filtered to {options.frequency:g} ± {options.bandwidth / 2:g} Hz and whitened at "
        f"its rank of {fit.rank}. One filter maximised, summed over tasks, the log-cosh "
        f"negentropy plus {options.weight:g} times the response, which was the {kind} in "
        f"{windows} less that in the baseline ({options.baseline[0]:g} to {options.baseline[1]:g} "
        f"s). The response saturated at {options.saturation:g} times that of the best FastICA "
        "component (Hyvärinen, 1999). The search used "
        f"{search if options.optimiser == 'gradient' else 'simulated annealing'}. SNRs were "
        f"measured by {FOLDS}-fold cross-validation over trials."
    )
