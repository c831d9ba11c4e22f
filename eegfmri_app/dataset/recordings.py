"""Finding EEG recordings, with their sidecars."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.core.settings import EegSettings
from eegfmri_app.dataset import patterns
from eegfmri_app.dataset.index import BidsFile, Index
from eegfmri_app.dataset.selection import Selection

# In the order of preference, for a recording that is stored in two formats.
EEG_FORMATS = (".vhdr", ".set", ".bdf", ".edf", ".fif")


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


def _once_each(files: Sequence[BidsFile]) -> list[BidsFile]:
    readable = [file for file in files if file.path.suffix.lower() in EEG_FORMATS]
    unique: dict[Path, BidsFile] = {}
    for file in sorted(readable, key=lambda file: EEG_FORMATS.index(file.path.suffix.lower())):
        unique.setdefault(file.path.with_suffix(""), file)
    return sorted(unique.values(), key=lambda file: file.path)


def find_recordings(index: Index, selection: Selection, settings: EegSettings) -> list[BidsFile]:
    files = _once_each([file for file in index.files("eeg") if file.get("suffix") == "eeg"])
    if settings.pattern:
        found = patterns.find(index.root, settings.pattern, "eeg.pattern", index.subject)
        files = [patterns.completed(file, files) for file in _once_each(found)]
    return [file for file in files if selection.passes(file, "eeg")]


def eeg_files(index: Index, file: BidsFile) -> EegFiles:
    processed = "_desc-" in file.path.name or "_proc-" in file.path.name
    is_raw = not processed and any(file.path == each.path for each in index.files("eeg"))

    def beside(suffix: str) -> Path | None:
        path = file.path.with_name(f"{file.path.stem.removesuffix('_eeg')}_{suffix}.tsv")
        return path if path.is_file() else None

    # Corrected EEG is often cropped, so the raw recording's events say nothing about it.
    events = index.nearest(file.entities, "eeg", "events") if is_raw else beside("events")
    electrodes = [
        each.path
        for each in index.files("eeg")
        if each.path.name.endswith("_electrodes.tsv") and each.get("session") == file.get("session")
    ]
    return EegFiles(
        root=index.root,
        recording=file.path,
        is_raw=is_raw,
        sidecars=index.inherited(file.entities, "eeg", "eeg", ".json"),
        channels=beside("channels") or index.nearest(file.entities, "eeg", "channels"),
        events=events if events and events.parent == file.path.parent else None,
        electrodes=next(iter(electrodes), None),
    )
