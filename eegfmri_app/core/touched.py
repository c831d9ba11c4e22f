"""Which files a piece of work read and wrote, so that a rerun can tell whether it is still good.

Every reader calls `require_file` and every writer `staged`; those two report here.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

_HASHED_BYTES = 2**20


@dataclass
class Touched:
    """Files with their fingerprints."""

    read: dict[Path, str] = field(default_factory=dict)
    written: dict[Path, str] = field(default_factory=dict)


_watchers: ContextVar[tuple[Touched, ...]] = ContextVar("watchers", default=())


def fingerprint(path: Path) -> str:
    """The content of a small file, and the size and time of a large one."""
    try:
        status = path.stat()
        if status.st_size > _HASHED_BYTES:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        return hashlib.sha256(path.read_bytes()).hexdigest()[:20]
    except OSError:
        return "absent"


def note_read(path: Path, known: str | None = None) -> None:
    """Also for a file that was looked for and is absent."""
    if watchers := [each for each in _watchers.get() if path not in each.read]:
        known = known or fingerprint(path)
        for each in watchers:
            each.read[path] = known


def note_written(path: Path) -> None:
    """Only the innermost piece of work owns the file."""
    for each in _watchers.get()[-1:]:
        each.written[path] = fingerprint(path)


@contextmanager
def watching() -> Iterator[Touched]:
    touched = Touched()
    token = _watchers.set((*_watchers.get(), touched))
    try:
        yield touched
    finally:
        _watchers.reset(token)
