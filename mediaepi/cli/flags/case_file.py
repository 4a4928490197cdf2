"""The flags that say how to read a case file: those of `read_cases`, and a window of rows."""

from __future__ import annotations

import argparse
import datetime
import re
from typing import TYPE_CHECKING, Any

import mediaepi as me
from mediaepi.cli.flags import options
from mediaepi.errors import quoted

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rows = parser.add_argument_group("which rows to fit")
    options.add_pairs(rows, "--where", "COLUMN=VALUE", str, "keep the rows with this value")
    rows.add_argument(
        "--repeated", choices=("sum", "first", "last", "count"), help="combine or count the rows of a date"
    )
    rows.add_argument("--since", metavar="WHEN", help="the first date (2020-01-31) or day number to keep")
    rows.add_argument("--until", metavar="WHEN", help="the last one")

    file = parser.add_argument_group("how to read the case file (an error names the flag that is needed)")
    options.add_repeated(file, "--columns", "COLUMN", "a column to read (default: all)")
    file.add_argument("--date", metavar="COLUMN", help="the column of dates or day numbers")
    file.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="03/04/2020 is 3 April")
    file.add_argument("--date-format", metavar="FORMAT", help="the spelling of dates, such as %%d/%%m/%%y")
    file.add_argument("--year", metavar="YEAR", type=int, help="for dates that have only a day and a month")
    file.add_argument(
        "--weeks", choices=("iso", "mmwr"), help="weeks begin on Mondays (iso) or Sundays (mmwr)"
    )
    file.add_argument("--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark, '.' or ','")
    options.add_repeated(file, "--missing", "CELL", "a cell that stands for no value")
    options.add_repeated(file, "--skip", "LINE[-LINE]", "lines to leave out, counted from 1", type=_lines)
    file.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    file.add_argument("--separator", metavar="CHAR", type=_separator, help="between cells; 'tab' for a tab")
    file.add_argument("--encoding", metavar="NAME", help="such as utf-8, gb18030 or cp1252")


def _lines(text: str) -> range:
    found = re.fullmatch(r"(\d{1,7})(?:-(\d{1,7}))?", text)
    lines = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    if not lines:
        raise argparse.ArgumentTypeError(f"expected a line such as 7, or lines as 7-12, not {quoted(text)}")
    return lines


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def read(args: argparse.Namespace) -> pd.DataFrame:
    where: dict[str, list[str]] = {}
    for column, value in args.where:
        where.setdefault(column, []).append(value)
    names = "repeated", "columns", "date", "dayfirst", "date_format", "year", "weeks", "decimal", "missing"
    cases = me.read_cases(
        args.cases,
        where=where,
        skip={line for lines in args.skip for line in lines},
        **options.given(args, *names, "sheet", "separator", "encoding"),
    )
    kept = cases.loc[time_in(cases, "--since", args.since) : time_in(cases, "--until", args.until)]
    if kept.empty:
        first, last = cases.index[[0, -1]].astype(str)
        raise ValueError(f"--since and --until leave no row: the file runs from {first} to {last}")
    return kept


def by_column(pairs: list[tuple[str, str]], cases: pd.DataFrame) -> list[tuple[str, str]]:
    """A column's name may hold equals signs too, so only the file tells where COLUMN=VALUE divides."""

    def divided(name: str, value: str) -> tuple[str, str]:
        for column in sorted(cases.columns, key=len, reverse=True):
            pattern = r"\s*=\s*".join(re.escape(part.strip()) for part in f"{column}=".split("="))
            if match := re.match(pattern, f"{name}={value}"):
                return column, match.string[match.end() :]
        return name, value

    return [divided(*pair) for pair in pairs]


def time_in(cases: pd.DataFrame, flag: str, text: str | None) -> Any:
    """A date in ISO form if the rows have dates, and otherwise a number."""
    if text is None:
        return None
    is_dated = cases.index.dtype.kind == "M"
    try:
        return datetime.date.fromisoformat(text).isoformat() if is_dated else options.number(text)
    except (ValueError, argparse.ArgumentTypeError):
        form = "a date such as 2020-01-31" if is_dated else "a number, since the file has no dates"
        raise ValueError(f"{flag} must be {form}, not {quoted(text)}") from None
