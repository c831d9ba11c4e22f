"""When each recording and BOLD run began, from acq_time in scans.tsv."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from pathlib import Path

from eegfmri_app.core.text import read_table
from eegfmri_app.core.words import listing
from eegfmri_app.dataset.index import Entities, Index, agree, parse_name
from eegfmri_app.dataset.subjects import names_in
from eegfmri_app.errors import AppError

_DATE_ONLY = re.compile(r"\d{4}-?\d\d-?\d\d")
_CLOCK_TIME = re.compile(r"\d\d:\d\d")
_ANY_DAY = date(1900, 1, 1)


@dataclass(frozen=True)
class Row:
    """One line of a scans.tsv that has a time of day."""

    table: Path
    line: int
    path: Path  # of the file that it describes
    entities: Entities
    began: datetime

    @property
    def seconds(self) -> float:
        """A time without a zone is counted as if it were UTC."""
        return self.began.replace(tzinfo=self.began.tzinfo or UTC).timestamp()

    def __str__(self) -> str:
        return f"{self.path.name} (line {self.line}, {self.began.isoformat(timespec='seconds')})"


@dataclass
class ScansTable:
    """The rows of all of one participant's tables."""

    rows: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def find(self, suffix: str, entities: Entities) -> Row | None:
        """The row of a run's `eeg` or `bold`; of several echoes, the first."""
        own = [row for row in self.rows if row.entities["suffix"] == suffix]
        return next((row for row in own if agree(row.entities, entities)), None)


def _moment(text: str) -> datetime | None:
    """None without a time of day. Midnight is what is left when the time was taken out."""
    if not text or _DATE_ONLY.fullmatch(text):
        return None
    if _CLOCK_TIME.match(text):
        moment = datetime.combine(_ANY_DAY, time.fromisoformat(text))
    else:
        moment = datetime.fromisoformat(text)
    return None if moment.time() == time(0) else moment


def _add(path: Path, session: str | None, scans: ScansTable) -> None:
    table, unread, suffixes = read_table(path, "filename"), [], set()
    for line, name, text in zip(
        table.lines, table.text("filename"), table.text("acq_time"), strict=True
    ):
        file = path.parent / name.replace("\\", "/")
        entities = ({"session": session} if session else {}) | parse_name(file.name)
        if entities.get("suffix") not in ("eeg", "bold"):
            continue
        suffixes.add(entities["suffix"])
        try:
            began = _moment(text)
        except ValueError:
            unread.append(f"'{text}' on line {line}")
            continue
        if began:
            scans.rows.append(Row(path, line, file, entities, began))
    if unread and len(suffixes) > 1:
        scans.warnings.append(
            f"{path.name}: acq_time has {listing(unread, most=2)}, so those runs were not checked "
            "against their pairs. Write times as 2024-03-01T14:05:30."
        )


def _without_placeholders(rows: list[Row]) -> list[Row]:
    """Two runs cannot begin at once in one device, so such a time is the session's."""

    def start(row: Row) -> tuple[object, ...]:
        return row.entities["suffix"], row.entities.get("session"), row.began

    runs = {(start(row), row.entities.get("task"), row.entities.get("run")) for row in rows}
    runs_at = Counter(run[0] for run in runs)
    return [row for row in rows if runs_at[start(row)] == 1]


def is_scans_table(path: Path, subject: str) -> bool:
    """By its name and its folder."""
    is_named = re.fullmatch(rf"(sub-{subject}_)?(ses-[^_]+_)?scans\.tsv", path.name)
    return bool(is_named) and path.parent.name.startswith(("sub-", "ses-"))


def read_scans(index: Index) -> ScansTable:
    """Read a participant's scans.tsv and those of their sessions. Faults are only warnings."""
    scans, top = ScansTable(), index.root / f"sub-{index.subject}"
    folders = {top / f"ses-{session}": session for session in index.sessions()}
    for folder in [*folders, top]:
        for name in names_in(folder):
            if not is_scans_table(folder / name, index.subject):
                continue
            try:
                _add(folder / name, folders.get(folder), scans)
            except AppError as error:
                scans.warnings.append(
                    f"Pairs were not checked against {name}: {error.cause} {error.remedy}"
                )
    scans.rows = _without_placeholders(scans.rows)
    return scans
