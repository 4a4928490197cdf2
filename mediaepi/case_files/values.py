"""Columns as numbers. The decimal mark is decided for a whole column, by all the rows of the table."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from mediaepi.arguments import Floats, Mask
from mediaepi.case_files.cells import cells_of, distinct, place
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import numerals, words
from mediaepi.case_files.spelling.numerals import MARKS
from mediaepi.errors import quoted, remedy

_ENOUGH = 5000  # distinct cells that tell labels from numbers
_STEADY, _ROUGH = 10, 100  # factors between neighbouring counts


class _Cells:
    """The distinct cells of a column. Those that are `gaps` have no readings."""

    def __init__(self, column: pd.Series, missing: list[str]) -> None:
        self.name, (self.codes, self.texts) = column.name, distinct(column)
        self.readings = numerals.readings_of(self.texts)
        spellings = words.MISSING.union(map(words.folded, missing))
        self.gaps = _is_among(_sole(self.readings), missing) | [
            words.folded(c) in spellings for c in self.texts
        ]
        self.readings[self.gaps] = np.nan
        self.ambiguous = abs(np.diff(self.readings)[:, 0]) > 0


@dataclass(frozen=True)
class Values:
    """`proven_mark` is that of the columns that pandas has parsed."""

    table: pd.DataFrame
    separator: str
    proven_mark: str
    request: Request

    def holds_numbers(self, name: str) -> bool:
        if self.table[name].dtype == float:
            return True
        every = cells_of(self.table[name])
        some = self._cells(pd.Series(every[:: len(every) // _ENOUGH + 1], dtype=object))
        present = set(compress(some.texts, ~some.gaps))
        numbers = sum(map(numerals.is_number, present))
        flagged = len(list(filter(numerals.FLAGGED.fullmatch, present))) if numbers else 0
        codes = set(filter(numerals.CODE.fullmatch, every)).difference(self.request.missing)
        return 2 * (numbers + flagged) >= len(present) and not codes

    def numbers(self, column: pd.Series) -> Floats:
        """`column` may have only some of the table's rows."""
        if column.dtype == float:
            gaps = _is_among(column.to_numpy(), self.request.missing)
            return (column.mask(gaps) if gaps.any() else column).to_numpy()
        cells, whole = self._cells(column), self.table[column.name]
        mark = self.request.decimal or self._mark(cells if len(column) == len(whole) else self._cells(whole))
        numbers = _sole(cells.readings) if mark is None else cells.readings[:, MARKS.index(mark)]
        unread = np.isnan(numbers) & ~cells.gaps
        for cell in (bounds := list(compress(cells.texts, unread))):
            if not numerals.BOUND.fullmatch(words.folded(cell)):
                row = (cells.codes == cells.texts.index(cell)).argmax()
                raise ValueError(f"{place(column, row)} " + _fault(cell, mark))
        if bounds:
            rows = unread[cells.codes]
            self.request.notes.append(
                f"{place(column, rows.argmax())} is only a bound; such cells, {rows.sum()} in this column, "
                + remedy("were read as missing; pass {missing} to confirm that", missing=bounds[:6])
            )
        return numbers[cells.codes]

    def _cells(self, column: pd.Series) -> _Cells:
        return _Cells(column, self.request.missing)

    @cached_property
    def _evidence(self) -> tuple[set[str], set[tuple[str, bool]]]:
        """The marks that any column proves; and if there are none, what each column implies."""
        texts = self.table.select_dtypes(exclude=float)
        every = [self._cells(column) for name, column in texts.items() if self.holds_numbers(name)]
        proven = set(self.proven_mark).union(*(numerals.proven_marks(cells.readings) for cells in every))
        return proven, set() if proven else set(map(self._implied, every))

    def _mark(self, own: _Cells) -> str | None:
        if (proven := numerals.proven_marks(own.readings)) or not own.ambiguous.any():
            return proven.pop() if len(proven) == 1 else None
        proven, verdicts = self._evidence
        if proven:
            verdicts = {self._implied(own), *((mark, True) for mark in proven)}
        marks = {mark for mark, _ in verdicts if mark}
        if not marks and self.separator == "," and self._implied(own)[1] and "," not in "".join(own.texts):
            marks = {"."}  # commas between cells go with decimal points
        if len(marks) != 1:
            return None
        if (mark := marks.pop(), True) not in verdicts:
            cell = own.texts[own.ambiguous.argmax()]
            is_decimal = mark in words.folded(cell)
            self.request.notes.append(
                f"the marks in column {quoted(own.name)}, as in {quoted(cell)}, were read as "
                + ("decimal points" if is_decimal else "thousands marks")
                + remedy("; pass {decimal} to confirm that, ", decimal=mark)
                + remedy("or {decimal} to correct it", decimal=min({*MARKS} - {mark}))
            )
        return mark

    def _implied(self, cells: _Cells) -> tuple[str, bool]:
        """The decimal mark, if a column's marks seem to stand for thousands; and whether that is sure."""
        marked, size = cells.ambiguous, abs(cells.readings).max(1)
        if len(marks := {MARKS[i] for i in abs(cells.readings[marked]).argmax(1)}) != 1:
            return "", True
        mark, plain = marks.pop(), np.array([cell.isdecimal() for cell in cells.texts]) & (size > 0)
        # 870 before 1.234 is a count that passes a thousand, and 140 after 61.571 is not.
        codes = cells.codes[(marked | plain)[cells.codes]]
        pairs = np.stack([codes[1:], codes[:-1]])
        pairs = size[pairs[:, marked[pairs].any(0) & plain[pairs].any(0)]]
        jumps = pairs.max(0) / pairs.min(0)
        is_rough = len(jumps) > 0 and (jumps > _ROUGH).mean() >= 0.5
        # Whoever writes 140 and not 140.000 would also write 1.23 and not 1.230.
        is_padded = any(cell.endswith("0") for cell in compress(cells.texts, marked))
        if (mark, self.separator) == (".", ","):
            return mark, is_padded or not is_rough
        if not 100 <= (largest := size[plain].max(initial=0)) < 1000 or size[marked].min() >= 30 * largest:
            return "", True
        if is_padded or (len(jumps) and jumps.max() < _STEADY):
            return mark, self.separator != "," and not is_rough
        return "", False


def _sole(readings: Floats) -> Floats:
    """The value of each cell that can have only one."""
    low, high = np.fmin(*readings.T), np.fmax(*readings.T)
    return np.where(low == high, low, np.nan)


def _is_among(numbers: Floats, cells: list[str]) -> Mask:
    """By value, so that -999, -999.0 and -999,00 are alike."""
    return np.isin(numbers, _sole(numerals.readings_of(cells)))


def _fault(cell: str, mark: str | None) -> str:
    if not numerals.is_number(cell):
        advice = "count it as missing with {missing}, or leave the column out with {columns}"
        return "is not a number; " + remedy(advice, missing=[str(cell)])
    if mark is None:
        advice = remedy("pass {decimal}", decimal=".") + remedy(" or {decimal}", decimal=",")
        return "is ambiguous: it may be {:g} or {:g}; ".format(*numerals.readings(cell)) + advice
    return remedy("does not fit {decimal}", decimal=mark)
