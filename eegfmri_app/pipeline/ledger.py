"""Which steps are finished, and whether they still hold. Losing the records costs only time."""

import hashlib
import json
import logging
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import eegfmri_app
from eegfmri_app.core import touched
from eegfmri_app.core.result import Figure
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.outputs import Outputs
from eegfmri_app.pipeline.progress import log

_DAMAGED = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
_NEW, _UNREADABLE = "it has not been done", "its record is damaged"


@dataclass(frozen=True)
class Step:
    who: str  # such as sub-01, or group
    name: str  # unique within `who`, and fit for a file name
    title: str
    settings: Mapping[str, Any]
    inputs: Sequence[Path]  # those that were chosen for it; it may read more


@dataclass
class Kept:
    """What a step hands to later ones."""

    facts: dict[str, Any] = field(default_factory=dict)  # as JSON
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    figures: list[Figure] = field(default_factory=list)


@cache
def _program() -> str:
    """The version alone would miss a change between releases."""
    package = Path(eegfmri_app.__file__).parent
    code = sorted(path for ending in ("py", "j2") for path in package.rglob(f"*.{ending}"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in code)).hexdigest()[:20]


def _flat(settings: Mapping[str, Any]) -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in settings.items():
        keys = value.items() if isinstance(value, Mapping) else [("", value)]
        flat |= {f"{name}.{key}".rstrip("."): json.dumps(each) for key, each in keys}
    return flat


def _read_record(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as stored:
        return dict(json.loads(stored["record"].tobytes()))


def restore_checksums(root: Path, who: str) -> None:
    """Where no checksums are on record, as in format version 1, take them from the steps'."""
    outputs = Outputs(root, who)
    if outputs.has_record:
        return
    for record in sorted((root / names.CACHE / who).glob("*.npz")):
        with suppress(*_DAMAGED):
            for key, mark in _read_record(record)["written"].items():
                path = root / key.removeprefix("out:")
                if mark == touched.fingerprint(path):
                    outputs.record(path, outputs.digests.of(path))
                # A large file's time may be a copy's, and a manifest may have been marked since.
                elif not touched.is_size_and_time(mark) and not names.is_read_back(path):
                    outputs.record(path, mark)


def _changed(path: Path, now: str) -> str:
    return f"{path.name} {'is gone' if now == touched.ABSENT else 'has changed'}"


class Ledger:
    def __init__(self, bids_dir: Path, output_dir: Path) -> None:
        # Folders are mounted elsewhere in a container. The output may lie within the input.
        self._roots = {"out": output_dir, "bids": bids_dir, "": Path(output_dir.anchor)}

    def _key(self, path: Path) -> str:
        path = path.absolute()
        for name, root in self._roots.items():
            if path.is_relative_to(root):
                return f"{name}:{path.relative_to(root).as_posix()}"
        return f":{path}"

    def _path(self, key: str) -> Path:
        name, _, relative = key.partition(":")
        return self._roots[name] / relative

    def _record_path(self, step: Step) -> Path:
        return self._roots["out"] / names.CACHE / step.who / f"{step.name}.npz"

    def _terms(self, step: Step) -> dict[str, Any]:
        inputs = sorted(set(map(self._key, step.inputs)))
        return {"program": _program(), "settings": _flat(step.settings), "inputs": inputs}

    def reason_to_run(self, step: Step) -> str | None:
        """None if the step is finished, and nothing that it depends on has changed.

        What it wrote must be there too: as it was written, or edited where no later step reads it.
        """
        if not self._record_path(step).is_file():
            return _NEW
        try:
            record = _read_record(self._record_path(step))
            return self._change(record, self._terms(step)) or self._loss(record, step.who)
        except _DAMAGED:
            return _UNREADABLE

    def _change(self, record: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
        if record["program"] != now["program"]:
            return "the program has changed"
        for key in sorted(record["settings"] | now["settings"]):
            before, after = (each["settings"].get(key, "unused") for each in (record, now))
            if before != after:
                return f"{key} was {before} and is now {after}"
        for key in sorted(set(record["inputs"]) ^ set(now["inputs"])):
            state = "a new" if key in now["inputs"] else "no longer an"
            return f"{self._path(key).name} is {state} input"
        for key, before in record["read"].items():
            if (after := touched.fingerprint(self._path(key))) != before:
                return _changed(self._path(key), after)
        return None

    def _loss(self, record: Mapping[str, Any], who: str) -> str | None:
        outputs = Outputs(self._roots["out"], who)
        for key, before in record["written"].items():
            path = self._path(key)
            if (after := outputs.digests.of(path)) != before and not outputs.may_stay_edited(path):
                return _changed(path, after)
        return None

    def _recall(self, step: Step) -> Kept:
        with np.load(self._record_path(step), allow_pickle=False) as stored:
            arrays = dict(stored)
        record = json.loads(arrays.pop("record").tobytes())
        for key, known in record["read"].items():  # later steps depend on them too
            touched.note_read(self._path(key), known)
        figures = [
            Figure(**about, png=arrays.pop(f"figure{index}").tobytes())
            for index, about in enumerate(record["figures"])
        ]
        return Kept(record["facts"], arrays, figures)

    def _keep(self, step: Step, files: touched.Touched, kept: Kept) -> None:
        record = self._terms(step) | {
            "read": {self._key(path): mark for path, mark in files.read.items()},
            "written": {self._key(path): mark for path, mark in files.written.items()},
            "facts": kept.facts,
            "figures": [{k: v for k, v in vars(f).items() if k != "png"} for f in kept.figures],
        }
        blobs = {f"figure{index}": figure.png for index, figure in enumerate(kept.figures)}
        blobs["record"] = json.dumps(record, default=np.generic.item).encode()
        arrays: dict[str, Any] = {name: np.frombuffer(b, np.uint8) for name, b in blobs.items()}
        # Under a watcher of its own, or the record would count as an outer step's output.
        with touched.watching(), atomic.staged(self._record_path(step)) as path:
            np.savez(path, allow_pickle=False, **arrays, **kept.arrays)

    def once(self, step: Step, work: Callable[[], Kept | None], quietly: bool = False) -> Kept:
        """What `work` gives, now or from the time that it was last done. The log says which."""
        level = logging.DEBUG if quietly else logging.INFO
        if (reason := self.reason_to_run(step)) is None:
            try:
                kept = self._recall(step)
            except _DAMAGED:
                reason = _UNREADABLE
            else:
                log.log(level, "%s: %s is up to date", step.who, step.title)
                return kept
        if reason != _NEW:
            log.log(level, "%s: repeating %s, because %s", step.who, step.title, reason)
        with touched.watching() as files:
            kept = work() or Kept()
        self._keep(step, files, kept)
        return kept
