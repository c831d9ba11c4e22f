"""Writing so that a final name never holds a partial file."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegfmri_app.errors import OutputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"it cannot be written ({error.strerror or error}).",
            "Check the permissions and the free space, or choose another folder.",
            path,
        ) from error


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to write `path` and its companions; they move, `path` last, once all are whole."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
        try:
            yield staging / path.name
            for file in sorted(staging.iterdir(), key=lambda file: file.name == path.name):
                file.replace(path.parent / file.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def write_bytes(path: Path, content: bytes) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
