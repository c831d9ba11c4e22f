"""Going through what earlier jobs saved, and marking what no longer holds."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.pairing import Pairing, find_pairs
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.derivatives import names, outdated
from eegfmri_app.derivatives.digests import checksum
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.outdated import CLEAN_EEG, FAILED, SavedRun, marked_cause, saved_runs
from eegfmri_app.derivatives.reader import SavedResult, readable_results
from eegfmri_app.derivatives.uris import Folders
from eegfmri_app.errors import AppError
from eegfmri_app.pipeline.freshness import Freshness
from eegfmri_app.pipeline.job import Job
from eegfmri_app.pipeline.plan import Plan, clean_sidecar

_UNPAIRED = "its EEG and BOLD are no longer paired"


class ParticipantReview:
    """One participant's saved files against the study, and against the pairs of this job."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan, self._root = job, plan, job.output_dir
        self._freshness = Freshness(job.folders)

    @cached_property
    def _pairing(self) -> Pairing | None:
        """Of the chosen tasks, with the runs that a filter file hides. None if it is in doubt."""
        plan, selection = self._plan, self._job.selection
        if plan.pairing.problems:
            return None
        if not selection.filters:
            return plan.pairing
        with suppress(AppError):
            index, unfiltered = (
                Index(selection.bids_dir, plan.subject),
                replace(selection, filters={}),
            )
            whole = find_pairs(index, unfiltered, plan.settings, plan.needs_bold)
            if not whole.problems:
                return Pairing([*plan.pairing.pairs, *whole.pairs])
        return None

    def _is_paired(self, saved: SavedResult | SavedRun) -> bool | None:
        """None where this job cannot tell."""
        source = saved.source
        if not self._job.selection.includes(source.session, source.task) or not self._pairing:
            return None
        pairs = self._pairing.pairs
        if isinstance(saved, SavedResult):
            return any(Source.of(pair.entities) == source for pair in pairs)
        if saved.kind == CLEAN_EEG:
            return any(self._root / clean_sidecar(pair) == saved.path for pair in pairs)
        return any(pair.label == saved.label for pair in pairs)

    def _verdict(self, saved: SavedResult | SavedRun, found: str | None) -> str | None:
        """A mark is taken off only by a job that could have set it."""
        marked, is_paired = marked_cause(saved), self._is_paired(saved)
        if is_paired is None:
            return marked or found
        return found or (None if is_paired else _UNPAIRED) or (FAILED if marked == FAILED else None)

    def _of_runs(self) -> list[tuple[SavedRun, str | None]]:
        verdicts = []
        for run in saved_runs(self._root, self._plan.subject):
            # A run that is still paired may list a removed one among its sources.
            missing = None if self._is_paired(run) else self._freshness.missing_source(run)
            verdicts.append((run, self._verdict(run, missing)))
        return verdicts

    def _of_results(self) -> list[tuple[SavedResult, str | None]]:
        runs = saved_runs(self._root, self._plan.subject)
        return [
            (result, self._verdict(result, self._freshness.cause(result, runs)))
            for result in readable_results(self._root, self._plan.subject)
        ]

    def is_due(self) -> bool:
        """Whether a mark is to be set or taken off."""
        return any(cause != marked_cause(run) for run, cause in self._of_runs()) or any(
            cause != marked_cause(result) for result, cause in self._of_results()
        )

    def mark(self) -> None:
        """The runs come first, as a result is outdated with any of its runs."""
        for run, cause in self._of_runs():
            outdated.mark(self._root, run, cause)
        for result, cause in self._of_results():
            outdated.mark(self._root, result, cause)


def _changed_member(job: Job, group: SavedResult, subjects: Collection[str] | None) -> str | None:
    members = [
        job.folders.path(uri) for uri in group.content["Sources"] if uri.startswith(Folders.OUTPUT)
    ]
    for path in members:
        if (
            subjects is not None
            and path.name.partition("_")[0].removeprefix("sub-") not in subjects
        ):
            continue
        try:
            member = SavedResult(job.output_dir, path)
        except AppError:
            return f"{path.name} is gone"
        if member.is_outdated:
            return f"the result of {member.label} is outdated"
        before = group.content.get("Inputs", {}).get(job.folders.uri(path))
        # A participant's quality result is written anew for every choice of methods.
        if before and group.method != names.QUALITY and before != checksum(path):
            return f"the result of {member.label} has changed"
    return None


def _new_member(job: Job, group: SavedResult, current: Sequence[SavedResult]) -> str | None:
    if group.content.get("LeftOut") is None:  # the user chose its members
        return None
    known = {*group.content["Sources"], *group.content["LeftOut"]}
    sessions = group.source.session.split("+") if group.source.session else None
    for each in current:
        if (
            (each.method, each.source.task) == (group.method, group.source.task)
            and (sessions is None or each.source.session in sessions)
            and job.folders.uri(each.path) not in known
        ):
            return f"{each.label} now has a result too"
    return None


def outdated_groups(
    job: Job, subjects: Collection[str] | None, left_out: Collection[SavedResult] = ()
) -> list[tuple[SavedResult, str]]:
    """The group's unmarked results whose members have changed, each with the cause.

    Parameters
    ----------
    job : Job
        Gives the folders.
    subjects : collection of str or None
        The participants to look at; None for all.
    left_out : collection of SavedResult
        Participants' results that are known to be out of date, though they are not marked.
    """
    found = []
    stale = {job.folders.uri(each.path): each.label for each in left_out}
    groups = [each for each in readable_results(job.output_dir, None) if not each.is_outdated]
    if not groups:
        return []
    current = [
        each
        for subject in (subjects_in(job.output_dir) if subjects is None else subjects)
        for each in readable_results(job.output_dir, subject)
        if not each.is_outdated and job.folders.uri(each.path) not in stale
    ]
    for group in groups:
        labels = [stale[uri] for uri in group.content["Sources"] if uri in stale]
        if labels:
            found.append((group, f"the result of {labels[0]} is outdated"))
        elif cause := _changed_member(job, group, subjects) or _new_member(job, group, current):
            found.append((group, cause))
    return found
