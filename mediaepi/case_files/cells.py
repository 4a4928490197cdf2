"""The cells of a table, seen by their distinct values, so that no Python code needs to visit each row.

A table is a DataFrame whose index gives the lines of the file. A column holds the texts as the file has
them, or floats if pandas has parsed it.
"""

import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mediaepi.arguments import Integers, Mask
from mediaepi.case_files.spelling.numerals import Stored
from mediaepi.case_files.spelling.words import folded
from mediaepi.errors import quoted, unknown

LINE_END = "\x03"  # the cell that `parsing` puts after each line, even within quotation marks
UNNAMED = re.compile(r"column \d+")
_INVISIBLE = re.compile(rf".?{LINE_END}|[\x00\x1a\u200b\u200e\u200f\ufeff]")


class Row(NamedTuple):
    line: int
    cells: list[str]
    begins_quoted: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def table_of(rows: Collection[Row], names: list[str]) -> pd.DataFrame:
    cells = [[row.cell(i) for i in range(len(names))] for row in rows]
    return pd.DataFrame(cells, [row.line for row in rows], names, dtype=object)


def clean(cell: str | float) -> str:
    if not isinstance(cell, str):
        return Stored(repr(float(cell)).removesuffix(".0")) if cell == cell else ""
    if cell.isascii() and cell.isprintable() and "  " not in cell:
        return cell if isinstance(cell, Stored) else cell.strip()
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def distinct(column: pd.Series) -> tuple[Integers, list[str]]:
    """For each row, the position of its cell among the distinct ones; and those, in the order of the file."""
    codes, values = pd.factorize(column.values, use_na_sentinel=False)
    return codes, [clean(value) for value in np.asarray(values).tolist()]


def cells_of(column: pd.Series) -> list[str]:
    return [clean(value) for value in np.asarray(column.unique()).tolist()]


def texts_of(column: pd.Series) -> NDArray[np.object_]:
    codes, cells = distinct(column)
    return np.array(list(map(str, cells)), object)[codes]


def has(column: pd.Series, test: Callable[[str], object]) -> Mask:
    """The rows whose cell passes a test. All parsed numbers count as "1", which spares spelling them."""
    if column.dtype == float:
        return np.where(np.isnan(column.values), bool(test("")), bool(test("1")))
    if column.dtype == "category" and len(column.dtype.categories) < len(column):
        codes, cells = column.values.codes, list(map(clean, column.dtype.categories.tolist()))
    else:
        codes, cells = distinct(column)
    return np.array([bool(test(cell)) for cell in cells], bool).take(codes)


def has_any(table: pd.DataFrame, test: Callable[[str], object]) -> Mask:
    return np.any([np.zeros(len(table), bool), *(has(column, test) for _, column in table.items())], axis=0)


def respelt(column: pd.Series, spell: Callable[[str], str]) -> pd.Series:
    codes, cells = distinct(column)
    return pd.Series(pd.Categorical(list(map(spell, cells))).take(codes), column.index, name=column.name)


def place(column: pd.Series, row: Any) -> str:
    return f"line {column.index[row]}, column {quoted(column.name)}: {quoted(clean(column.iloc[row]))}"


def named(names: Collection[str], name: object, argument: str) -> str:
    """The column of that name, in any letter case if none has it exactly."""
    text = clean(str(name))
    found = [text] if text in names else [other for other in names if folded(other) == folded(text)]
    found = found if text else list(filter(UNNAMED.fullmatch, names))
    if len(found) != 1:
        raise ValueError(f"{argument}: {unknown('column', name, names)}")
    return found[0]
