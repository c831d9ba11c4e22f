"""Which files a piece of work read and wrote, so that a rerun can tell whether it is still good.

Every reader calls `require_file` and every writer `staged`; those two report here.
"""

import hashlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

ABSENT = "absent"
DIGITS = 20  # of a checksum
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
        return hashlib.sha256(path.read_bytes()).hexdigest()[:DIGITS]
    except OSError:
        return ABSENT


def is_size_and_time(mark: str) -> bool:
    """Whether a fingerprint is a large file's."""
    return " bytes at " in mark


def note_read(path: Path, known: str | None = None) -> None:
    """Also for a file that was looked for and is absent."""
    if watchers := [each for each in _watchers.get() if path not in each.read]:
        known = known or fingerprint(path)
        for each in watchers:
            each.read[path] = known


def read_so_far() -> dict[Path, str]:
    """By the innermost piece of work."""
    return dict(_watchers.get()[-1].read)


def note_written(path: Path, digest: str | None = None) -> None:
    """Only the innermost piece of work owns the file."""
    for each in _watchers.get()[-1:]:
        each.written[path] = digest or fingerprint(path)


@contextmanager
def _watched_by(watchers: tuple[Touched, ...]) -> Iterator[None]:
    token = _watchers.set(watchers)
    try:
        yield
    finally:
        _watchers.reset(token)


@contextmanager
def watching() -> Iterator[Touched]:
    touched = Touched()
    with _watched_by((*_watchers.get(), touched)):
        yield touched


def unwatched() -> AbstractContextManager[None]:
    """For a look at a file on which the work does not depend."""
    return _watched_by(())
