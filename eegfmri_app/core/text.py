"""The one reader of users' text files, as Windows, spreadsheets and people save them."""

import codecs
import csv
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.core import touched
from eegfmri_app.core.delimited import Layout, find_layout, rows_of
from eegfmri_app.core.words import column_name, listing, normal_name, unquoted
from eegfmri_app.errors import DataError, MissingInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_NAME = {"", "n/a", "#n/a"}
_NO_VALUE = {*_NO_NAME, "na", "nan", "null"}
# What follows a column's name: any unit in brackets, or a unit of time without them.
_UNIT = re.compile(
    r"_?[(\[]_?(?:in_)?(.+?)_?[)\]]|(?:,?_(?:in_)?|_?/_?|\.)(m?s|m?secs?|(?:milli)?seconds)|(ms)"
)

MAX_BYTES = 100_000_000
MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_CELLS = 10_000_000
_TOO_LARGE = "Check that it is the right file, and keep only the rows and columns that you need."


def require_file(path: Path) -> None:
    touched.note_read(path)
    if path.is_file():
        return
    if path.is_symlink():
        raise MissingInputError(
            "this is a link whose content is not here.",
            "Fetch it with `datalad get` or `git annex get`.",
            path,
        )
    raise MissingInputError("there is no such file.", "Check the path.", path)


def _decode(content: bytes) -> tuple[str, str]:
    """The text, and those of its characters that had to be taken for Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    text = content.decode(encoding, "surrogateescape" if "8" in encoding else "replace")
    stray = {
        ord(char): bytes([ord(char) - 0xDC00]).decode("cp1252", "replace")
        for char in set(re.findall("[\udc80-\udcff]", text))
    }
    text = re.sub(r"\r+\n?", "\n", text.translate(stray))
    return re.sub("[\ufeff\0\x1a]", "", text), "".join(sorted(stray.values()))


def _read(path: Path) -> tuple[str, str]:
    require_file(path)
    try:
        if path.stat().st_size > MAX_BYTES:
            raise DataError(f"it is larger than {MAX_BYTES:,} bytes.", _TOO_LARGE, path)
        return _decode(path.read_bytes())
    except OSError as error:
        raise MissingInputError(
            f"it cannot be read ({error.strerror}).", "Check its permissions.", path
        ) from error


def read_text(path: Path) -> str:
    """By its byte-order mark, else UTF-16 by its zeros, else UTF-8 with Windows-1252 strays."""
    return _read(path)[0]


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise DataError(f"this is not valid JSON ({error}).", "Mend the file.", path) from error
    if not isinstance(content, dict):
        raise DataError("it holds no JSON object.", 'Write it as {"Key": value}.', path)
    return content


@dataclass(frozen=True)
class TextTable:
    """Trimmed cells by lower-case column name."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    warnings: list[str]
    row_names: Sequence[str] = ()  # the cells of a first column that has no header

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def text(self, column: str) -> list[str]:
        """Keywords or numbers as text. n/a, NA, NaN and null give the empty string."""
        cells = self.columns.get(column, [""] * len(self))
        return ["" if cell.lower() in _NO_VALUE else cell for cell in cells]

    def names(self, column: str) -> list[str]:
        """Names that a user chose. Only n/a gives the empty string: NA and null are names."""
        cells = self.columns.get(column, [""] * len(self))
        # Spreadsheets, and our own tables, put an apostrophe before what looks like a formula.
        cells = [re.sub(r"^'(?=[=@+-])", "", cell) if cell[:1] == "'" else cell for cell in cells]
        return ["" if cell.lower() in _NO_NAME else normal_name(cell) for cell in cells]

    def with_unit(self, name: str) -> tuple[str, str]:
        """The column `name`, which may be headed like 'name (ms)'; and its unit, if it has one."""
        units = {column: unit for column in self.columns if (unit := _unit(column, name))}
        return (name, "") if name in self or not units else next(iter(units.items()))

    def numbers(self, column: str) -> np.ndarray:
        """The column as floats, NaN where missing. A decimal comma is read as a point."""
        cells = self.text(column)
        self._refuse_ambiguous_commas(column, cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if not cell:
                continue
            try:
                values[row] = float(cell.replace(",", ".").replace("\u2212", "-"))
            except ValueError:
                values[row] = np.inf
            if np.isinf(values[row]):
                raise DataError(
                    f"line {self.lines[row]} has '{cell}' under '{column}', which is no number.",
                    "Write a plain number such as 12.5, or n/a.",
                    self.path,
                )
        return values

    def _refuse_ambiguous_commas(self, column: str, cells: list[str]) -> None:
        commas = [cell for cell in cells if "," in cell]
        grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
        # Thousands separators would leave the small numbers, and only those, without a comma.
        small = any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in cells)
        if commas and ((grouped and small) or any("." in cell for cell in cells)):
            line = self.lines[cells.index(commas[0])]
            raise DataError(
                f"line {line} has '{commas[0]}' under '{column}', where the comma may mark "
                "decimals or thousands.",
                "Write numbers with a decimal point and no separators.",
                self.path,
            )


