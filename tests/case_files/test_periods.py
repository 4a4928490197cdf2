"""Weeks and months: their dates, and the days that they cover in a fit."""

import datetime
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import mediaepi as me
from mediaepi.case_files.spelling.periods import first_day

SEASON = [(2031, 1, 30), (2031, 2, 40), (2030, 51, 10), (2030, 52, 20)]
MONDAYS = ["2030-12-16", "2030-12-23", "2030-12-30", "2031-01-06"]
SUNDAYS = ["2030-12-15", "2030-12-22", "2030-12-29", "2031-01-05"]


def days(cases):
    return list(cases.index.strftime("%Y-%m-%d"))


def season(header, row):
    return "\n".join([header, *(row.format(*numbers) for numbers in SEASON)])


def test_every_week_of_half_a_century():
    """An MMWR week belongs to the year of its Wednesday, and is numbered by those."""
    for day in pd.date_range("1990-01-01", "2040-12-31", freq="W-WED").to_pydatetime():
        year, week, _ = day.isocalendar()
        assert first_day(f"{year}-W{week}", "iso") == day - datetime.timedelta(2)
        week = (day.timetuple().tm_yday + 6) // 7
        assert first_day(f"{day.year}{week:02}", "mmwr") == day - datetime.timedelta(3)
    years = {c: [y for y in range(2010, 2033) if first_day(f"{y}-53", c)] for c in ("iso", "mmwr")}
    assert years == {"iso": [2015, 2020, 2026, 2032], "mmwr": [2014, 2020, 2025, 2031]}


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Meldejahr;Meldewoche;n", "{};{};{}", MONDAYS),
        ("Jahr;KW;n", "{};KW {};{}", MONDAYS),
        ("Semaine;Année;n", "{1};{0};{2}", MONDAYS),
        ("anno,settimana,n", "{},{:02},{}", MONDAYS),
        ("År,Vecka,n", "{},{},{}", MONDAYS),
        ("ISO_YEAR,ISO_WEEK,n", "{}.0,{},{}", MONDAYS),
        ("MMWR Year,MMWR Week,n", "{},{},{}", SUNDAYS),
        ("Current MMWR Year,MMWR WEEK,n", "{},{},{}", SUNDAYS),
        ("Meldejahr;MW;n", "{};{};{}", MONDAYS),
        ("epiweek,n", "{}{:02},{}", SUNDAYS),
        ("week,n", "{}-W{:02},{}", MONDAYS),
        ("when,n", "{}W{},{}", MONDAYS),
        ("sem,n", "{}-S{:02},{}", MONDAYS),
        ("Kalenderwoche;n", "{1}/{0};{2}", MONDAYS),
        ("Zeit;n", "KW {1} {0};{2}", MONDAYS),
    ],
)
def test_weeks_whose_count_is_told_by_the_file(read, header, row, expected):
    cases = read(season(header, row))
    assert (days(cases), cases.to_dict("list"), cases.index.name) == (
        expected,
        {"n": [10, 20, 30, 40]},
        "date",
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("YEAR,WEEK,n", "{},{},{}"),
        ("año,semana,n", "{},{},{}"),
        ("年,週,n", "{},{},{}"),
        ("year_week,n", "{}-{:02},{}"),
        ("week,n", "{}{:02},{}"),
        ("时间,n", "{}年第{}周,{}"),
    ],
)
def test_weeks_whose_count_is_open_are_reported_and_obey(read, header, row):
    with pytest.warns(UserWarning, match=r"ISO weeks.*2030-12-16.*weeks='mmwr'"):
        assert days(read(season(header, row))) == MONDAYS
    assert days(read(season(header, row), weeks="iso")) == MONDAYS
    assert days(read(season(header, row), weeks="mmwr")) == SUNDAYS


@pytest.mark.parametrize(("year", "first"), [(2025, "2025-12-28"), (2026, "2026-12-28")])
def test_a_53rd_week_tells_the_count(read, year, first):
    assert days(read(f"year,week,n\n{year},53,1\n{year + 1},1,2\n"))[0] == first


def test_the_lack_of_a_53rd_week_leaves_no_gap(read):
    with pytest.warns(UserWarning, match="MMWR weeks"):
        assert days(read("year,week,n\n2026,52,1\n2027,1,2\n")) == ["2026-12-27", "2027-01-03"]


def test_a_week_goes_with_its_own_year(read):
    text = "year,mmwr_year,mmwr_week,n\n2030,2030,52,1\n2030,2031,1,2\n"
    assert days(read(text)) == SUNDAYS[1:3]


