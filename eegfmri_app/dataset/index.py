"""One participant's files in a BIDS folder, and the sidecars that they inherit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from eegfmri_app.core.entities import SHORT_NAMES
from eegfmri_app.core.text import read_json
from eegfmri_app.core.words import count, listing
from eegfmri_app.dataset.subjects import names_in, refuse_broken_links
from eegfmri_app.errors import DataError, MissingInputError, SettingsError

Entities = Mapping[str, str]
RUN_KEYS = ("session", "task", "run")
# The entities that tell one acquisition from another.
ACQUISITION_KEYS = (*RUN_KEYS, "acquisition", "ceagent", "reconstruction", "direction")
_NOT_INHERITED = {"suffix", "extension", "datatype", "unparsed"}


@cache
def _definitions() -> list[Any]:
    from bids.layout.models import Config  # slow, and not needed for a group

    configs = [Config.load(name) for name in ("bids", "derivatives")]
    return [entity for config in configs for entity in config.entities.values()]


def entity_names() -> set[str]:
    return {entity.name for entity in _definitions()} | {"datatype", "cohort"}


def parse_name(name: str) -> dict[str, str]:
    """Entities under pybids' names, from a file name alone: folders above must not add any."""
    from bids.layout import parse_file_entities

    found = parse_file_entities(f"/{name}", entities=_definitions())
    if cohort := re.search(r"_cohort-([A-Za-z0-9]+)", name):  # pybids does not know it
        found["cohort"] = cohort[1]
    entities = {key: str(value) for key, value in found.items()}
    # pybids passes over what it cannot parse, so that run2 would count as no run label at all.
    parts = name.partition(".")[0].split("_")[:-1]
    if unparsed := [part for part in parts if part.partition("-")[2] not in entities.values()]:
        entities["unparsed"] = "_".join(unparsed)
    return entities


def _unparsed(entities: Entities) -> set[str]:
    return set(filter(None, entities.get("unparsed", "").split("_")))


def label(entities: Entities) -> str:
    """Such as 'sub-01_task-rest_run-1'."""
    return "_".join(
        f"{short}-{entities[key]}" for key, short in SHORT_NAMES.items() if key in entities
    )


def same_label(key: str, first: str | None, second: str | None) -> bool:
    """Runs compare as integers, so that run-01 is run-1."""
    if key == "run" and first and second and first.isdecimal() and second.isdecimal():
        return int(first) == int(second)
    return first == second


def agree(first: Entities, second: Entities, keys: Sequence[str] = ACQUISITION_KEYS) -> bool:
    return all(same_label(key, first.get(key), second.get(key)) for key in keys)


def fits(name: str, entities: Entities, key: str) -> bool:
    """Whether a run has every entity that `name`, from the setting `key`, gives."""
    wanted = {k: v for k, v in parse_name(name).items() if k not in _NOT_INHERITED}
    if not wanted:
        raise SettingsError(f"'{name}' in {key} names no run.", "Write it as sub-01_task-a_run-2.")
    return all(same_label(entity, label, entities.get(entity)) for entity, label in wanted.items())


@dataclass(frozen=True)
class BidsFile:
    path: Path
    entities: Entities

    def get(self, key: str) -> str | None:
        return self.entities.get(key)


class Index:
    """The files of one participant. Nothing else is visited, and nothing written."""

    def __init__(self, root: Path, subject: str) -> None:
        self.root = root
        self.subject = subject
        self._listings: dict[Path, list[BidsFile]] = {}

    def _listing(self, folder: Path) -> list[BidsFile]:
        if folder not in self._listings:
            refuse_broken_links(folder)
            # Nothing at the top that is named after a participant can be inherited.
            names = names_in(folder, (".", "sub-") if folder == self.root else (".",))
            self._listings[folder] = [
                BidsFile(folder / name, parse_name(name)) for name in names if "." in name
            ]
        return self._listings[folder]

    def _folders(self, session: str | None, datatype: str) -> list[Path]:
        """From the root down to a data folder."""
        subject = self.root / f"sub-{self.subject}"
        above = [self.root, subject, *([subject / f"ses-{session}"] if session else [])]
        return [*above, above[-1] / datatype]

    def sessions(self) -> list[str]:
        names = names_in(self.root / f"sub-{self.subject}")
        return [name.removeprefix("ses-") for name in names if name.startswith("ses-")]

    def files(self, datatype: str) -> Iterator[BidsFile]:
        for session in [None, *self.sessions()]:
            for file in self._listing(self._folders(session, datatype)[-1]):
                if file.get("subject") == self.subject:
                    from_folder = {"session": session} if session else {}
                    yield BidsFile(file.path, {**from_folder, **file.entities})

    def inherited(
        self, entities: Entities, datatype: str, suffix: str, extension: str
    ) -> list[Path]:
        """The files that apply under BIDS' inheritance principle, the most specific last."""
        found = []
        for folder in self._folders(entities.get("session"), datatype):
            applicable = [
                file
                for file in self._listing(folder)
                if file.path.name.endswith(suffix + extension)
                and file.get("suffix") in (suffix, None)
                and _unparsed(file.entities) <= _unparsed(entities) | {"eeg", "bold"}
                and all(
                    same_label(key, value, entities.get(key))
                    for key, value in file.entities.items()
                    if key not in _NOT_INHERITED
                )
            ]
            found += [file.path for file in sorted(applicable, key=lambda f: len(f.entities))]
        return found

    def nearest(self, entities: Entities, datatype: str, suffix: str) -> Path | None:
        """The most specific table with this suffix."""
        return next(reversed(self.inherited(entities, datatype, suffix, ".tsv")), None)

    def validation_warnings(self) -> list[str]:
        from bids_validator import BIDSValidator

        warnings = []
        description = self.root / "dataset_description.json"
        try:
            read_json(description)
        except (DataError, MissingInputError) as error:
            warnings.append(f"BIDS validation: {description.name}: {error.cause}")
        validator = BIDSValidator()
        invalid = [
            file.path.name
            for datatype in ("eeg", "func")
            for file in self.files(datatype)
            if not validator.is_bids(f"/{file.path.relative_to(self.root).as_posix()}")
        ]
        if invalid:
            warnings.append(
                f"BIDS validation: {count(len(invalid), 'file')} with a name that BIDS does not "
                f"define: {listing(invalid, most=3)}."
            )
        return warnings
