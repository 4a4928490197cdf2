import csv
import datetime

import numpy as np
import pandas as pd
import pytest

import mediaepi as me

DAYS = [datetime.datetime(2020, 2, 28), datetime.datetime(2020, 3, 1), datetime.datetime(2020, 3, 14)]
COUNTS = [870, 1234, 12345]
PLAIN = "date,cases\n2020-02-28,870\n2020-03-01,1234\n2020-03-14,12345\n"


def check(frame, name="cases"):
    assert list(frame.index) == DAYS
    assert frame[name].tolist() == COUNTS


def with_dates(cells, separator=";"):
    return f"when{separator}cases\n" + "".join(
        f"{a}{separator}{b}\n" for a, b in zip(cells, COUNTS, strict=True)
    )


def with_counts(cells, separator=";"):
    rows = (f'2020-03-{day:02}{separator}"{cell}"\n' for day, cell in enumerate(cells, 1))
    return f"date{separator}cases\n" + "".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "|", ", ", "   ", "，")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,\n")),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Cases, by day, in 2020\n\nExported,2021-01-05\nPopulation,763\n" + PLAIN,
        PLAIN + "Total,14449\nSource: an agency, 2020\n",
        PLAIN.replace("cases\n", "cases\n,people\n"),
        PLAIN.replace("cases\n", "cases\n#date,#affected\n"),
        PLAIN.replace("1234\n", "1234\ndate,cases\n"),
        "When,What\n" + PLAIN,
        "# from: a, b, c, d, e\n# 2020,1,2\n" + PLAIN,
        "Year,2020\nWeek,12\nRange,2020-03-01,2020-03-02\n\n" + PLAIN,
        "cases,date\n12345,2020-03-14\n1234,2020-03-01\n870,2020-02-28",
        ",cases\n2020-02-28,870\n2020-03-01,1234\n2020-03-14,12345\n",
        "Day,Month,Year,cases\n28,2,2020,870\n1,3,2020,1234\n14,3,2020,12345\n",
    ],
)
def test_layouts(read, text):
    frame = read(text)
    check(frame)
    assert (frame.index.name, list(frame), frame["cases"].dtype) == ("date", ["cases"], np.int64)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_forms(read, encoding):
    check(read(PLAIN.replace("cases", "décès").encode(encoding)), "décès")


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "日期,新增确诊"),
        ("cp950", "日期,確診"),
        ("cp932", "日付,陽性者数"),
        ("cp949", "날짜,확진자"),
        ("cp1251", "Дата,Случаи"),
    ],
)
def test_a_word_for_date_proves_the_code_page(read, encoding, header):
    check(read(PLAIN.replace("date,cases", header).encode(encoding)), header.split(",")[1])


def test_a_guessed_code_page_is_reported(read):
    content = PLAIN.replace("cases", "décès").encode("cp1252")
    with pytest.warns(UserWarning, match="cp1252.*encoding="):
        check(read(content), "décès")
    check(read(content, encoding="cp1252"), "décès")
    check(read(content, columns=["décès"]), "décès")


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%Y. %m. %d."),
        *("%d %b %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d-%b-%y", "%d%b%Y", "%Y年%m月%d日"),
        *("%Y-%m-%dT18:00:00", "%Y-%m-%dT00:00:00+08:00", "%Y/%m/%d 00:00:00+00", "%m/%d/%Y 12:00:00 AM"),
        *("%Y-%m-%dT17", "%Y-%m-%dT17Z", "%Y-%m-%dT17+01:00", "%Y-%m-%d 17", "%Y-%m-%d 17h", "%d/%m/%Y 9h30"),
        *("%d.%m.%Y, 8 Uhr", "%b %d, %Y 5 PM", "%Y年%m月%d日24时", "%Y%m%d08", "%Y%m%dT08"),
    ],
)
def test_spellings_of_dates(read, pattern):
    check(read(with_dates([day.strftime(pattern) for day in DAYS])))


