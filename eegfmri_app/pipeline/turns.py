"""Jobs that share an output folder take turns at a participant, and leave word of how it went."""

import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from eegfmri_app.core.text import read_json
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.locks import locked
from eegfmri_app.errors import AppError
from eegfmri_app.pipeline.ledger import restore_checksums

UNFINISHED = "Its job has not finished: it was killed, or is still running."


@contextmanager
def turn(root: Path, who: str) -> Iterator[None]:
    """Sole use of the files of `who`, without what a killed job left half written."""
    with locked(root, who) as is_alone:
        if is_alone:
            places = [
                root.glob(f"{atomic.PARTIAL}{who}.html-*"),
                (root / names.CACHE / who).glob(f"{atomic.PARTIAL}*"),
                (root / who).rglob(f"{atomic.PARTIAL}*"),
            ]
            for leftover in [path for place in places for path in place]:
                shutil.rmtree(leftover, ignore_errors=True)
        restore_checksums(root, who)
        yield


def _status(root: Path, subject: str) -> Path:
    return root / "logs" / f"sub-{subject}_failures.json"


def _entries(root: Path, subject: str) -> list[dict[str, list[str]]]:
    with suppress(AppError, KeyError):
        return list(read_json(_status(root, subject))["Jobs"])
    return []


def note_failures(
    root: Path,
    subject: str,
    planned: Collection[str],
    undone: Collection[str],
    failures: Sequence[str],
) -> None:
    """Keep the `failures` for which steps are `undone`. Those of other jobs' steps stay."""
    entries = [
        entry | {"Steps": rest}
        for entry in _entries(root, subject)
        if (rest := [name for name in entry["Steps"] if name not in planned])
    ]
    if failures:
        entries.append({"Steps": sorted(undone), "Failures": list(failures)})
    if entries:
        atomic.write_json(_status(root, subject), {"Jobs": entries})
    else:
        with atomic.writing(_status(root, subject)):
            _status(root, subject).unlink(missing_ok=True)


def failures_of(root: Path, subject: str) -> list[str]:
    """Those that no later job has made good."""
    return list(
        dict.fromkeys(text for each in _entries(root, subject) for text in each["Failures"])
    )


def failed_subjects(root: Path) -> list[str]:
    paths = root.glob(_status(Path(), "*").as_posix())
    return sorted(path.name.split("_")[0].removeprefix("sub-") for path in paths)
