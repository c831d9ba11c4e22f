"""Settings that the user gave, and that would change nothing."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from eegfmri_app.core.settings import RAW_BOLD_KEYS, CommonSettings, Section
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.index import Entities, Index, fits, parse_name
from eegfmri_app.dataset.pairing import Pairing, find_pairs
from eegfmri_app.dataset.recordings import find_recordings
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.derivatives.reader import saved_results
from eegfmri_app.errors import AppError, DataError, MissingInputError
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config
from eegfmri_app.pipeline.job import Job

Reasons = Iterable[tuple[str, str]]  # a dotted key, and why it has no effect

_OF_VOXELS = ("smoothing", "high_pass", "confounds", "confound_columns", "max_displacement")
_READ_BY_THE_GROUP = ("mic.exclude_eeg", "mic.exclude_fmri")


def _changed(settings: CommonSettings) -> list[str]:
    """A key at its default is not told of: `eegfmri-app config` prints them all."""
    values = settings.model_dump()
    return [
        key
        for key, field in config.all_keys()
        if "." in key and config.value_of(values, key) != field.default
    ]


def _given_the_others(settings: CommonSettings) -> Reasons:
    chosen = listing(settings.method)
    for name, section in settings:
        if name in METHODS and name not in settings.method:
            for key in type(section).model_fields:
                yield f"{name}.{key}", f"{name} is not among the methods ({chosen})"
        elif isinstance(section, Section):
            for key, reason in section.without_effect():
                yield f"{name}.{key}", reason
    ignored = [
        config.method_settings(settings, name).ignored_inference(settings.inference)
        for name in settings.method
    ]
    for key in sorted(set.intersection(*ignored)):
        if key == "task_model" and not settings.inference.task_covariates:
            yield "inference.task_model", "inference.task_covariates is false"
        else:
            yield f"inference.{key}", f"it plays no part in {chosen}"
    if not config.needs_bold(settings):
        for key in (*_OF_VOXELS, *RAW_BOLD_KEYS):
            yield f"bold.{key}", f"{chosen} reads only the BOLD's timing"


def _sentences(reasons: Reasons, keys: Sequence[str]) -> list[str]:
    first_reasons: dict[str, str] = {}
    for key, reason in reasons:
        first_reasons.setdefault(key, reason)
    by_reason: dict[str, list[str]] = {}
    for key in keys:
        if key in first_reasons:
            by_reason.setdefault(first_reasons[key], []).append(key)
    return [f"Without effect, as {reason}: {listing(own)}." for reason, own in by_reason.items()]


class _Study:
    """Every session and task, whatever this job selects. Participants are read as needed."""

    def __init__(self, job: Job, settings: CommonSettings) -> None:
        self._job, self._settings = job, settings
        self._selection = replace(job.selection, sessions=(), tasks=())
        self.pairing = cache(self._pairing)

    def _pairing(self, subject: str) -> Pairing:
        index, settings = Index(self._selection.bids_dir, subject), self._settings
        return find_pairs(index, self._selection, settings, config.needs_bold(settings))

    def runs(self, subject: str) -> list[Entities] | None:
        """None if some cannot be told."""
        pairing = self.pairing(subject)
        return None if pairing.problems else [pair.entities for pair in pairing.pairs]

    def recordings(self, subject: str) -> list[Entities]:
        index = Index(self._selection.bids_dir, subject)
        files = find_recordings(index, self._selection, self._settings.eeg)
        return [file.entities for file in files]

    def has(self, name: str, key: str, among: Callable[[str], list[Entities] | None]) -> bool:
        """Whether `name`, from the setting `key`, may fit one of `among(subject)`."""
        root, named = self._selection.bids_dir, parse_name(name).get("subject")

        def any_fits(subjects: Sequence[str]) -> bool:
            return any(
                own is None or any(fits(name, entities, key) for entities in own)
                for own in map(among, subjects)
            )

        if not named:
            return any_fits(self._job.participants) or any_fits(subjects_in(root))
        is_there = (root / f"sub-{named}").is_dir()
        if self._job.participants and named not in self._job.participants:  # another job's
            return is_there
        return is_there and any_fits([named])

    def is_preprocessed(self) -> bool:
        subjects = self._job.participants or subjects_in(self._selection.bids_dir)
        return all(pair.bold.made_by for name in subjects for pair in self.pairing(name).pairs)


def _fitting_no_run(study: _Study, settings: CommonSettings) -> Iterator[str]:
    """Entries of the settings that are given by run."""
    values = settings.model_dump()
    by_run = [f"sync.{key}" for key, value in settings.sync if isinstance(value, Mapping)]
    for key in [*by_run, *(_READ_BY_THE_GROUP if "mic" in settings.method else ())]:
        for name in config.value_of(values, key):
            if not study.has(name.removeprefix("group_"), key, study.runs):
                yield f"'{name}' in {key}"
    for name in settings.pairing.pairs:
        if not study.has(name, "pairing.pairs", study.recordings):
            yield f"'{name}' in pairing.pairs"
    for name in settings.pairing.tasks:
        if not study.has(f"task-{name}", "pairing.tasks", study.recordings):
            yield f"'{name}' in pairing.tasks"


def _at_participant_stage(job: Job) -> list[str]:
    settings = config.build_settings(job.values, job.config)
    if not settings.method:
        return []
    keys, study = _changed(settings), _Study(job, settings)
    reasons, unfit = list(_given_the_others(settings)), []
    raw_keys = [f"bold.{key}" for key in RAW_BOLD_KEYS if f"bold.{key}" in keys]
    with suppress(AppError):  # the stage itself tells of it
        if raw_keys and study.is_preprocessed():
            reasons += [(key, "all BOLD is preprocessed already") for key in raw_keys]
        unfit = list(_fitting_no_run(study, settings))
    warnings = _sentences(reasons, keys)
    if unfit:
        warnings.append(f"Without effect, as no run has such a name: {listing(unfit)}.")
    return warnings


def _at_group_stage(job: Job) -> list[str]:
    wanted = config.build_settings(config.only(job.values, "method"), job.config).method
    if not job.values.keys() - {"method"}:
        return []
    results = [
        each
        for subject in job.participants or subjects_in(job.output_dir)
        for each in saved_results(job.output_dir, subject)
        if each.method in (wanted or METHODS)
        and job.selection.includes(each.source.session, each.source.task)
    ]
    if not results:
        return []
    stored: config.Values = {}
    for each in results:
        stored = each.content["Settings"] | stored
    methods = {"method": sorted({each.method for each in results})}
    settings = config.build_settings(
        config.overlay(config.overlay(stored, job.values), methods), job.config
    )
    keys = [key for key in _changed(settings) if config.value_of(job.values, key) is not ...]
    reasons, values = list(_given_the_others(settings)), settings.model_dump(mode="json")
    for key, field in config.all_keys():
        if config.about(field)["scope"] != "input" or key in _READ_BY_THE_GROUP:
            continue
        used = [config.value_of(each.content["Settings"], key) for each in results]
        if config.value_of(values, key) not in used:
            reasons.append((key, "the participant stage ran without it"))
    return _sentences(reasons, keys)


def ignored_settings(job: Job, level: str) -> list[str]:
    """Find the settings that a job would ignore.

    Parameters
    ----------
    job
        Its settings must be valid, or SettingsError is raised.
    level
        participant or group.

    Returns
    -------
    list of str
        Warnings, each with the keys and the reason.
    """
    if level == "participant":
        return _at_participant_stage(job)
    with suppress(DataError, MissingInputError):  # the stage itself tells of unreadable results
        return _at_group_stage(job)
    return []


def ignored_by_connectomes(settings: CommonSettings) -> list[str]:
    """Given tables need only the settings of sCCA's group stage."""
    reasons = (
        (key, "the connectomes are given")
        for key, field in config.all_keys()
        if key != "inference.alpha"
        and not (key.startswith("scca.") and config.about(field)["scope"] == "group")
    )
    return _sentences(reasons, _changed(settings))
