"""Which rows of a file are data, and which of those are wanted."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mediaepi.arguments import Mask
from mediaepi.case_files.cells import clean, distinct, has, has_any, named, respelt, texts_of
from mediaepi.case_files.layout import Layout
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import dates, numerals, periods, words
from mediaepi.errors import listed, quoted, remedy, unknown

_NOTE = re.compile(r"[#*]\s|\D+[:：]")  # "Source: ...", "* provisional"
_CLOCK, _MANY_STAMPS = re.compile(r"[T ]\d\d:\d\d"), 10_000  # without it, they are few distinct days


def _take(table: pd.DataFrame, kept: Mask) -> pd.DataFrame:
    """Footnotes are cut off without a copy."""
    return table.iloc[: kept.sum()] if kept[: kept.sum()].all() else table[kept]


def body_of(table: pd.DataFrame, layout: Layout, request: Request) -> tuple[pd.DataFrame, str]:
    """The rows that are neither empty nor the header again, with the times in one column; and its name."""
    time, headers = layout.key, dict(zip(layout.names, layout.header.cells, strict=True))
    has_stamps = layout.dated and layout.time and not (request.date_format or layout.twins)
    if has_stamps and table[time].dtype == object and len(table) > _MANY_STAMPS:
        table[time] = respelt(table[time], lambda cell: _CLOCK.split(cell, 1)[0])
    dropped = has(table[time], ("", headers[time]).__contains__)
    for name, header in headers.items() if dropped.any() else ():
        dropped[dropped] = has(table[name][dropped], ("", header).__contains__)
    table = _take(table, ~(dropped | table.index.isin(request.skip) if request.skip else dropped))
    for twin in layout.twins:
        if not np.array_equal(texts_of(table[twin]), texts_of(table[time])):
            names = listed([quoted(name) for name in (time, *layout.twins)])
            raise ValueError(f"several columns hold dates: {names}; " + remedy("choose one with {date}"))
    if layout.days:
        return _from_wide(table, {name: headers[name] for name in layout.days}), "date"
    if layout.parts:
        time = "date" if len(layout.parts) == 3 else "-".join(layout.parts)
        groups = table.groupby(layout.parts, observed=True, sort=False).ngroup()
        rows = table[layout.parts][~groups.duplicated()].to_numpy()
        cells = ["-".join(clean(cell).removesuffix(".0") for cell in row).strip("-") for row in rows]
        table = table.assign(**{time: pd.Categorical(cells).take(groups)})
    return table, time


def _from_wide(table: pd.DataFrame, days: dict[str, str]) -> pd.DataFrame:
    """A table with a column for each date, as one with a row for each. Rows without a count are left out."""
    counts = table[list(days)].to_numpy().ravel()
    long = table.drop(columns=list(days)).iloc[np.arange(len(table)).repeat(len(days))]
    long = long.assign(
        date=pd.Categorical(list(days.values())).take(np.tile(np.arange(len(days)), len(table))),
        value=pd.Series(counts, long.index, counts.dtype, copy=False),
    )
    return _take(long, has(long["value"], bool).reshape(-1, len(days)).any(1).repeat(len(days)))


def data_rows(
    table: pd.DataFrame, time: str, layout: Layout, short: list[int], request: Request
) -> pd.DataFrame:
    """Without units, notes and totals. A row with counts and a faulty date stays, to be reported."""

    def is_time(cell: str) -> object:
        return dates.readings(cell, request.date_format) or numerals.is_number(cell) or periods.reading(cell)

    def says_total(cell: str) -> bool:
        return words.mentions(cell, words.TOTAL)

    kept = has(table[time], is_time)
    if kept.all():
        return table
    own, others = table[time][~kept], table[~kept].drop(columns=[time, *layout.parts])
    is_whole, begun = ~own.index.isin(short), has(own, re.compile(r"\d").match)
    headers = has(own, words.names_time) & is_whole & (own.index > table.index[kept.argmax()])
    if headers.any() and kept.any():
        lines = range(own.index[headers][0], table.index[-1] + 1)
        advice = remedy("leave one out, as with {skip}", skip=lines)
        raise ValueError(f"line {lines[0]} begins another table; " + advice)
    if request.is_line_list:  # a case needs neither a date nor a number
        first = table.iloc[:, 0][~kept]
        kept[~kept] = begun | is_whole & ~has(first, lambda c: _NOTE.match(c) or c.casefold() in words.TOTAL)
    else:
        is_note = has(own, _NOTE.match) | has(own, says_total) | ~begun & has_any(others, says_total)
        kept[~kept] = ~is_note & (has_any(others, numerals.is_number) | begun & has_any(others, bool))
    return _take(table, kept)


def matching(table: pd.DataFrame, where: Mapping[str, list[object]]) -> pd.DataFrame:
    for name, values in where.items():
        (codes, cells), kept = distinct(table[named(table.columns, name, "where")]), set()
        for value in values:
            if not (found := _equal_cells(cells, value)):
                shown = [cell or "''" for cell in cells[:10_000]]
                raise ValueError(f"where: in column {quoted(name)}, {unknown('value', value, shown)}")
            kept.update(found)
        table = table[np.array([cell in kept for cell in cells], bool)[codes]]
    if not len(table):
        raise ValueError("no row of data is left")
    return table


def _equal_cells(cells: list[str], value: object) -> list[str]:
    text = "" if value is None or value != value else clean(str(value))
    if not isinstance(value, str) and numerals.is_number(text):
        point, comma = ([c for c in cells if numerals.readings(c)[mark] == float(text)] for mark in (0, 1))
        return point or comma
    return [text] if text in cells else [cell for cell in cells if words.folded(cell) == words.folded(text)]
