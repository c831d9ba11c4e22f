"""Writing and removing output files without ever losing one that a person edited.

The checksum of every file is recorded before the file takes its name. So whenever a job is
killed, a file whose checksum is not on record was changed by someone else.
"""

import itertools
import logging
import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

from eegfmri_app.core import touched
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.digests import Digests, append_line, checksum
from eegfmri_app.errors import writing

log = logging.getLogger("eegfmri_app")


class State(StrEnum):
    ABSENT = "absent"
    AS_WRITTEN = "as written"
    EDITED = "edited"
    UNCHECKED = "unchecked"  # no checksum is on record, as in format version 1


_TO_KEEP = (State.EDITED, State.UNCHECKED)


class Outputs:
    """The output files of one participant, of the group, or those at the top of the dataset.

    Parameters
    ----------
    root : Path
        The output folder.
    who : str
        Such as 'sub-01', `names.GROUP` or `names.DATASET`. One job at a time may write for each.
    """

    def __init__(self, root: Path, who: str) -> None:
        self.root, self.who = root, who
        self.digests = Digests(root, who)
        self._record = root / names.CHECKSUMS / who

    @classmethod
    def holding(cls, path: Path) -> "Outputs":
        """Those of the participant in whose folder `path` lies."""
        who = path.name.partition("_")[0]
        return cls(next(folder for folder in path.parents if folder.name == who).parent, who)

    @cached_property
    def _written(self) -> dict[Path, list[str]]:
        """The checksums of all that each name has held, the latest last."""
        written: dict[Path, list[str]] = {}
        with suppress(OSError):
            for line in self._record.read_text("utf-8", "replace").splitlines():
                digest, _, name = line.partition(" ")
                if name:
                    written.setdefault(self.root / name, []).append(digest)
        return written

    @property
    def has_record(self) -> bool:
        return self._record.is_file()

    def record(self, path: Path, digest: str) -> None:
        """Note that this program wrote a file of this checksum."""
        if not self._is_latest(path, digest):
            with writing(path):
                append_line(self._record, f"{digest} {path.relative_to(self.root).as_posix()}")
            self._written.setdefault(path, []).append(digest)

    def _is_latest(self, path: Path, digest: str) -> bool:
        return self._written.get(path, [])[-1:] == [digest]

    def state(self, path: Path, copy: Path | None = None) -> State:
        """Of the file at `path`, or of a `copy` of it that lies elsewhere."""
        if not (copy or path).is_file():
            return State.ABSENT
        if path not in self._written:
            return State.UNCHECKED
        is_ours = self.digests.of(copy or path) in self._written[path]
        return State.AS_WRITTEN if is_ours else State.EDITED

    def is_edited(self, path: Path) -> bool:
        return self.state(path) is State.EDITED

    def edited(self) -> list[Path]:
        """The edited files that lie in their places."""
        return sorted(filter(self.is_edited, self._written))

    def may_stay_edited(self, path: Path) -> bool:
        """An edited file that a later step reads would enter the analysis unseen."""
        return not names.is_read_back(path) and self.is_edited(path)

    def _keep(self, paths: Sequence[Path], state: State) -> None:
        """Move files together to the first folder for kept files that has none of their names."""
        relative = [path.relative_to(self.root) for path in paths]
        folders = (self.root / names.KEPT / f"{state}-{number}" for number in itertools.count(1))
        folder = next(f for f in folders if not any((f / name).exists() for name in relative))
        for path, name in zip(paths, relative, strict=True):
            if self.is_edited(path):
                log.warning("%s was edited, and is kept as %s", name, folder / name)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if path.is_symlink():  # git-annex's links are relative, and would break
                shutil.copyfile(path, folder / name)
                path.unlink()
            else:
                shutil.move(path, folder / name)

    def _place(self, files: Sequence[Path], folder: Path) -> None:
        """An edited file stays where its replacement would only undo the edit."""
        new = {folder / file.name: checksum(file) for file in files}
        differing = {
            path: state
            for path, digest in new.items()
            if (state := self.state(path)) in _TO_KEEP and self.digests.of(path) != digest
        }
        staying = [
            path
            for path in differing
            if self.may_stay_edited(path) and self._is_latest(path, new[path])
        ]
        if len(staying) < len(differing):
            # Companions go along: markers mean nothing without their recording.
            why = State.EDITED if State.EDITED in differing.values() else State.UNCHECKED
            self._keep([path for path in new if path.is_file()], why)
            staying = []
        for file, (path, digest) in zip(files, new.items(), strict=True):
            if path not in staying:
                self.record(path, digest)
                self.digests.remember(file.replace(path), digest)
            touched.note_written(path, digest)

    def staged(self, path: Path) -> AbstractContextManager[Path]:
        """As `atomic.staged`, but edited files that are in the way are kept."""
        return atomic.staged(path, self._place)

    def write_bytes(self, path: Path, content: bytes) -> None:
        with self.staged(path) as temporary:
            temporary.write_bytes(content)

    def write_text(self, path: Path, text: str) -> None:
        self.write_bytes(path, text.encode())

    def write_json(self, path: Path, content: Any) -> None:
        self.write_text(path, atomic.as_json(content))

    def amend_json(self, path: Path, content: Any) -> None:
        """Write a file's own content back with a small change. That does not make it ours."""
        state = self.state(path)
        if state is State.AS_WRITTEN:
            self.write_json(path, content)
            return
        with atomic.staged(path) as temporary:
            temporary.write_text(atomic.as_json(content), "utf-8")
            if state is State.EDITED:
                self._keep([path], state)

    def remove(self, path: Path) -> None:
        """Free a name. A file that is not as it was written is kept."""
        with writing(path):
            if (state := self.state(path)) in _TO_KEEP:
                self._keep([path], state)
            else:
                path.unlink(missing_ok=True)
