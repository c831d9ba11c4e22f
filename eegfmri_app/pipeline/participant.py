"""The participant stage: pair, prepare once, run each method, save, report."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from eegfmri_app.core.grid import common_grid
from eegfmri_app.core.result import Result
from eegfmri_app.core.run import Run
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.dataset.bold_file import open_image
from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.inspection import inspect
from eegfmri_app.dataset.pairing import Pair, Pairing, find_pairs
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.eeg_writer import write_clean_eeg
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.reader import saved_results
from eegfmri_app.derivatives.writer import (
    Provenance,
    mark_outdated,
    source_uri,
    start_dataset,
    write_result,
)
from eegfmri_app.errors import AppError, DataError, NothingMatchedError, about_file, combined
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, progress, workers
from eegfmri_app.pipeline.inputs import FileInputs, keep_participants
from eegfmri_app.pipeline.job import Job, check_folders, choose_participants, require_folder
from eegfmri_app.pipeline.prepare import Prepared, input_files, prepare, quality_result
from eegfmri_app.pipeline.progress import Steps, log
from eegfmri_app.report.html import write_report

_BASE_MEMORY = 10**9
_BYTES_PER_IMAGE_VALUE = 6  # about a third of an image is brain, held in up to five float32 copies


def find_all(job: Job, settings: CommonSettings) -> dict[str, Pairing]:
    """Every chosen participant's pairs, with the validator's findings among the notes."""
    selection = job.selection
    require_folder(selection.bids_dir, "BIDS_DIR")
    for folder in selection.derivatives:
        require_folder(folder, "--derivatives")
    pairings = {}
    for subject in choose_participants(selection.bids_dir, job.participants):
        index = Index(selection.bids_dir, subject)
        pairings[subject] = find_pairs(index, selection, settings, config.needs_bold(settings))
        if job.validate:
            pairings[subject].findings += index.validation_warnings()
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


def _by_task(pairs: Sequence[Pair]) -> dict[Source, list[Pair]]:
    tasks: dict[Source, list[Pair]] = {}
    for pair in pairs:
        source = Source(*(pair.entities.get(key, "") for key in ("subject", "session", "task")))
        tasks.setdefault(source, []).append(pair)
    return tasks


def _require_one_grid(prepared: Sequence[Prepared], pairs: Sequence[Pair]) -> None:
    grids = [each.run.grid for each in prepared]
    for grid, pair in zip(grids, pairs, strict=True):
        if not grid.matches(grids[0]) or not common_grid([grid, grids[0]]).n_voxels:
            raise DataError(
                f"it does not lie on the voxels of {pairs[0].bold.image.name}, so the runs cannot "
                "be pooled.",
                "Use a common space (bold.space), or leave a run out with --bids-filter-file.",
                pair.bold.image,
            )


class _Participant:
    def __init__(self, job: Job, settings: CommonSettings, subject: str, pairing: Pairing) -> None:
        self._job, self._settings, self._pairing = job, settings, pairing
        self.tasks = _by_task(pairing.pairs)
        n_steps = len(pairing.pairs) + len(self.tasks) * len(settings.method) + 1
        self._subject = subject
        self.failures = list(pairing.problems)
        self._saved: set[tuple[Source, str]] = set()
        self.steps = Steps(f"sub-{subject}", n_steps)

    def _provenance(self, pairs: Sequence[Pair], method: str | None) -> Provenance:
        bids_dir = self._job.selection.bids_dir
        uris = [source_uri(path, bids_dir) for pair in pairs for path in input_files(pair)]
        used = config.used_by(self._settings, method)
        return Provenance(list(dict.fromkeys(uris)), used, self._settings.random_seed)

    def _save(self, source: Source, method: str | None, result: Result) -> None:
        for warning in result.warnings:
            log.warning("%s: %s", source.label, warning)
        desc, title = (method, METHODS[method].title) if method else (names.QUALITY, "Data")
        provenance = self._provenance(self.tasks[source], method)
        write_result(self._job.output_dir, source, desc, title, result, provenance)
        self._saved.add((source, desc))

    def outdate_the_rest(self) -> None:
        """Earlier results that this job was to replace, and did not."""
        for each in saved_results(self._job.output_dir, self._subject):
            asked_for = each.method in (*self._settings.method, names.QUALITY) and (
                self._job.selection.includes(each.source.session, each.source.task)
            )
            if asked_for and (each.source, each.method) not in self._saved:
                mark_outdated(each)

    def _prepare(self, source: Source, pair: Pair) -> Prepared:
        self.steps.begin(f"preparing {pair.label}")
        found = inspect(pair, self._settings, config.needs_bold(self._settings))
        prepared, clean = prepare(found, self._settings, self._job.work_dir)
        # EEG names have no dir-, rec- or ce-, so acq- takes over what tells the runs apart.
        keys = ("acquisition", "ceagent", "reconstruction", "direction")
        acquisition = "".join(pair.entities.get(key, "") for key in keys)
        own = {"acquisition": acquisition, "run": pair.entities.get("run")}
        provenance = self._provenance([pair], None)
        write_clean_eeg(self._job.output_dir, source, own, prepared.run, clean, provenance)
        return prepared

    def _attempt(self, who: str, work: Callable[[], None]) -> None:
        """A failure is noted, and the other tasks and methods go on."""
        try:
            work()
        except Exception as error:
            log.debug("%s failed:", who, exc_info=True)
            self.failures.append(workers.as_failure(error))

    def _run_method(self, name: str, runs: Mapping[Source, Sequence[Run]]) -> None:
        sources = {source.task: source for source in runs}
        label = replace(next(iter(runs)), task="+".join(sources)).label
        self.steps.begin(f"{name} on {label}")
        pairs = {
            run: pair
            for source, own in runs.items()
            for run, pair in zip(own, self.tasks[source], strict=True)
        }
        context = Context(
            config.method_settings(self._settings, name),
            self._settings.inference,
            self._settings.random_seed,
            f"{label}_{name}",
            FileInputs(
                self._job.selection.bids_dir,
                self._job.output_dir,
                {run: pair.entities for run, pair in pairs.items()},
                {run: pair.bold.image for run, pair in pairs.items()},
            ),
        )
        with about_file(label):
            results = METHODS[name].participant({s.task: own for s, own in runs.items()}, context)
        for task, result in results.items():
            self._save(sources[task], name, result)

    def _analyse_task(self, source: Source, kept: dict[Source, list[Run]]) -> None:
        settings, pairs = self._settings, self.tasks[source]
        prepared = [self._prepare(source, pair) for pair in pairs]
        notes = [*self._pairing.unpaired, *self._pairing.findings]
        self._save(source, None, quality_result(prepared, notes))
        if config.needs_bold(settings):
            _require_one_grid(prepared, pairs)
        runs = {source: [each.run for each in prepared]}
        for name in settings.method:
            if METHODS[name].joins_tasks:
                kept |= runs
            else:
                self._attempt(name, partial(self._run_method, name, runs))

    def analyse_session(self, session: str) -> None:
        sources = [source for source in self.tasks if source.session == session]
        kept: dict[Source, list[Run]] = {}
        for source in sources:
            self._attempt(source.label, partial(self._analyse_task, source, kept))
        for name in self._settings.method:
            # Without one of its tasks, a joint fit would silently be another.
            if METHODS[name].joins_tasks and len(kept) == len(sources):
                self._attempt(name, partial(self._run_method, name, kept))


def _process(job: Job, pairings: dict[str, Pairing], who: str) -> None:
    subject = who.removeprefix("sub-")
    settings = config.build_settings(job.values)
    participant = _Participant(job, settings, subject, pairings[subject])
    failures = participant.failures
    # A run that is in doubt must not silently drop out of a pooled result.
    for session in [] if failures else sorted({source.session for source in participant.tasks}):
        participant.analyse_session(session)
    if failures:
        participant.outdate_the_rest()
    participant.steps.begin("writing the report")
    write_report(job.output_dir, subject, [str(error) for error in failures])
    participant.steps.finish("failed" if failures else "done")
    if failures:
        raise combined([("", error) for error in failures])


def _memory_needed(pairing: Pairing, joins_tasks: bool) -> int:
    """A generous estimate in bytes for the most that the participant holds at once."""
    held: Counter[tuple[str, str]] = Counter()
    for source, pairs in _by_task(pairing.pairs).items():
        for pair in pairs:
            with suppress(AppError):  # reported when the participant's turn comes
                values = math.prod(open_image(pair.bold.image).shape)
                held[source.session, "" if joins_tasks else source.task] += values
    return _BASE_MEMORY + max(held.values(), default=0) * _BYTES_PER_IMAGE_VALUE


def run_participants(job: Job) -> list[Path]:
    """Analyse the chosen participants and return their reports. Failures are raised at the end."""
    settings = config.build_settings(job.values, job.config)
    config.require_runnable(settings)
    check_folders(job)
    pairings = find_all(job, settings)
    require_pairs(job, pairings)
    if not any(pairing.pairs for pairing in pairings.values()):
        raise combined([("", error) for each in pairings.values() for error in each.problems])
    start_dataset(job.output_dir, job.selection.bids_dir)
    if "glm" in settings.method:
        keep_participants(job.selection.bids_dir, job.output_dir)
    with progress.in_file(job.output_dir, "participant") as log_path:
        atomic.write_json(log_path.with_suffix(".json"), settings.model_dump(mode="json"))
        for subject, pairing in list(pairings.items()):
            if not pairing.pairs and not pairing.problems:
                log.warning("sub-%s has no pair of runs. %s", subject, " ".join(pairing.unpaired))
                del pairings[subject]
        at_once = job.nprocs
        if job.memory:
            joins = any(METHODS[name].joins_tasks for name in settings.method)
            at_once = job.memory // max(_memory_needed(each, joins) for each in pairings.values())
        work = partial(_process, job, pairings)
        failures = workers.run_all(work, [f"sub-{s}" for s in pairings], job.nprocs, at_once)
        if failures:
            raise combined(list(failures.items()))
    return [names.report_path(job.output_dir, subject) for subject in pairings]
