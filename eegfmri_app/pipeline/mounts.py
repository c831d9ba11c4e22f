"""The folders that a container must see, so that every input is where its path says."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path


def _is_within(path: Path, folders: Iterable[Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)


def _needed(path: Path, mounted: Sequence[Path]) -> Iterator[Path]:
    """The folders that must be mounted too for an existing `path` to be found."""
    path = Path(os.path.normpath(path))
    if not _is_within(path, mounted):
        mounted = [*mounted, path if path.is_dir() else path.parent]
        yield mounted[-1]
    # A link within a mounted folder is followed in the container, so its target must be there.
    for part in [*reversed(path.parents), path]:
        if _is_within(part.parent, mounted) and part.is_symlink():
            target = Path(os.path.normpath(part.parent / part.readlink()))
            if target.is_dir() and not _is_within(target, mounted):
                mounted = [*mounted, target]
                yield target
            if (further := target / path.relative_to(part)).exists():
                yield from _needed(further, mounted)
            return


def folders_beyond(inputs: Iterable[Path], mounted: Sequence[Path]) -> list[Path]:
    """Folders outside the `mounted` ones that hold `inputs`, or that their links lead to."""
    folders = {folder for path in inputs if path.exists() for folder in _needed(path, mounted)}
    return [folder for folder in sorted(folders) if folders.isdisjoint(folder.parents)]


def mount_flags(read_only: Sequence[Path], writable: Sequence[Path]) -> list[str]:
    """Apptainer's --bind cannot take a colon or a comma. --mount is read as a line of CSV."""
    words = []
    # Outer folders first, or they would hide those within.
    for folder in sorted({*read_only, *writable}):
        fields = ["type=bind", f"source={folder.resolve()}", f"destination={folder}"]
        if folder not in writable:
            fields.append("ro")
        line = io.StringIO()
        csv.writer(line).writerow(fields)
        words += ["--mount", line.getvalue().removesuffix("\r\n")]
    return words
