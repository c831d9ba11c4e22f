"""The one reader of users' text files, as Windows, spreadsheets and people save them."""

import codecs
import csv
import io
import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.core import touched
from eegfmri_app.errors import DataError, MissingInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_QUOTES = "'\"\u2018\u2019\u201c\u201d"
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
_HEADER_SEARCH_ROWS = 20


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
    """Trimmed cells by lower-case column name; a missing value is the empty string."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def text(self, column: str) -> list[str]:
        return self.columns.get(column, [""] * len(self))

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


def _clean(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] in _QUOTES and cell[-1] in _QUOTES:
        cell = cell[1:-1].strip()
    return "" if cell.lower() in _MISSING else cell


def column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", _clean(cell).lower())


def _rows(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Numbered rows without the blank ones."""
    if separator == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, row) for row in reader]
    return [(line, row) for line, row in rows if any(cell.strip() for cell in row)]


def _filled_width(row: list[str]) -> int:
    return max(index + 1 for index, cell in enumerate(row) if cell.strip())


def _from_header(text: str, key: str | None) -> list[tuple[int, list[str]]]:
    """Rows from the header on, split by the first separator that yields a header."""
    single_column: list[tuple[int, list[str]]] = []
    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        usual_width = Counter(_filled_width(row) for _, row in rows).most_common(1)
        for index, (_, row) in enumerate(rows[:_HEADER_SEARCH_ROWS]):
            width = _filled_width(row)
            if key in map(column_name, row) if key else width >= usual_width[0][0]:
                if width > 1:
                    return rows[index:]
                single_column = single_column or rows[index:]
                break
    return single_column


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
    try:
        rows = _from_header(text, key)
    except csv.Error as error:
        raise DataError(f"this is no table ({error}).", "Save it as TSV.", path) from error
    if not rows:
        raise DataError(
            f"it has no column named '{key}'.", "Add a header row, separated by tabs.", path
        )
    (_, header), *body = rows
    names = [column_name(cell) for cell in header[: _filled_width(header)]]
    repeated = [name for name, times in Counter(names).items() if name and times > 1]
    if repeated:
        raise DataError(f"the column '{repeated[0]}' occurs twice.", "Rename one.", path)
    for line, row in body:
        if _filled_width(row) > len(names):
            raise DataError(
                f"line {line} has {_filled_width(row)} values under {len(names)} column names.",
                "Separate the columns by tabs, one value each.",
                path,
            )
        if any("\n" in cell for cell in row):
            raise DataError(
                f"a quoted value runs over several lines, up to line {line}.",
                "Close or remove the quotation mark.",
                path,
            )
    columns = {
        name: [_clean(row[index]) if index < len(row) else "" for _, row in body]
        for index, name in enumerate(names)
        if name
    }
    return TextTable(path, columns, [line for line, _ in body], warnings)
