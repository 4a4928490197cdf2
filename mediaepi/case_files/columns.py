"""The cells of a table as times, numbers and labels."""

import math
from collections.abc import Collection
from datetime import datetime
from itertools import chain, pairwise

from mediaepi.case_files import dates, numerals, words
from mediaepi.case_files.layout import Table
from mediaepi.case_files.sources import Row
from mediaepi.errors import quoted, remedy


class Columns:
    """Converts chosen rows. All the rows of the table count as evidence of how it is written."""

    def __init__(
        self, table: Table, separator: str, decimal: str | None, missing: Collection[str], notes: list[str]
    ) -> None:
        self._table, self._separator, self._decimal, self._notes = table, separator, decimal, notes
        self._missing = words.MISSING | {words.folded(cell) for cell in missing}
        self._missing_numbers = {n for cell in missing if (n := _plain_number(cell)) is not None}
        self._distinct = [
            {cell for cell in {row.cell(i) for row in table.rows} if not self._is_missing(cell)}
            for i in range(len(table.names))
        ]
        self._numeric = [self._holds_numbers(cells) for cells in self._distinct]

    def _is_missing(self, cell: str) -> bool:
        if words.folded(cell) in self._missing:
            return True
        return bool(self._missing_numbers) and _plain_number(cell) in self._missing_numbers

    @staticmethod
    def _holds_numbers(cells: set[str]) -> bool:
        numbers = sum(map(numerals.is_number, cells))
        flagged = sum(map(numerals.is_flagged, cells)) if numbers else 0
        return 2 * (numbers + flagged) >= len(cells) and not any(map(numerals.is_code, cells))

    def values(self, column: int, rows: list[Row]) -> list[float] | list[str]:
        if not self._numeric[column]:
            return [str(row.cell(column)) for row in rows]
        return self._numbers(column, rows)

    def _numbers(self, column: int, rows: list[Row]) -> list[float]:
        mark, numbers = self._mark(column), []
        for row in rows:
            cell = row.cell(column)
            found = numerals.readings(cell)
            if self._is_missing(cell):
                numbers.append(math.nan)
            elif mark in found or (mark is None and len(set(found.values())) == 1):
                numbers.append(found[mark] if mark else next(iter(found.values())))
            else:
                raise ValueError(f"{self._place(row, column)} " + _fault(cell, mark))
        return numbers

    def _place(self, row: Row, column: int) -> str:
        return f"line {row.line}, column {quoted(self._table.names[column])}: {quoted(row.cell(column))}"

    def _mark(self, column: int) -> str | None:
        if self._decimal is not None:
            return self._decimal
        cells = self._distinct[column]
        if proven := numerals.proven_marks(cells):
            return proven.pop() if len(proven) == 1 else None
        if not any(map(numerals.is_ambiguous, cells)):
            return None
        every = [cells for cells, numeric in zip(self._distinct, self._numeric, strict=True) if numeric]
        proven = numerals.proven_marks(chain(*every))
        implied = {numerals.implied_mark(other, self._separator) for other in ([cells] if proven else every)}
        marks = proven | {mark for mark in implied if mark}
        if not marks and self._separator == "," and not any("," in cell for cell in cells):
            self._notes.append(
                f"the points in column {quoted(self._table.names[column])} were read as decimal points; "
                + remedy("pass {decimal} to confirm that, ", decimal=".")
                + remedy("or {decimal} if they mark thousands", decimal=",")
            )
            return "."
        return marks.pop() if len(marks) == 1 else None

    def dates(self, rows: list[Row], dayfirst: bool | None, pattern: str | None) -> list[datetime]:
        column = self._table.time
        order = "any" if pattern else dates.order_of(sorted(self._distinct[column]), dayfirst)
        days = []
        for row in rows:
            found = dates.readings(row.cell(column), pattern)
            if (day := found.get("any") or found.get(order)) is None:
                why = remedy("does not fit {dayfirst}", dayfirst=dayfirst) if found else "is not a date"
                raise ValueError(f"{self._place(row, column)} " + why + _date_remedy(row))
            days.append(day)
        if pattern is None and (swapped := dates.swapped([row.cell(column) for row in rows], days)):
            self._notes.append(
                f"a spreadsheet seems to have swapped day and month in dates such as {quoted(swapped)}, "
                "and left those after the 12th as text; they were read as they stand, so check the file"
            )
        return days

    def day_numbers(self, rows: list[Row], *, any_order: bool) -> list[float] | list[datetime]:
        """Plain numbers, or dates where the numbers can only stand for dates."""
        column = self._table.time
        for row in rows:
            if not numerals.is_number(row.cell(column)):
                if dates.with_year(row.cell(column), 2000):
                    raise ValueError(f"{self._place(row, column)} is no full date; " + remedy("pass {year}"))
                raise ValueError(
                    f"{self._place(row, column)} is no full date or day number" + _date_remedy(row)
                )
        numbers = self._numbers(column, rows)
        days = [dates.compact(row.cell(column)) for row in rows]
        if not any(days) and not words.mentions(self._table.names[column], words.TIME):
            days = [dates.serial(number) for number in numbers]
        if any(days):
            for row, day in zip(rows, days, strict=True):
                if day is None:
                    raise ValueError(f"{self._place(row, column)} is not a date" + _date_remedy(row))
            return [day for day in days if day is not None]
        self._refuse_coded_dates(rows, numbers)
        rising = {after > before for before, after in pairwise(numbers) if after != before}
        if len(rising) > 1 and not any_order and len(set(numbers)) == len(numbers):
            name = self._table.names[column]
            raise ValueError(
                f"the numbers in column {quoted(name)} both rise and fall, as days of the month or weeks do; "
                + remedy("if they are times, pass {date}", date=name)
            )
        return numbers

    def _refuse_coded_dates(self, rows: list[Row], numbers: list[float]) -> None:
        """As times, 200331 and 200401, or 3.31 and 4.1, would not be one day apart."""
        column = self._table.time
        name, place = self._table.names[column], self._place(rows[0], column)
        if min(numbers) >= 10_000 and words.mentions(name, words.DATE | words.DAY | words.WEEK):
            raise ValueError(
                f"{place} looks like a date or week written as one number; "
                + remedy("pass {date_format}, such as '%d%m%Y', '%y%m%d' or '%G%V'")
            )
        yearless = all(dates.with_year(row.cell(column), 2000) for row in rows)
        if yearless and words.mentions(name, words.DATE) and any(number % 1 for number in numbers):
            raise ValueError(f"{place} looks like a date without its year; " + remedy("pass {year}"))


def _date_remedy(row: Row) -> str:
    return remedy(
        "; give the spelling with {date_format}, or leave the line out with {skip}", skip=[row.line]
    )


def _fault(cell: str, mark: str | None) -> str:
    found = numerals.readings(cell)
    if not found:
        advice = "count it as missing with {missing}, or leave the column out with {columns}"
        return "is not a number; " + remedy(advice, missing=[str(cell)])
    if mark is None:
        advice = remedy("pass {decimal}", decimal=".") + remedy(" or {decimal}", decimal=",")
        return f"is ambiguous: it may be {found['.']:g} or {found[',']:g}; " + advice
    return remedy("does not fit {decimal}", decimal=mark)


def _plain_number(cell: str) -> float | None:
    """The value of a cell that can have only one, so that -999, -999.0 and -999,00 are alike."""
    values = set(numerals.readings(cell).values())
    return values.pop() if len(values) == 1 else None