def _unit(column: str, name: str) -> str:
    match = _UNIT.fullmatch(column, len(name)) if column.startswith(name) else None
    return next(filter(None, match.groups())) if match else ""


def _lines(text: str, path: Path) -> list[str]:
    text = text.rstrip()
    if text.count("\n") >= MAX_LINES:
        raise DataError(f"it has more than {MAX_LINES:,} lines.", _TOO_LARGE, path)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise DataError(f"a line has more than {MAX_LINE_LENGTH:,} characters.", _TOO_LARGE, path)
    return lines


def _layout(lines: list[str], key: str | None, path: Path) -> Layout:
    def is_key(cell: str) -> bool:
        return column_name(cell) == key or bool(key and _unit(column_name(cell), key))

    if layout := find_layout(lines, is_key if key else None):
        return layout
    first_row = find_layout(lines, None)
    found = listing((f"'{cell:.30}'" for cell in first_row.header.cells), 8) if first_row else ""
    raise DataError(
        f"it has no column named '{key}'{found and f', only {found}'}.",
        "Name it so in a header row, separated by tabs.",
        path,
    )


def _table(lines: list[str], layout: Layout, path: Path, warnings: list[str]) -> TextTable:
    names = [column_name(cell) for cell in layout.header.cells]
    if layout.has_row_names:
        names.insert(0, "")
    if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
        raise DataError(f"the column '{repeated[0]}' occurs twice.", "Rename one.", path)
    if len(names) * len(lines) > MAX_CELLS:
        raise DataError(f"it has more than {MAX_CELLS:,} cells.", _TOO_LARGE, path)
    columns: list[list[str]] = [[] for _ in names]
    numbers = []
    for row in rows_of(lines, layout.separator):
        if row.line <= layout.header.line:
            continue
        if len(row.cells) > len(names):
            raise DataError(
                f"line {row.line} has {len(row.cells)} values under {len(names)} column names.",
                "Separate the columns by tabs, one value each.",
                path,
            )
        if row.n_lines > 1:
            raise DataError(
                f"a quoted value runs over several lines, up to line {row.line}.",
                "Close or remove the quotation mark.",
                path,
            )
        numbers.append(row.line)
        for index, column in enumerate(columns):
            column.append(unquoted(row.cells[index]) if index < len(row.cells) else "")
    named = {name: cells for name, cells in zip(names, columns, strict=True) if name}
    return TextTable(path, named, numbers, warnings, () if names[0] else columns[0])


def read_table(path: Path, key: str | None = None) -> TextTable:
    """Read a table whose header has the column `key`, skipping any title above the header."""
    text, guessed = _read(path)
    if not text.strip():
        return TextTable(path, {}, [], [f"{path.name} is empty."])
    warnings = []
    if guessed.strip("µ°"):
        warnings.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252 ({guessed[:10]}). If its "
            "names look wrong, save it as UTF-8."
        )
    lines = _lines(text, path)
    try:
        return _table(lines, _layout(lines, key, path), path, warnings)
    except csv.Error as error:
        raise DataError(f"this is no table ({error}).", "Save it as TSV.", path) from error
