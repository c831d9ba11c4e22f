"""The GLM for one participant's runs of one task."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eegfmri_app.core.result import Figure, Result, StatMap, Table
from eegfmri_app.core.run import Run
from eegfmri_app.errors import DataError
from eegfmri_app.methods import wording
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.design import VOLUME_COLUMNS
from eegfmri_app.methods.events import (
    duration_warnings,
    task_events,
    unknown_conditions,
    with_durations,
)
from eegfmri_app.methods.glm import figures, text, uneven
from eegfmri_app.methods.glm.covariates import covariates, start_of_run
from eegfmri_app.methods.glm.designs import Designs
from eegfmri_app.methods.glm.model import Estimate, fit_contrasts
from eegfmri_app.methods.glm.null import Prewhitened, regressor_test
from eegfmri_app.methods.glm.regressors import Regressor, Regressors
from eegfmri_app.methods.glm.settings import GlmSettings
from eegfmri_app.methods.maps import MapReport
from eegfmri_app.methods.pooling import shared_grid
from eegfmri_app.stats.permutation import MapTest, together
from eegfmri_app.stats.surrogates import NullModel

METRICS = {
    "regressor": "Its name, which is its maps' contrast",
    "description": "What it is",
    "vif": "Variance inflation by the model's other columns; 1 is none",
    "null": "What its permutation test drew",
}
_HIGH_VIF = 5


@dataclass(frozen=True, eq=False)
class Fit:
    regressor: Regressor
    model: Sequence[Regressor]  # that it was fitted in
    vif: float
    estimate: Estimate
    test: MapTest
    draws: tuple[NullModel, tuple[int, ...]]  # equal where two tests have the same draws
    null_words: str


def _designs(
    runs: Sequence[Run], regressors: Regressors, context: Context[GlmSettings]
) -> tuple[Designs, bool, list[str]]:
    """The designs, whether there is a task, and warnings."""
    options, inference = context.options, context.inference
    # A run may well have no marked event, and that is no missing events.tsv.
    tasks = task_events(runs, inference.conditions, apart_from=options.events)
    tasks = with_durations(tasks, inference.event_duration)
    warnings = unknown_conditions(tasks, inference.conditions, "inference.conditions")
    if options.chosen_bands or options.columns:  # trials and spikes are instants themselves
        warnings += duration_warnings(tasks, inference)
    columns = []
    for index, (run, task) in enumerate(zip(runs, tasks, strict=True)):
        own, notes = covariates(
            run,
            task if inference.task_covariates else task[:0],
            regressors.modulated[index] if regressors.modulated else None,
            inference.task_model,
            regressors.basis,
        )
        is_continuous = options.chosen_bands or (options.columns and options.convolve_columns)
        if is_continuous and len(task) and inference.task_covariates:
            own = start_of_run(run, regressors.basis) | own
        columns.append(own)
        warnings += notes
    return Designs(runs, columns, regressors.basis), any(map(len, tasks)), warnings


def _estimates(
    bolds: Sequence[np.ndarray],
    designs: Designs,
    model: Sequence[Regressor],
    tested: Sequence[Sequence[str]],
    noise_model: str,
) -> list[Estimate]:
    """One estimate for each list of `tested` columns."""
    matrices = [designs.matrix(index, model) for index in range(len(bolds))]
    if lost := [names for names in tested if not any(n in own for own in matrices for n in names)]:
        raise DataError(
            f"The model's other columns explain {lost[0][0]} wholly.",
            "Use fewer regressors, or glm.lags that lie further apart.",
        )
    contrasts = [
        [[own.columns.get_loc(n) for n in names if n in own] for own in matrices]
        for names in tested
    ]
    return fit_contrasts(bolds, [own.to_numpy() for own in matrices], contrasts, noise_model)


def _lag_maps(
    bolds: Sequence[np.ndarray],
    designs: Designs,
    model: Sequence[Regressor],
    regressor: Regressor,
    noise_model: str,
) -> list[StatMap]:
    """The effect at each lag, to show the response's shape."""
    lags = dict(zip(designs.basis.lags, designs.names(regressor), strict=True))
    estimates = _estimates(bolds, designs, model, [[name] for name in lags.values()], noise_model)
    return [
        StatMap(
            f"{regressor.label}Lag{lag:g}".replace("-", "Minus").replace(".", "p"),
            "effect",
            estimate.effect,
            f"{regressor.name}: its effect {lag:g} s later.",
        )
        for lag, estimate in zip(lags, estimates, strict=True)
    ]


def _inflation(designs: Designs, regressor: Regressor, others: np.ndarray) -> float:
    vif = designs.inflation(regressor, others)
    if not np.isfinite(vif):
        raise DataError(
            f"The regressor {regressor.name} is constant, or the model's other columns explain it "
            "wholly.",
            "Check its data, or leave it or what repeats it out.",
        )
    return vif


