"""The group stage. It needs only the output folder, and checks it against the study if it can."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegfmri_app.core import touched
from eegfmri_app.core.result import Figure, Result, Table
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import count, listing
from eegfmri_app.derivatives import names, outdated
from eegfmri_app.derivatives.digests import checksum
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.reader import SavedResult, manifests, saved_results
from eegfmri_app.derivatives.writer import Provenance, start_dataset, write_result
from eegfmri_app.errors import AppError, DataError, SettingsError, combined
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import cohort, config, progress, turns, workers
from eegfmri_app.pipeline.ignored_settings import ignored_settings
from eegfmri_app.pipeline.job import Job, check_folders
from eegfmri_app.pipeline.ledger import Step
from eegfmri_app.pipeline.progress import Steps, log
from eegfmri_app.pipeline.reporting import report, warn_of_shared_files
from eegfmri_app.pipeline.review import outdated_groups

ByTask = dict[str, list[SavedResult]]


def _stacked(results: Sequence[SavedResult], index: int, suffix: str) -> Table:
    """One of the participants' quality tables, for them all."""
    import pandas as pd

    frames, columns = [], {"participant": "Participant and session"}
    for each in results:
        frame, own = each.table(each.content["Tables"][index]["File"])
        frame.insert(0, "participant", each.label)
        frames.append(frame)
        columns |= own  # earlier releases wrote fewer
    title = results[0].content["Tables"][index]["Title"]
    return Table(suffix, title, pd.concat(frames, ignore_index=True), columns, "quality")


def _quality(results: Sequence[SavedResult]) -> Result:
    from eegfmri_app.plots.quality import group_quality

    edited = [
        each for each in results if any(each.is_edited(t["File"]) for t in each.content["Tables"])
    ]
    warnings = [
        f"{each.source.label} is not in the tables on quality, as its own were edited."
        for each in edited
    ]
    if not (results := [each for each in results if each not in edited]):
        return Result(warnings=warnings)
    tables = [_stacked(results, index, suffix) for index, suffix in enumerate(("runs", "cleaning"))]
    frame = tables[0].frame
    png = group_quality(
        list(frame["participant"]), 100 * frame["censored"] / frame["volumes"], frame["drift_ppm"]
    )
    caption = "One dot for each run. An outlier is worth a look at that participant's report."
    return Result(
        warnings=warnings,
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
    job: Job, method: str, tasks: ByTask, settings: CommonSettings, name: str
) -> dict[str, Result]:
    from eegfmri_app.methods.context import Context
    from eegfmri_app.pipeline.inputs import FileInputs

    for results in tasks.values():
        cohort.require_one_space(results)
    inputs = FileInputs(job.selection.bids_dir, job.output_dir)
    options = config.method_settings(settings, method)
    made = METHODS[method].group(
        tasks, Context(options, settings.inference, settings.random_seed, name, inputs)
    )
    for task, results in tasks.items():
        n_participants = len({each.subject for each in results})
        if len(results) > n_participants:
            made[task].warnings.append(
                f"{count(len(results), 'session')} of {count(n_participants, 'participant')} were "
                "pooled. Use --session-label to analyse one session."
            )
    return made


def _require_unchanged(results: Sequence[SavedResult]) -> None:
    for each in results:
        if touched.fingerprint(each.path) != each.fingerprint:
            raise DataError(
                "another job replaced this result while the group stage read it.",
                "Run the group stage again when the participants' jobs have ended.",
                each.path,
            )


def _basis(job: Job, members: cohort.Members, pooled: Sequence[SavedResult]) -> dict[str, Any]:
    """For the manifest: what tells later whether the members have changed."""
    uri = job.folders.uri
    left_out = [uri(each.path) for each in members.left_out_of(pooled)]
    return {
        "Inputs": {uri(each.path): checksum(each.path) for each in pooled},
        "LeftOut": None if cohort.leaves_some_out(job) else left_out,
    }


