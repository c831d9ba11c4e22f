"""Jobs that share an output folder take turns at a participant, and leave word of how it went."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from eegfmri_app.core.text import read_json
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.errors import AppError
from eegfmri_app.pipeline.progress import log

UNFINISHED = "Its job has not finished: it was killed, or is still running."


def _acquire(lock: filelock.BaseFileLock, who: str) -> bool:
    try:
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            log.info("%s: waiting for another job that works on it", who)
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        log.warning("%s cannot be locked (%s). Run only one job at a time for it.", who, error)
    return lock.is_locked


@contextmanager
def turn(root: Path, who: str) -> Iterator[None]:
    """Sole use of the files of `who`. The system frees the lock of a job that is killed."""
    folder = root / names.CACHE / who
    with atomic.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    # The library's fallback, a file that exists while it is held, would outlast a kill.
    lock = filelock.FileLock(folder / "lock", fallback_to_soft=False)
    try:
        if _acquire(lock, who):
            places = [root.glob(f"{atomic.PARTIAL}{who}.html-*"), folder.glob(f"{atomic.PARTIAL}*")]
            for leftovers in [*places, (root / who).rglob(f"{atomic.PARTIAL}*")]:
                for leftover in list(leftovers):
                    shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        lock.release()


def _status(root: Path, subject: str) -> Path:
    return root / "logs" / f"sub-{subject}_failures.json"


def note_failures(root: Path, subject: str, failures: Sequence[str]) -> None:
    if failures:
        atomic.write_json(_status(root, subject), {"Failures": failures})
    else:
        with atomic.writing(_status(root, subject)):
            _status(root, subject).unlink(missing_ok=True)


def failures_of(root: Path, subject: str) -> list[str]:
    """Those of the participant's last job."""
    with suppress(AppError, KeyError):
        return list(read_json(_status(root, subject))["Failures"])
    return []


def failed_subjects(root: Path) -> list[str]:
    paths = root.glob(_status(Path(), "*").as_posix())
    return sorted(path.name.split("_")[0].removeprefix("sub-") for path in paths)