def test_the_weeks_of_one_year_keep_their_numbers_unless_dates_are_asked_for(read):
    text = season("year,week,n", "{},{},{}")
    with pytest.warns(UserWarning, match="numbers in column 'week'.*weeks="):
        assert list(read(text, where={"year": 2030}).index) == [51, 52]
    assert list(read(text, where={"year": 2030}, date="week").index) == [51, 52]
    assert days(read(text, where={"year": 2030}, weeks="iso")) == MONDAYS[:2]
    with pytest.warns(UserWarning, match="without their year"):
        assert (
            read(text + "\n2032,1,5\n2032,2,5\n2031,51,5\n2031,52,5", date="week", repeated="sum")["n"][1]
            == 35
        )


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"month,n\n{a},1\n{b},2\n"
            for a, b in [("2030-12", "2031-01"), (203012, 203101), ("12/2030", "1/2031")]
        ),
        *(f"x,n\n{a},1\n{b},2\n" for a, b in [("Dec 2030", "Jan 2031"), ("2030M12", "2031M01")]),
        "date,n\n2030年12月,1\n2031年1月,2\n",
        "Jahr;Monat;n\n2031;Januar;2\n2030;Dezember;1\n",
        "year,month,n\n2030,12,1\n2031,1,2\n",
        "place,2030-12,2031-01\nA,1,2\n",
    ],
)
def test_months(read, text):
    cases = read(text)
    assert (days(cases), cases.iloc[:, -1].tolist()) == (["2030-12-01", "2031-01-01"], [1, 2])


def test_months_that_begin_without_a_count(read):
    cases = read("Category: All\n\nMonth,flu\n,people\n2030-11,<1\n2030-12,3\n", missing=["<1"])
    np.testing.assert_array_equal(cases["flu"], [np.nan, 3])