@pytest.mark.parametrize(
    "cells",
    [
        ["28 février 2020", "1er mars 2020", "14 mars 2020"],
        ["28. Feb. 2020", "1. März 2020", "14. Mrz 2020"],
        ["28 de febrero de 2020", "1 de marzo de 2020", "14 de marzo de 2020"],
        ["vendredi 28 février 2020", "dim. 1 mars 2020", "Mar 14 2020"],
        ["Fr, 28.02.2020", "So, 01.03.2020", "2020年3月14日 星期六"],
        ["28/02/2563", "01/03/2563", "14/03/2563"],
        ["February 28th, 2020", "March 1st, 2020", "2020-03-14"],
    ],
)
def test_names_of_months(read, cells):
    check(read(with_dates(cells)))


def test_serial_dates_weeks_and_day_numbers(read):
    check(read("Date,cases\n43889,870\n43891,1234\n43904,12345\n"))
    assert read("week,n\n2020-W01,1\n2020-W02,2\n").index[0] == pd.Timestamp("2019-12-30")
    frame = read("cases,Time (days)\n9,2.5\n5,1\n3,0\n")
    assert (frame.index.name, list(frame.index), list(frame["cases"])) == ("t", [0, 1, 2.5], [3, 5, 9])
    assert list(read("x,cases\n1,3\n2,5\n3,9\n").index) == [1, 2, 3]


@pytest.mark.parametrize("unit", [1, 1000])
def test_unix_times(read, unit):
    times = [int(day.replace(tzinfo=datetime.UTC).timestamp()) * unit for day in DAYS]
    check(read(with_dates(times).replace("when", "date")))


@pytest.mark.parametrize("pattern", ["%m月%d日", "%d.%m.", "%m/%d", "%m.%d", "%b %d", "%d-%b"])
def test_dates_without_a_year_ask_and_obey(read, pattern):
    text = with_dates([day.strftime(pattern) for day in DAYS]).replace("when", "date")
    with pytest.raises(ValueError, match="year="):
        read(text)
    check(read(text, year=2020))


@pytest.mark.parametrize("pattern", ["%d%m%Y", "%y%m%d"])
def test_dates_written_as_one_number_are_not_taken_for_times(read, pattern):
    text = with_dates([day.strftime(pattern) for day in DAYS]).replace("when", "date")
    with pytest.raises(ValueError, match=r"one number.*date_format="):
        read(text, date="date")
    check(read(text, date_format=pattern))


@pytest.mark.parametrize("cells", [["1.234", "2.345"], ["99.125", "100"]])
def test_doubtful_points_between_commas_are_decimal_points_and_reported(read, cells):
    with pytest.warns(UserWarning, match="read as decimal points"):
        assert read(with_counts(cells, ","))["cases"].tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("means", [[4.143, 2.286, 61.571, 140], [140, 1.143, 139.714, 1], [103, 3.005]])
def test_three_decimals_beside_whole_numbers_never_become_thousands_in_silence(read, separator, mark, means):
    text = with_counts([str(mean).replace(".", mark) for mean in means], separator)
    if (separator, mark, means[0]) != (",", ",", 103):  # "3,005" between commas is how America writes
        with pytest.raises((ValueError, UserWarning), match="decimal="):
            read(text)
    assert read(text, decimal=mark)["cases"].tolist() == means


def test_between_commas_the_same_means_are_refused_and_a_count_that_passes_a_thousand_is_reported(read):
    with pytest.raises(ValueError, match=r"line 2, column 'cases': '4.143' is ambiguous.*decimal="):
        read(with_counts(["4.143", "2.286", "61.571", "140"], ","))
    with pytest.warns(UserWarning, match="'1.234', were read as thousands marks; pass decimal=','"):
        assert read(with_counts(["870", "1.234"], ","))["cases"].tolist() == [870, 1234]


