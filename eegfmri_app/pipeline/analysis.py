"""One participant's steps, carried out: prepare once, run each method, save."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from eegfmri_app.core import touched
from eegfmri_app.core.grid import common_grid, is_one_runs
from eegfmri_app.core.result import Result
from eegfmri_app.core.run import Run
from eegfmri_app.dataset.awaited import awaited_files
from eegfmri_app.dataset.index import Entities
from eegfmri_app.dataset.inspection import Inspection, inspect
from eegfmri_app.dataset.pairing import Pair
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.writer import Provenance, write_result
from eegfmri_app.errors import AppError, DataError, SettingsError, about_file
from eegfmri_app.methods.context import Context
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, workers
from eegfmri_app.pipeline.freshness import basis_of_fit
from eegfmri_app.pipeline.inputs import FileInputs
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.ledger import Kept, Step
from eegfmri_app.pipeline.plan import Plan, clean_sidecar, input_files, joint_label
from eegfmri_app.pipeline.prepare import Prepared, clean_eeg, prepare, quality_result
from eegfmri_app.pipeline.prepare_bold import with_confounds
from eegfmri_app.pipeline.progress import Steps, log

Read = Mapping[Path, str]  # files, with their fingerprints


@dataclass(frozen=True, eq=False)
class _Task:
    entities: Mapping[Run, Entities]
    images: Mapping[Run, Path]
    read: Read


def _require_one_grid(prepared: Sequence[Prepared]) -> None:
    first = prepared[0].run.grid
    for each in prepared:
        if not each.run.grid.matches(first) or not common_grid([each.run.grid, first]).n_voxels:
            raise DataError(
                f"it does not lie on the voxels of {prepared[0].image.name}, so the runs cannot "
                "be pooled.",
                "Use a common space (bold.space), or leave a run out with --bids-filter-file.",
                each.image,
            )


def _require_apart(recording: Path, own_folder: Path) -> None:
    if recording.parent.resolve().is_relative_to(own_folder.resolve()):
        raise SettingsError(
            "eeg.pattern names cleaned EEG in the output folder, which this job would replace.",
            "Copy the desc-clean files into derivatives/reviewed in the BIDS folder, and set "
            "eeg.pattern to derivatives/reviewed/*_eeg.vhdr.",
            recording,
        )


class Analysis:
    def __init__(self, job: Job, plan: Plan, steps: Steps) -> None:
        self._job, self._plan, self._steps, self._settings = job, plan, steps, plan.settings
        self.failures: list[AppError] = []

    def _provenance(self, files: Sequence[Path], settings: Mapping[str, object]) -> Provenance:
        uris = [self._job.folders.uri(path) for path in files]
        return Provenance(list(dict.fromkeys(uris)), settings, self._settings.random_seed)

    def _once(self, step: Step, read: Read, work: Callable[[], Kept | None]) -> Kept:
        """`read` is what was read on the step's behalf before it began."""

        def announced() -> Kept | None:
            self._steps.begin(step.title)
            for path, fingerprint in read.items():
                touched.note_read(path, fingerprint)
            return work()

        return self._job.ledger.once(step, announced)

    def _attempt(self, who: str, work: Callable[[], object]) -> None:
        """A failure is noted, and the other tasks and methods go on."""
        try:
            work()
        except Exception as error:
            log.debug("%s failed:", who, exc_info=True)
            self.failures.append(workers.as_failure(error))

    def _save(self, source: Source, method: str | None, result: Result) -> None:
        for warning in dict.fromkeys(result.warnings):
            log.warning("%s: %s", source.label, warning)
        desc, title = (method, METHODS[method].title) if method else (names.QUALITY, "Data")
        root, pairs = self._job.output_dir, self._plan.tasks[source]
        files = [path for pair in pairs for path in input_files(pair)]
        provenance = self._provenance(files, config.used_by(self._settings, method))
        cleaned = [root / clean_sidecar(pair) for pair in pairs]
        awaited = [path for pair in pairs for path in awaited_files(pair)]
        basis = basis_of_fit(self._job.folders, source, cleaned, awaited)
        write_result(root, source, desc, title, result, replace(provenance, basis=basis))

    def _inspect(self, pair: Pair) -> tuple[Inspection, Read]:
        """The confounds are read apart, so that a change in them repeats no EEG cleaning."""
        with touched.watching() as files:
            found = inspect(pair, self._settings, needs_bold=False)
        if self._plan.needs_bold and pair.bold.made_by:
            found = with_confounds(found, pair.bold, self._settings.bold)
        return found, files.read

    def _preprocess(self, source: Source, runs: Sequence[Inspection]) -> Kept:
        from eegfmri_app.pipeline.preprocess_bold import preprocess_runs  # ITK is slow to load

        step = self._plan.bold_step(source)
        made = self._provenance(step.inputs, step.settings)
        work = partial(preprocess_runs, runs, self._job.output_dir, self._settings.bold, made)
        return self._once(step, dict.fromkeys(step.inputs, ""), work)

    def _prepare(self, source: Source) -> list[Prepared]:
        for pair in self._plan.tasks[source]:
            _require_apart(pair.eeg.recording, self._job.output_dir / self._plan.who)
        # All clocks are looked at first, so that a fault in one costs no waiting.
        looks = [self._inspect(pair) for pair in self._plan.tasks[source]]
        bold = None
        if self._plan.is_raw(source):
            bold = self._preprocess(source, [found for found, _ in looks])
        prepared = []
        for found, read in looks:
            step = self._plan.eeg_step(found.pair)
            made = self._provenance(step.inputs, step.settings)
            eeg = self._once(
                step, read, partial(clean_eeg, found, self._settings, self._job.output_dir, made)
            )
            prepared.append(prepare(found, eeg, bold, self._settings, self._job.output_dir))
        return prepared

    def _apply(self, name: str, tasks: Mapping[Source, _Task]) -> None:
        label = joint_label(list(tasks))
        entities = {run: each for task in tasks.values() for run, each in task.entities.items()}
        images = {run: each for task in tasks.values() for run, each in task.images.items()}
        context = Context(
            config.method_settings(self._settings, name),
            self._settings.inference,
            self._settings.random_seed,
            f"{label}_{name}",
            FileInputs(self._job.selection.bids_dir, self._job.output_dir, entities, images),
        )
        with about_file(label):
            results = METHODS[name].participant(
                {s.task: list(t.images) for s, t in tasks.items()}, context
            )
        for task_name, result in results.items():
            self._save(replace(next(iter(tasks)), task=task_name), name, result)

    def _run_method(self, name: str, tasks: Mapping[Source, _Task]) -> None:
        step = self._plan.result_step(list(tasks), name)
        read = {path: mark for task in tasks.values() for path, mark in task.read.items()}
        self._attempt(name, partial(self._once, step, read, partial(self._apply, name, tasks)))

    def _analyse_task(self, source: Source, kept: dict[Source, _Task] | None) -> None:
        with touched.watching() as files:
            prepared = self._prepare(source)
        notes, space = self._plan.notes, prepared[0].run.grid.space
        if (
            len(prepared) > 1
            and self._plan.needs_bold
            and not self._plan.is_raw(source)
            and is_one_runs(space)
        ):
            notes.append(
                f"The runs of {source.label} are in the space '{space}', and were pooled voxel by "
                "voxel. If each was realigned only to itself, use a space that they share "
                "(bold.space)."
            )
        self._once(
            self._plan.result_step([source], names.QUALITY),
            files.read,
            lambda: self._save(source, None, quality_result(prepared, notes)),
        )
        if self._plan.needs_bold:
            _require_one_grid(prepared)
        task = _Task(
            {
                each.run: pair.entities
                for each, pair in zip(prepared, self._plan.tasks[source], strict=True)
            },
            {each.run: each.image for each in prepared},
            files.read,
        )
        for name in self._plan.methods(joined=False):
            self._run_method(name, {source: task})
        if kept is not None:
            kept[source] = task

    def analyse_session(self, sources: Sequence[Source]) -> None:
        plan, reason = self._plan, self._job.ledger.reason_to_run
        kept: dict[Source, _Task] | None = (
            {} if any(map(reason, plan.joint_steps(sources))) else None
        )
        for source in sources:
            if kept is None and not any(map(reason, plan.task_steps(source))):
                log.info("%s is up to date", source.label)
            else:
                self._attempt(source.label, partial(self._analyse_task, source, kept))
        # Without one of its tasks, a joint fit would silently be another.
        if kept and len(kept) == len(sources):
            for name in plan.methods(joined=True):
                self._run_method(name, kept)
