"""Text files and the sheets of workbooks: a few rows at a time, or the whole table."""

import csv
import datetime
import io
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count, islice
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile

import pandas as pd

from mediaepi.case_files import archives, decoding, parsing
from mediaepi.case_files.cells import Row, clean, table_of
from mediaepi.case_files.layout import Layout, find_layout
from mediaepi.case_files.plan import plan_from
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling.numerals import Stored
from mediaepi.errors import invalid, listed, remedy, unknown

_SEPARATORS = ("\t", ";", ",", "|", "，", " ")
_SMALL = 10**6  # bytes, up to which every cell is seen as text
_SAMPLED_LINES, _SAMPLED_CELLS = 1000, 20_000


@contextmanager
def opened(file: Path, request: Request) -> Iterator["Sheet | TextFile"]:
    with archives.unpacked(file) as (stream, size, is_workbook):
        if is_workbook:
            yield _chosen_sheet(stream, request)
        elif request.sheet is not None:
            raise ValueError(remedy("this is a text file, not a workbook; leave out {sheet}"))
        else:
            with decoding.text_of(stream, request) as text:
                yield TextFile(text, size, request)


class Sheet:
    separator = proven_mark = ""

    def __init__(self, sheet: Any) -> None:
        grid = [[_as_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
        for merged in sheet.merged_cells.ranges:
            # A label or date merged downwards belongs to each row. A count must not be repeated.
            column, first = merged.min_col - 1, merged.min_row - 1
            for row in grid[first + 1 : merged.max_row]:
                if not isinstance(grid[first][column], Stored):
                    row[column] = grid[first][column]
        self._rows = [Row(line, cells) for line, cells in enumerate(grid, 1) if any(cells)]

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def table(self, layout: Layout, request: Request) -> tuple[pd.DataFrame, list[Row]]:
        return table_of([row for row in self._rows if row.line > layout.header.line], layout.names), []


def _chosen_sheet(stream: IO[bytes], request: Request) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(stream, data_only=True)
    except (BadZipFile, KeyError, OSError, SyntaxError, EOFError, zlib.error):
        raise ValueError("this is an archive, but no sound xlsx workbook; save it as .xlsx or CSV") from None
    sheets = {sheet.title: Sheet(sheet) for sheet in book.worksheets}
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise ValueError(unknown("sheet", request.sheet, sheets))
        return sheets[request.sheet]
    filled = [name for name, sheet in sheets.items() if any(sheet.rows())] or list(sheets)
    layouts = {}
    for name in filled:
        with suppress(ValueError):
            layouts[name] = find_layout(sheets[name].rows(), request)
    tables = [name for name, layout in layouts.items() if not layout.is_by_period] or list(layouts)
    if len(tables or filled) != 1:
        raise ValueError(f"there are several sheets: {listed(filled)}; " + remedy("choose one with {sheet}"))
    return sheets[(tables or filled)[0]]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    return "" if value is None else clean(str(value))


class TextFile:
    proven_mark = ""  # by the columns that pandas has parsed, whose spelling is lost

    def __init__(self, text: IO[str], size: int, request: Request) -> None:
        self._text, self._size, start = text, size, text.read(1 << 20).lstrip("\ufeff")
        declared = re.match(r'"?sep=(.)"?\n', start, re.IGNORECASE)
        self._first = 2 if declared else 1
        self.separator = request.separator or (declared[1] if declared else _separator(start))
        if not isinstance(self.separator, str) or len(self.separator) != 1:
            raise invalid("separator", "be one character", request.separator)
        if request.is_line_list and self.separator == " " and re.match(r"\w+\n", start):
            self.separator = "\t"  # there is one column, and the spaces are within its dates

    def rows(self, lines: Iterable[int] | None = None) -> Iterator[Row]:
        """Those that are not empty: all, or those that begin in these lines, which must ascend."""
        passed = self._text.seek(0)
        for line in count(self._first) if lines is None else lines:
            if line <= passed:
                continue
            if not (text := next(islice(self._text, line - passed - 1, None), "")):
                return
            reader = _reader(chain([text.lstrip("\ufeff")], self._text), self.separator)
            try:
                cells = next(reader)
                if reader.line_num > 1 and any(
                    _holds_rows(cell, self.separator, len(cells)) for cell in cells
                ):
                    raise csv.Error("a quotation mark is not closed")
            except csv.Error as error:
                raise ValueError(f"line {line} cannot be split into cells: {error}") from None
            passed = line - 1 + reader.line_num
            if any(cells := list(map(clean, cells))):
                yield Row(line, cells, text.startswith('"'))

    def table(self, layout: Layout, request: Request) -> tuple[pd.DataFrame, list[Row]]:
        """Also gives the rows that may be longer or shorter than the header."""
        with suppress(pd.errors.ParserError):  # it would not name the line
            if self.separator.isascii():  # as pandas needs
                plan = plan_from(self._sample(layout), layout, request)
                table, uneven = parsing.parse(self._text, self.separator, layout, plan)
                self.proven_mark = plan.decimal
                return table, list(self.rows(table.index[uneven]))
        rows = [row for row in self.rows() if row.line > layout.header.line]
        return table_of(rows, layout.names), rows

    def _sample(self, layout: Layout) -> list[Row]:
        """Rows from all over a large file, and its last ones."""
        if self._size < _SMALL:
            return []
        step = self._size // min(_SAMPLED_LINES, _SAMPLED_CELLS // len(layout.names) + 1)
        lines, end = [], ""
        self._text.seek(0)
        while block := self._text.read(step):
            lines += block.split("\n", 2)[1:-1]
            end = (end + block)[-10_000:]
        lines = [line for line in lines + end.split("\n")[1:][-20:] if len(line) < csv.field_size_limit()]
        return layout.body[:300] + [Row(0, next(_reader([line], self.separator))) for line in lines]


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines has swallowed rows of the table."""
    return any(
        line.count(separator) >= max(width - 1, 1) and re.search(r"\d", line)
        for line in cell.splitlines()[1:]
    )


def _reader(lines: Iterable[str], separator: str) -> Any:
    stripped = (line.strip() + "\n" for line in lines) if separator == " " else lines
    return csv.reader(stripped, delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The one that splits the most lines into the same number of cells."""

    def agreeing_lines(separator: str) -> int:
        try:
            rows = list(islice(_reader(io.StringIO(text), separator), 200))
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    counts = {separator: agreeing_lines(separator) for separator in _SEPARATORS}
    # Spaces and commas also stand inside dates and numbers, so the earlier separator wins a near tie.
    return next(mark for mark, count in counts.items() if count >= 0.6 * max(counts.values()))
