"""Path patterns, for files that lie outside the places BIDS gives them."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from eegfmri_app.dataset.index import (
    ACQUISITION_KEYS,
    RUN_KEYS,
    BidsFile,
    Entities,
    agree,
    parse_name,
    same_label,
)
from eegfmri_app.dataset.subjects import refuse_broken_links
from eegfmri_app.errors import DataError, MissingInputError, SettingsError

_TOKEN = re.compile(r"(\{[^{}]*\}|\*)")


def _translate(pattern: str, key: str, subject: str) -> tuple[str, str]:
    """The pattern as a glob, and as a regular expression with a group for each placeholder."""
    wildcard, expression = "", ""
    for part in _TOKEN.split(pattern.replace("{subject}", subject)):
        name = part[1:-1]
        if not _TOKEN.fullmatch(part):
            wildcard, expression = wildcard + glob.escape(part), expression + re.escape(part)
            continue
        if part == "*":
            expression += "[^/]*"
        elif name not in RUN_KEYS:
            raise SettingsError(
                f"{key} has the placeholder {part}.", "Use {subject}, {session}, {task} or {run}."
            )
        elif f"(?P<{name}>" in expression:
            expression += f"(?P={name})"
        else:
            expression += f"(?P<{name}>{'[0-9]+' if name == 'run' else '[A-Za-z0-9+]+'})"
        wildcard += "" if wildcard.endswith("*") else "*"
    return wildcard, expression


def find(root: Path, pattern: str, key: str, subject: str) -> list[BidsFile]:
    """One participant's files under the `pattern` that the setting `key` gave."""
    path = Path(pattern).expanduser()
    base = Path(path.anchor) if path.is_absolute() else root
    wildcard, expression = _translate(path.as_posix().removeprefix(path.anchor), key, subject)
    files = []
    for name in sorted(glob.glob(wildcard, root_dir=base)):  # noqa: PTH207 (keeps broken links)
        if match := re.fullmatch(expression, Path(name).as_posix()):
            named = parse_name(Path(name).name)
            if "{subject}" in pattern or named.get("subject", subject) == subject:
                files.append(
                    BidsFile(base / name, named | match.groupdict() | {"subject": subject})
                )
    if not files:
        refuse_broken_links(base / wildcard)
    return files


def completed(file: BidsFile, raw_files: Sequence[BidsFile]) -> BidsFile:
    """A pattern may leave out entities; take them from the one raw run that it can mean."""
    given = [key for key in ACQUISITION_KEYS if file.get(key)]
    meant = [each for each in raw_files if agree(each.entities, file.entities, given)]
    if not meant or not all(agree(each.entities, meant[0].entities) for each in meant):  # echoes
        return file
    labels = {key: value for key, value in meant[0].entities.items() if key in ACQUISITION_KEYS}
    return BidsFile(file.path, labels | dict(file.entities))


def find_one(root: Path, pattern: str, key: str, entities: Entities) -> Path:
    """The one file under `pattern` that belongs to a run."""
    found = [
        file.path
        for file in find(root, pattern, key, entities["subject"])
        if all(
            same_label(name, file.get(name) or entities.get(name), entities.get(name))
            for name in RUN_KEYS
        )
    ]
    if not found:
        raise MissingInputError(
            "no file of this run matches.", f"Check the setting {key}.", root / pattern
        )
    if len(found) > 1:
        raise DataError(
            f"{found[0].name} and {found[1].name} both match.",
            f"Make {key} more specific.",
            root / pattern,
        )
    return found[0]
