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
    if request.year:
        return _in_year(column, whole, dated, request), ""
    is_numbered = whole.dtype == float and not words.calendar_unit(name)
    every, pattern = [] if is_numbered else cells_of(whole), request.date_format
    if not pattern and (unit := periods.unit_of(name, every, request.weeks)):
        count = unit if unit == "month" else request.weeks or periods.count_of(name, every, request.notes)
        fault = (
            remedy("is no month (for weeks, pass {weeks})")
            if unit == "month"
            else f"is no {count.upper()} week"
        )
        return _converted(column, lambda cell: periods.first_day(cell, count), fault), unit
    if not dated and 2 * sum(bool(dates.readings(cell)) for cell in every[:99]) <= len(every[:99]):
        return _day_numbers(column, values), ""
    days = _dates(column, every, request)
    if pattern and not re.search("%[aAuwdjcx]", pattern):
        return days, "week" if re.search("%[UVW]", pattern) else "month" if re.search(
            "%[mbB]", pattern
        ) else ""
    return days, "week" if _WEEK_START.search(words.folded(name)) and days.day_of_week.nunique() == 1 else ""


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
        if dates.with_year(clean(column.iloc[faulty.argmax()]), 2000):
            raise ValueError(f"{place(column, faulty.argmax())} is no full date; " + remedy("pass {year}"))
        _refuse(column, faulty, "is no full date or day number")
    name, numbers, request = column.name, values.numbers(column), values.request
    if any(map(dates.compact, cells_of(column[(numbers > 1900e4) & (numbers < 2100e4)]))):
        return _converted(column, dates.compact)
    if not words.mentions(name, words.TIME) and not np.isnan(days := _serial_days(numbers)).all():
        if np.isnan(days).any():
            _refuse(column, np.isnan(days), "is not a date")
        return pd.Index(days.astype("datetime64[D]"), name="date").as_unit(
            pd.Index([datetime(1970, 1, 1)]).unit
        )
    # As times, 200331 and 200401, or 3.31 and 4.1, would not be one day apart.
    if numbers.min() >= 10_000 and words.mentions(name, words.DATE | words.DAY | words.WEEK):
        advice = remedy("pass {date_format}, such as '%d%m%Y', '%y%m%d' or '%G%V'")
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