@pytest.mark.parametrize("bound", ["<1", "< 5", "<=10", "≤3", ">1,000", "<0.1%", "＜5"])
def test_a_bound_is_missing_and_reported(read, bound):
    text = with_counts(["12", bound, "0", bound])
    with pytest.warns(
        UserWarning, match=r"line 3, column 'cases'.*only a bound.* 2 in this column.*missing="
    ):
        np.testing.assert_array_equal(read(text)["cases"], [12, np.nan, 0, np.nan])
    np.testing.assert_array_equal(read(text, missing=[bound])["cases"], [12, np.nan, 0, np.nan])


def test_bounds_among_labels_stay_labels(read):
    text = "date,age,n\n2020-03-01,<5,1\n2020-03-02,5-64,2\n2020-03-03,>64,3\n"
    assert read(text)["age"].tolist() == ["<5", "5-64", ">64"]


@pytest.mark.parametrize(
    "text",
    [
        '"date" "cases"\n"1" 2020-02-28 870\n"2" 2020-03-01 1234\n"3" 2020-03-14 12345\n',
        '"cases","date"\n"7",870,2020-02-28\n"8",1234,2020-03-01\n"11",12345,2020-03-14\n',
        "date\tcases\n1\t2020-02-28\t870\n2\t2020-03-01\t1234\n3\t2020-03-14\t12345\n",
        '"cases"\n"2020-02-28" 870\n"2020-03-01" 1234\n"2020-03-14" 12345\n',
        "        date cases\n1 2020-02-28   870\n2 2020-03-01  1234\n3 2020-03-14 12345\n",
    ],
)
def test_tables_written_by_r(read, text):
    check(frame := read(text))
    assert list(frame) == ["cases"]


def test_day_numbers_written_by_r(read):
    frame = read('"day" "n"\n"1" 0 5\n"2" 3 NA\n"3" 7 9\n')
    np.testing.assert_array_equal([frame.index, frame["n"]], [[0, 3, 7], [5, np.nan, 9]])


def test_a_column_without_a_name_can_be_chosen(read):
    check(read(PLAIN.replace("date", ""), date=""))
    assert list(read("year,month,day,,n\n2020,3,1,4,5\n")) == ["column 2", "n"]


def test_lines_are_counted_through_cells_of_several_lines(read):
    text = 'date,note,n\n2020-03-01,"a\nb\nc",1\n\n2020-03-02,d,2\n2020-03-03,e,x\n'
    with pytest.raises(ValueError, match="line 7, column 'n'"):
        read(text)
    assert read(text, skip=[7])["note"].tolist() == ["a b c", "d"]


def test_ambiguous_dates_ask_and_obey(read):
    text = "date,n\n03/04/2020,1\n04/04/2020,2\n"
    with pytest.raises(ValueError, match=r"03/04/2020.*ambiguous.*dayfirst"):
        read(text)
    assert read(text, dayfirst=True).index[0] == pd.Timestamp("2020-04-03")
    assert read(text, dayfirst=False).index[0] == pd.Timestamp("2020-03-04")


def test_a_short_year_in_front_is_not_taken_for_the_day(read):
    text = with_dates(["20/02/28", "20/03/01", "20/03/14"])
    with pytest.raises(ValueError, match="date_format"):
        read(text)
    check(read(text, date_format="%y/%m/%d"))


def test_rows_that_are_filtered_out_still_settle_the_order(read):
    frame = read("date,place,n\n03/04/2020,A,1\n13/04/2020,B,2\n", where={"place": "A"})
    assert list(frame.index) == [pd.Timestamp("2020-04-03")]


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["1,234", "12,345"], ",", [1234, 12345]),
        (["870", "1.234"], ";", [870, 1234]),
        (["870", "", "1.234"], "\t", [870, np.nan, 1234]),
        (["140", "4.140"], ";", [140, 4140]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1,234", "0,5"], ";", [1.234, 0.5]),
        (["1.234", "0.125"], ",", [1.234, 0.125]),
        (["1.234,5", "1,234"], ";", [1234.5, 1.234]),
        (["1\u202f234", "1'234", "12,34,567"], ";", [1234, 1234, 1234567]),
        (["１２", "−3", "1.5E+3", "12.5%"], ",", [12, -3, 1500, 0.125]),
        (["1", "", "n/a", "-", "#DIV/0!"], ",", [1, np.nan, np.nan, np.nan, np.nan]),
    ],
)
def test_spellings_of_numbers(read, cells, separator, values):
    np.testing.assert_array_equal(read(with_counts(cells, separator))["cases"], values)


