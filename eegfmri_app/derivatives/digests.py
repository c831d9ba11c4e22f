"""Checksums of files' content, which survive a copy as times of modification do not."""

import hashlib
import json
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from eegfmri_app.core import touched
from eegfmri_app.derivatives import names


def checksum(path: Path) -> str:
    """Of the whole content. For a small file it equals `touched.fingerprint`."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[: touched.DIGITS]


def append_line(path: Path, line: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        file.write(f"\n{line}")  # the break comes first, as a full disk may have cut the last line


class Digests:
    """Checksums, of which those of large files are remembered by size and time.

    Parameters
    ----------
    root : Path
        The output folder, in whose cache they are remembered.
    who : str
        Whose files they are, such as 'sub-01' or 'group'.
    read_only : bool
        Write nothing, as in a dry run.
    """

    def __init__(self, root: Path, who: str, read_only: bool = False) -> None:
        self._memory, self._read_only = root / names.CACHE / who / "digests", read_only

    @cached_property
    def _known(self) -> dict[tuple[str, str], str]:
        known = {}
        with suppress(OSError):
            for line in self._memory.read_text("utf-8", "replace").splitlines():
                with suppress(ValueError, TypeError):
                    path, fingerprint, digest = json.loads(line)
                    known[path, fingerprint] = digest
        return known

    def of(self, path: Path, fingerprint: str | None = None) -> str:
        """The checksum, or `touched.ABSENT`. `fingerprint` is the file's from when it was read."""
        fingerprint = fingerprint or touched.fingerprint(path)
        if not touched.is_size_and_time(fingerprint):
            return fingerprint
        if known := self._known.get((str(path), fingerprint)):
            return known
        try:
            digest = checksum(path)
        except OSError:
            return touched.ABSENT
        self.remember(path, digest)
        return digest

    def remember(self, path: Path, digest: str) -> None:
        if touched.is_size_and_time(fingerprint := touched.fingerprint(path)):
            self._known[str(path), fingerprint] = digest
            if not self._read_only:
                with suppress(OSError):
                    append_line(self._memory, json.dumps([str(path), fingerprint, digest]))
