"""The column of times as dates, weeks, months or day numbers."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import NoReturn

import numpy as np
import pandas as pd

from mediaepi.arguments import Floats, Mask
from mediaepi.case_files.cells import cells_of, clean, distinct, has, place, respelt
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import dates, numerals, periods, words
from mediaepi.case_files.values import Values
from mediaepi.errors import Message, quoted, remedy

_WEEK_START = re.compile(r"week.*(start|begin|commenc)|(start|beginn?).*(week|woche)|wochenbeginn")
# Those of a spreadsheet from 1954 to 2119, and Unix times: the range, the length of a day, and 1970 in days.
_SERIALS = ((20_000, 80_000, 1, 25_569), (1e9, 4e9, 86_400, 0), (1e12, 4e12, 86_400e3, 0))


def times_of(column: pd.Series, dated: bool, values: Values) -> tuple[pd.Index, str]:
    """The time of each row, and "week" or "month" if that is what a row covers."""
    request, name, whole = values.request, column.name, values.table[column.name]
    is_plain = whole.dtype == float and not request.weeks and words.calendar_unit(name) in ("", "day")
    every = [] if is_plain else cells_of(whole)
    if request.year:
        times = _in_year(column, whole, dated, request)
    elif not request.date_format and (unit := periods.unit_of(name, every, request.weeks)):
        return _periods(column, every, unit, request), unit
    elif dated or 2 * sum(bool(dates.readings(cell)) for cell in every[:99]) > len(every[:99]):
        times = _dates(column, every, request)
    else:
        times = _day_numbers(column, values)
    return times, _unit_of(times, name, request)


def _periods(column: pd.Series, every: list[str], unit: str, request: Request) -> pd.Index:
    count, fault = unit, remedy("is no month (for weeks, pass {weeks})")
    if unit == "week":
        count = request.weeks or periods.count_of(column.name, every, request.notes)
        other = "mmwr" if count == "iso" else "iso"
        fault = f"is no {count.upper()} week " + remedy("(for the other count, pass {weeks})", weeks=other)
    return _converted(column, lambda cell: periods.first_day(cell, count), fault)


def _unit_of(times: pd.Index, name: str, request: Request) -> str:
    """Full dates are the first days of weeks or months only if the caller or the header says so."""
    weekdays = set(times.unique().day_of_week) if times.dtype.kind == "M" else set()
    if request.weeks and weekdays != {periods.FIRST_WEEKDAY[request.weeks]}:
        raise ValueError(
            f"column {quoted(name)} holds neither {request.weeks.upper()} weeks with their years, nor their "
            + remedy("first days; check {date} and {date_format}, or leave out {weeks}")
        )
    pattern, unit = request.date_format or "%d", words.calendar_unit(name)
    if not re.search("%[aAuwdjcx]", pattern):
        return "week" if re.search("%[UVW]", pattern) else "month" if re.search("%[mbB]", pattern) else ""
    is_start = _WEEK_START.search(words.folded(name)) or (unit == "week" and weekdays == {0})
    if request.weeks or (is_start and len(weekdays) == 1):
        return "week"
    return unit if unit == "month" and weekdays and times.is_month_start.all() else ""


def _converted(
    column: pd.Series, date_of: Callable[[str], datetime | None], fault: str = "is not a date"
) -> pd.Index:
    codes, cells = distinct(column)
    if None in (days := list(map(date_of, cells))):
        _refuse(column, codes == days.index(None), fault)
    return pd.Index(days, name="date").take(codes)


def _refuse(column: pd.Series, faulty: Mask, fault: str) -> NoReturn:
    advice = "; give the spelling with {date_format}, or leave the line out with {skip}"
    row = faulty.argmax()
    raise ValueError(Message(f"{place(column, row)} ", fault, remedy(advice, skip=[int(column.index[row])])))


def _dates(column: pd.Series, every: list[str], request: Request) -> pd.Index:
    pattern = request.date_format
    order = "any" if pattern else dates.order_of(sorted(every), request.dayfirst)
    found = {cell: dates.readings(cell, pattern) for cell in cells_of(column)}
    days = {cell: day for cell, each in found.items() if (day := each.get("any") or each.get(order))}
    is_misfit = next((found[cell] for cell in found if cell not in days), None)
    fault = remedy("does not fit {dayfirst}", dayfirst=request.dayfirst) if is_misfit else "is not a date"
    index = _converted(column, days.get, fault)
    if not pattern and (swapped := dates.swapped(list(days), list(days.values()))):
        request.notes.append(
            f"a spreadsheet seems to have swapped day and month in dates such as {quoted(swapped)}, "
            "and left those after the 12th as text; they were read as they stand, so check the file"
        )
    return index


def _in_year(column: pd.Series, whole: pd.Series, dated: bool, request: Request) -> pd.Index:
    def completed(cell: str) -> str:
        return dates.with_year(cell, request.year or 0) or cell

    if dated:
        raise ValueError(f"the dates in column {quoted(column.name)} have years; " + remedy("drop {year}"))
    if (stored := has(whole, lambda cell: isinstance(cell, numerals.Stored))).any():
        raise ValueError(f"{place(whole, stored.argmax())} is stored as a number, so 3.10 would be 3.1")
    days = _dates(respelt(column, completed), list(map(completed, cells_of(whole))), request)
    if len(later := column.index[1:][abs(days[1:] - days[:-1]).days > 300]):
        raise ValueError(f"the dates seem to pass into another year in line {later[0]}; add their years")
    return days


def _day_numbers(column: pd.Series, values: Values) -> pd.Index:
    """Plain numbers, or dates where the numbers can only stand for dates."""
    if (faulty := ~has(column, numerals.is_number)).any():
        if dates.with_year(cell := clean(column.iloc[faulty.argmax()]), 2000):
            raise ValueError(f"{place(column, faulty.argmax())} is no full date; " + remedy("pass {year}"))
        hint = remedy(" (for weeks, pass {weeks})") if periods.reading(cell) else ""
        _refuse(column, faulty, "is no full date or day number" + hint)
    name, numbers, request = column.name, values.numbers(column), values.request
    has_hours = 19e8 < numbers[0] < 21e8 and all(map(dates.compact, cells_of(column)))  # not Unix times
    if has_hours or any(map(dates.compact, cells_of(column[(numbers > 19e6) & (numbers < 21e6)]))):
        return _converted(column, dates.compact)
    if not words.mentions(name, words.TIME) and not np.isnan(days := _serial_days(numbers)).all():
        if np.isnan(days).any():
            _refuse(column, np.isnan(days), "is not a date")
        return pd.Index(days.astype("datetime64[D]"), name="date").as_unit(
            pd.Index([datetime(1970, 1, 1)]).unit
        )
    # As times, 200331 and 200401, or 3.31 and 4.1, would not be one day apart.
    least = 1900 if words.calendar_unit(name) == "week" and numbers[0] % 1 else 10_000
    if numbers.min() >= least and words.mentions(name, words.DATE | words.DAY | words.WEEK):
        advice = remedy("pass {date_format}, such as '%d%m%Y', '%y%m%d' or '%G.%V'")
        raise ValueError(f"{place(column, 0)} looks like a date or week written as one number; " + advice)
    is_fractional = words.mentions(name, words.DATE) and (numbers % 1).any()
    if is_fractional and all(dates.with_year(cell, 2000) for cell in cells_of(column)):
        raise ValueError(f"{place(column, 0)} looks like a date without its year; " + remedy("pass {year}"))
    index, is_confirmed = pd.Index(numbers, name="t"), request.date is not None or request.is_line_list
    if (
        not (index.is_monotonic_increasing or index.is_monotonic_decreasing or is_confirmed)
        and index.is_unique
    ):
        raise ValueError(
            f"the numbers in column {quoted(name)} both rise and fall, as days of the month or weeks do; "
            + remedy("if they are times, pass {date}", date=name)
        )
    return index


def _serial_days(numbers: Floats) -> Floats:
    days = np.full(len(numbers), np.nan)
    for low, high, length, epoch in _SERIALS:
        within = (low <= numbers) & (numbers <= high)
        days[within] = np.floor(numbers[within] / length) - epoch
    return days
