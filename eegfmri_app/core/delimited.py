"""Where a table's header is, and what separates its columns."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEADER_SEARCH_ROWS = 20
_SAMPLE_ROWS = 60
_UNIT = re.compile(r"\(.*\)|\[.*\]")


@dataclass(frozen=True)
class Row:
    line: int  # on which it ends, from 1
    cells: list[str]  # up to the last that is filled
    n_lines: int  # more than one if a quotation mark was left open


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Row
    has_row_names: bool  # in a first column that the header leaves out, as R writes them


def rows_of(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank."""
    spaced = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(
        spaced if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    previous = 0
    for cells in reader:
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield Row(reader.line_num, cells, reader.line_num - previous)
        previous = reader.line_num


def _with_units_joined(header: Row) -> Row:
    """Split at spaces, 'onset (s)' is still one name."""
    names: list[str] = []
    for cell in header.cells:
        if names and _UNIT.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return Row(header.line, names, header.n_lines)


def _has_row_names(header: Row, body: Sequence[Row], separator: str) -> bool:
    if len(body) < 2 or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    first = [row.cells[0].strip() for row in body]
    # A decimal comma would give a comma-separated row a cell too many as well.
    numbered = separator != "," and first == [str(n + 1) for n in range(len(body))]
    # R writes a column named 'Left A' as Left.A, and leaves the row's name as it is.
    rows, columns = ([re.sub(r"[\W_]", "", x) for x in own] for own in (first, header.cells))
    return (numbered and len(body) > 2) or rows == columns[: len(body)]


def _layout(
    sample: Sequence[Row], separator: str, is_key: Callable[[str], bool] | None
) -> Layout | None:
    for index, row in enumerate(sample[:_HEADER_SEARCH_ROWS]):
        header, body = _with_units_joined(row) if separator == " " else row, sample[index + 1 :]
        has_row_names = _has_row_names(header, body, separator)
        if is_key:
            is_header = any(map(is_key, header.cells))
        else:
            ((usual_width, _),) = Counter(len(each.cells) for each in sample).most_common(1)
            is_header = has_row_names or len(row.cells) >= usual_width
        if not is_header:
            continue
        if separator == " " and body and all(len(each.cells) < len(header.cells) for each in body):
            return None  # a name holds a space, and the values would land under the wrong ones
        return Layout(separator, header, has_row_names)
    return None


def _splits_evenly(sample: Sequence[Row], line: int) -> bool:
    """Whether the row on `line` has several cells, and most rows below it as many."""
    widths = [len(row.cells) for row in sample if row.line >= line]
    return len(widths) > 1 and widths[0] > 1 and widths[1:].count(widths[0]) >= len(widths) / 2


def find_layout(lines: Sequence[str], is_key: Callable[[str], bool] | None) -> Layout | None:
    """By the first separator that yields a header.

    The header is the first row with a cell that `is_key`, or without that the first full row.
    """
    single_column = None
    tried: list[list[Row]] = []
    for separator in _SEPARATORS:
        sample = list(islice(rows_of(lines, separator), _SAMPLE_ROWS))
        layout = _layout(sample, separator, is_key)
        # In a table of tabs, a comma or a space within a name separates nothing.
        if layout and not any(_splits_evenly(each, layout.header.line) for each in tried):
            if len(layout.header.cells) > 1:
                return layout
            single_column = single_column or layout
        tried.append(sample)
    return single_column
