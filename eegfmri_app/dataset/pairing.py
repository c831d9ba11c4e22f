"""Which EEG recording goes with which BOLD run. Nothing ambiguous is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eegfmri_app.core.settings import CommonSettings
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.index import BidsFile, Entities, Index
from eegfmri_app.dataset.preprocessed import BoldFiles, PreprocessedBold, agree
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.errors import AppError, DataError, MissingInputError

# In the order of preference, for a recording that is stored in two formats.
EEG_FORMATS = (".vhdr", ".set", ".bdf", ".edf", ".fif")
SHORT_KEYS = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "run": "run",
}
_EEG_KEYS = ("session", "task", "acquisition", "run")


def label(entities: Entities) -> str:
    """Such as 'sub-01_task-rest_run-1'."""
    return "_".join(
        f"{short}-{entities[key]}" for key, short in SHORT_KEYS.items() if key in entities
    )


@dataclass(frozen=True)
class EegFiles:
    """Everything on disk about one EEG recording."""

    recording: Path
    sidecars: Sequence[Path]
    channels: Path | None
    events: Path | None  # only a table on this recording's own clock


@dataclass(frozen=True)
class Pair:
    eeg: EegFiles
    bold: BoldFiles

    @property
    def entities(self) -> Entities:
        return self.bold.entities

    @property
    def label(self) -> str:
        return label(self.entities)


@dataclass
class Pairing:
    """One participant's pairs, and what stood in the way of more."""

    pairs: list[Pair] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # of the validator
    problems: list[AppError] = field(default_factory=list)


def _recordings(index: Index, selection: Selection) -> list[BidsFile]:
    files = [
        file
        for file in index.files("eeg")
        if file.get("suffix") == "eeg"
        and file.path.suffix.lower() in EEG_FORMATS
        and selection.passes(file, "eeg")
    ]
    unique: list[BidsFile] = []
    for file in sorted(files, key=lambda file: EEG_FORMATS.index(file.path.suffix.lower())):
        if not any(file.path.stem == other.path.stem for other in unique):
            unique.append(file)
    return sorted(unique, key=lambda file: file.path.name)


def _eeg_files(index: Index, file: BidsFile) -> EegFiles:
    events = index.nearest(file.entities, "eeg", "events")
    return EegFiles(
        recording=file.path,
        sidecars=index.inherited(file.entities, "eeg", "eeg", ".json"),
        channels=index.nearest(file.entities, "eeg", "channels"),
        events=events if events and events.parent == file.path.parent else None,
    )


def _partners(
    bold: Entities, acquisitions: Sequence[Entities], recordings: Sequence[BidsFile]
) -> list[BidsFile]:
    """The recordings that a BOLD run may belong to."""
    task_keys = ("session", "task")
    same_task = [file for file in recordings if agree(file.entities, bold, task_keys)]
    found = [file for file in same_task if agree(file.entities, bold, ("run",))]
    alone = sum(agree(other, bold, task_keys) for other in acquisitions) == len(same_task) == 1
    if not found and alone and None in (bold.get("run"), same_task[0].get("run")):
        found = same_task
    return [file for file in found if agree(file.entities, bold, ("acquisition",))] or found


def find_pairs(index: Index, selection: Selection, settings: CommonSettings) -> Pairing:
    preprocessed = PreprocessedBold(index, selection, settings.bold)
    acquisitions = [
        each
        for each in preprocessed.acquisitions()
        if selection.includes(each.get("session"), each.get("task"))
    ]
    originals = {file.path: file for file in _recordings(index, selection)}
    tasks = settings.pairing.tasks
    recordings = [
        BidsFile(file.path, {**file.entities, "task": tasks.get(task, task)})
        for file in originals.values()
        if (task := file.get("task"))
        and selection.includes(file.get("session"), tasks.get(task, task))
    ]
    pairing = Pairing()
    claims = [(each, _partners(each, acquisitions, recordings)) for each in acquisitions]
    not_preprocessed = []
    for acquisition, partners in claims:
        if not partners:
            continue
        rivals = [label(other) for other, files in claims if partners[0] in files]
        try:
            if len(partners) > 1 or len(rivals) > 1:
                raise DataError(
                    f"EEG {listing(file.path.name for file in partners)} and BOLD "
                    f"{listing(rivals)} cannot be paired one to one.",
                    "Choose among them with --bids-filter-file.",
                )
            if bold := preprocessed.files(acquisition):
                pairing.pairs.append(Pair(_eeg_files(index, originals[partners[0].path]), bold))
            else:
                not_preprocessed.append(label(acquisition))
        except AppError as error:
            pairing.problems.append(error)
    if not_preprocessed:
        missing = MissingInputError(
            f"No preprocessed BOLD was found for {listing(not_preprocessed)}.",
            "Point to fMRIPrep's output with --derivatives, or to other files with bold.pattern.",
        )
        if pairing.pairs:
            pairing.unpaired.append(f"Skipped: {missing}")
        else:
            pairing.problems.append(missing)
    lone_bold = [label(each) for each, partners in claims if not partners]
    lone_eeg = [f.path.name for f in recordings if not any(f in files for _, files in claims)]
    if lone_eeg or lone_bold:
        pairing.unpaired.append(_unpaired_message(lone_eeg, lone_bold))
    return pairing


def _unpaired_message(eeg: Sequence[str], bold: Sequence[str]) -> str:
    sides = [f"EEG with no BOLD: {listing(eeg, most=30)}."] if eeg else []
    sides += [f"BOLD with no EEG: {listing(bold, most=30)}."] if bold else []
    remedy = (
        " If some belong together, map their labels with pairing.tasks." if eeg and bold else ""
    )
    return f"Skipped {' '.join(sides)}{remedy}"
