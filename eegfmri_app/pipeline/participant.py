"""The participant stage: pair, see what is left to do, hand it to workers, report."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.pairing import Pairing, find_pairs
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.derivatives import atomic, names, outdated
from eegfmri_app.derivatives.description import keep_participants, start_dataset
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.reader import manifests, saved_results
from eegfmri_app.errors import AppError, DataError, MissingInputError, NothingMatchedError, combined
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, progress, turns, workers
from eegfmri_app.pipeline.freshness import Freshness
from eegfmri_app.pipeline.ignored_settings import ignored_settings
from eegfmri_app.pipeline.job import Job, check_folders, choose_participants, require_folder
from eegfmri_app.pipeline.plan import Plan
from eegfmri_app.pipeline.progress import Steps, log
from eegfmri_app.pipeline.reporting import report, report_step, warn_of_files, warn_of_shared_files
from eegfmri_app.pipeline.review import ParticipantReview, outdated_groups

_BASE_MEMORY = 10**9
_BYTES_PER_IMAGE_VALUE = 6  # about a third of an image is brain, held in up to five float32 copies
_BRAIN_MM3 = 1.9e6  # of the template


def find_all(job: Job, settings: CommonSettings) -> dict[str, Pairing]:
    """Every chosen participant's pairs, with the validator's findings among the notes."""
    selection = job.selection
    require_folder(selection.bids_dir, "BIDS_DIR")
    for folder in selection.derivatives:
        require_folder(folder, "--derivatives")
    pairings = {}
    for subject in choose_participants(selection.bids_dir, job.participants):
        index = Index(selection.bids_dir, subject)
        try:
            pairings[subject] = find_pairs(index, selection, settings, config.needs_bold(settings))
            if job.validate:
                pairings[subject].findings += index.validation_warnings()
        except (DataError, MissingInputError) as error:  # such as a folder that cannot be read
            pairings[subject] = Pairing(problems=[error])
    return pairings


def require_pairs(job: Job, pairings: dict[str, Pairing]) -> None:
    if not any(pairing.pairs or pairing.problems for pairing in pairings.values()):
        unpaired = [note for pairing in pairings.values() for note in pairing.unpaired]
        raise NothingMatchedError(
            "no selected run has both EEG and BOLD.",
            " ".join(unpaired[:2])
            or "Check --participant-label, --session-label, --task-id and --bids-filter-file.",
            job.selection.bids_dir,
        )


def _outdate_the_rest(job: Job, plan: Plan) -> None:
    """Earlier results that this job was to replace, and did not."""
    for each in saved_results(job.output_dir, plan.subject):
        source, desc = each.source, each.method
        if desc not in (*plan.settings.method, names.QUALITY):
            continue
        if not job.selection.includes(source.session, source.task):
            continue
        if not plan.pairing.problems:
            if source not in plan.tasks:  # a filter file may hide it; the review will tell
                continue
            session = next(each for each in plan.sessions() if source in each)
            joins = desc in METHODS and METHODS[desc].joins_tasks
            if not job.ledger.reason_to_run(plan.result_step(session if joins else [source], desc)):
                continue
        outdated.mark(job.output_dir, each, outdated.FAILED)


def _process(job: Job, subject: str, pairing: Pairing) -> None:
    from eegfmri_app.pipeline.analysis import Analysis  # seconds of imports

    root, plan = job.output_dir, Plan(subject, pairing, config.build_settings(job.values))
    planned = {step.name for step in plan.steps()}

    def undone() -> set[str]:
        return {step.name for step in plan.steps() if job.ledger.reason_to_run(step)}

    with turns.turn(root, plan.who):
        turns.note_failures(root, subject, planned, due := undone(), [turns.UNFINISHED])
        steps = Steps(plan.who, len(due) + 1)
        analysis = Analysis(job, plan, steps)
        # A run that is in doubt must not silently drop out of a pooled result.
        for session in [] if pairing.problems else plan.sessions():
            analysis.analyse_session(session)
        failures = [*pairing.problems, *analysis.failures]
        if failures:
            _outdate_the_rest(job, plan)
        ParticipantReview(job, plan).mark()
        left = undone() if failures else ()
        turns.note_failures(root, subject, planned, left, [str(error) for error in failures])
        steps.begin("writing the report")
        report(job, subject, turns.failures_of(root, subject))
    steps.finish("failed" if failures else "done")
    if failures:
        raise combined([("", error) for error in failures])


def _is_finished(job: Job, plan: Plan) -> bool:
    if plan.pairing.problems or turns.failures_of(job.output_dir, plan.subject):
        return False
    steps = [*plan.steps(), report_step(job, plan.subject, [])]
    if (
        any(map(job.ledger.reason_to_run, steps))
        or not Outputs(job.output_dir, plan.who).has_record
    ):
        return False
    return not ParticipantReview(job, plan).is_due()


def _review_idle(job: Job, plan: Plan) -> None:
    """Mark the earlier results of a participant for whom this job has no pair."""
    if manifests(job.output_dir, plan.subject):
        with turns.turn(job.output_dir, plan.who):
            ParticipantReview(job, plan).mark()
            report(job, plan.subject, turns.failures_of(job.output_dir, plan.subject))


def _removed(job: Job) -> list[str]:
    """Those who have results and have left the study. A job for some looks at no others."""
    if job.participants:
        return []
    return list(filter(Freshness(job.folders).is_removed, subjects_in(job.output_dir)))


def _review_group(job: Job, subjects: Sequence[str]) -> None:
    if outdated_groups(job, subjects):
        with turns.turn(job.output_dir, names.GROUP):
            for result, cause in outdated_groups(job, subjects):
                outdated.mark(job.output_dir, result, cause)
            report(job, None, [])


def _memory_needed(plan: Plan) -> int:
    """A generous estimate in bytes for the most that the participant holds at once."""
    from eegfmri_app.dataset.bold_file import open_image

    held: Counter[tuple[str, str]] = Counter()
    in_template = 3 * _BRAIN_MM3 / plan.settings.bold.voxel_size**3
    for source, pairs in plan.tasks.items():
        for pair in pairs:
            with suppress(AppError):  # reported when the participant's turn comes
                shape = open_image(pair.bold.image).shape
                voxels = math.prod(shape[:3]) + round(in_template) * plan.is_raw(source)
                task = "" if plan.methods(joined=True) else source.task
                held[source.session, task] += voxels * math.prod(shape[3:])
    return _BASE_MEMORY + max(held.values(), default=0) * _BYTES_PER_IMAGE_VALUE


def _run_due(job: Job, plans: Sequence[Plan]) -> dict[str, AppError]:
    due = []
    for plan in plans:
        if not _is_finished(job, plan):
            due.append(plan)
        elif warn_of_files(job, plan.subject):
            log.info("%s has nothing to repeat, but see the warnings above", plan.who)
        else:
            log.info("%s is up to date", plan.who)
    at_once = job.nprocs
    if job.memory and len(due) > 1:
        at_once = job.memory // max(map(_memory_needed, due))
    work = {plan.who: partial(_process, job, plan.subject, plan.pairing) for plan in due}
    return workers.run_all(work, job.nprocs, at_once)


def run_participants(job: Job) -> list[Path]:
    """Analyse the chosen participants and return their reports. Failures are raised at the end."""
    settings, root = config.build_settings(job.values, job.config), job.output_dir
    config.require_runnable(settings)
    check_folders(job)
    pairings = find_all(job, settings)
    ignored = ignored_settings(job, "participant")
    for pairing in pairings.values():
        pairing.findings += ignored
    # Where there are earlier results, they must be marked as outdated before any refusal.
    if not any(manifests(root, subject) for subject in pairings):
        require_pairs(job, pairings)
    if not root.is_dir() and not any(each.pairs for each in pairings.values()):
        raise combined([("", error) for each in pairings.values() for error in each.problems])
    busy = [name for name, each in pairings.items() if each.pairs or each.problems]
    start_dataset(root, job.selection.bids_dir if busy else None)
    if busy:
        keep_participants(job.selection.bids_dir, root)
    with progress.in_file(root, "participant") as log_path:
        atomic.write_json(log_path.with_suffix(".json"), settings.model_dump(mode="json"))
        for warning in ignored:
            log.warning("%s", warning)
        warn_of_shared_files(job)
        idle = {name: each for name, each in pairings.items() if name not in busy}
        for subject, pairing in idle.items():
            log.warning("sub-%s has no pair of runs. %s", subject, " ".join(pairing.unpaired))
        failures = _run_due(job, [Plan(name, pairings[name], settings) for name in busy]) or {}
        idle |= {subject: Pairing() for subject in _removed(job)}
        for subject, pairing in idle.items():
            plan = Plan(subject, pairing, settings)
            if error := workers.attempt(partial(_review_idle, job, plan), plan.who, job.nprocs):
                failures[plan.who] = error
        review = partial(_review_group, job, [*busy, *idle])
        if error := workers.attempt(review, names.GROUP, job.nprocs):
            failures[names.GROUP] = error
        if failures:
            raise combined(list(failures.items()))
        require_pairs(job, pairings)
    return [names.report_path(root, subject) for subject in busy]
