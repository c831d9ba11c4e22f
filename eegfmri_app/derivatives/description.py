"""The files at the top of the output folder, which all jobs share."""

import json
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from eegfmri_app import __version__
from eegfmri_app.derivatives import atomic, names
from eegfmri_app.derivatives.locks import locked
from eegfmri_app.derivatives.names import APP_NAME
from eegfmri_app.derivatives.outputs import Outputs, State
from eegfmri_app.errors import OutputError, writing

_DESCRIPTION = "dataset_description.json"
_MALFORMED = (OSError, ValueError, LookupError, TypeError, AttributeError)


def _description(link: str | None, version: str, format_version: int) -> dict[str, Any]:
    return {
        "Name": f"{APP_NAME} results",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": APP_NAME, "Version": version}],
        "DatasetLinks": {"raw": link} if link else {},
        "FormatVersion": format_version,
    }


def _is_plain_description(content: Any) -> bool:
    link, version = content["DatasetLinks"].get("raw"), content["GeneratedBy"][0]["Version"]
    return bool(content == _description(link, version, content["FormatVersion"]))


def _require_our_folder(outputs: Outputs) -> None:
    path = outputs.root / _DESCRIPTION
    if outputs.state(path) is not State.UNCHECKED:
        return
    with suppress(*_MALFORMED):
        if json.loads(path.read_bytes())["GeneratedBy"][0]["Name"] == APP_NAME:
            return
    raise OutputError(
        "this folder holds another dataset.", "Choose a new or empty folder.", outputs.root
    )


def _write_unless_edited(
    outputs: Outputs, name: str, content: bytes, is_plain: Callable[[Any], bool]
) -> None:
    """People add authors or entities to these files, and want them to stay where they are.

    Where there is no checksum, `is_plain` tells whether the JSON holds only what we put there.
    """
    path = outputs.root / name
    if outputs.state(path) is State.UNCHECKED:
        digest = "unknown"
        with suppress(*_MALFORMED):
            if is_plain(json.loads(path.read_bytes())):
                digest = outputs.digests.of(path)
        outputs.record(path, digest)
    if not outputs.is_edited(path):
        outputs.write_bytes(path, content)


def _extend_bidsignore(path: Path) -> None:
    with writing(path):
        present = path.read_bytes() if path.is_file() else b""
    missing = [line for line in map(str.encode, names.BIDSIGNORE) if line not in present.split()]
    if missing:
        if present and not present.endswith(b"\n"):
            present += b"\n"
        atomic.write_bytes(path, present + b"\n".join(missing) + b"\n")


def start_dataset(root: Path, bids_dir: Path | None) -> None:
    """Make `root` a derivative dataset, with a link to `bids_dir` if that is given."""
    _require_our_folder(Outputs(root, names.DATASET))
    with locked(root, names.DATASET):
        outputs = Outputs(root, names.DATASET)
        if bids_dir or not (root / _DESCRIPTION).is_file():
            link = bids_dir.as_uri() if bids_dir else None
            text = atomic.as_json(_description(link, __version__, names.FORMAT_VERSION))
            _write_unless_edited(outputs, _DESCRIPTION, text.encode(), _is_plain_description)
        _extend_bidsignore(root / ".bidsignore")
        # pybids reads this file by itself, and then knows our entities.
        config = files("eegfmri_app.derivatives") / "layout_config.json"
        ours = json.loads(config.read_bytes())
        first = ours | {"entities": [each for each in ours["entities"] if each["name"] != "cohort"]}
        _write_unless_edited(
            outputs, config.name, config.read_bytes(), lambda content: content in (ours, first)
        )


def keep_participants(bids_dir: Path, root: Path) -> None:
    """A copy, so that the group stage needs only the output folder."""
    with suppress(OSError):
        content = (bids_dir / names.PARTICIPANTS.name).read_bytes()
        with locked(root, names.DATASET):
            Outputs(root, names.DATASET).write_bytes(root / names.PARTICIPANTS, content)