def test_full_dates_and_day_numbers_come_before_weeks_and_months(read):
    assert days(read("date,year,week,month,n\n2030-03-05,2030,10,2030-03,1\n")) == ["2030-03-05"]
    assert list(read("month,day,n\n2030-03,5,1\n2030-03,6,2\n").index) == [5, 6]
    assert days(read("Jahr,Monat,Tag,n\n2030,3,31,1\n2030,4,1,2\n")) == ["2030-03-31", "2030-04-01"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "year,week,n\n2030,52,1\n2030,53,2\n2031,1,3\n",
            {},
            r"line 3, column 'year-week'.*no ISO week.*skip=",
        ),
        ("week,n\n202552,1\n202553,2\n", {"weeks": "iso"}, "line 3.*no ISO week"),
        ("date,n\n2030-12,1\n2030-13,2\n", {}, "line 3.*no month.*weeks="),
        ("year,week,n\n2014,53,1\n2015,1,2\n", {"weeks": "iso"}, "pass weeks='mmwr'"),
        ("Year,Week,n\n2021,51,3\n,52,4\n2022,1,5\n,2,6\n", {}, "line 3, column 'Year-Week'"),
        ("week,n\n51,1\n52,2\n", {"weeks": "iso"}, "neither ISO weeks with their years"),
        ("week,n\n2030-12-15,1\n2030-12-22,2\n", {"weeks": "iso"}, "nor their first days"),
        ("Woche,n\n2020.52,1\n2021.01,2\n", {}, "%G.%V"),
        ("season,n\n2005-06,3\n2006-07,4\n", {}, "cannot tell"),
        ("age,2020_10,2020_11\nall,3,4\n", {}, "weeks="),
        ("date,n\n203011,1\n203012,2\n", {}, "one number"),
    ],
)
def test_faults(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


GROWTH = me.Model(equations={"X": "k*X"}, parameters={"k": 0.03}, initial={"X": 100})
START = pd.Timestamp("2029-12-25")
WEEKS, MONTHS = (
    pd.date_range("2029-12-31", periods=9, freq="7D"),
    pd.date_range("2030-01", periods=7, freq="MS"),
)


def counts(firsts):
    """Of each period: the sum of its daily rows, each of which ends at its date."""
    return np.diff(100 * np.exp(0.02 * ((firsts - START).days - 1)))


def weekly(spelling="%G-W%V", header="week", firsts=WEEKS):
    rows = (f"{first:{spelling}},{count}\n" for first, count in zip(firsts, counts(firsts), strict=False))
    return f"{header},new\n{''.join(rows)}"


def fitted(cases, observation=None, start=START):
    observe = {"new": observation or me.Counts("k*X")}
    return me.fit(GROWTH, cases, observe, {"k": (0, 0.1)}, start=start, starts=1, intervals=None, seed=1)


@pytest.mark.filterwarnings("ignore::mediaepi.FitWarning")
class TestFits:
    @pytest.mark.parametrize(
        ("text", "options"),
        [
            (weekly(), {}),
            (weekly("%G%V"), {"date_format": "%G%V"}),
            (weekly("%G,%V", "year,week"), {"weeks": "iso"}),
            (weekly("%Y-%m-%d", "Week beginning"), {}),
            (weekly("%Y-%m-%d"), {}),
            (weekly("%Y-%m-%d", "date", WEEKS - pd.Timedelta(days=1)), {"weeks": "mmwr"}),
            (weekly("%G,%V", "year,bulletin"), {"weeks": "iso", "date": "bulletin"}),
            (weekly("%Y-%m-%d", "Monat", MONTHS), {}),
            (weekly("%Y-%m", "month", MONTHS), {}),
            (weekly("%y %b", "month", MONTHS), {"date_format": "%y %b"}),
        ],
        ids=itertools.count(),
    )
    def test_a_row_covers_the_days_of_its_period(self, read, text, options):
        cases = read(text, **options)
        result = fitted(cases)
        assert result.values["k"] == pytest.approx(0.02, rel=1e-6)
        assert len(result.series["new"].t) == len(cases)

    @pytest.mark.parametrize(
        "change",
        [
            lambda cases: cases.iloc[2:5],
            lambda cases: cases.drop(cases.index[[0, 3]]),
            lambda cases: cases.iloc[::-2],
            lambda cases: cases.asfreq("D"),
            lambda cases: cases.round(7).astype("Float64") * (1 + 1e-9),
            lambda cases: pickle.loads(pickle.dumps(cases)),
            lambda cases: cases.to_period("W"),
            # As programs did for themselves, and still may.
            lambda cases: cases.set_axis(cases.index + pd.Timedelta(days=6)),
            lambda cases: cases.shift(6, freq="D").iloc[1:-1],
        ],
    )
    def test_also_when_the_table_has_been_worked_on(self, read, change):
        assert fitted(change(read(weekly()))).values["k"] == pytest.approx(0.02, rel=1e-6)

    @pytest.mark.parametrize(
        ("text", "change"),
        [
            (weekly(), lambda cases: cases.shift(7, freq="D")),
            (weekly(), lambda cases: cases.shift(7, freq="D").iloc[1:-2]),
            (weekly(), lambda cases: 2 * cases.shift(7, freq="D")),
            (weekly(), lambda cases: cases.resample("14D").sum()),
            (weekly("%Y-%m", "month", MONTHS), lambda cases: cases.shift(1, freq="MS").iloc[:-1]),
            (weekly("%Y-%m", "month", MONTHS), lambda cases: cases.shift(1, freq="ME")),
        ],
        ids=itertools.count(),
    )
    def test_dates_that_were_moved_are_not_moved_again(self, read, text, change):
        cases = change(read(text))
        result = fitted(cases, me.Counts("k*X", period="gaps"))
        assert list(result.series["new"].t) == list((cases.index - START).days[1:])

    def test_rows_that_no_longer_show_whether_they_were_moved(self, read):
        cases = 2 * read(weekly()).iloc[2:]
        with pytest.warns(UserWarning, match=r"to_period\('W-SUN'\)"):
            assert fitted(cases).series["new"].t[0] == (cases.index[0] - START).days

    def test_a_running_total_stands_at_the_end_and_a_present_value_at_the_date(self, read):
        cases = read(weekly()).cumsum()
        assert fitted(cases, me.Cumulative("k*X")).values["k"] == pytest.approx(0.02, rel=1e-6)
        assert fitted(cases, "X").series["new"].t[0] == (WEEKS[0] - START).days

    def test_time_begins_at_the_end_of_the_first_row(self, read):
        result = fitted(read(weekly()), start=None)
        assert (result.start, list(result.series["new"].t[:2])) == (np.datetime64("2030-01-06"), [7, 14])

    def test_months_as_periods(self, read):
        cases = read(weekly("%Y-%m", "month", MONTHS)).to_period("M")
        assert fitted(cases).values["k"] == pytest.approx(0.02, rel=1e-6)
