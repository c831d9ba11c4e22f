"""What the log and the report say of output files that were edited, and of those that were kept."""

from collections.abc import Sequence
from pathlib import Path

from eegfmri_app.core.words import count, listing
from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.outputs import Outputs, State

# By a part of the file's name; the first that fits.
_HOW_TO_USE = {
    ".json": "",
    ".html": "",
    "_channels.tsv": "To mark bad channels, name them in eeg.bad_channels.",
    "_desc-clean_": (
        "To have such marks used, copy the desc-clean files of all this participant's runs, with "
        "the edited ones, into derivatives/reviewed in the BIDS folder. Then run this participant "
        "with --set 'eeg.pattern=derivatives/reviewed/*_eeg.vhdr', and without the sync and "
        "pairing settings of the raw files. Bad intervals are read from both the .vmrk and "
        "events.tsv; stimuli from events.tsv, if you copy it."
    ),
    "_desc-confounds_": "To have it used, name a copy of it in bold.confounds_file.",
    "_desc-brain_mask": "To have it used, name a copy of it in bold.mask.",
    "_desc-preproc_bold": "To have it used, name a copy of it in bold.pattern.",
    names.PARTICIPANTS.name: "To have the edit used, make it in the BIDS folder's own table.",
    "": "Results follow from the inputs and settings alone, so change those.",
}


def _by_advice(paths: Sequence[Path], root: Path) -> dict[str, str]:
    """Each piece of advice, with the files that it is for."""
    files: dict[str, list[str]] = {}
    for path in paths:
        advice = next(text for part, text in _HOW_TO_USE.items() if part in path.name)
        files.setdefault(advice, []).append(path.relative_to(root).as_posix())
    return {advice: listing(own, most=len(own)) for advice, own in files.items()}


def _in_place(outputs: Outputs, paths: Sequence[Path]) -> list[str]:
    notes, table = [], outputs.root / names.PARTICIPANTS
    if table in paths:
        notes.append(
            f"Edited, and left in place: {names.PARTICIPANTS.as_posix()}. The group stage uses it "
            f"only where the BIDS folder has no {table.name}. {_HOW_TO_USE[table.name]}"
        )
    if read_back := [path.name for path in paths if names.is_read_back(path)]:
        notes.append(
            f"Edited, and read by later steps: {listing(read_back)}. Run the analysis that wrote "
            "it again, which keeps the edited file and writes a new one."
        )
    others = [path for path in paths if path != table and not names.is_read_back(path)]
    for advice, files in _by_advice(others, outputs.root).items():
        notes.append(
            f"Edited, and left in place: {files}. The edit is not used by the analysis. "
            f"{advice} To have a file written anew, move it away and run again."
        )
    return notes


def _kept_in(folder: Path, who: str) -> list[Path]:
    if who == names.DATASET:
        return list(folder.glob(names.PARTICIPANTS.as_posix()))
    paths = [*(folder / who).rglob("*"), folder / f"{who}.html"]
    return sorted(path for path in paths if path.is_file())


def _kept(outputs: Outputs) -> list[str]:
    root, edited, notes = outputs.root, [], []
    for folder in sorted((root / names.KEPT).glob("*")):
        copies = _kept_in(folder, outputs.who)
        if folder.name.startswith(State.EDITED):
            edited += [
                copy
                for copy in copies
                if outputs.state(root / copy.relative_to(folder), copy) is not State.AS_WRITTEN
            ]
        elif copies:
            copies.sort(key=lambda path: (path.suffix != ".vmrk", path.suffix != ".tsv"))
            notes.append(
                f"Kept in {folder.relative_to(root).as_posix()}, and not used by the analysis: "
                f"{count(len(copies), 'earlier file')} with no checksum to tell whether anyone "
                f"changed them ({listing((path.name for path in copies), most=3)}). Delete them "
                "if they hold no work of yours."
            )
    for advice, files in _by_advice(edited, root).items():
        notes.append(
            f"Edited, and kept when the original had to be replaced: {files}. That copy is not "
            f"used by the analysis. {advice} Move it out of the output folder to end this warning."
        )
    return notes


def notes_on_edits(root: Path, who: str, for_report: bool = False) -> list[str]:
    """Warnings that name every edited file, where it is, and how to have it used.

    Parameters
    ----------
    root : Path
        The output folder.
    who : str
        Such as 'sub-01', `names.GROUP` or `names.DATASET`.
    for_report : bool
        Leave out an edited report that is still in place: to say so in it would replace it.
    """
    outputs = Outputs(root, who)
    edited = [path for path in outputs.edited() if not (for_report and path.suffix == ".html")]
    return [note.replace(".  ", ". ") for note in [*_in_place(outputs, edited), *_kept(outputs)]]
