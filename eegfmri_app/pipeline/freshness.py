"""Whether a participant's saved result still follows from the study as it is now.

Only what is known counts. A file that cannot be looked at, because the BIDS folder is not at
hand or its content was not fetched, outdates nothing.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from eegfmri_app.core import touched
from eegfmri_app.dataset.index import fits, parse_name
from eegfmri_app.dataset.recordings import EEG_FORMATS
from eegfmri_app.dataset.subjects import names_in, subjects_in
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.digests import Digests
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.outdated import CLEAN_EEG, SavedRun, marked_cause, saved_runs
from eegfmri_app.derivatives.reader import SavedResult, readable_results
from eegfmri_app.derivatives.uris import Folders
from eegfmri_app.errors import MissingInputError

REMOVED = "the participant is not in the BIDS folder"
_RUN_FILES = (*(f"_eeg{ending}" for ending in EEG_FORMATS), "_bold.nii", "_bold.nii.gz")
_PLACEHOLDERS = (b"/annex/objects/", b"version https://git-lfs")


def _listing(folder: Path) -> list[str]:
    try:
        return names_in(folder)
    except MissingInputError:
        return []


def task_files(bids_dir: Path, source: Source) -> list[Path]:
    """The raw runs of a task. One that is added later is an input that a fit lacks."""
    folders = [bids_dir / source.folder(datatype) for datatype in ("eeg", "func")]
    return [
        folder / name
        for folder in folders
        for name in _listing(folder)
        if name.startswith(f"{source.label}_") and name.endswith(_RUN_FILES)
    ]


def basis_of_fit(
    folders: Folders, source: Source, cleaned: Iterable[Path], awaited: Iterable[Path]
) -> dict[str, Any]:
    """For the manifest of the step that is running: what it rests on.

    `cleaned` are the sidecars of the cleaned EEG that it was given. `awaited` are absent files that
    it would have read.
    """
    digests, wanted = Digests(folders.output_dir, names.owner(source.subject)), set(cleaned)
    read = {folders.uri(path): digests.of(path, at) for path, at in touched.read_so_far().items()}
    read |= dict.fromkeys(map(folders.uri, awaited), touched.ABSENT)
    return {
        "Inputs": dict(sorted(read.items())),
        "TaskFiles": [path.name for path in task_files(folders.bids_dir, source)],
        "Cleaning": {
            run.label: run.content.get("CleaningChecksum")
            for run in saved_runs(folders.output_dir, source.subject)
            if run.path in wanted
        },
    }


def _recordings(content: Mapping[str, Any]) -> list[str]:
    return [uri for uri in content["Sources"] if uri.lower().endswith(EEG_FORMATS)]


def _is_placeholder(path: Path) -> bool:
    """What git-annex and Git LFS leave for content that was not fetched."""
    try:
        with path.open("rb") as file:
            return file.read(64).startswith(_PLACEHOLDERS)
    except OSError:
        return True


def _is_deleted(path: Path) -> bool:
    """Absent from a participant's folder that is there. One that is not installed is empty."""
    if path.name in _listing(path.parent):
        return False
    folder = next((each for each in path.parents if each.name.startswith("sub-")), path.parent)
    return bool(_listing(folder))


def _other_setting(fit: Mapping[str, Any], cleaning: Mapping[str, Any]) -> str | None:
    """The first cleaning setting that differs, of those that both versions know."""
    for section in ("eeg", "sync"):
        before, now = fit.get(section, {}), cleaning.get(section, {})
        for key in sorted(before.keys() & now.keys()):
            if before[key] != now[key]:
                return f"{section}.{key} was {before[key]} and is now {now[key]}"
    return None


def _recleaned(result: SavedResult, run: SavedRun) -> str | None:
    """How the present cleaning of a run differs from the one that the fit was given."""
    fit, cleaning = result.content, run.content
    checksum = fit.get("Cleaning", {}).get(run.label)
    if checksum and checksum == cleaning.get("CleaningChecksum"):
        return None
    if setting := _other_setting(fit["Settings"], cleaning["Settings"]):
        return setting
    if "Cleaning" not in fit and cleaning.get("CleaningChecksum"):
        return "it was cleaned again by a later version"
    # With all else alike, another checksum is the rounding of another machine.
    for key in ("RandomSeed", "SoftwareVersion") if checksum else ():
        if fit[key] != cleaning.get(key):
            return f"{key} was {fit[key]} and is now {cleaning.get(key)}"
    return None


