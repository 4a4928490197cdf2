"""Case counts from the files that agencies publish and spreadsheets save."""

import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mediaepi import arguments
from mediaepi.case_files import decoding, repeats, selection, sources
from mediaepi.case_files.cells import UNNAMED, cells_of, clean, has, named, texts_of
from mediaepi.case_files.layout import ROW_NAMES, Layout, check_widths, find_layout
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import words
from mediaepi.case_files.times import times_of
from mediaepi.case_files.values import Values
from mediaepi.errors import Message, invalid, listed, quoted, remedy, type_name


def read_cases(
    path: str | os.PathLike[str],
    *,
    where: Mapping[str, object] | None = None,
    columns: Sequence[str] | None = None,
    repeated: Literal["sum", "first", "last", "count"] | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    year: int | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Collection[str] = (),
    skip: Collection[int] = (),
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Reads a table of counts from a CSV, TSV or xlsx file, which may be packed as .gz or .zip.

    The encoding, the separator, the header and the spelling of dates and numbers are found from the
    file. Where it could mean two things, the error names the argument that settles it.

    Args:
        path: The file, of at most 1 GB once it is unpacked.
        where: The rows to keep, as a value or a list of values by column: `{"dep": "75", "sexe": 0}`.
            `""` stands for an empty cell.
        columns: The columns to keep. Left out, all.
        repeated: What to do with several rows for one date: add them, keep the first or the last in the
            file, or count them. A sum with a missing term is missing. `"count"` is for a line list, with a
            row for each case: it gives the one column `count`, with zeros on days without a case.
        date: The column of dates or day numbers.
        dayfirst: Whether 03/04/2020 is 3 April.
        date_format: The spelling of the dates, in the codes of `datetime.strptime`.
        year: The year, for dates that have only a day and a month.
        weeks: How weeks are counted: `"iso"` weeks begin on Mondays, and `"mmwr"` weeks on Sundays. With
            full dates, it says that they are the first days of such weeks.
        decimal: The decimal mark. The other of `"."` and `","` is then a thousands mark.
        missing: Further cells that stand for no value, such as `"<5"` or `"-999"`.
        skip: Lines to leave out, counted from 1.
        sheet: The sheet of a workbook.
        separator: The character between cells.
        encoding: The encoding of a text file.

    Returns:
        One row a date, ascending. The index is named `date`, or `t` if the file has day numbers. An
        empty cell is NaN, and a day that the file lacks has no row. Labels and codes stay text. A week or a
        month is dated by its first day, and `fit` knows from the table's `attrs` which days it covers.

    Raises:
        ValueError: If the file is faulty or ambiguous, with the line and the remedy.

    Examples:
        >>> import mediaepi as me
        >>> with open("flu.csv", "w") as file:
        ...     print("year,week,ill", "2031,1,30", "2030,52,20", sep="\\n", file=file)
        >>> cases = me.read_cases("flu.csv", weeks="mmwr")
        >>> list(cases.index.strftime("%Y-%m-%d")), cases["ill"].tolist()
        (['2030-12-22', '2030-12-29'], [20, 30])
    """
    if not isinstance(path, str | os.PathLike):
        raise invalid("path", f"be the name of a file, not {type_name(path)}")
    if where is not None and not isinstance(where, Mapping):
        raise invalid("where", "map columns to values, such as {'region': 'A'}", where)
    request = Request(
        where={name: _several(values) for name, values in (where or {}).items()},
        columns=None if columns is None else _several(columns),
        repeated=repeated,
        date=date,
        dayfirst=dayfirst,
        date_format=date_format,
        year=None if year is None else arguments.whole("year", year, least=1000),
        weeks=weeks,
        decimal=decimal,
        missing=[clean(str(cell)) for cell in _several(missing)],
        skip={arguments.whole("skip", line) for line in _several(skip)},
        sheet=sheet,
        separator=separator,
        encoding=encoding,
    )
    file = Path(path).expanduser()
    try:
        cases, unit = _read(file, request)
    except ValueError as error:
        guesses = (". Note that " + note for note in request.notes if note.startswith(decoding.GUESS))
        raise ValueError(Message(f"{file.name}: ", error, *guesses)) from None
    for note in request.notes:
        warnings.warn(f"{file.name}: " + note, stacklevel=2)
    cases.index = pd.Index(_whole_if_possible(cases.index.to_numpy()), name=cases.index.name)
    cases = cases.sort_index()
    if unit:
        cases.attrs["periods"] = {"unit": unit, "as_read": cases.select_dtypes("number").to_csv()}
    return cases


def _several(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple | set | frozenset | range) else [value]


def _read(file: Path, request: Request) -> tuple[pd.DataFrame, str]:
    """The cases in the order of the file, and "week" or "month" if that is what a row covers."""
    with sources.opened(file, request) as source:
        layout = find_layout(source.rows(), request)
        whole, uneven = source.table(layout, request)
    check_widths(layout.header, (row for row in uneven if row.line not in request.skip))
    short = [row.line for row in uneven if len(row.cells) < layout.width]
    whole, time = selection.body_of(whole, layout, request)
    whole = selection.data_rows(whole, time, layout, short, request)
    table = selection.matching(whole, request.where)
    hidden, dated = [time, *layout.parts], layout.dated or bool(layout.parts)
    if _keeps_numbers(table, layout, request):
        hidden, time, dated = [time, layout.time], layout.time, False
    values = Values(whole, source.separator, source.proven_mark, request)
    if request.is_line_list:
        times, unit = times_of(repeats.dated_cases(table[time], request), dated, values)
        return repeats.counted(times, unit), unit
    if short and (lines := list(map(str, table.index.intersection(short)))):
        request.notes.append(
            f"fewer cells than the header in line {listed(lines, 4)}; the last count as missing"
        )
    times, unit = times_of(table[time], dated, values)
    names = [name for name in _wanted(whole, hidden, layout, request) if name != time]
    if not names:
        raise ValueError(remedy("there is no column besides the dates; check {separator} and {columns}"))
    labels = [named(table.columns, name, "where") for name in request.where]
    numeric = [name for name in names if name not in labels and values.holds_numbers(name)]
    numbers = ((name, _whole_if_possible(values.numbers(table[name]))) for name in numeric)
    kept: Any = slice(None)
    if not (times[1:] > times[:-1]).all() and not times.is_unique:  # the first is quicker
        if request.repeated is None:
            raise repeats.clash(table.drop(columns=[name for name in hidden if name != time]), time, times)
        if request.repeated == "sum":
            return repeats.summed(numbers, table.drop(columns=hidden), times, request.notes), unit
        kept = ~times.duplicated(request.repeated)
    found = {name: column[kept] for name, column in numbers}
    found = {name: found[name] if name in found else texts_of(table[name][kept]) for name in names}
    return pd.DataFrame(found, times[kept], copy=False), unit


def _keeps_numbers(table: pd.DataFrame, layout: Layout, request: Request) -> bool:
    """A column such as "week" is a sound time within one year, or to combine several by their weeks."""
    if not (layout.time and layout.parts) or request.weeks or request.is_line_list:
        return False
    is_one_year = all(len({*cells_of(table[name])} - {""}) < 2 for name in layout.parts[:-1])
    if not (is_one_year or (request.date and request.repeated)):
        return False
    if words.calendar_unit(layout.time) == "week" and not (is_one_year and request.date):
        confirm = remedy(", or {date} to confirm that", date=layout.time) if is_one_year else ""
        request.notes.append(
            f"the times are the numbers in column {quoted(layout.time)}, without their year; "
            + remedy("pass {weeks:weeks='iso' or 'mmwr'} for dates", weeks=("iso", "mmwr"))
            + confirm
        )
    return True


def _wanted(table: pd.DataFrame, hidden: list[str], layout: Layout, request: Request) -> list[str]:
    def is_filler(name: str) -> bool:
        if name == ROW_NAMES:
            return bool(has(table[name], str.isdecimal).all())
        return bool(UNNAMED.fullmatch(name)) and not (layout.days or has(table[name], bool).any())

    if request.columns is not None:
        return [named(table.columns, name, "columns") for name in request.columns]
    return [name for name in table if name not in hidden and not is_filler(name)]


def _whole_if_possible(numbers: Any) -> Any:
    is_whole = numbers.dtype == float and (numbers == np.floor(numbers)).all() and abs(numbers).max() < 2**53
    return numbers.astype("int64") if is_whole else numbers
