"""Numbers as they are written: decimal points or commas, and thousands marks."""

import math
import re
from collections.abc import Collection, Iterable
from functools import lru_cache

from mediaepi.case_files.sources import Stored
from mediaepi.case_files.words import folded

MARKS = frozenset(".,")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(
        rf"([+-]?(?:(?:{grouped}{lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?)( ?%)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@lru_cache(maxsize=1 << 16, typed=True)
def readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that it allows. Empty if it is no number."""
    if isinstance(cell, Stored):
        return dict.fromkeys(MARKS, float(cell))
    text, found = folded(cell).replace("−", "-"), {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            value = float(re.sub(rf"[^\de+\-{mark}]", "", match[1]).replace(",", "."))
            if math.isfinite(value):
                found[mark] = value / 100 if match[2] else value
    return found


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def is_ambiguous(cell: str) -> bool:
    return len(set(readings(cell).values())) > 1


def is_code(cell: str) -> bool:
    """Digits with a leading zero, such as a department or a postcode."""
    return len(cell) > 1 and cell[0] == "0" and cell.isdecimal()


def is_flagged(cell: str) -> bool:
    """A count that is withheld or carries a footnote."""
    return bool(re.fullmatch(r"[<>≤≥]=? ?\d+|[\d., ]*[*†]+|[\d., ]+\([a-z]\)", cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    return {mark for cell in cells if len(readings(cell)) == 1 for mark in readings(cell)}


def implied_mark(cells: Collection[str], separator: str) -> str | None:
    """The decimal mark of a column in which every mark has three digits after it, if anything tells."""
    used = {mark for cell in cells if is_ambiguous(cell) for mark in MARKS if mark in folded(cell)}
    if len(used) != 1:
        return None
    plain = [int(cell) for cell in cells if cell.isdecimal()]
    # 870 beside 1.234 is a count that passed a thousand; and commas between cells go with decimal points.
    least = min(max(map(abs, readings(cell).values())) for cell in cells if is_ambiguous(cell))
    largest = max(plain, default=0)
    if (100 <= largest < 1000 and least < 30 * largest) or used == {separator}:
        return min(MARKS - used)
    return None
