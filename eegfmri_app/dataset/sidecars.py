"""JSON sidecars, merged by inheritance, with the file that each value came from."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegfmri_app.core.text import read_json
from eegfmri_app.errors import DataError


class Sidecar:
    """Later files override earlier ones. Keys match in any letter case."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._entries = {
            key.strip().lower(): (value, path)
            for path in paths
            for key, value in read_json(path).items()
        }

    def value(self, key: str) -> Any:
        value = self._entries.get(key.lower(), (None,))[0]
        return None if isinstance(value, str) and value.strip().lower() in ("", "n/a") else value

    def file(self, key: str) -> Path:
        return self._entries[key.lower()][1]

    def _as_number(self, key: str, value: Any) -> float:
        try:
            number = float(value.replace(",", ".") if isinstance(value, str) else value)
        except (TypeError, ValueError):
            number = math.nan
        if isinstance(value, bool) or not math.isfinite(number):
            raise DataError(
                f"{key} holds {value!r}, which is no number.",
                "Write a plain number without a unit.",
                self.file(key),
            )
        return number

    def number(self, key: str) -> float | None:
        value = self.value(key)
        return None if value is None else self._as_number(key, value)

    def numbers(self, key: str) -> list[float]:
        values = self.value(key) or []
        items = values if isinstance(values, list) else [values]
        return [self._as_number(key, item) for item in items]
