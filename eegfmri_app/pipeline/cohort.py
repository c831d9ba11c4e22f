"""Whose results make up a group, whether they may be pooled, and who is missing."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from eegfmri_app.core.grid import common_grid, is_individual
from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.reader import SavedResult, saved_results
from eegfmri_app.errors import DataError, MissingInputError, SettingsError
from eegfmri_app.methods.registry import METHODS
from eegfmri_app.pipeline import config, turns
from eegfmri_app.pipeline.job import Job, choose_participants

_FIRST = "Run the participant stage into this folder first."
Analyses = dict[tuple[str, str], list[SavedResult]]  # by task and method


def _expected(job: Job) -> set[str]:
    """Everyone who is in the input folder, if that can be read, or whose job began."""
    root = job.output_dir
    reported = [path.stem.removeprefix("sub-") for path in root.glob("sub-*.html")]
    known = {*subjects_in(root), *reported, *turns.failed_subjects(root)}
    with suppress(MissingInputError):
        known |= set(subjects_in(job.selection.bids_dir))
    return known


def gather(job: Job) -> Analyses:
    root = job.output_dir
    wanted = config.build_settings({"method": job.values.get("method", ())}, job.config).method
    if not subjects_in(root):
        raise MissingInputError("it holds no participant results.", _FIRST, root)
    analyses: Analyses = {}
    for subject in sorted(choose_participants(root, job.participants, _expected(job))):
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


def require_one_space(results: Sequence[SavedResult]) -> None:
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


def absences(job: Job, results: Sequence[SavedResult]) -> list[str]:
    """Warnings of those who have no result, and of those whose last job went wrong."""
    present, what = {each.subject for each in results}, results[0]
    expected = sorted(job.participants or _expected(job))
    warnings = []
    if absent := [f"sub-{name}" for name in expected if name not in present]:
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
