"""Dates as they are written. The order of day and month is decided for a whole column, never by cell."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from mediaepi.case_files.spelling.words import folded, is_weekday, month_number
from mediaepi.errors import quoted, remedy

_CLOCK = re.compile(
    r"(?:t|,? )\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?| ?(?:h(?:\d\d)?|[ap]m|uhr)\b)"
    r" ?(?:[ap]m)? ?(?:[a-z]{1,4})? ?(?:[+-]\d\d:?(?:\d\d)?)?$"
)
_FIRST_WORD = re.compile(r"([^\W\d_]+)[., ]+(.+)")
_LAST_WEEKDAY = re.compile(r" ?(?:\(\w+\)|(?:星期|周)\w)$")
# An hour with no unit is known for one only after a date in numbers: "14 Mar 20" has none.
_HOUR = r"(?:(?:t|,? |(?<=[日일]))(?:[01]?\d|2[0-4])(?:[z时時点시]| utc|[+-]\d\d:?(?:\d\d)?)?)?"
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/.年년] ?(\d{1,2}) ?[-/.月월] ?(\d{1,4})(?: ?[.日일])?" + _HOUR)
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d)")
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "de", "er", "г"})


def _date(year: str, month: str | int, day: str) -> datetime | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    century -= 543 * (2500 <= int(year) < 2700)  # the Buddhist era, as in Thailand
    try:
        return datetime(century + int(year), int(month), int(day))
    except ValueError:
        return None


@lru_cache(maxsize=1 << 16)
def readings(cell: str, pattern: str | None = None) -> dict[str, datetime]:
    """The date in a cell under each order that it allows: "dmy", "mdy", "ymd", or "any" if it is plain."""
    if pattern is not None:
        if re.search("%[UVW]", pattern) and not re.search("%[aAuwd]", pattern):
            # strptime ignores a week that comes without a day.
            cell, pattern = f"{cell} {0 if '%U' in pattern else 1}", f"{pattern} %w"
        try:
            return {"any": datetime.strptime(cell, pattern).replace(tzinfo=None)}
        except ValueError:
            return {}
    if cell.replace(".", "", 1).isdecimal():
        return {}
    text = _LAST_WEEKDAY.sub("", _CLOCK.sub("", folded(cell))).rstrip()
    # "mar" begins both March and mardi, so the word goes only if a full date is left.
    if (match := _FIRST_WORD.fullmatch(text)) and is_weekday(match[1]) and (rest := readings(match[2])):
        return rest
    if match := _NUMERIC.fullmatch(text):
        a, b, c = match.groups()
        if len(a) == 4 or "年" in text or "년" in text:
            found = {"any": _date(a, b, c)}
        else:
            found = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    elif re.fullmatch(r"\d{8}t(\d\d){1,3}z?", text):
        found = {"any": compact(text[:8])}
    elif match := _ISO_WEEK.fullmatch(text):
        return readings(f"{match[1]} {match[2]} 1", "%G %V %u")
    else:
        found = _with_month_name(text)
    return {order: date for order, date in found.items() if date is not None}


def _with_month_name(text: str) -> dict[str, datetime | None]:
    numbers = re.findall(r"\d+", text)
    names = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    if len(numbers) != 2 or len(names) != 1 or (month := month_number(names[0])) is None:
        return {}
    a, b = numbers
    if len(a) == 4:
        return {"any": _date(a, month, b)}
    if len(b) == 4 or text.startswith(names[0]):
        return {"any": _date(b, month, a)}
    return {"dmy": _date(b, month, a), "ymd": _date(a, month, b)}


def with_year(cell: str, year: int) -> str | None:
    """The full date for a cell that holds only a day and a month."""
    if match := re.fullmatch(r"(\d\d?) ?([-/.月월]) ?(\d\d?) ?[.日일]?", folded(cell)):
        a, mark, b = match.groups()
        full = f"{year}-{a}-{b}" if mark in "月월" else f"{a}/{b}/{year}"
    else:
        full = f"{cell} {year}"
    return full if readings(full) else None


def order_of(cells: Collection[str], dayfirst: bool | None) -> str:
    """The order of day, month and year that the cells of a column share."""
    open_cells = {cell: found for cell in cells if (found := readings(cell)) and "any" not in found}
    if dayfirst is not None or not open_cells:
        return "dmy" if dayfirst else "mdy"
    fitting = {
        order: [found[order] for found in open_cells.values()]
        for order in ("dmy", "mdy", "ymd")
        if all(order in found for found in open_cells.values())
    }
    if not fitting:
        day, month = (_first_without(order, open_cells) for order in ("mdy", "dmy"))
        raise ValueError(
            f"the dates mix orders: {quoted(day)} cannot have the month first, and {quoted(month)} cannot "
            "have the day first; mend the file"
        )
    example = quoted(next(iter(open_cells)))
    # Nearly every date with a short year can be read backwards too, but then it scatters over decades.
    spans = {order: max(dates) - min(dates) for order, dates in fitting.items()}
    if "ymd" in fitting and len(fitting) > 1:
        if spans.pop("ymd") < min(spans.values()):
            raise ValueError(
                f"dates such as {example} may begin or end with the year; "
                + remedy("pass {date_format}, such as '%y/%m/%d' or '%d/%m/%y'")
            )
        del fitting["ymd"]
    if len(fitting) > 1 and fitting["dmy"] != fitting["mdy"]:
        raise ValueError(
            f"dates such as {example} are ambiguous: the day or the month may come first; "
            + remedy("pass {dayfirst}", dayfirst=True)
            + remedy(" or {dayfirst}", dayfirst=False)
        )
    return next(iter(fitting))


def _first_without(order: str, cells: dict[str, dict[str, datetime]]) -> str:
    return next(cell for cell, found in cells.items() if order not in found)


def swapped(cells: Sequence[str], days: Sequence[datetime]) -> str | None:
    """A cell that a spreadsheet seems to have converted in the wrong order.

    It converts those with a day up to 12, which then scatter over the year, and leaves the rest as text.
    """
    converted = {day: cell for cell, day in zip(cells, days, strict=True) if "any" in readings(cell)}
    if (
        not converted
        or any((day.day <= 12) != (day in converted) for day in days)
        or set(days) <= {*converted}
    ):
        return None
    mended = [day.replace(month=day.day, day=day.month) if day in converted else day for day in days]

    def leaps(times: Sequence[datetime]) -> timedelta:
        return sum((abs(after - before) for before, after in pairwise(times)), timedelta())

    if leaps(list(dict.fromkeys(mended))) >= leaps(list(dict.fromkeys(days))):
        return None
    return next(cell for day, cell in converted.items() if day.day != day.month)


def compact(cell: str) -> datetime | None:
    """A date such as 20200131, or 2020013117 with its hour."""
    is_compact = re.fullmatch(r"(19|20)\d{6}(\.0|[01]\d|2[0-3])?", cell)
    return _date(cell[:4], cell[4:6], cell[6:8]) if is_compact else None
