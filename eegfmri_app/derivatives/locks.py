"""One job at a time writes the files of a participant, of the group, or of the whole dataset."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from eegfmri_app.derivatives import names
from eegfmri_app.errors import writing

log = logging.getLogger("eegfmri_app")


@contextmanager
def locked(root: Path, who: str) -> Iterator[bool]:
    """Whether the lock is held; some file systems have none. The system frees a killed job's."""
    folder = root / names.CACHE / who
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    # The library's fallback, a file that exists while it is held, would outlast a kill.
    lock = filelock.FileLock(folder / "lock", fallback_to_soft=False)
    try:
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            log.info("%s: waiting for another job that works on it", who)
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        log.warning("%s cannot be locked (%s). Run only one job at a time for it.", who, error)
    try:
        yield lock.is_locked
    finally:
        lock.release()
