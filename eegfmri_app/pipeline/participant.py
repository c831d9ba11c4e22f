"""The participant stage: pair, see what is left to do, hand it to workers, report."""

import math
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.pairing import Pairing, find_pairs
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.reader import saved_results
from eegfmri_app.derivatives.writer import keep_participants, mark_outdated, start_dataset
from eegfmri_app.errors import AppError, DataError, MissingInputError, NothingMatchedError, combined
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, progress, turns, workers
from eegfmri_app.pipeline.job import Job, check_folders, choose_participants, require_folder
from eegfmri_app.pipeline.plan import Plan
from eegfmri_app.pipeline.progress import Steps, log
from eegfmri_app.pipeline.reporting import report, report_step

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
        if source in plan.tasks and not plan.pairing.problems:
            session = next(each for each in plan.sessions() if source in each)
            joins = desc in METHODS and METHODS[desc].joins_tasks
            if not job.ledger.reason_to_run(plan.result_step(session if joins else [source], desc)):
                continue
        mark_outdated(each)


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
    return not any(map(job.ledger.reason_to_run, steps))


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


def run_participants(job: Job) -> list[Path]:
    """Analyse the chosen participants and return their reports. Failures are raised at the end."""
    settings = config.build_settings(job.values, job.config)
    config.require_runnable(settings)
    check_folders(job)
    pairings = find_all(job, settings)
    require_pairs(job, pairings)
    # Where there are earlier results, they must be marked as outdated.
    if not job.output_dir.is_dir() and not any(each.pairs for each in pairings.values()):
        raise combined([("", error) for each in pairings.values() for error in each.problems])
    start_dataset(job.output_dir, job.selection.bids_dir)
    keep_participants(job.selection.bids_dir, job.output_dir)
    with progress.in_file(job.output_dir, "participant") as log_path:
        atomic.write_json(log_path.with_suffix(".json"), settings.model_dump(mode="json"))
        due = []
        for subject, pairing in list(pairings.items()):
            if not pairing.pairs and not pairing.problems:
                log.warning("sub-%s has no pair of runs. %s", subject, " ".join(pairing.unpaired))
                del pairings[subject]
            elif _is_finished(job, plan := Plan(subject, pairing, settings)):
                log.info("sub-%s is up to date", subject)
            else:
                due.append(plan)
        at_once = job.nprocs
        if job.memory and len(due) > 1:
            at_once = job.memory // max(map(_memory_needed, due))
        work = {plan.who: partial(_process, job, plan.subject, plan.pairing) for plan in due}
        failures = workers.run_all(work, job.nprocs, at_once)
        if failures:
            raise combined(list(failures.items()))
    return [names.report_path(job.output_dir, subject) for subject in pairings]
