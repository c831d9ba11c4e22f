"""Whose results make up a group, whether they may be pooled, and who is missing."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from eegfmri_app.core.grid import common_grid, is_individual
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.text import read_table
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.outdated import marked_cause, saved_runs
from eegfmri_app.derivatives.reader import SavedResult, saved_results
from eegfmri_app.errors import AppError, DataError, MissingInputError, SettingsError
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, turns
from eegfmri_app.pipeline.freshness import REMOVED, Freshness, paired_otherwise
from eegfmri_app.pipeline.job import Job, choose_participants

_FIRST = "Run the participant stage into this folder first."
_IF_OUTDATED = "If it belongs in the group, run the participant stage again with that method."
_IF_REMOVED = "If it belongs in the group, run both stages on a BIDS folder that has everyone."
_IF_PUT_AWAY = " If the inputs were only put away, give the group stage an empty BIDS folder."
Analyses = dict[tuple[str, str], list[SavedResult]]  # by task and method


def _expected(job: Job) -> set[str]:
    """Everyone who is in the input folder, if that can be read, or whose job began."""
    root = job.output_dir
    reported = [path.stem.removeprefix("sub-") for path in root.glob("sub-*.html")]
    known = {*subjects_in(root), *reported, *turns.failed_subjects(root)}
    with suppress(MissingInputError):
        known |= set(subjects_in(job.selection.bids_dir))
    return known


def leaves_some_out(job: Job) -> bool:
    """Whether the user chose among the participants. A cluster's group job names them all."""
    return bool(job.participants and _expected(job) - set(job.participants))


def _given(job: Job) -> CommonSettings:
    """The user's settings that say who is in the group."""
    return config.build_settings(config.only(job.values, "method", "pairing"), job.config)


@dataclass
class Members:
    """The participants' results of a selection: those to pool, and those that are out of date."""

    analyses: Analyses = field(default_factory=dict)
    left_out: dict[SavedResult, str] = field(default_factory=dict)  # with the cause
    doubts: list[str] = field(default_factory=list)

    def left_out_of(self, results: Sequence[SavedResult]) -> list[SavedResult]:
        """Those that would have joined `results`."""
        kinds = {(each.method, each.source.task) for each in results}
        return [each for each in self.left_out if (each.method, each.source.task) in kinds]

    def exclusions(self, results: Sequence[SavedResult] = ()) -> list[str]:
        """Warnings of all who were left out, or only of those who would have joined `results`."""
        warnings = []
        for each in self.left_out_of(results) if results else self.left_out:
            if each.method != names.QUALITY:
                cause = self.left_out[each]
                remedy = _IF_REMOVED if cause == REMOVED else _IF_OUTDATED
                if not each.is_outdated and (cause == REMOVED or cause.endswith(" is gone")):
                    remedy += _IF_PUT_AWAY
                warnings.append(
                    f"Left out of the group as outdated: the {each.method} result of "
                    f"{each.source.label}, because {cause}. {remedy}"
                )
        return warnings


def _unlisted(job: Job, subjects: Collection[str]) -> list[str]:
    """A missing row may be an oversight, so it takes no one out of the group."""
    path = job.selection.bids_dir / names.PARTICIPANTS.name
    with suppress(AppError):
        table = read_table(path, "participant_id")
        listed = {name.removeprefix("sub-") for name in table.text("participant_id")}
        if unlisted := [f"sub-{name}" for name in sorted(subjects) if name not in listed]:
            return [
                f"In this group, but not in {path.name}: {listing(unlisted, most=len(unlisted))}. "
                "To leave someone out, take their folder out of the BIDS folder, or name the "
                "others in --participant-label."
            ]
    return []


