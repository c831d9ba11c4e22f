"""Writing so that a final name never holds a partial file."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegfmri_app.core import touched
from eegfmri_app.errors import writing

PARTIAL = ".partial-"


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to write `path` and its companions; they move, `path` last, once all are whole."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=f"{PARTIAL}{path.name[:100]}-", dir=path.parent))
        try:
            yield staging / path.name
            for file in sorted(staging.iterdir(), key=lambda file: file.name == path.name):
                touched.note_written(file.replace(path.parent / file.name))
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def write_bytes(path: Path, content: bytes) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
