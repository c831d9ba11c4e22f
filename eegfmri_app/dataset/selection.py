"""What the user asked to analyse: where it is, and which part of it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegfmri_app.core.entities import SHORT_NAMES
from eegfmri_app.core.text import read_json
from eegfmri_app.core.words import suggestion
from eegfmri_app.dataset.index import BidsFile, entity_names, same_label
from eegfmri_app.errors import DataError, SettingsError

_SHORT_NAMES = {short: name for name, short in SHORT_NAMES.items()} | {"resolution": "res"}
# A filter file written for fMRIPrep may also describe these, which we do not read.
_OTHER_QUERIES = ("t2w", "flair", "fmap", "sbref", "roi", "pet", "asl")

Filter = Mapping[str, Sequence[Any]]


def _labels(key: str, given: Any, path: Path) -> list[Any]:
    """One entity's values. One that can match no file would drop runs in silence."""
    labels = []
    for value in given if isinstance(given, list) and given else [given]:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, str):
            value = value.strip().removeprefix(f"{SHORT_NAMES.get(key, key)}-")
        is_label = not isinstance(value, bool) and re.fullmatch(r"[A-Za-z0-9+]+|\*", str(value))
        if not is_label:
            raise SettingsError(
                f"{value!r} is no label of '{key}'.",
                'Give letters and digits, null for files without it, or "*" for those with it.',
                path,
            )
        labels.append(value)
    return labels


def read_filters(path: Path) -> dict[str, Filter]:
    """An fMRIPrep-style filter file: null means that an entity is absent, and "*" present."""
    try:
        content = read_json(path)
    except DataError as error:
        raise SettingsError(error.cause, error.remedy, path) from error
    filters: dict[str, Filter] = {}
    for query, entities in content.items():
        if query.lower() in _OTHER_QUERIES:
            continue
        if query.lower() not in ("bold", "eeg", "t1w") or not isinstance(entities, dict):
            raise SettingsError(
                f"'{query}' is not a filter.", 'Write it as {"bold": {"run": [1, 2]}}.', path
            )
        wanted = {str(_SHORT_NAMES.get(key, key)): value for key, value in entities.items()}
        for key in wanted.keys() - entity_names():
            raise SettingsError(f"'{key}' is no entity.", suggestion(key, entity_names()), path)
        filters[query.lower()] = {
            key: _labels(key, value, path)
            for key, value in wanted.items()
            if key not in ("datatype", "suffix", "extension")
        }
    return filters


@dataclass(frozen=True)
class Selection:
    bids_dir: Path
    derivatives: Sequence[Path] = ()  # empty: look in the usual places
    sessions: Sequence[str] = ()  # empty: all
    tasks: Sequence[str] = ()
    filters: Mapping[str, Filter] = field(default_factory=dict)

    def includes(self, session: str | None, task: str | None) -> bool:
        return (not self.sessions or session in self.sessions) and (
            not self.tasks or task in self.tasks
        )

    def passes(self, file: BidsFile, query: str, ignore: Sequence[str] = ()) -> bool:
        return all(
            any(
                file.get(key) is not None
                if value == "*"
                else same_label(key, file.get(key), None if value is None else str(value))
                for value in values
            )
            for key, values in self.filters.get(query, {}).items()
            if key not in ignore
        )
