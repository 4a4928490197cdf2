"""Which rows of a table are wanted, and what to do with several for one date."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from mediaepi.case_files import dates, numerals, words
from mediaepi.case_files.layout import Table, position
from mediaepi.case_files.sources import Row, Stored, clean
from mediaepi.errors import listed, quoted, remedy, unknown

if TYPE_CHECKING:
    import pandas as pd


_NOTE = re.compile(r"[#*]\s|\D+[:：]")  # "Source: ...", "* provisional"


def several(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple | set | frozenset | range) else [value]


def data_rows(table: Table, pattern: str | None) -> list[Row]:
    """Without units, notes and totals. A row with counts and a faulty date stays, to be reported."""

    def is_data(row: Row) -> bool:
        time = row.cell(table.time)
        if dates.readings(time, pattern) or numerals.is_number(time):
            return True
        labels = [time] if re.match(r"\d", time) else row.cells  # a region may be called "Total"
        if _NOTE.match(time) or any(words.mentions(cell, words.TOTAL) for cell in labels):
            return False
        if words.names_time(time) and row.line > first and len(row.cells) >= len(table.names):
            advice = remedy("leave one out, as with {skip}", skip=range(row.line, table.rows[-1].line + 1))
            raise ValueError(f"line {row.line} begins another table; " + advice)
        others = [cell for i, cell in enumerate(row.cells) if i != table.time]
        return any(map(numerals.is_number, others)) or bool(re.match(r"\d", time) and any(others))

    first = next((row.line for row in table.rows if re.search(r"\d", row.cell(table.time))), math.inf)
    return [row for row in table.rows if is_data(row)]


def in_year(table: Table, year: int) -> Table:
    """The table with the year added to its dates."""
    if table.dated:
        name = quoted(table.names[table.time])
        raise ValueError(f"the dates in column {name} have years; " + remedy("drop {year}"))
    rows = []
    for row in table.rows:
        cell = row.cell(table.time)
        if isinstance(cell, Stored):
            raise ValueError(f"line {row.line}: the date {cell} is stored as a number, so 3.10 would be 3.1")
        full = dates.with_year(cell, year) or cell
        rows.append(Row(row.line, [*row.cells[: table.time], full, *row.cells[table.time + 1 :]]))
    return replace(table, dated=True, rows=rows)


def check_one_year(rows: list[Row], days: Sequence[Any]) -> None:
    for row, (before, after) in zip(rows[1:], pairwise(days), strict=True):
        if abs((after - before).days) > 300:
            raise ValueError(f"the dates seem to pass into another year in line {row.line}; add their years")


def matching(table: Table, where: Mapping[str, object]) -> list[Row]:
    rows = table.rows
    for name, wanted in where.items():
        column = position(table.names, name, "where")
        present = list(dict.fromkeys(row.cell(column) for row in rows))
        kept: set[str] = set()
        for value in several(wanted):
            found = _equal_cells(present, value)
            if not found:
                shown = [cell or "''" for cell in present]
                raise ValueError(f"where: in column {quoted(name)}, {unknown('value', value, shown)}")
            kept.update(found)
        rows = [row for row in rows if row.cell(column) in kept]
    if not rows:
        raise ValueError("no row of data is left")
    return rows


def _equal_cells(cells: list[str], value: object) -> list[str]:
    if value is None or value != value:
        value = ""
    text = clean(str(value))
    if not isinstance(value, str) and numerals.is_number(text):
        point, comma = ([c for c in cells if numerals.readings(c).get(mark) == float(text)] for mark in ".,")
        return point or comma
    return [text] if text in cells else [cell for cell in cells if words.folded(cell) == words.folded(text)]


def one_row_a_date(
    frame: pd.DataFrame, table: Table, rows: list[Row], repeated: str | None, notes: list[str]
) -> pd.DataFrame:
    """`frame` holds `rows`, in their order."""
    if frame.index.is_unique:
        return frame
    if repeated is None:
        first = frame.index[frame.index.duplicated()][0]
        clashing = [row for row, same in zip(rows, frame.index == first, strict=True) if same]
        raise ValueError(_several_rows(table, clashing, rows))
    if repeated != "sum":
        return frame[~frame.index.duplicated(keep=repeated)]
    labels = {cell for row in rows for cell in row.cells}
    if totals := sorted(cell for cell in labels if words.folded(cell) in words.TOTAL):
        notes.append(f"the sums include rows marked {quoted(totals[0])}, which may count the others again")
    numbers = frame.select_dtypes("number")
    if numbers.columns.empty:
        raise ValueError(
            remedy("{repeated} finds no column of numbers to add; ", repeated="sum")
            + "if each row is one case, add a column of ones"
        )
    groups = numbers.groupby(level=0)
    sizes = groups.size()
    if sizes.nunique() > 1:
        notes.append(
            f"the sums are over {sizes.min()} to {sizes.max()} rows a date; "
            "where a row is absent and not zero, the sum is too low"
        )
    return groups.sum().mask(numbers.isna().groupby(level=0).any())


def _several_rows(table: Table, clashing: list[Row], rows: list[Row]) -> str:
    def is_label(column: int) -> bool:
        cells = {row.cell(column) for row in clashing}
        every = {row.cell(column) for row in rows}
        return len(cells) > 1 and (cells == every or not any(map(numerals.is_number, every)))

    labels = [i for i, name in enumerate(table.names) if i != table.time and name and is_label(i)]
    lines = listed([str(row.line) for row in clashing], limit=4)
    message = f"there are several rows for {quoted(clashing[0].cell(table.time))} (lines {lines})"
    combine = remedy(
        ", or combine them with {repeated:repeated='sum', 'first' or 'last'}",
        repeated=("sum", "first", "last"),
    )
    if not labels:
        return message + remedy("; choose among them with {where}") + combine
    example = {table.names[i]: str(clashing[0].cell(i)) for i in labels[:4]}
    differing = listed([quoted(table.names[i]) for i in labels])
    return (
        f"{message}, which differ in {differing}; " + remedy("choose with {where}", where=example) + combine
    )