def test_ambiguous_numbers_ask_and_obey(read):
    text = with_counts(["1.234", "2.345"])
    with pytest.raises(ValueError, match=r"line 2.*1\.234 or 1234.*decimal="):
        read(text)
    assert read(text, decimal=",")["cases"].tolist() == [1234, 2345]
    assert read(text, decimal=".")["cases"].tolist() == [1.234, 2.345]


@pytest.mark.parametrize("other", ["0,5;1,25", "870;1.000"])
def test_another_column_settles_the_decimal_mark(read, other):
    a, b = other.split(";")
    assert read(f"date;n;x\n2020-03-01;1.234;{a}\n2020-03-02;2.345;{b}\n")["n"].tolist() == [1234, 2345]


REGIONS = "date,code,n\n2020-03-01,01,1\n2020-03-01,2A,10\n2020-03-02,01,2\n2020-03-02,2A,\n"


def test_several_rows_a_date(read):
    with pytest.raises(ValueError, match=r"several rows.*'code'.*where=.*repeated="):
        read(REGIONS)
    assert read(REGIONS, where={"code": "01"}).to_dict("list") == {"code": ["01", "01"], "n": [1, 2]}
    assert read(REGIONS, where={"Code": 1})["n"].tolist() == [1, 2]
    assert read(REGIONS, repeated="first")["n"].tolist() == [1, 2]
    np.testing.assert_array_equal(read(REGIONS, repeated="last")["n"], [10, np.nan])
    np.testing.assert_array_equal(
        read(REGIONS, where={"code": ["01", "2a"]}, repeated="sum")["n"], [11, np.nan]
    )


@pytest.mark.parametrize(("cell", "value"), [("420.000", 420000), ("420,000", 420000), ("0,5", 0.5)])
def test_a_number_in_a_filter_matches_however_it_is_written(read, cell, value):
    text = f"date;code;n\n2020-03-01;{cell};1\n2020-03-01;7;2\n"
    assert read(text, where={"code": value})["n"].tolist() == [1]


@pytest.mark.parametrize(
    ("text", "message"),
    [(REGIONS + "2020-03-03,01,4\n", "1 to 2 rows"), (REGIONS.replace("2A", "Total"), "marked 'Total'")],
)
def test_doubtful_sums_are_reported(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text, repeated="sum")


def test_a_column_for_each_date(read):
    text = "Province,Country,Lat,2/28/20,3/1/20,3/14/20\n,A,1.5,870,1234,12345\nX,B,2.5,1,2,3\n"
    check(read(text, where={"Country": "A"}), "value")


def test_names_that_repeat_take_their_group(read):
    frame = read(",North,,South,\ndate,cases,deaths,cases,deaths\n2020-03-01,1,2,3,4\n")
    assert frame.iloc[0].to_dict() == {
        "North cases": 1,
        "North deaths": 2,
        "South cases": 3,
        "South deaths": 4,
    }


