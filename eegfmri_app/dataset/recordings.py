"""Finding EEG recordings, with their sidecars."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.core.settings import EegSettings
from eegfmri_app.dataset import patterns
from eegfmri_app.dataset.index import BidsFile, Index, parse_name
from eegfmri_app.dataset.selection import Selection

# In the order of preference, for a recording that is stored in two formats.
EEG_FORMATS = (".vhdr", ".set", ".bdf", ".edf", ".fif")
# Of several versions of electrodes.tsv, those in a frame of the head are the plainest.
_SPACES = ("", "captrak", "eeglab", "eeglab-hj", "eeglabhj", "ctf", "elektaneuromag")


@dataclass(frozen=True)
class EegFiles:
    """Everything on disk about one EEG recording."""

    root: Path
    recording: Path
    is_raw: bool  # otherwise the raw recording's sidecars describe it only in part
    sidecars: Sequence[Path]
    channels: Path | None
    events: Path | None  # only a table on this recording's own clock
    electrodes: Path | None
    coordinate_systems: Sequence[Path] = ()  # the sidecars of `electrodes`


def fif_part(path: Path) -> tuple[str, int]:
    """The name that the parts of a split FIF file share, and this part's number."""
    number = re.search(r"_split-(\d+)|(?<=eeg|raw)-(\d+)$", path.stem)
    if not number or path.suffix.lower() != ".fif":
        return path.stem, 0
    return path.stem[: number.start()] + path.stem[number.end() :], int(number[1] or number[2])


def _once_each(files: Sequence[BidsFile]) -> list[BidsFile]:
    readable = [file for file in files if file.path.suffix.lower() in EEG_FORMATS]
    unique: dict[Path, BidsFile] = {}
    readable.sort(
        key=lambda file: (EEG_FORMATS.index(file.path.suffix.lower()), fif_part(file.path))
    )
    for file in readable:
        unique.setdefault(file.path.with_name(fif_part(file.path)[0]), file)
    return sorted(unique.values(), key=lambda file: file.path)


def find_recordings(index: Index, selection: Selection, settings: EegSettings) -> list[BidsFile]:
    files = _once_each([file for file in index.files("eeg") if file.get("suffix") == "eeg"])
    if settings.pattern:
        found = patterns.find(index.root, settings.pattern, "eeg.pattern", index.subject)
        files = [patterns.completed(file, files) for file in _once_each(found)]
    return [file for file in files if selection.passes(file, "eeg")]


def _electrodes(index: Index, file: BidsFile) -> Path | None:
    """The nearest table that applies, in whatever space; else any of the session's."""
    subject = index.root / f"sub-{index.subject}"
    folders = [index.root, subject, subject / f"ses-{file.get('session')}"]
    in_session = [
        each.path
        for each in index.files("eeg")
        if each.path.name.endswith("_electrodes.tsv") and each.get("session") == file.get("session")
    ]
    tables = [*in_session, *(path for folder in folders for path in folder.glob("*electrodes.tsv"))]
    applicable = [
        path
        for space in {parse_name(path.name).get("space", "") for path in tables}
        for path in index.inherited({**file.entities, "space": space}, "eeg", "electrodes", ".tsv")
    ]

    def rank(path: Path) -> tuple[int, int, int, str]:
        entities = parse_name(path.name)
        space = entities.pop("space", "").lower()
        plainness = _SPACES.index(space) if space in _SPACES else len(_SPACES)
        return -len(path.parts), -len(entities), plainness, path.name

    return min(applicable or in_session, key=rank, default=None)


def _coordinate_systems(index: Index, file: BidsFile, electrodes: Path) -> list[Path]:
    """Those that apply in the table's space, with the one of the table's own name last."""
    entities = {**file.entities, "space": "", **parse_name(electrodes.name)}
    own = electrodes.with_name(electrodes.name.replace("electrodes.tsv", "coordsystem.json"))
    found = [
        path for path in index.inherited(entities, "eeg", "coordsystem", ".json") if path != own
    ]
    return [*found, own] if os.path.lexists(own) else found


def eeg_files(index: Index, file: BidsFile) -> EegFiles:
    processed = "_desc-" in file.path.name or "_proc-" in file.path.name
    is_raw = not processed and any(file.path == each.path for each in index.files("eeg"))

    def beside(suffix: str) -> Path | None:
        path = file.path.with_name(f"{file.path.stem.removesuffix('_eeg')}_{suffix}.tsv")
        return path if os.path.lexists(path) else None

    # Corrected EEG is often cropped, so the raw recording's events say nothing about it.
    events = index.nearest(file.entities, "eeg", "events") if is_raw else beside("events")
    electrodes = _electrodes(index, file)
    return EegFiles(
        root=index.root,
        recording=file.path,
        is_raw=is_raw,
        sidecars=index.inherited(file.entities, "eeg", "eeg", ".json"),
        channels=beside("channels") or index.nearest(file.entities, "eeg", "channels"),
        events=events if events and events.parent == file.path.parent else None,
        electrodes=electrodes,
        coordinate_systems=_coordinate_systems(index, file, electrodes) if electrodes else (),
    )
