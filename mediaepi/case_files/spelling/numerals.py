"""Numbers as they are written: decimal points or commas, and thousands marks."""

import math
import re
from collections.abc import Iterable
from itertools import chain

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.case_files.spelling.words import folded

MARKS = (".", ",")
BOUND = re.compile(r"[<>≤≥]=? ?\d[\d., ]*%?")
FLAGGED = re.compile(rf"{BOUND.pattern}|[\d., ]*[*†]+|[\d., ]+\([a-z]\)")  # withheld, or with a footnote
CODE = re.compile(r"0\d+")  # such as a department or a postcode


class Stored(str):
    """A number that was held as a number and not as text, so that its point is a decimal point."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?(?: ?%)?"
    )


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")


def readings(cell: str) -> tuple[float, float]:
    """The value of a cell under each of the decimal `MARKS`, or NaN where it does not allow the mark."""
    if isinstance(cell, Stored) or (cell.isdecimal() and len(cell) < 300):
        return float(cell), float(cell)
    text = folded(cell).replace("−", "-")
    return (
        _value(text.replace(",", "")) if _POINT.fullmatch(text) else math.nan,
        _value(text.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(text) else math.nan,
    )


def _value(text: str) -> float:
    value = float(text.replace(" ", "").replace("'", "").replace("’", "").removesuffix("%"))
    return math.nan if math.isinf(value) else value / 100 if text[-1] == "%" else value


def is_number(cell: str) -> bool:
    return not all(map(math.isnan, readings(cell)))


def readings_of(cells: Iterable[str]) -> Floats:
    return np.fromiter(chain.from_iterable(map(readings, cells)), float).reshape(-1, 2)


def proven_marks(found: Floats) -> set[str]:
    """The decimal marks that some of these readings cannot do without."""
    barred = np.isnan(found)
    return {MARKS[i] for i in (0, 1) if (barred[:, 1 - i] & ~barred[:, i]).any()}
