"""Folders that hold EEG or BOLD under a name by which they are not found."""

import os
import re
from pathlib import Path

from eegfmri_app.core.words import listing
from eegfmri_app.dataset.file_kinds import IMAGE, RECORDING, kind_of
from eegfmri_app.dataset.index import Index
from eegfmri_app.dataset.subjects import is_broken_link

DATATYPES = ("eeg", "func", "anat", "beh", "fmap", "dwi", "perf", "meg", "ieeg", "pet", "motion")
_SET_ASIDE = re.compile(
    r"derivatives?|sourcedata|code|stimuli|phenotype|logs?|rejected|excluded?|discarded|unused",
    re.IGNORECASE,
)


def entries(folder: Path) -> list[Path]:
    """Nothing for a folder that cannot be listed, since no result depends on this."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        return []


def _holds_data(folder: Path, depth: int) -> bool:
    """Whether a recording or a BOLD run lies at most `depth` folders further down."""
    return any(
        kind_of(path) in (RECORDING, IMAGE)
        or (depth > 0 and not path.name.startswith("sub-") and _holds_data(path, depth - 1))
        for path in entries(folder)
    )


def _is_like_a_participant(folder: Path) -> bool:
    has_layout = any(
        path.name.lower().startswith(("eeg", "func", "ses"))
        for path in entries(folder)
        if path.is_dir()
    )
    return (has_layout or folder.name.lower().startswith("sub")) and _holds_data(folder, 2)


def _participants(root: Path) -> list[Path]:
    """The folders of participants that are named well are not opened."""
    lost = []
    with os.scandir(root) as found:  # it tells links apart without a call for each participant
        for entry in found:
            if re.fullmatch(r"sub-[^\W_]+", entry.name):
                is_lost = entry.is_symlink() and is_broken_link(root / entry.name)
            else:
                is_apart = entry.name.startswith(".") or _SET_ASIDE.fullmatch(entry.name)
                is_lost = not is_apart and _is_like_a_participant(root / entry.name)
            if is_lost:
                lost.append(root / entry.name)
    return sorted(lost)


def _within_participant(index: Index) -> list[Path]:
    top = index.root / f"sub-{index.subject}"
    lost = []
    for folder in [top, *(top / f"ses-{session}" for session in index.sessions())]:
        for path in entries(folder):
            if path.name in ("eeg", "func"):
                # Beside a run, a subfolder holds what was set aside.
                inner = [] if _holds_data(path, 0) else entries(path)
            elif path.name in DATATYPES or (folder == top and path.name.startswith("ses-")):
                inner = []
            else:
                inner = [path]
            lost += [
                each
                for each in inner
                if not _SET_ASIDE.fullmatch(each.name) and _holds_data(each, 1)
            ]
    return lost


def folder_notes(index: Index) -> list[str]:
    """Warnings that name the study's lost participants, and this participant's lost folders."""

    def names(folders: list[Path]) -> str:
        return listing(f"{os.path.relpath(folder, index.root)}/" for folder in folders)

    notes = []
    if lost := _within_participant(index):
        notes.append(
            f"Not used: {names(lost)}. EEG and BOLD must lie directly in eeg/ and func/, within "
            f"sub-{index.subject}/ or a folder such as sub-{index.subject}/ses-1/."
        )
    if lost := _participants(index.root):
        notes.append(
            f"Not taken for a participant: {names(lost)}. A participant's folder is named sub- "
            "and then only letters and digits; if it is a link, its target must be there."
        )
    return notes
