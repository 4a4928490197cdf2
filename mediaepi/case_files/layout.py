"""Finds the table among titles, units and footnotes: its header, its time column and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from mediaepi.case_files.cells import Row, named
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import dates, numerals, periods, words
from mediaepi.errors import listed, quoted, remedy

ROW_NAMES = "row names"
_YMD = {"year", "month", "day"}
_SAMPLE, _SAMPLED_CELLS = 300, 20_000  # the rows from the top that decide, unless they are very wide


@dataclass(frozen=True)
class Layout:
    """
    Attributes:
        names: Distinct names for the columns. The first `width` reach to the last one that has a header.
        body: The first rows below the header.
        time: The column of times. `dated` says that it holds dates and not numbers.
        twins: Further columns of dates, which must say the same.
        parts: The columns of the year and of what divides it, if the dates are spread over several.
        days: The columns of counts, if the table has one for each date.
    """

    header: Row
    names: list[str]
    width: int
    body: list[Row]
    time: str = ""
    dated: bool = False
    twins: Sequence[str] = ()
    parts: Sequence[str] = ()
    days: Sequence[str] = ()

    @property
    def key(self) -> str:
        """A column in which each row of data has a digit."""
        return self.time or (self.parts or self.days)[-1]

    @property
    def is_by_period(self) -> bool:
        """Whether weeks or months are all that it has."""
        is_numbered = self.time and any(map(numerals.is_number, self.column(self.time)))
        return not (self.dated or len(self.parts) == 3 or is_numbered)

    def column(self, name: str) -> list[str]:
        i = self.names.index(name)
        return [row.cell(i) for row in self.body if row.cell(i)]


def find_layout(source: Iterable[Row], request: Request) -> Layout:
    rows, pattern = [], request.date_format
    for row in source:
        rows += [] if row.line in request.skip else [row]
        if len(rows) >= min(2 * _SAMPLE, max(25, _SAMPLED_CELLS // len(row.cells))):
            break
    if not rows:
        raise ValueError("the file is empty")
    rows = _without_preamble(rows, pattern)
    top = _header(rows[:_SAMPLE], request)
    header, body = rows[top], [row for row in rows[top + 1 :] if row.cells != rows[top].cells]
    if not (body if request.is_line_list else any(_has_data(row, pattern) for row in body)):
        raise ValueError(f"there are no rows of data below the header in line {header.line}")
    names, dated = _names(rows, top), _date_columns(body[:_SAMPLE], len(header.cells) + 1, request)
    if _has_row_names(header, body, dated):
        header, names = header._replace(cells=["", *header.cells]), [ROW_NAMES, *names]
    check_widths(header, body)
    width = max((i + 1 for i, name in enumerate(names) if name), default=1)
    # A column without a name is numbered in the table that has one first column for year, month and day.
    merged = _YMD if not dated and request.date is None and _YMD.issubset(map(words.folded, names)) else set()
    numbers = accumulate(words.folded(name) not in merged for name in names)
    names = _distinct([name or f"column {i + bool(merged)}" for name, i in zip(names, numbers, strict=True)])
    layout = Layout(header, names, width, body)
    return _with_times(layout, [names[i] for i in dated if i < len(names)], request)


def _is_value(cell: str, pattern: str | None) -> bool:
    return numerals.is_number(cell) or bool(dates.readings(cell, pattern))


def _has_data(row: Row, pattern: str | None) -> bool:
    return any(_is_value(cell, pattern) for cell in row.cells)


def _is_data(row: Row, pattern: str | None) -> bool:
    """A time and a count at least. Dates without any number are the header of a wide table."""
    others = [cell for cell in row.cells if not numerals.is_number(cell)]
    numbers = len(row.cells) - len(others)
    if any(map(words.names_time, others)) and not any(dates.readings(c, pattern) for c in row.cells):
        return False
    timed = any(re.match(r"\d", cell) for cell in others)
    timed = timed or any(
        dates.with_year(cell, 2000) or periods.reading(cell) for cell in row.cells if cell[:1].isalpha()
    )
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
        if len(row.cells) > 1 and not _has_data(row, pattern) and any(map(words.names_time, row.cells)):
            details = [r for r in rows[:top] if is_comment(r) or _has_data(r, pattern)]
            if sum(len(r.cells) == len(row.cells) and _is_data(r, pattern) for r in details) > 2:
                break  # another table
            return [r for r in rows[:top] if r not in details] + rows[top:]
    return rows


def _header(rows: list[Row], request: Request) -> int:
    """The fullest row of names above the first row of data."""
    pattern, usual = request.date_format, Counter(len(row.cells) for row in rows).most_common(1)[0][0]

    def is_data(row: Row) -> bool:
        return (
            len(row.cells) >= usual and _has_data(row, pattern)
            if request.is_line_list
            else _is_data(row, pattern)
        )

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    if request.is_line_list and (full := [i for i in range(first) if sum(map(bool, rows[i].cells)) >= usual]):
        return full[0]  # the rows below it may be cases without a date
    if first == 0:
        raise ValueError(
            f"line {rows[0].line} holds data, and there is no header above it; add a row of names, "
            + remedy("or leave out what stands above the header with {skip}")
        )

    def merit(row: Row) -> tuple[int, bool, bool]:
        days = sum(bool(dates.readings(cell, pattern)) for cell in row.cells)
        filled = sum(words.folded(cell) not in words.MISSING for cell in row.cells)
        timed = days > 1 or any(map(words.names_time, row.cells))
        # Merged and repeated cells mark a row of groups or of units, which a word for time outweighs.
        width = filled if timed else len(set(row.cells) - {""})
        return (
            0 if days == 1 else width + timed * (filled > 1),
            timed,
            any(map(words.calendar_unit, row.cells)),
        )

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
    """Names that repeat or are empty take the name of their group from the row above."""
    names = [str(cell) for cell in rows[top].cells]
    above = rows[top - 1].cells if top and rows[top - 1].line == rows[top].line - 1 else []
    if len(above) == len(names) and any(above[1:]):
        groups: Iterable[str] = accumulate(above, lambda last, cell: cell or last)
        names = [
            f"{group} {name}".strip() if name and names.count(name) > 1 else name or own
            for name, own, group in zip(names, above, groups, strict=True)
        ]
    return names


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[index] = f"{name} ({seen[name]})"
    return names


def check_widths(header: Row, body: Iterable[Row]) -> None:
    width = len(header.cells)
    for row in body:
        if any(row.cells[width:]) and _has_data(row, None):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but the header in line {header.line} has "
                f"{width}; "
                + remedy("put quotes round cells that hold the separator, or pass {separator} or {skip}")
            )


def _has_row_names(header: Row, body: list[Row], dated: list[int]) -> bool:
    """R names the rows in a first column that has no header. A stray separator must not pass for that."""
    names = ["", *header.cells, ""]
    return (
        all(len(row.cells) == len(header.cells) + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and len({row.cells[0] for row in body}) == len(body)
        and not any(words.mentions(names[i + 1], words.DATE) and i + 1 not in dated for i in dated)
        and (body[0].begins_quoted or any(words.mentions(names[i], words.DATE | words.DAY) for i in dated))
    )


def _date_columns(rows: list[Row], width: int, request: Request) -> list[int]:
    counts = [sum(bool(dates.readings(r.cell(i), request.date_format)) for r in rows) for i in range(width)]
    filled = 0 if request.is_line_list else sum(any(map(numerals.is_number, row.cells)) for row in rows)
    return [i for i, count in enumerate(counts) if count and count >= filled / 2]


def _with_times(layout: Layout, dated: list[str], request: Request) -> Layout:
    """Full dates come first, then their parts, day numbers, and weeks or months."""
    names, pattern = layout.names, request.date_format
    if not dated and (days := _days(layout, lambda cell: dates.readings(cell, pattern))):
        return replace(layout, dated=True, days=days)
    if request.date is not None:
        time = named(names, request.date, "date")
        return replace(
            layout, time=time, dated=time in dated or bool(pattern), parts=_parts(layout, time, request.weeks)
        )
    if dated:
        plain = [name for name in dated if words.folded(name) in words.DATE]
        time, *twins = plain if len(plain) == 1 else dated
        return replace(layout, time=time, dated=True, twins=twins)
    if pattern is not None:
        raise ValueError(remedy("no column holds dates of the form {date_format}", date_format=pattern))
    time = "" if _YMD.issubset(map(words.folded, names)) else _day_column(layout)
    if (parts := _parts(layout, time)) or time:
        return replace(layout, time=time, parts=parts)
    for unit in ("week", "month"):
        if found := [name for name in names if periods.unit_of(name, layout.column(name), None) == unit]:
            return replace(layout, time=found[0], twins=found[1:])
    if days := _days(layout, periods.reading):
        return replace(layout, days=days)
    raise ValueError(
        f"cannot tell which of the columns {listed([quoted(name) for name in names])} holds the dates or "
        + remedy("day numbers; name it with {date}, and give an unusual spelling with {date_format}")
    )


def _days(layout: Layout, is_time: Callable[[str], object]) -> list[str]:
    """The columns that are headed by times. One amid them that is not is a fault to report, and no label."""
    timed = [i for i, cell in enumerate(layout.header.cells) if is_time(cell)]
    between = range(timed[0], timed[-1] + 1) if len(timed) > 1 else ()
    return [layout.names[i] for i in between if layout.header.cells[i]]


def _parts(layout: Layout, last: str, weeks: str | None = None) -> list[str]:
    """The columns of year, month and day, of year and week, or of year and month, that end in any `last`."""
    names = sorted(layout.names, key=len)
    named_units = {name: "week" if weeks and name == last else words.calendar_unit(name) for name in names}
    for units in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        *coarser, finest = ([name for name in names if named_units[name] == unit] for unit in units)
        if all(coarser) and finest and (name := last or finest[0]) in finest:
            if any(re.search(r"\d{4}", cell) or dates.readings(cell) for cell in layout.column(name)[:1]):
                continue  # it has its own year
            # "MMWR week" goes with "MMWR year", which at New Year is not that of the calendar.
            return [*(max(found, key=lambda n: n[:3] == name[:3]) for found in coarser), name]
    return []


def _day_column(layout: Layout) -> str:
    found = [name for name in layout.names if words.names_time(name)]
    found = found or [name for name in layout.names if words.mentions(name, words.DATE)]
    if found:
        return found[0] if len(found) == 1 else ""
    first = list(filter(numerals.is_number, layout.column(layout.names[0])))
    least = 3 if _parts(layout, "") else 2  # the years of December and January count upwards too
    if layout.header.cells[0] and len(first) >= least and all(map(str.isdecimal, first)):
        counted = {int(b) - int(a) for a, b in pairwise(first)} in ({1}, {-1})
        if counted or all(map(dates.compact, first)):
            return layout.names[0]
    return ""
