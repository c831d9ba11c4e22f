"""Writing so that a final name never holds a partial file."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegfmri_app.core import touched
from eegfmri_app.errors import writing

PARTIAL = ".partial-"


def _replace(files: Sequence[Path], folder: Path) -> None:
    for file in files:
        touched.note_written(file.replace(folder / file.name))


@contextmanager
def staged(path: Path, place: Callable[[Sequence[Path], Path], None] = _replace) -> Iterator[Path]:
    """A place to write `path` and its companions; they move, `path` last, once all are whole.

    This replaces whatever is there. What a person might edit is written through `Outputs`.
    """
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=f"{PARTIAL}{path.name[:100]}-", dir=path.parent))
        try:
            yield staging / path.name
            files = sorted(staging.iterdir(), key=lambda file: (file.name == path.name, file))
            place(files, path.parent)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def write_bytes(path: Path, content: bytes) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def as_json(content: Any) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    write_text(path, as_json(content))
