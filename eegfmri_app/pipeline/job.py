"""One invocation of the app, and the checks that need no data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eegfmri_app.core.words import listing
from eegfmri_app.dataset.selection import Selection
from eegfmri_app.dataset.subjects import subjects_in
from eegfmri_app.derivatives.uris import Folders
from eegfmri_app.errors import MissingInputError, NothingMatchedError, SettingsError
from eegfmri_app.pipeline.config import Values
from eegfmri_app.pipeline.ledger import Ledger


@dataclass(frozen=True)
class Job:
    selection: Selection
    output_dir: Path
    values: Values = field(default_factory=dict)  # the settings that the user gave
    config: Path | None = None  # where most of them came from, for messages
    participants: Sequence[str] = ()  # empty: all
    nprocs: int = 1
    memory: int | None = None  # bytes
    work_dir: Path | None = None
    validate: bool = True

    @property
    def folders(self) -> Folders:
        return Folders(self.selection.bids_dir, self.output_dir)

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.selection.bids_dir, self.output_dir)


def require_folder(path: Path, what: str) -> None:
    if not path.is_dir():
        raise MissingInputError("there is no such folder.", f"Check the path of {what}.", path)


def check_folders(job: Job) -> None:
    """Only derivatives/ of the input may be written to, as BIDS intends."""
    bids_dir = job.selection.bids_dir.resolve()
    for folder in filter(None, (job.output_dir, job.work_dir)):
        target = folder.resolve()
        in_raw = target.is_relative_to(bids_dir) and bids_dir / "derivatives" not in target.parents
        in_derivatives = any(
            target == path.resolve() or (path / "dataset_description.json").is_file()
            for path in job.selection.derivatives
            if target.is_relative_to(path.resolve())
        )
        if in_raw or in_derivatives:
            raise SettingsError(
                "this would write into the input.",
                "Choose a folder outside it, or a new one under its derivatives/.",
                folder,
            )


def choose_participants(
    root: Path, wanted: Sequence[str], known: Collection[str] = ()
) -> list[str]:
    """Looks at the named participants only, so that a job does not list a large study."""
    unknown = [name for name in wanted if name not in known and not (root / f"sub-{name}").is_dir()]
    if unknown:
        raise NothingMatchedError(
            f"it has no participant {listing(unknown)}.",
            f"Choose --participant-label from: {listing(subjects_in(root))}.",
            root,
        )
    subjects = list(dict.fromkeys(wanted)) or subjects_in(root)
    if not subjects:
        raise NothingMatchedError(
            "it has no sub-* folder.", "Give the top folder of a BIDS dataset.", root
        )
    return subjects