def _add_design(
    result: Result, designs: Designs, regressors: Sequence[Regressor], joint: bool
) -> None:
    matrices = [
        designs.matrix(index, regressors if joint else regressors[:1])
        for index in range(len(designs.runs))
    ]
    frames = []
    for index, (run, matrix) in enumerate(zip(designs.runs, matrices, strict=True)):
        own = {
            n: c
            for r in regressors
            for n, c in zip(designs.names(r), r.columns[index].T, strict=True)
        }
        volumes = {
            "run_name": run.name,
            "volume": np.arange(len(run.bold)),
            "time": run.volume_times,
        }
        frame = pd.DataFrame(volumes | own)[~run.censored]
        frames.append(frame.join(matrix.drop(columns=list(own), errors="ignore")))
    series = pd.concat(frames, ignore_index=True)
    about = dict.fromkeys(series, "A column of the run's design matrix") | VOLUME_COLUMNS
    result.tables.append(Table("timeseries", "Design matrices", series, about, section=None))
    courses = {
        r.label: designs.stacked(r.columns)[:, : designs.n_tested(r)].mean(axis=1)
        for r in regressors
    }
    result.figures += [
        Figure(
            "regressors",
            "eeg",
            "Regressors",
            "As they enter the model, with runs end to end; and their correlations.",
            figures.regressors(courses, designs.run_lengths),
        ),
        Figure(
            "design",
            "eeg",
            f"Design matrix of {designs.runs[0].name}",
            "Each column is scaled by itself. timeseries.tsv holds the matrices of all runs.",
            figures.design_matrix(matrices[0]),
        ),
    ]


def _shifts_in_time(designs: Designs, context: Context[GlmSettings]) -> uneven.ShiftsInTime | None:
    """Needed only where volumes are unevenly spaced."""
    if not any(map(uneven.is_uneven, designs.runs)):
        return None
    originals = {uneven.on_even_grid(run): run for run in designs.runs}
    context = replace(context, inputs=uneven.InputsOnGrid(context.inputs, originals))
    regressors = Regressors(list(originals), context)
    on_grid = _designs(list(originals), regressors, context)[0]
    return uneven.ShiftsInTime(designs, on_grid, {each.name: each for each in regressors.all})


def _fits(
    bolds: Sequence[np.ndarray],
    designs: Designs,
    regressors: Sequence[Regressor],
    context: Context[GlmSettings],
) -> list[Fit]:
    options, fits, in_time = context.options, [], _shifts_in_time(designs, context)
    unbroken = [length for run in designs.runs for length in uneven.unbroken_lengths(run)]
    data = Prewhitened(
        np.concatenate(bolds), designs.others([]), unbroken, options.noise_model != "ols"
    )
    for model in [regressors] if options.joint else [[each] for each in regressors]:
        others = [designs.others([r for r in model if r is not each]) for each in model]
        vifs = [_inflation(designs, *pair) for pair in zip(model, others, strict=True)]
        tested = [designs.names(each)[: designs.n_tested(each)] for each in model]
        estimates = _estimates(bolds, designs, model, tested, options.noise_model)
        for each, rest, vif, estimate in zip(model, others, vifs, estimates, strict=True):
            if in_time and not each.trials:
                draw, null = in_time.surrogates(each, model, context.inference, context.rng)
            else:
                draw, null = designs.surrogates(each, rest, context.inference, context.rng)
            test = regressor_test(data, rest, draw, len(null), estimate.z)
            words = text.null_words(null, bool(each.trials))
            fits.append(
                Fit(each, model, vif, estimate, test, (null.model, null.run_lengths), words)
            )
    return fits


def analyse(runs: Sequence[Run], context: Context[GlmSettings]) -> Result:
    options, inference = context.options, context.inference
    grid, warnings = shared_grid({run.name: run.grid for run in runs})
    regressors = Regressors(runs, context)
    designs, has_task, notes = _designs(runs, regressors, context)
    result = Result(grid, warnings=[*warnings, *regressors.warnings, *notes])
    result.warnings += wording.inference_warnings(inference)
    expects_task = not options.events and wording.sounds_like_a_task(context.name)
    result.warnings += wording.task_warnings(inference, [has_task], expects_task)
    bolds = [run.grid.within(run.bold, grid)[~run.censored] for run in runs]
    fits = _fits(bolds, designs, regressors.all, context)
    tests = together([fit.test for fit in fits], [fit.draws for fit in fits])

    maps, rows, phrases = MapReport(result, grid, inference), [], {}
    scope = wording.task_scope(inference, has_task)
    for fit, test in zip(fits, tests, strict=True):
        each, estimate, has_others = fit.regressor, fit.estimate, len(fit.model) > 1
        beyond = ", and beyond the other regressors" * has_others
        question = f"Where does BOLD follow {each.description}{scope}{beyond}?"
        phrases[each.name] = maps.add(
            each.label, "z", test, title=each.name, question=question, symbol="z"
        )
        about = f"{each.name}: change in BOLD (percent, if it has a baseline) per {each.unit}."
        result.maps.append(StatMap(each.label, "effect", estimate.effect, about))
        if designs.n_tested(each) > 1:
            result.maps += _lag_maps(bolds, designs, fit.model, each, options.noise_model)
        result.arrays[f"effect{each.label}"] = estimate.effect.astype(np.float32)
        result.arrays[f"variance{each.label}"] = estimate.variance.astype(np.float32)
        rows.append((each.label, each.description, fit.vif, fit.null_words))
        if fit.vif > _HIGH_VIF:
            result.warnings.append(
                f"{each.name} is collinear with the rest of the model (VIF {fit.vif:.1f}), so its "
                "map shows only the little that is its own." + " Try glm.joint: false." * has_others
            )
    maps.finish()
    metrics = pd.DataFrame(rows, columns=list(METRICS))
    result.tables.append(Table("metrics", "Regressors", metrics, METRICS, "eeg"))
    _add_design(result, designs, regressors.all, options.joint)
    result.findings += text.findings(phrases, scope, inference)
    result.findings += wording.family_sentences(inference, len(fits))
    result.facts = {"regressors": list(metrics["regressor"]), "vif": list(metrics["vif"])}
    result.methods += [
        text.model_paragraph(options, inference, metrics, has_task, designs),
        wording.inference_paragraph(inference, grid, text.family(len(fits))),
    ]
    return result
