"""Text files and workbooks as rows of cells."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from itertools import islice
from typing import Any, NamedTuple

from mediaepi.errors import invalid

_SEPARATORS = ("\t", ";", ",", "|", "，", " ")
_INVISIBLE = re.compile(r"[\x00\x1a\u200b\u200e\u200f\ufeff]")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Stored(str):
    """A number that a workbook holds as a number, so that its point is a decimal point."""


def clean(text: str) -> str:
    if text.isascii() and text.isprintable() and "  " not in text:
        return text.strip()
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def text_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _separator(text)
    if not isinstance(separator, str) or len(separator) != 1:
        raise invalid("separator", "be one character", separator)
    reader, rows, line = _reader(text, separator), [], 1
    try:
        for cells in reader:
            if reader.line_num > line and any(_holds_rows(cell, separator, len(cells)) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            rows.append(Row(line, [clean(cell) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be split into cells: {error}") from None
    return [row for row in rows if any(row.cells)], separator


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines has swallowed rows of the table."""
    return any(
        line.count(separator) >= max(width - 1, 1) and re.search(r"\d", line)
        for line in cell.splitlines()[1:]
    )


def _reader(text: str, separator: str) -> Any:
    lines = io.StringIO(text, newline=None)
    stripped = (line.strip() + "\n" for line in lines) if separator == " " else lines
    return csv.reader(stripped, delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The one that splits the most lines into the same number of cells."""

    def agreeing_lines(separator: str) -> int:
        try:
            rows = list(islice(_reader(text[:1_000_000], separator), 200))
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    counts = {separator: agreeing_lines(separator) for separator in _SEPARATORS}
    # Spaces and commas also stand inside dates and numbers, so the earlier separator wins a near tie.
    return next(mark for mark, count in counts.items() if count >= 0.6 * max(counts.values()))


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    if content.startswith((b"\x1f\x8b", b"%PDF")):
        raise ValueError("this is a compressed file or a PDF, not CSV, TSV or xlsx")
    return content.startswith(b"PK\x03\x04")


def sheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise ValueError("this is an archive, but no sound xlsx workbook; save it as .xlsx or CSV") from None
    return {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}


def _sheet_rows(sheet: Any) -> list[Row]:
    grid = [[_as_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:
        # A label or date merged downwards belongs to each row. A count must not be repeated.
        column, first = merged.min_col - 1, merged.min_row - 1
        for row in grid[first + 1 : merged.max_row]:
            if not isinstance(grid[first][column], Stored):
                row[column] = grid[first][column]
    return [Row(line, cells) for line, cells in enumerate(grid, 1) if any(cells)]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    return "" if value is None else clean(str(value))
