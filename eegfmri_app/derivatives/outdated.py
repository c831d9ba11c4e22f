"""Marks on results and prepared runs that no longer hold. Their files are never deleted."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegfmri_app.core import touched
from eegfmri_app.core.text import read_json
from eegfmri_app.core.words import listing
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.names import Source
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.derivatives.reader import SavedResult, readable_results
from eegfmri_app.errors import AppError

FAILED = "a later attempt failed"  # the only cause that format version 1 knows
CLEAN_EEG, PREPROCESSED_BOLD = "cleaned EEG", "preprocessed BOLD"
_SIDECARS = {
    CLEAN_EEG: "eeg/sub-*_desc-clean_eeg.json",
    PREPROCESSED_BOLD: "func/sub-*_desc-preproc_bold.json",
}


@dataclass(frozen=True)
class SavedRun:
    """One run's cleaned EEG or preprocessed BOLD, by its sidecar."""

    kind: str
    path: Path
    content: Mapping[str, Any]

    @property
    def label(self) -> str:
        return re.split("_space-|_desc-", self.path.name)[0]

    @property
    def source(self) -> Source:
        entities = dict(re.findall(r"([a-z]+)-([^_]+)", self.label))
        return Source(*(entities.get(key, "") for key in ("sub", "ses", "task")))


def saved_runs(root: Path, subject: str) -> list[SavedRun]:
    """Without those whose sidecar was edited beyond use."""
    folder, runs = root / names.owner(subject), []
    for kind, pattern in _SIDECARS.items():
        for path in sorted([*folder.glob(pattern), *folder.glob(f"ses-*/{pattern}")]):
            with suppress(AppError), touched.unwatched():
                content = read_json(path)
                if content.get("Sources") and content.get("Settings"):
                    runs.append(SavedRun(kind, path, content))
    return runs


def marked_cause(saved: SavedResult | SavedRun) -> str | None:
    """Why it is marked as outdated, if it is."""
    return saved.content.get("OutdatedBecause", FAILED) if saved.content.get("Outdated") else None


def mark(root: Path, saved: SavedResult | SavedRun, cause: str | None) -> None:
    """Mark it as outdated, or with no cause take the mark off."""
    if cause == marked_cause(saved):
        return
    content = {k: v for k, v in saved.content.items() if k not in ("Outdated", "OutdatedBecause")}
    if cause:
        content |= {"Outdated": True, "OutdatedBecause": cause}
    Outputs(root, names.owner(saved.source.subject)).amend_json(saved.path, content)


def notes_on_outdated(root: Path, subject: str | None) -> list[str]:
    """Warnings that name all that is marked, of one participant or of the group."""
    marked: dict[tuple[str, str], list[str]] = {}
    for result in readable_results(root, subject):
        if cause := marked_cause(result):
            marked.setdefault((result.source.label, cause), []).append(f"{result.method} result")
    for run in saved_runs(root, subject) if subject else []:
        if cause := marked_cause(run):
            marked.setdefault((run.label, cause), []).append(run.kind)
    if subject:
        remedy = "The files stay, and no group uses them. Run that analysis again, or delete them."
    else:
        remedy = "The files stay. Run the group stage for it again, or delete them."
    return [
        f"Outdated: the {listing(what)} of {label}, because {cause}. {remedy}"
        for (label, cause), what in marked.items()
    ]
