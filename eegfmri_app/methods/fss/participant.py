"""FSS for one participant: one filter for all tasks, and a map for each."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegfmri_app.core.result import Result, Table
from eegfmri_app.core.run import Run
from eegfmri_app.core.words import count
from eegfmri_app.eeg.spectra import span_means
from eegfmri_app.methods import wording
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import VOLUME_COLUMNS, lagged_design
from eegfmri_app.methods.events import task_events
from eegfmri_app.methods.fss.narrowband import cut_trials, join_trials, narrowband
from eegfmri_app.methods.fss.separation import separate, snr
from eegfmri_app.methods.fss.settings import FssSettings
from eegfmri_app.methods.fss.source_report import Source, describe_source, source_paragraph
from eegfmri_app.methods.fss.trial_choice import choose_all_trials
from eegfmri_app.methods.maps import MapReport
from eegfmri_app.methods.pooling import Cap, shared_cap, shared_grid
from eegfmri_app.stats.correlation import correlation_test
from eegfmri_app.stats.surrogates import chosen_model

_LEAST_SNR = 1.25  # a response that a filter cannot bring this far above the noise is of no use


def _fit(tasks: Mapping[str, Sequence[Run]], cap: Cap, context: Context[FssSettings]) -> Source:
    options = context.options
    choices = choose_all_trials(tasks, options, context.inference)
    trials = {
        task: join_trials(
            [
                cut_trials(
                    cap.data(run),
                    run.eeg.sfreq,
                    onsets,
                    options.frequency_within(run.eeg.band),
                    choice.window,
                    baseline=options.baseline,
                    bandwidth=options.bandwidth,
                    until=choice.post_window[1],
                    bad=run.eeg.bad,
                )
                for run, onsets in zip(tasks[task], choice.onsets, strict=True)
            ]
        )
        for task, choice in choices.items()
    }
    fit = separate(
        list(trials.values()),
        weight=options.weight,
        saturation=options.saturation,
        envelope=options.envelope,
        optimiser=options.optimiser,
        starts=options.starts,
        alpha=context.inference.alpha,
        seed=context.rng("separation"),
    )
    detected = [
        task for task, p in zip(trials, fit.task_p, strict=True) if p <= context.inference.alpha
    ]
    responding = [
        task
        for (task, each), own in zip(trials.items(), fit.held_out["fss"], strict=True)
        if task in detected and snr(own, each, fit.evoked) > _LEAST_SNR
    ]
    return Source(fit, cap.channels, cap.positions, trials, choices, detected, responding)


def _envelopes(run: Run, cap: Cap, source: Source, options: FssSettings) -> np.ndarray:
    """FSS's and ICA's envelope (volumes, 2), over one TR, one lag before the volume."""
    filters = np.array([source.separation.weights, source.separation.ica_weights])
    frequency = options.frequency_within(run.eeg.band)
    band = narrowband(filters @ cap.data(run), run.eeg.sfreq, frequency, options.bandwidth)
    starts = run.volume_times - options.lag - run.tr / 2 + 0.5 / band.rate
    return span_means(np.abs(band.amplitudes), band.rate, starts, run.tr)


def _fuse(
    task: str, runs: Sequence[Run], cap: Cap, source: Source, context: Context[FssSettings]
) -> Result:
    options, inference = context.options, context.inference
    grid, warnings = shared_grid({run.name: run.grid for run in runs})
    if task in source.choices and not inference.event_duration:
        # Else the covariates would model an instant, and the rest would pass for coupling.
        inference = inference.model_copy(update={"event_duration": source.choices[task].window[1]})
    if options.conditions and task in source.choices:
        # The flicker is a covariate, even if the task's own table does not list it.
        listed = [*task_events(runs, inference.conditions), *task_events(runs, options.conditions)]
        types = {name for own in listed for name in own["trial_type"]} | {
            *(inference.conditions or ())
        }
        inference = inference.model_copy(update={"conditions": tuple(sorted(types))})
    design = lagged_design(runs, [options.lag], lambda run: run.tr, inference)
    envelopes = design.stack(lambda run: _envelopes(run, cap, source, options))
    bold, has_task = design.bold(grid), bool(design.task.shape[1])
    # The filter never saw BOLD, so the null has no choice to repeat.
    fss, ica = (
        correlation_test(
            series,
            bold,
            nuisance=design.covariates(inference.task_covariates),
            run_lengths=design.run_lengths,
            permutations=inference.permutations,
            null_model=inference.null_model,
            alpha=inference.alpha,
            seed=context.rng(f"null of {task}"),
        )
        for series in envelopes.T
    )
    result = Result(
        grid, warnings=[*warnings, *design.warnings], arrays={"r": fss.statistic, "p": fss.p}
    )
    result.warnings += source.choices[task].warnings if task in source.choices else []
    result.warnings += wording.inference_warnings(inference)
    result.warnings += wording.task_warnings(inference, [has_task], expects_task=False)
    maps, scope = MapReport(result, grid, inference), wording.task_scope(inference, has_task)
    question = f"Where does BOLD follow the envelope of {{}} source by {options.lag:g} s{scope}?"
    phrase = maps.add(
        "eeg",
        "r",
        fss,
        title="Source-BOLD coupling",
        question=question.format("the FSS"),
        symbol="r",
    )
    result.findings.append(
        f"Coupling of the {options.frequency:g} Hz source with BOLD{scope}, at "
        f"{wording.threshold_words(inference)}: {phrase}."
    )
    describe_source(result, source, task, options.frequency_within(runs[0].eeg.band))
    phrase = maps.add(
        "eegIca",
        "r",
        ica.only_after(fss.p_fwe.min(), fss.q.min()),
        title="Comparison: ICA",
        question=question.format("the ICA"),
        symbol="r",
    )
    phrase = wording.comparison_words(phrase, fss, inference)
    result.findings.append(f"For comparison, the ICA source: {phrase}.")
    maps.finish()

    series = design.volumes().assign(envelope=envelopes[:, 0], ica_envelope=envelopes[:, 1])
    columns = VOLUME_COLUMNS | {
        "envelope": "The FSS source's mean envelope over one TR, one lag before the volume",
        "ica_envelope": "The same for the ICA source",
    }
    result.tables.append(Table("timeseries", "Envelopes", series, columns, section=None))
    null = wording.null_words(
        chosen_model(design.run_lengths, inference.null_model, inference.alpha)
    )
    result.methods += [
        source_paragraph(source, options),
        f"The source's envelope was averaged over each TR and correlated with BOLD "
        f"{options.lag:g} s later. {wording.covariates_paragraph(inference, design)} The test was "
        f"two-sided, against {count(len(fss.null_max), 'draw')} of the envelope by {null}. "
        f"The ICA source was mapped for comparison. {wording.COMPARISON_SENTENCE}",
        wording.inference_paragraph(inference, grid),
    ]
    return result


def analyse(tasks: Mapping[str, Sequence[Run]], context: Context[FssSettings]) -> dict[str, Result]:
    cap = shared_cap([run for own in tasks.values() for run in own])
    source = _fit(tasks, cap, context)
    results = {task: _fuse(task, own, cap, source, context) for task, own in tasks.items()}
    for result in results.values():
        result.warnings += cap.warnings
    return results