def find_members(job: Job, read_only: bool = False) -> Members:
    """Sort the selected results by whether they still hold."""
    root, bids_dir = job.output_dir, job.selection.bids_dir
    if not subjects_in(root):
        raise MissingInputError("it holds no participant results.", _FIRST, root)
    given = _given(job)
    members, freshness = Members(), Freshness(job.folders, read_only)
    for subject in sorted(choose_participants(root, job.participants, _expected(job))):
        runs = saved_runs(root, subject)
        for each in saved_results(root, subject):
            if not job.selection.includes(each.source.session, each.source.task):
                continue
            if each.method not in (*(given.method or METHODS), names.QUALITY):
                continue
            cause = marked_cause(each) or paired_otherwise(each, given.pairing.pairs)
            if cause := cause or freshness.cause(each, runs):
                members.left_out[each] = cause
            else:
                members.analyses.setdefault((each.source.task, each.method), []).append(each)
    pooled = {each.subject for own in members.analyses.values() for each in own}
    members.doubts += _unlisted(job, pooled)
    for each in (each for own in members.analyses.values() for each in own):
        if each.is_edited(each.path.relative_to(root).as_posix()):
            members.doubts.append(
                f"{each.path.name} was edited, and the group uses it as it is. The participant "
                "stage writes it anew."
            )
    has_raw = any(any(bids_dir.glob(f"sub-{name}/*")) for name in pooled)
    if has_raw and not bids_dir.samefile(root) and not freshness.study_is_at_hand:
        members.doubts.append(
            "The BIDS folder holds no EEG or BOLD of these participants, so whether their results "
            "are up to date could not be checked."
        )
    return members


def require_results(job: Job, members: Members) -> None:
    wanted, found = _given(job).method, {method for _, method in members.analyses} - {names.QUALITY}
    if not found or set(wanted) - found:
        which = f" of {listing(sorted(set(wanted) - found))}" if wanted else ""
        raise MissingInputError(
            f"it holds no participant results{which} for this selection.",
            " ".join(members.exclusions()[:3]) or _FIRST,
            job.output_dir,
        )


def _analysis_keys(settings: CommonSettings, method: str) -> dict[str, Any]:
    """The settings that must be the same for every participant."""
    used = config.used_by(settings, method)
    return {
        key: used[section][name]
        for key, setting in config.all_keys()
        if config.about(setting)["scope"] == "analysis"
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
            config.origin_of(job.values, key, job.config),
        )
    return settings


def _require_one_template(results: Sequence[SavedResult]) -> None:
    by_space: dict[str, list[SavedResult]] = {}
    for each in results:
        by_space.setdefault(each.space, []).append(each)
    if len(by_space) < 2:
        return
    spaces = [
        f"{space} ({listing((each.label for each in own), most=len(own))})"
        for space, own in sorted(by_space.items())
    ]
    remedy = "Analyse all in one template space and cohort (bold.space)"
    others = {
        space: {each.subject for each in results if each.space != space} for space in by_space
    }
    choices = [
        f"--participant-label {' '.join(sorted(alone))} for {space}"
        for space, own in sorted(by_space.items())
        if not is_individual(space) and (alone := {each.subject for each in own} - others[space])
    ]
    if choices:
        remedy += f", or run one group at a time: {'; '.join(choices)}"
    if any(others[space] & {each.subject for each in own} for space, own in by_space.items()):
        remedy += ". Where one participant's sessions differ, choose with --session-label"
    raise DataError(
        f"The {results[0].method} results of the task {results[0].source.task} lie in different "
        f"spaces, so the group cannot be pooled: {'; '.join(spaces)}.",
        f"{remedy}.",
    )


def require_one_space(results: Sequence[SavedResult]) -> None:
    with_maps = [each for each in results if each.content["Grid"]]
    if len(with_maps) < 2:
        return
    _require_one_template(with_maps)
    shared = with_maps[0].grid()
    for each in with_maps[1:]:
        grid = each.grid()
        if is_individual(grid.space) and each.subject != with_maps[0].subject:
            cause = f"its space, {grid.space}, is this participant's own"
        elif not grid.matches(shared):
            cause = f"its voxels differ from {with_maps[0].label}'s"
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


def absences(job: Job, members: Members, results: Sequence[SavedResult]) -> list[str]:
    """Warnings of those who have no result, and of those whose last job went wrong."""
    present, what = {each.subject for each in results}, results[0]
    expected = sorted(job.participants or _expected(job))
    warnings = []
    named = present | {each.subject for each in members.left_out_of(results)}
    if absent := [f"sub-{name}" for name in expected if name not in named]:
        warnings.append(
            f"Not in this group, as they have no {what.method} result for the task "
            f"{what.source.task}: {listing(absent, most=len(absent))}."
        )
    for name in expected:
        failures = turns.failures_of(job.output_dir, name)
        if failures and name not in present:
            warnings.append(f"sub-{name} failed. {failures[0]}")
        elif turns.UNFINISHED in failures:
            warnings.append(f"sub-{name}'s result may be from an earlier job. {failures[0]}")
    return warnings
