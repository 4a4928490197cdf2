"""Weeks and months. Each is dated by its first day."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import lru_cache

from mediaepi.case_files.spelling import numerals, words
from mediaepi.errors import quoted, remedy

FIRST_WEEKDAY = {"iso": 0, "mmwr": 6}
_LETTERS = {"w": "week", "s": "week", "m": "month"}
_ISO_NAMES = re.compile("iso|woche|kw|mw$|semaine(?!.*pid)|settimana|vecka|u[gk]e|viikko|tydz")


@lru_cache(maxsize=1 << 12)
def reading(cell: str) -> tuple[int, int, str] | None:
    """The year, the number of the week or month, and which of the two it is, if the cell says."""
    text = words.folded(cell).removesuffix(".0")
    numbers = sorted(re.findall(r"(?:1[89]|20)\d\d|\d+", text), key=len, reverse=True)
    letters, lengths = re.sub(r"[\W\d_]", "", text), list(map(len, numbers))
    if lengths == [4] and (month := words.month_number(letters.removesuffix("de"))):
        return int(numbers[0]), month, "month"
    unit = _LETTERS.get(letters) or words.calendar_unit(letters)
    is_decimal = numerals.is_number(text) and not re.fullmatch(r"(1[89]|20)\d{3,4}", text)
    if lengths not in ([4, 1], [4, 2]) or is_decimal or (letters and unit not in ("week", "month")):
        return None
    return int(numbers[0]), int(numbers[1]), unit


def unit_of(name: str, cells: Collection[str], weeks: str | None) -> str:
    """Whether most cells are weeks or months, or neither. Only a header tells what 203011 or 2030_11 is."""
    found = [period for cell in cells if (period := reading(cell))]
    if 2 * len(found) <= sum(len(cell) > 2 for cell in cells):
        return ""
    named = "week" if weeks or words.mentions(name, words.WEEK) else words.calendar_unit(name)
    if said := max(unit for _, _, unit in found) or (named if named in ("week", "month") else ""):
        return said
    are_seasons = all(number == (year + 1) % 100 for year, number, _ in found)
    return "" if are_seasons or any(numerals.is_number(cell) or "_" in cell for cell in cells) else "month"


def first_day(cell: str, count: str) -> datetime | None:
    """`count` is "month", "iso" or "mmwr". In both counts of weeks, the first is the one with 4 January."""
    year, number, _ = reading(cell) or (0, 0, "")
    if not 1800 <= year < 2200:
        return None
    if count == "month":
        return datetime(year, number, 1) if 1 <= number <= 12 else None
    fourth = datetime(year, 1, 4)
    first = fourth + timedelta(7 * (number - 1) - (fourth.weekday() - FIRST_WEEKDAY[count]) % 7)
    return first if (first + timedelta(3)).year == year else None


def count_of(name: str, cells: Collection[str], notes: list[str]) -> str:
    """How the weeks are counted: by the years that have a 53rd, and by the header and the spelling."""
    days = {count: [day for cell in cells if (day := first_day(cell, count))] for count in FIRST_WEEKDAY}
    fitting = [count for count, found in days.items() if len(found) == max(map(len, days.values()))]
    said = _named_count(words.folded(name), cells)
    if said in fitting or not days[fitting[0]] or (len(fitting) == 1 and not said):
        return said or fitting[0]
    # A file that goes from week 52 to week 1 has no gap in the count that lacks a 53rd.
    count = min(fitting, key=lambda count: max(days[count]) - min(days[count]))
    notes.append(
        f"the weeks in column {quoted(name)} were counted as {count.upper()} weeks, so that the first "
        + f"begins on {min(days[count]):%Y-%m-%d}; "
        + remedy("pass {weeks} if they begin on Mondays, ", weeks="iso")
        + remedy("or {weeks} if on Sundays, as in the Americas", weeks="mmwr")
    )
    return count


def _named_count(header: str, cells: Collection[str]) -> str:
    if re.search("mmwr|cdc", header):
        return "mmwr"
    if _ISO_NAMES.search(header) or any(re.search(r"\d-?[ws]\d|kw", words.folded(cell)) for cell in cells):
        return "iso"
    return "mmwr" if re.search("epi.?w", header) else ""