def test_a_cut_row_is_reported(read):
    with pytest.warns(UserWarning, match="fewer cells.*line 3"):
        assert np.isnan(read("date,a,b\n2020-03-01,1,2\n2020-03-02,1")["b"].iloc[1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,cases\n", {}, "no rows of data"),
        (PLAIN.removeprefix("date,cases\n"), {}, "no header"),
        (PLAIN.replace("1234\n", "1,234\n"), {}, "line 3 has 3 cells"),
        (PLAIN.replace("870", "few"), {}, r"line 2, column 'cases': 'few'.*missing=\['few'\]"),
        (PLAIN.replace("02-28", "02-30"), {}, r"line 2.*not a date.*skip=\[2\]"),
        (PLAIN.replace("2020-03-01", ""), {}, "line 3.*not a date"),
        (PLAIN.replace("870", '"870'), {}, "line 2.*quotation"),
        (PLAIN + "date,deaths\n2020-04-01,3\n", {}, "line 5 begins another table"),
        (with_dates(["28/02/2020", "03/01/2020", "03/14/2020"]), {}, "mix orders"),
        (with_dates(["28/02/2020", "01/03/2020", "14/03/2020"]), {"dayfirst": False}, "line 2.*dayfirst"),
        (with_counts(["1.5", "2,5", "1.234"]), {}, "line 4.*ambiguous"),
        ("date,n\n28 Feb,1\n29 Feb,2\n", {}, "no full date"),
        ("day,n\n30,1\n31,2\n1,3\n", {}, "rise and fall"),
        ("cases,deaths\n3,0\n8,1\n26,1\n", {}, "date="),
        ("onset,report,n\n2020-03-01,2020-03-04,1\n", {}, "several columns hold dates.*date="),
        ("date,é,è\n2020-03-01,1,2\n".encode() + b"\xe9", {}, "line 3.*0xe9"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls"),
        (b"PK\x03\x04 cut short", {}, "no sound xlsx"),
        (REGIONS, {"where": {"cod": "01"}}, "did you mean 'code'"),
        (REGIONS, {"where": {"code": "99"}}, "unknown value '99'"),
        ("date,sex,n\n2020-03-01,Total,1\n2020-02-30,Total,2\n", {}, "line 3.*not a date"),
        (with_counts(["<5", "13", "*", "12*"]), {}, "line 4.*missing="),
        ("date,n\n31 Dec,1\n1 Jan,2\n", {"year": 2020}, "another year in line 3"),
        ("date,n\n28 Feb,1\n1 Mar,2\n", {"date_format": "%d %b"}, "year="),
        (PLAIN, {"year": 2021}, "drop year="),
        ("date,cases\n2020-03-01,1,234\n2020-03-02,1,456\n", {}, "line 2 has 3 cells"),
        ("day\tcases\n1\t5\t9\n2\t7\t9\n", {}, "line 2 has 3 cells"),
        ('"id","date","n"\n"a","2020-03-01","1","234"\n', {}, "line 2 has 4 cells"),
        (PLAIN + "2020-03-15,1,,,7\n", {}, "line 5 has 5 cells"),
        ("x,décès\n3,1\n8,2\n".encode("cp1252"), {}, "cannot tell.*read as cp1252.*encoding="),
        (PLAIN, {"weeks": "us"}, "weeks must be"),
        (PLAIN, {"repeated": "mean"}, "repeated must be"),
        (PLAIN, {"encoding": "utf-9"}, "unknown encoding"),
        (PLAIN, {"date_format": "%d.%m.%Y"}, "date_format"),
    ],
)
def test_faults_name_their_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_remedies_work(read):
    assert np.isnan(read(PLAIN.replace("870", "<5"), missing=["<5"])["cases"].iloc[0])
    check(read(PLAIN + "2020-02-30,1\n", skip=[5]))
    assert read("onset,report,n\n2020-03-01,2020-03-04,1\n", date="report").index[0].day == 4
    assert list(read("day,n\n30,1\n31,2\n1,3\n", date="day").index) == [1, 30, 31]


def test_workbooks(workbook):
    rows = [
        ["A title"],
        [],
        ["date", "cases", "rate"],
        *([d, n, 1.234] for d, n in zip(DAYS, COUNTS, strict=True)),
    ]
    frame = me.read_cases(workbook(notes=[["Read me"]], data=rows))
    check(frame)
    assert frame["rate"].tolist() == [1.234] * 3
    path = workbook(north=rows, south=rows[:4])
    with pytest.raises(ValueError, match="north, south; choose one with sheet="):
        me.read_cases(path)
    assert len(me.read_cases(path, sheet="south")) == 1


def test_a_sheet_of_days_comes_before_one_of_months(workbook):
    months = [["month", "cases"], ["2020-02", 870], ["2020-03", 13579]]
    check(me.read_cases(workbook(months=months, days=[["date", "cases"], *zip(DAYS, COUNTS, strict=True)])))
    assert me.read_cases(workbook(notes=[["Read me"]], months=months))["cases"].tolist() == [870, 13579]


def test_a_merged_label_belongs_to_each_of_its_rows(workbook):
    rows = [["place", "date", "cases"], *(["A", d, n] for d, n in zip(DAYS, COUNTS, strict=True))]
    check(me.read_cases(workbook(merge="A2:A4", data=rows), where={"place": "A"}))


@pytest.mark.parametrize(
    ("name", "where", "column", "pattern", "length"),
    [
        ("flu_1978", {}, "date", "%Y-%m-%d", 14),
        ("shanghai_2022", {}, "日期", "%Y-%m-%d", 78),
        ("news_items_2020", {}, "date", "%Y-%m-%d", 43),
        ("hubei_2020", {"province": "湖北省", "city": ""}, "date", "%Y-%m-%d", 20),
        ("france_hospital_2020", {"dep": "01", "sexe": "0"}, "jour", "%Y-%m-%d", 102),
        ("france_hospital_2020", {"dep": "2A", "sexe": "2"}, "jour", "%Y-%m-%d", 102),
        ("us_daily_cases", {}, "Date", "%b %d %Y", 590),
    ],
)
def test_real_files_match_a_reading_told_their_form(real_file, name, where, column, pattern, length):
    lines = real_file(name).read_text(encoding="utf-8-sig").splitlines()[2 * name.startswith("us") :]
    expected = {
        datetime.datetime.strptime(row.pop(column), pattern): row
        for row in csv.DictReader(lines, delimiter=";" if name.startswith("france") else ",")
        if where.items() <= row.items()
    }
    frame = me.read_cases(real_file(name), where=where)
    assert len(frame) == length
    assert list(frame.index) == sorted(expected)
    assert frame.map(lambda cell: "" if pd.isna(cell) else str(cell)).to_dict("index") == expected


def test_a_sheet_of_a_text_file_is_refused(tmp_path):
    (tmp_path / "cases.csv").write_text("day,new\n1,5\n2,7\n")
    with pytest.raises(ValueError, match="not a workbook"):
        me.read_cases(tmp_path / "cases.csv", sheet="2020")


@pytest.mark.parametrize("cell", ["-999", "-999.0", "-999,00"])
@pytest.mark.parametrize("code", ["-999", -999, -999.0])
def test_a_number_that_stands_for_missing_in_any_spelling(read, cell, code):
    cases = read(f"date;n\n2020-01-13;{cell}\n2020-01-14;999\n", missing=[code])
    np.testing.assert_array_equal(cases["n"], [np.nan, 999])


def test_dates_that_a_spreadsheet_has_half_swapped_get_a_warning(workbook):
    def rows(*converted):
        return [["date", "n"], *([day, 1] for day in (*converted, "13/03/2020", "14/03/2020"))]

    with pytest.warns(UserWarning, match="swapped day and month in dates such as '2020-11-03'"):
        me.read_cases(workbook(a=rows(datetime.date(2020, 11, 3), datetime.date(2020, 12, 3))))
    sound = me.read_cases(workbook(a=rows(datetime.date(2020, 3, 11), datetime.date(2020, 3, 12))))
    assert list(sound.index.day) == [11, 12, 13, 14]


def test_a_list_of_single_cases_has_nothing_to_sum(read):
    with pytest.raises(ValueError, match=r"no column of numbers.*repeated='count'"):
        read("date,sex\n2020-01-13,m\n2020-01-13,f\n", repeated="sum")
