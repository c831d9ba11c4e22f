"""The group stage. It reads nothing but the output folder."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegfmri_app.core.grid import common_grid, is_individual
from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.index import subjects_in
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.reader import SavedResult, saved_results
from eegfmri_app.derivatives.writer import Provenance, start_dataset, write_result
from eegfmri_app.errors import DataError, MissingInputError, SettingsError, combined
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, progress, workers
from eegfmri_app.pipeline.config import Values
from eegfmri_app.pipeline.inputs import FileInputs
from eegfmri_app.pipeline.job import Job, check_folders, choose_participants
from eegfmri_app.pipeline.progress import Steps, log
from eegfmri_app.plots.quality import group_quality
from eegfmri_app.report.html import write_report

_FIRST = "Run the participant stage into this folder first."
Analyses = dict[tuple[str, str], list[SavedResult]]  # by task and method
ByTask = dict[str, list[SavedResult]]


def gather(job: Job) -> Analyses:
    root = job.output_dir
    wanted = config.build_settings({"method": job.values.get("method", ())}, job.config).method
    if not subjects_in(root):
        raise MissingInputError("it holds no participant results.", _FIRST, root)
    analyses: Analyses = {}
    for subject in sorted(choose_participants(root, job.participants)):
        for each in saved_results(root, subject):
            selected = job.selection.includes(each.source.session, each.source.task)
            if (
                selected
                and not each.is_outdated
                and each.method in (*(wanted or METHODS), names.QUALITY)
            ):
                analyses.setdefault((each.source.task, each.method), []).append(each)
    found = {method for _, method in analyses} - {names.QUALITY}
    if not found or set(wanted) - found:
        which = f" of {listing(sorted(set(wanted) - found))}" if wanted else ""
        raise MissingInputError(
            f"it holds no participant results{which} for this selection.", _FIRST, root
        )
    return analyses


def _analysis_keys(settings: CommonSettings, method: str) -> dict[str, Any]:
    """The settings that must be the same for every participant."""
    used = config.used_by(settings, method)
    return {
        key: used[section][name]
        for key, field in config.all_keys()
        if config.about(field)["scope"] == "analysis"
        for section, _, name in [key.partition(".")]
        if section in used
    }


def _difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> str | None:
    return next((key for key in first if first[key] != second[key]), None)


def group_settings(job: Job, method: str, results: Sequence[SavedResult]) -> CommonSettings:
    """The participants' settings, with the changes that the group stage may make."""
    stored = [config.build_settings(each.content["Settings"], each.path) for each in results]
    common, *others = (_analysis_keys(settings, method) for settings in stored)
    for result, own in zip(results[1:], others, strict=True):
        if key := _difference(common, own):
            raise DataError(
                f"it was made with {key} = {own[key]}, but {results[0].label} with {common[key]}.",
                "Run the participant stage again with one settings file.",
                result.path,
            )
    values = config.overlay(results[0].content["Settings"], job.values)
    settings = config.build_settings(values, job.config)
    asked = _analysis_keys(settings, method)
    if key := _difference(common, asked):
        raise SettingsError(
            f"{key} is {asked[key]}, but the participants were analysed with {common[key]}.",
            "Leave it out here, or run the participant stage again with it.",
            job.config,
        )
    return settings


def _require_one_space(results: Sequence[SavedResult]) -> None:
    with_maps = [each for each in results if each.content["Grid"]]
    if len(with_maps) < 2:
        return
    shared = with_maps[0].grid()
    for each in with_maps[1:]:
        grid = each.grid()
        if is_individual(grid.space) and each.subject != with_maps[0].subject:
            cause = f"its space, {grid.space}, is this participant's own"
        elif not grid.matches(shared):
            cause = f"its space ({grid.space}) or voxels differ from {with_maps[0].label}'s"
        elif not (shared := common_grid([shared, grid])).n_voxels:
            cause = "its mask leaves no voxel that all participants have"
        else:
            continue
        raise DataError(
            f"{cause}, so the group cannot be pooled.",
            "Analyse all in one template space and resolution (bold.space, bold.resolution), or "
            "leave some out with --participant-label.",
            each.path,
        )


def _absent(job: Job, results: Sequence[SavedResult]) -> list[str]:
    root = job.output_dir
    started = [path.stem.removeprefix("sub-") for path in root.glob("sub-*.html")]
    expected = job.participants or {
        *subjects_in(job.selection.bids_dir),
        *subjects_in(root),
        *started,
    }
    absent = sorted(set(expected) - {each.subject for each in results})
    if not absent:
        return []
    return [
        f"Not in this group, as they have no {results[0].method} result for the task "
        f"{results[0].source.task}: {listing((f'sub-{name}' for name in absent), most=50)}."
    ]


