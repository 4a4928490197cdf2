"""Case counts from the files that agencies publish and spreadsheets save."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mediaepi import arguments
from mediaepi.case_files import decoding, selection, sources
from mediaepi.case_files.columns import Columns
from mediaepi.case_files.layout import Table, find_table, position
from mediaepi.case_files.selection import several
from mediaepi.case_files.sources import Row
from mediaepi.errors import Message, invalid, listed, remedy, type_name, unknown

if TYPE_CHECKING:
    import pandas as pd


def read_cases(
    path: str | os.PathLike[str],
    *,
    where: Mapping[str, object] | None = None,
    columns: Sequence[str] | None = None,
    repeated: Literal["sum", "first", "last"] | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    year: int | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Collection[str] = (),
    skip: Collection[int] = (),
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Reads a table of counts from a CSV, TSV or xlsx file.

    The encoding, the separator, the header and the spelling of dates and numbers are found from the
    file. Where it could mean two things, the error names the argument that settles it.

    Args:
        path: The file.
        where: The rows to keep, as a value or a list of values by column: `{"dep": "75", "sexe": 0}`.
            `""` stands for an empty cell.
        columns: The columns to keep. Left out, all.
        repeated: What to do with several rows for one date: add them, or keep the first or the last in
            the file. A sum with a missing term is missing.
        date: The column of dates or day numbers.
        dayfirst: Whether 03/04/2020 is 3 April.
        date_format: The spelling of the dates, in the codes of `datetime.strptime`.
        year: The year, for dates that have only a day and a month.
        decimal: The decimal mark. The other of `"."` and `","` is then a thousands mark.
        missing: Further cells that stand for no value, such as `"<5"` or `"-999"`.
        skip: Lines to leave out, counted from 1.
        sheet: The sheet of a workbook.
        separator: The character between cells.
        encoding: The encoding of a text file.

    Returns:
        One row a date, ascending. The index is named `date`, or `t` if the file has day numbers. An
        empty cell is NaN, and a day that the file lacks has no row. Labels and codes stay text.

    Raises:
        ValueError: If the file is faulty or ambiguous, with the line and the remedy.
    """
    if not isinstance(path, str | os.PathLike):
        raise invalid("path", f"be the name of a file, not {type_name(path)}")
    if where is not None and not isinstance(where, Mapping):
        raise invalid("where", "map columns to values, such as {'region': 'A'}", where)
    _check_choice("repeated", repeated, ("sum", "first", "last"))
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("dayfirst", dayfirst, (True, False))
    _check_date_format(date_format, year)
    skipped = {arguments.whole("skip", line) for line in several(skip)}
    where, wanted = where or {}, None if columns is None else several(columns)
    file = Path(path).expanduser()
    content = file.read_bytes()
    notes: list[str] = []

    def table_of(rows: list[Row]) -> Table:
        table = find_table([row for row in rows if row.line not in skipped], date, date_format)
        table = replace(table, rows=selection.data_rows(table, date_format))
        return table if year is None else selection.in_year(table, arguments.whole("year", year, least=1000))

    try:
        if sources.is_workbook(content):
            tables = sources.sheets(content)
            table = table_of(tables[_sheet_name(tables, sheet, table_of)])
        elif sheet is not None:
            raise ValueError(remedy("this is a text file, not a workbook; leave out {sheet}"))
        else:
            expected = [date, *where, *(wanted or ()), *(v for vs in where.values() for v in several(vs))]
            text = decoding.decode(content, encoding, map(str, expected), notes)
            lines, separator = sources.text_rows(text, separator)
            table = table_of(lines)
        rows = selection.matching(table, where)
        _note_short_rows(table, rows, notes)
        reader = Columns(table, separator or "", decimal, [str(cell) for cell in several(missing)], notes)
        times = (
            reader.dates(rows, dayfirst, date_format)
            if table.dated
            else reader.day_numbers(rows, any_order=date is not None)
        )
        if year is not None:
            selection.check_one_year(rows, times)
        labels = {position(table.names, name, "where") for name in where}
        values = {
            name: [str(row.cell(i)) for row in rows] if i in labels else reader.values(i, rows)
            for i, name in _kept_columns(table, wanted).items()
        }
        frame = selection.one_row_a_date(_frame(times, values), table, rows, repeated, notes)
    except ValueError as error:
        raise ValueError(Message(f"{file.name}: ", error)) from None
    for note in notes:
        warnings.warn(f"{file.name}: " + note, stacklevel=2)
    return frame.sort_index()


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise invalid(name, f"be one of {listed([repr(c) for c in choices])}", value)


def _check_date_format(pattern: object, year: int | None) -> None:
    if pattern is None:
        return
    # strptime would put the dates in 1900, which has no 29 February.
    if not isinstance(pattern, str) or not re.search("%[YyGcx]", pattern) or year is not None:
        fault = Message(invalid("date_format", "have a year, as '%d.%m.%Y' has", pattern))
        raise ValueError(fault + remedy("; for dates without one, pass {year} alone"))


def _sheet_name(
    sheets: dict[str, list[Row]], sheet: str | None, table_of: Callable[[list[Row]], Table]
) -> str:
    if sheet is not None:
        if sheet not in sheets:
            raise ValueError(unknown("sheet", sheet, sheets))
        return sheet
    filled = [name for name, rows in sheets.items() if rows] or list(sheets)
    tables = []
    for name in filled:
        with suppress(ValueError):
            table_of(sheets[name])
            tables.append(name)
    if len(tables or filled) != 1:
        raise ValueError(f"there are several sheets: {listed(filled)}; " + remedy("choose one with {sheet}"))
    return (tables or filled)[0]


def _note_short_rows(table: Table, rows: list[Row], notes: list[str]) -> None:
    width = max(i for i, name in enumerate(table.names) if name) + 1
    if short := [str(row.line) for row in rows if len(row.cells) < width]:
        notes.append(f"fewer cells than the header in line {listed(short, 4)}; the last count as missing")


def _kept_columns(table: Table, wanted: list[object] | None) -> dict[int, str]:
    names = [name or f"column {i + 1}" for i, name in enumerate(table.names)]
    if wanted is None:
        kept = [i for i, name in enumerate(table.names) if name or any(row.cell(i) for row in table.rows)]
    else:
        kept = [position(names, name, "columns") for name in wanted]
    if not set(kept) - {table.time}:
        raise ValueError(remedy("there is no column besides the dates; check {separator} and {columns}"))
    return {i: names[i] for i in kept if i != table.time}


def _frame(times: Sequence[Any], values: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    import pandas as pd

    def whole_if_possible(numbers: Any) -> Any:
        whole = numbers.dtype.kind == "f" and ((numbers % 1 == 0) & (abs(numbers) < 2**53)).all()
        return numbers.astype("int64") if whole else numbers

    index = whole_if_possible(pd.Index(times, name="t" if isinstance(times[0], float) else "date"))
    frame = pd.DataFrame({name: whole_if_possible(pd.Series(cells)) for name, cells in values.items()})
    return frame.set_axis(index)