def _runs_of(result: SavedResult, runs: Sequence[SavedRun]) -> list[SavedRun]:
    """The cleaned EEG that a fit used. Format version 1 shows it only by shared sources."""
    cleaned = [run for run in runs if run.kind == CLEAN_EEG]
    if "Cleaning" in result.content:
        return [run for run in cleaned if run.label in result.content["Cleaning"]]
    images = {uri for uri in result.content["Sources"] if uri.endswith((".nii", ".nii.gz"))}
    shared = images.union(_recordings(result.content))
    return [
        run
        for run in cleaned
        if run.source == result.source and shared.intersection(run.content["Sources"])
    ]


def _row(pairs: Mapping[str, Sequence[str]], entities: Mapping[str, str]) -> list[str] | None:
    rows = [name for name in pairs if fits(name, entities, "pairing.pairs")]
    return list(pairs[max(rows, key=lambda row: row.count("-"))]) if rows else None


def paired_otherwise(result: SavedResult, pairs: Mapping[str, Sequence[str]]) -> str | None:
    """The cause, if `pairs` (the setting pairing.pairs) leaves out or re-pairs its EEG."""
    earlier = result.content["Settings"].get("pairing", {}).get("pairs", {})
    for uri in _recordings(result.content) if pairs else []:
        name = uri.rpartition("/")[2]
        entities = result.source.entities | parse_name(name)
        row = _row(pairs, entities)
        if row is not None and row != _row(earlier, entities):
            return f"pairing.pairs now {'pairs anew' if row else 'leaves out'} {name}"
    return None


class Freshness:
    """Compares saved results with the files that they were made from.

    Parameters
    ----------
    folders : Folders
        The BIDS folder, which may be absent, and the output folder.
    read_only : bool
        Do not remember checksums in the cache, as in a dry run.
    """

    def __init__(self, folders: Folders, read_only: bool = False) -> None:
        self._folders, self._read_only = folders, read_only
        self._digests: dict[str, Digests] = {}

    def _has_data(self, subject: str) -> bool:
        folder = self._folders.bids_dir / names.owner(subject)
        if not _listing(folder) or folder.samefile(self._folders.output_dir / folder.name):
            return False
        paths = [*folder.glob("*/*"), *folder.glob("ses-*/*/*")]
        if any(path.name.endswith(_RUN_FILES) and "_desc-" not in path.name for path in paths):
            return True
        return any(  # eeg.pattern may name files anywhere
            self._folders.path(uri).exists()
            for result in readable_results(self._folders.output_dir, subject)
            for uri in _recordings(result.content)
        )

    @cached_property
    def study_is_at_hand(self) -> bool:
        """Whether the BIDS folder has EEG or BOLD, fetched or not, of anyone with results."""
        return any(map(self._has_data, subjects_in(self._folders.output_dir)))

    def is_removed(self, subject: str) -> bool:
        folder = self._folders.bids_dir / names.owner(subject)
        return not os.path.lexists(folder) and self.study_is_at_hand

    def missing_source(self, saved: SavedResult | SavedRun) -> str | None:
        """The cause, if the participant or one of the main inputs is known to be gone."""
        if self.is_removed(saved.source.subject):
            return REMOVED
        for uri in saved.content["Sources"]:
            if self._is_gone(uri):
                return f"{self._folders.path(uri).name} is gone"
        return None

    def _is_gone(self, uri: str) -> bool:
        # Preprocessed BOLD of our own may be deleted to save space.
        is_input = not uri.startswith(Folders.OUTPUT)
        return is_input and _is_deleted(self._folders.path(uri)) and self.study_is_at_hand

    def _changed_input(self, result: SavedResult) -> str | None:
        who, folders = names.owner(result.subject), self._folders
        digests = self._digests.setdefault(who, Digests(folders.output_dir, who, self._read_only))
        for uri, before in result.content.get("Inputs", {}).items():
            path = folders.path(uri)
            if not (uri.startswith(Folders.OUTPUT) or self.study_is_at_hand):
                continue
            if before != touched.ABSENT and self._is_gone(uri):
                return f"{path.name} is gone"
            if not _is_placeholder(path) and digests.of(path) != before:
                return f"{path.name} {'is new' if before == touched.ABSENT else 'has changed'}"
        if "TaskFiles" in result.content and self.study_is_at_hand:
            for path in task_files(folders.bids_dir, result.source):
                if path.name not in result.content["TaskFiles"]:
                    return f"{path.name} is new"
        return None

    def cause(self, result: SavedResult, runs: Sequence[SavedRun]) -> str | None:
        """Why a result is out of date, if it is known to be. `runs` are its participant's."""
        if cause := self.missing_source(result) or self._changed_input(result):
            return cause
        for run in _runs_of(result, runs):
            if cause := marked_cause(run):
                return cause
            if change := _recleaned(result, run):
                return f"the fit predates the present cleaning of {run.label} ({change})"
        return None