def _stacked(results: Sequence[SavedResult], index: int, suffix: str) -> Table:
    """One of the participants' quality tables, for them all."""
    frames = []
    for each in results:
        frame, columns = each.table(each.content["Tables"][index]["File"])
        frame.insert(0, "participant", each.label)
        frames.append(frame)
    title = results[0].content["Tables"][index]["Title"]
    columns = {"participant": "Participant and session"} | columns
    return Table(suffix, title, pd.concat(frames, ignore_index=True), columns, "quality")


def _quality(results: Sequence[SavedResult]) -> Result:
    tables = [_stacked(results, index, suffix) for index, suffix in enumerate(("runs", "cleaning"))]
    frame = tables[0].frame
    png = group_quality(
        list(frame["participant"]), 100 * frame["censored"] / frame["volumes"], frame["drift_ppm"]
    )
    caption = "One dot for each run. An outlier is worth a look at that participant's report."
    return Result(
        tables=tables,
        figures=[Figure("runs", "synchronisation", "Censoring and clocks", caption, png)],
    )


def _inherit(result: Result, results: Sequence[SavedResult]) -> None:
    """Carry over what the participants' reports warn of, and how they were analysed."""
    warned: dict[str, list[str]] = {}
    for each in results:
        for text in each.content["Warnings"]:
            warned.setdefault(text, []).append(each.label)
    result.warnings += [
        f"{listing(who, most=5)}: {text}"
        for text, who in warned.items()
        if text not in result.warnings
    ]
    if paragraphs := results[0].content["MethodsText"]:
        own = " ".join(text for text in paragraphs if text not in result.methods)
        result.methods.insert(0, f"For each participant, here {results[0].label}: {own}")


def _with_method(
    job: Job, method: str, tasks: ByTask, name: str
) -> tuple[dict[str, Result], Values]:
    """The results by task, and the settings that made them."""
    settings = group_settings(job, method, [each for own in tasks.values() for each in own])
    for results in tasks.values():
        _require_one_space(results)
    inputs = FileInputs(job.selection.bids_dir, job.output_dir)
    options = config.method_settings(settings, method)
    made = METHODS[method].group(
        tasks, Context(options, settings.inference, settings.random_seed, name, inputs)
    )
    for task, results in tasks.items():
        made[task].warnings += _absent(job, results)
        n_participants = len({each.subject for each in results})
        if len(results) > n_participants:
            made[task].warnings.append(
                f"{count(len(results), 'session')} of {count(n_participants, 'participant')} were "
                "pooled. Use --session-label to analyse one session."
            )
    return made, config.used_by(settings, method)


def _analyse(job: Job, steps: Steps, tasks: ByTask, method: str) -> None:
    # Sessions are pooled, unless the user chose among them.
    sessions = "+".join(job.selection.sessions)
    label = Source("", sessions, "+".join(tasks)).label
    steps.begin(f"{method} on {label}")
    if method == names.QUALITY:
        title, made, used = "Data", {task: _quality(own) for task, own in tasks.items()}, Values()
    else:
        title, (made, used) = (
            METHODS[method].title,
            _with_method(job, method, tasks, f"{label}_{method}"),
        )
    for task, result in made.items():
        source = Source("", sessions, task)
        for warning in result.warnings:
            log.warning("%s: %s", source.label, warning)
        if task in tasks:
            _inherit(result, tasks[task])
        inputs = tasks.get(task) or [each for own in tasks.values() for each in own]
        uris = [f"bids::{each.path.relative_to(job.output_dir).as_posix()}" for each in inputs]
        provenance = Provenance(uris, used, used.get("random_seed", 0))
        write_result(job.output_dir, source, method, title, result, provenance)


def _pieces(analyses: Analyses) -> list[tuple[str, ByTask]]:
    """What is analysed in one go: one task of a method, or all if the method joins them."""
    pieces: dict[tuple[str, str], ByTask] = {}
    for (task, method), results in sorted(analyses.items()):
        joins = method in METHODS and METHODS[method].joins_tasks
        pieces.setdefault((method, "" if joins else task), {})[task] = results
    return [(method, tasks) for (method, _), tasks in pieces.items()]


def run_group(job: Job) -> Path:
    """Run the group stage of every chosen method that has results, and return the report."""
    check_folders(job)
    analyses = gather(job)
    start_dataset(job.output_dir, None)
    with progress.in_file(job.output_dir, "group"):
        pieces = _pieces(analyses)
        steps = Steps("group", len(pieces) + 1)
        failures = []
        for method, tasks in pieces:
            if error := workers.attempt(partial(_analyse, job, steps, tasks), method, job.nprocs):
                failures.append(("", error))
        steps.begin("writing the report")
        report = write_report(job.output_dir, None, [str(error) for _, error in failures])
        steps.finish("failed" if failures else "done")
        if failures:
            raise combined(failures)
    return report