def _analyse(job: Job, members: cohort.Members, steps: Steps, tasks: ByTask, method: str) -> None:
    # Sessions are pooled, unless the user chose among them.
    sessions = "+".join(job.selection.sessions)
    label = Source("", sessions, "+".join(tasks)).label
    everyone = [each for own in tasks.values() for each in own]
    settings = None if method == names.QUALITY else cohort.group_settings(job, method, everyone)
    used = config.used_by(settings, method) if settings else {}
    absent = {
        task: cohort.absences(job, members, own) if settings else [] for task, own in tasks.items()
    }
    for warning in dict.fromkeys(text for own in absent.values() for text in own):
        log.warning("%s", warning)
    for task, own in tasks.items():  # these are in the log already
        absent[task] = [*members.exclusions(own), *absent[task]]
    inputs = [each.path for each in everyone]
    name, title = f"{label}_{method}", f"{method} on {label}"

    def work() -> None:
        steps.begin(title)
        for each in everyone:
            touched.note_read(each.path, each.fingerprint)
        if settings:
            heading, made = METHODS[method].title, _with_method(job, method, tasks, settings, name)
        else:
            heading, made = "Data", {task: _quality(own) for task, own in tasks.items()}
        _require_unchanged(everyone)
        for task, result in made.items():
            source = Source("", sessions, task)
            for warning in result.warnings:
                log.warning("%s: %s", source.label, warning)
            if task in tasks:
                result.warnings += absent[task]
                _inherit(result, tasks[task])
            basis = _basis(job, members, tasks.get(task, everyone))
            provenance = Provenance(list(basis["Inputs"]), used, used.get("random_seed", 0), basis)
            write_result(job.output_dir, source, method, heading, result, provenance)

    terms = {"absent": absent, "its choice of participants": cohort.leaves_some_out(job)}
    job.ledger.once(Step(names.GROUP, name, title, used | terms, inputs), work)


def _outdate(job: Job, tasks: ByTask, method: str) -> None:
    sessions = "+".join(job.selection.sessions)
    for each in saved_results(job.output_dir, None):
        if (each.method, each.source.session) == (method, sessions) and each.source.task in tasks:
            outdated.mark(job.output_dir, each, outdated.FAILED)


def _pieces(analyses: cohort.Analyses) -> list[tuple[str, ByTask]]:
    """What is analysed in one go: one task of a method, or all if the method joins them."""
    pieces: dict[tuple[str, str], ByTask] = {}
    for (task, method), results in sorted(analyses.items()):
        joins = method in METHODS and METHODS[method].joins_tasks
        pieces.setdefault((method, "" if joins else task), {})[task] = results
    return [(method, tasks) for (method, _), tasks in pieces.items()]


def run_group(job: Job, at_once: int = 1) -> Path:
    """Run the group stage of every chosen method that has results, and return the report.

    Analyses take turns at all cores and all memory, unless they are known to be small.
    """
    check_folders(job)
    members, refusals = cohort.find_members(job), []
    try:
        cohort.require_results(job, members)
    except AppError as refusal:
        if not (members.left_out and manifests(job.output_dir, None)):
            raise
        refusals.append(refusal)  # the earlier group results must be marked first
    pieces = [] if refusals else _pieces(members.analyses)
    warnings = [*members.exclusions(), *members.doubts, *ignored_settings(job, "group")]
    start_dataset(job.output_dir, None)
    with progress.in_file(job.output_dir, "group"), turns.turn(job.output_dir, names.GROUP):
        warn_of_shared_files(job)
        for warning in warnings:
            log.warning("%s", warning)
        total = len(pieces) + 1
        labelled = {f"{method} on {'+'.join(tasks)}": (tasks, method) for method, tasks in pieces}
        work = {
            label: partial(_analyse, job, members, Steps("group", total, done), *piece)
            for done, (label, piece) in enumerate(labelled.items())
        }
        failed = workers.run_all(work, job.nprocs, at_once)
        for label, error in failed.items():
            if not isinstance(error, SettingsError):  # a refused request changes nothing
                _outdate(job, *labelled[label])
        for result, cause in outdated_groups(job, None, members.left_out):
            outdated.mark(job.output_dir, result, cause)
        failures, steps = [*refusals, *failed.values()], Steps("group", total, len(pieces))
        steps.begin("writing the report")
        path = report(job, None, [str(error) for error in failures], warnings)
        steps.finish("failed" if failures else "done")
        if failures:
            raise combined([("", error) for error in failures])
    return path
