"""Finds the table among titles, units and footnotes: its header, its time column and its rows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from mediaepi.case_files import dates, numerals, words
from mediaepi.case_files.sources import Row, clean
from mediaepi.errors import listed, quoted, remedy, unknown

_SAMPLE = 300  # rows from the top that decide the layout


@dataclass(frozen=True)
class Table:
    """`time` is the position of the time column; `dated` says that it holds dates and not numbers."""

    names: list[str]
    time: int
    dated: bool
    rows: list[Row]


def position(names: Sequence[str], name: object, argument: str) -> int:
    """The column of that name, in any letter case if none has it exactly."""
    text = clean(str(name))
    found = [i for i, other in enumerate(names) if other == text]
    found = found or [i for i, other in enumerate(names) if words.folded(other) == words.folded(text)]
    if len(found) != 1:
        raise ValueError(f"{argument}: {unknown('column', name, names)}")
    return found[0]


def find_table(rows: list[Row], date: str | None, pattern: str | None) -> Table:
    if not rows:
        raise ValueError("the file is empty")
    rows = _without_preamble(rows, pattern)
    top = _header(rows[:_SAMPLE], pattern)
    names, body = _names(rows, top), [row for row in rows[top + 1 :] if row.cells != rows[top].cells]
    if not any(_has_data(row, pattern) for row in body):
        raise ValueError(f"there are no rows of data below the header in line {rows[top].line}")
    _check_widths(rows[top], body)
    dated = _date_columns(body[:_SAMPLE], len(names), pattern)
    if not dated and sum(bool(dates.readings(cell, pattern)) for cell in rows[top].cells) > 1:
        return _from_wide(rows[top], names, body, pattern)
    if date is not None:
        time = position(names, date, "date")
        return Table(names, time, time in dated or pattern is not None, body)
    if dated:
        return Table(names, _only_date_column(dated, names, body), True, body)
    if pattern is not None:
        raise ValueError(remedy("no column holds dates of the form {date_format}", date_format=pattern))
    return _from_parts(names, body) or Table(names, _day_column(names, body), False, body)


def _is_value(cell: str, pattern: str | None) -> bool:
    return numerals.is_number(cell) or bool(dates.readings(cell, pattern))


def _has_data(row: Row, pattern: str | None) -> bool:
    return any(_is_value(cell, pattern) for cell in row.cells)


def _is_data(row: Row, pattern: str | None) -> bool:
    """A time and a count at least. Dates without any number are the header of a wide table."""
    numbers = sum(map(numerals.is_number, row.cells))
    if any(map(words.names_time, row.cells)) and not any(dates.readings(c, pattern) for c in row.cells):
        return False
    timed = any(re.match(r"\d", cell) and not numerals.is_number(cell) for cell in row.cells)
    timed = timed or any(dates.with_year(cell, 2000) for cell in row.cells if cell[:1].isalpha())
    return numbers > 1 or (numbers == 1 and (timed or any(dates.readings(c, pattern) for c in row.cells)))


def _without_preamble(rows: list[Row], pattern: str | None) -> list[Row]:
    """Comments and details of the export can pass for data or names. A plain header below them tells."""

    def is_comment(row: Row) -> bool:
        return row.cell(0).startswith("#")

    for top, row in enumerate(rows[:_SAMPLE]):
        if is_comment(row):
            continue
        if _is_data(row, pattern) and (top >= 20 or re.match(r"\d|$", row.cell(0))):
            break
        if len(row.cells) > 1 and any(map(words.names_time, row.cells)) and not _has_data(row, pattern):
            details = [r for r in rows[:top] if is_comment(r) or _has_data(r, pattern)]
            if sum(len(r.cells) == len(row.cells) and _is_data(r, pattern) for r in details) > 2:
                break  # another table
            return [r for r in rows[:top] if r not in details] + rows[top:]
    return rows


def _header(rows: list[Row], pattern: str | None) -> int:
    """The fullest row of names above the first row of data."""
    first = next((i for i, row in enumerate(rows) if _is_data(row, pattern)), len(rows))
    if first == 0:
        raise ValueError(
            f"line {rows[0].line} holds data, and there is no header above it; add a row of names, "
            + remedy("or leave out what stands above the header with {skip}")
        )

    def merit(row: Row) -> tuple[int, bool]:
        days = sum(bool(dates.readings(cell, pattern)) for cell in row.cells)
        named = sum(words.folded(cell) not in words.MISSING for cell in row.cells)
        timed = days > 1 or any(map(words.names_time, row.cells))
        # Merged and repeated cells mark a row of groups or of units, which a word for time outweighs.
        width = named if timed else len(set(row.cells) - {""})
        return (0 if days == 1 else width + timed * (named > 1), timed)

    merits = [merit(row) for row in rows[:first]]
    best = [i for i in range(first) if merits[i] == max(merits)]
    if len({tuple(rows[i].cells) for i in best}) > 1 and max(merits)[0] > 1:
        lines = [rows[i].line for i in best]
        advice = "leave out the others, as with {skip}, or give the spelling of the dates with {date_format}"
        raise ValueError(
            f"lines {listed(list(map(str, lines)))} could each be the header; "
            + remedy(advice, skip=lines[:-1])
        )
    return best[-1]


def _names(rows: list[Row], top: int) -> list[str]:
    """Distinct names. Those that repeat or are empty take the name of their group from the row above."""
    names = [str(cell) for cell in rows[top].cells]
    above = rows[top - 1].cells if top and rows[top - 1].line == rows[top].line - 1 else []
    if len(above) == len(names) and any(above[1:]):
        groups: Iterable[str] = accumulate(above, lambda last, cell: cell or last)
        names = [
            f"{group} {name}".strip() if name and names.count(name) > 1 else name or own
            for name, own, group in zip(names, above, groups, strict=True)
        ]
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        if name and seen[name] > 1:
            names[index] = f"{name} ({seen[name]})"
    return names


def _check_widths(header: Row, body: list[Row]) -> None:
    width = len(header.cells)
    for row in body:
        if any(row.cells[width:]) and any(map(numerals.is_number, row.cells)):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but the header in line {header.line} has "
                f"{width}; "
                + remedy("put quotes round cells that hold the separator, or pass {separator} or {skip}")
            )


def _date_columns(rows: list[Row], width: int, pattern: str | None) -> list[int]:
    counts = [sum(bool(dates.readings(row.cell(i), pattern)) for row in rows) for i in range(width)]
    filled = sum(any(map(numerals.is_number, row.cells)) for row in rows)
    return [i for i, count in enumerate(counts) if count and count >= filled / 2]


def _only_date_column(dated: list[int], names: list[str], rows: list[Row]) -> int:
    plain = [i for i in dated if words.folded(names[i]) in words.DATE]
    if len(plain) == 1:
        return plain[0]
    if any(row.cell(i) != row.cell(dated[0]) for i in dated[1:] for row in rows):
        raise ValueError(
            f"several columns hold dates: {listed([quoted(names[i]) for i in dated])}; "
            + remedy("choose one with {date}")
        )
    return dated[0]


def _from_wide(header: Row, names: list[str], body: list[Row], pattern: str | None) -> Table:
    """A table with a column for each date, as one with a row for each."""
    days = [i for i, cell in enumerate(header.cells) if dates.readings(cell, pattern)]
    # A cell amid the dates that is no date is a fault to report, not a label.
    days = [i for i in range(days[0], days[-1] + 1) if header.cells[i]]
    labels = [i for i in range(len(names)) if i not in days]
    rows = [
        Row(row.line, [header.cells[day], *(row.cell(i) for i in labels), row.cell(day)])
        for row in body
        if any(row.cell(day) for day in days)
        for day in days
    ]
    return Table(["date", *(names[i] or f"column {i + 1}" for i in labels), "value"], 0, True, rows)


def _from_parts(names: list[str], body: list[Row]) -> Table | None:
    """A table whose dates are spread over the columns year, month and day."""
    plain = [words.folded(name) for name in names]
    if not {"year", "month", "day"} <= set(plain):
        return None
    parts = [plain.index(part) for part in ("year", "month", "day")]
    others = [i for i in range(len(names)) if i not in parts]
    rows = [
        Row(row.line, ["-".join(row.cell(i) for i in parts).strip("-"), *(row.cell(i) for i in others)])
        for row in body
    ]
    return Table(["date", *(names[i] for i in others)], 0, True, rows)


def _day_column(names: list[str], body: list[Row]) -> int:
    named = [i for i, name in enumerate(names) if words.names_time(name)]
    named = named or [i for i, name in enumerate(names) if words.mentions(name, words.DATE)]
    if len(named) == 1:
        return named[0]
    first = [row.cell(0) for row in body if numerals.is_number(row.cell(0))]
    if not named and names[0] and len(first) > 1 and all(map(str.isdecimal, first)):
        counted = {int(b) - int(a) for a, b in pairwise(first)} in ({1}, {-1})
        if counted or all(map(dates.compact, first)):
            return 0
    raise ValueError(
        f"cannot tell which of the columns {listed([quoted(name) for name in names])} holds the dates or "
        + remedy("day numbers; name it with {date}, and give an unusual spelling with {date_format}")
    )
