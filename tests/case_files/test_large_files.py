"""Where pandas parses numbers itself, in blocks, the result is that of reading each cell as text."""

import warnings

import numpy as np
import pandas as pd
import pytest

from mediaepi.case_files import parsing, sources
from mediaepi.case_files.spelling import numerals

ROWS, LATE = 1500, 1203  # a line that is not in the sample
RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2030-01-01", periods=ROWS // 3).strftime("%Y-%m-%d").repeat(3),
        "code": ["11", "12", "13"] * (ROWS // 3),
        "total": RNG.integers(10**6, size=ROWS),
        "rate": RNG.gamma(2, 50, ROWS).round(4),
    }
)


@pytest.fixture(autouse=True)
def large_files_are_small(monkeypatch):
    monkeypatch.setattr(sources, "_SMALL", 1000)
    monkeypatch.setattr(sources, "_SAMPLED_LINES", 5)
    monkeypatch.setattr(parsing, "_BLOCK", 15_000)


def with_line(line, separator=",", decimal="."):
    lines = TABLE.to_csv(index=False, sep=separator, decimal=decimal).splitlines()
    return "\n".join([*lines[: LATE - 1], *[line] * bool(line), *lines[LATE - 1 :]]) + "\n"


def outcome(read, text, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            return read(text, **options).to_csv(), [str(warning.message) for warning in said]
        except ValueError as error:
            return str(error)


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", " ."])
def test_numbers_that_seldom_repeat_are_not_converted_one_by_one(read, monkeypatch, separator, decimal):
    text = with_line(f"date{separator}code{separator}total{separator}rate", separator, decimal)
    seen, readings = set(), numerals.readings
    monkeypatch.setattr(numerals, "readings", lambda cell: seen.add(cell) or readings(cell))
    cases = read(f"A title\n\n{text}Source: north, south, east; west; more\n", repeated="sum")
    np.testing.assert_allclose(cases, TABLE.astype({"code": int}).groupby("date").sum(), rtol=1e-14)
    assert str(TABLE["total"][LATE]) not in seen


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"2040-01-01,11,{total},1.5"
            for total in ("1.000", "2.5", "1 234", "n/a", "<5", "inf", "x", "-999.0")
        ),
        *(
            f"2040-01-01,11,1,{rate}"
            for rate in ("1.234", "12%", '"1,5"', "1e400", "True", "", "1,,,", "1,,,7")
        ),
        "2040-01-01,01,1,1.5",
        "2040-01-01,11,1",
        '2040-01-01,"1\n1",1,x',
        '2040-01-01,"11,1,1.5',
        "2040-02-30,11,1,1.5",
        "Total,,1,1.5",
        "date,code,deaths,rate",
    ],
)
def test_a_surprise_outside_the_sample(read, monkeypatch, line):
    options = {"repeated": "last", "missing": ["-999"]}
    quickly = outcome(read, with_line(line), **options)

    def refuse(*_):
        raise pd.errors.ParserError

    monkeypatch.setattr(parsing, "parse", refuse)  # the module csv then splits each line
    assert quickly == outcome(read, with_line(line), **options)


def test_a_late_fault_names_its_line_and_column(read):
    with pytest.raises(ValueError, match=f"line {LATE}, column 'total': 'x' is not a number"):
        read(with_line("2040-01-01,11,x,1.5"), repeated="sum")


def test_parsed_numbers_settle_the_mark_of_another_column(read):
    cases = read(TABLE.assign(mean="1.234").to_csv(index=False, sep=";"), repeated="first")
    assert set(cases["mean"]) == {1.234}


def test_codes_and_filters_keep_their_spelling(read):
    text = TABLE.assign(code=[f"{i:04}" for i in range(ROWS)]).to_csv(index=False)
    cases = read(text, where={"total": TABLE["total"][7]})
    assert cases.iloc[0].tolist() == ["0007", str(TABLE["total"][7]), TABLE["rate"][7]]


def test_blocks_do_not_end_within_a_cell(read):
    notes = TABLE.assign(note="a\n" * 30 + "b")
    assert read(notes.to_csv(index=False), repeated="last")["total"].tolist() == TABLE["total"][2::3].tolist()


def test_a_late_character_tells_the_encoding(read):
    text = "date,place,n\n" + "2030-01-01,Bonn,1\n" * 5000 + "2030-01-02,Köln,2\n"
    assert read(text.encode("cp1252"), where={"place": "Köln"})["n"].tolist() == [2]


def test_a_wide_table(read):
    wide = TABLE.pivot(index="code", columns="date", values="total").iloc[:, :40]
    assert read(wide.to_csv(), where={"code": 12})["value"].tolist() == wide.loc["12"].tolist()


def test_a_long_list_of_time_stamps(read):
    stamps = pd.Series(pd.date_range("2030-01-01", periods=10_080, freq="min"), name="seen")
    assert read(stamps.to_csv(), repeated="count")["count"].tolist() == [1440] * 7
