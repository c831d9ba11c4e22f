"""All that the log and a report say about the files in the output folder."""

from pathlib import Path

from eegfmri_app.derivatives import names
from eegfmri_app.derivatives.edits import notes_on_edits
from eegfmri_app.derivatives.outdated import notes_on_outdated


def report_notes(root: Path, subject: str | None) -> list[str]:
    """What is outdated, edited or kept, for one participant's report or the group's."""
    return [
        *notes_on_outdated(root, subject),
        *notes_on_edits(root, names.owner(subject), for_report=True),
        *notes_on_edits(root, names.DATASET),
    ]


def log_notes(root: Path, subject: str | None) -> list[str]:
    """The same for the log, which tells of the files that all share only once."""
    return [*notes_on_outdated(root, subject), *notes_on_edits(root, names.owner(subject))]
