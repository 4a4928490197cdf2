"""Totals among their parts, and line lists."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

DAYS = pd.date_range("2030-03-01", periods=12).strftime("%Y-%m-%d")


def by_region(counts, column="region"):
    table = pd.DataFrame(counts, DAYS).rename_axis(index="date", columns=column)
    return table.stack().rename("cases").reset_index().to_csv(index=False)


def parts(count, seed=1):
    rng = np.random.default_rng(seed)
    return {
        str(i + 1): rng.poisson(rng.uniform(20, 200) * np.linspace(1, 3, len(DAYS))) for i in range(count)
    }


@pytest.mark.parametrize("label", ["ALL", "Deutschland", "全国", "0", "99", "00+", ""])
@pytest.mark.parametrize("count", [2, 16])
@pytest.mark.parametrize("unknown", [0, 0.05])
def test_a_total_among_its_parts_is_named_whatever_its_label(read, label, count, unknown):
    counts = parts(count)
    total = (sum(counts.values()) * (1 + unknown)).astype(int)
    text = by_region({**counts, label: total})
    with pytest.warns(
        UserWarning, match=f"rows marked '{label.replace('+', '.')}' in column 'region'.*where="
    ):
        read(text, repeated="sum", columns=["cases"])
    assert read(text, where={"region": label})["cases"].tolist() == list(total)
    kept = read(text, where={"region": list(counts)}, repeated="sum")
    assert kept["cases"].tolist() == list(sum(counts.values()))


def test_a_total_above_states_and_their_counties(read):
    counties = list(parts(6).values())
    states = {"North": sum(counties[:2]), "South": sum(counties[2:])}
    with pytest.warns(UserWarning, match="'Ruritania'"):
        read(
            by_region({**dict(zip("abcdef", counties, strict=True)), **states, "Ruritania": sum(counties)}),
            repeated="sum",
        )


@pytest.mark.parametrize(
    ("more", "label"),
    [
        (
            lambda a, b, c, d: {"Europe": a + b, "Asia": c + d, "EU": a + b, "Erde": a + b + c + d},
            "Europe|Erde",
        ),
        (lambda a, b, c, d: {"England": a + c}, "England"),
        (lambda a, b, c, d: {"Italia": a + b + c + d - 9}, "Italia"),
        (lambda a, b, c, d: {"Italia": a + b + c + d, "IT": a + b + c + d}, "Italia|IT"),
        (lambda a, b, c, d: {"men": (a + b + c) // 2, "women": a + b + c + d - (a + b + c) // 2}, "women"),
    ],
    ids=["several levels", "a subtotal", "revised parts", "twice", "two breakdowns"],
)
def test_other_rows_that_count_people_again(read, more, label):
    counts = parts(4)
    with pytest.warns(UserWarning, match=f"marked '({label})'"):
        read(by_region(counts | more(*counts.values())), repeated="sum", columns=["cases"])


def test_a_total_that_was_added_late(read):
    counts = parts(3)
    text = re.sub(".*Italia.*\n", "", by_region(counts | {"Italia": sum(counts.values())}), count=8)
    with pytest.warns(UserWarning, match="'Italia'|3 to 4 rows") as said:
        read(text, repeated="sum", columns=["cases"])
    assert len(said) == 2


def test_a_total_of_ages_within_each_region(read):
    rows = [
        f"{day},{region},{age},{n * (i + 1)}"
        for i, day in enumerate(DAYS)
        for region, young, old in (("A", 3, 9), ("B", 5, 2))
        for age, n in ((0, young + old), (39, young), (90, old))
    ]
    with pytest.warns(UserWarning, match="'0' in column 'age'"):
        read("\n".join(["date,region,age,cases", *rows]), repeated="sum")


def test_an_unlabelled_total_whose_parts_are_not_all_there(read):
    counts = parts(5)
    with pytest.warns(UserWarning, match="marked ''"):
        read(by_region({"": 3 * sum(counts.values()), **counts}), repeated="sum")


@pytest.mark.parametrize("count", [2, 3, 4, 9, 40])
def test_parts_alone_are_added_in_peace(read, count):
    for seed in range(5):
        counts = parts(count, seed)
        assert read(by_region(counts), repeated="sum")["cases"].tolist() == list(sum(counts.values()))


def test_a_line_list_matches_a_count_by_hand(read):
    rng = np.random.default_rng(2)
    onsets = [*rng.choice(["", "NA", "unknown"], 4), *rng.choice([*DAYS[[0, 1, 5, 11]], ""], 60)]
    rows = [(f"p{i}", onset, DAYS[i % 12], "fm"[i % 2]) for i, onset in enumerate(onsets)]
    text = "\n".join(
        ["Patients, by onset", "id,onset,report,sex", *map(",".join, rows), "", "Source: nowhere"]
    )
    with pytest.raises(ValueError, match=r"several columns hold dates: 'onset', 'report'.*date="):
        read(text, repeated="count")
    women = Counter(onset for _, onset, _, sex in rows if sex == "f")
    undated = 32 - sum(women[day] for day in DAYS)
    with pytest.warns(UserWarning, match=f"{undated} of 32 rows had no date in column 'onset'.*line 3"):
        cases = read(text, repeated="count", date="onset", where={"sex": "f"})
    assert cases.to_dict("list") == {"count": [women[day] for day in DAYS]}
    assert (cases.index.name, list(cases.index.strftime("%Y-%m-%d"))) == ("date", list(DAYS))


@pytest.mark.parametrize(
    "text",
    [
        "onset\n2030-03-04\n2030-03-01\n2030-03-01\n",
        "date\n2030-03-04 10:00\n2030-03-01 11:30\n2030-03-01 09:00\n",
        'date\n"Mar 4, 2030"\n"Mar 1, 2030"\n"Mar 1, 2030"\n',
        "id;age;onset\n1;34;14.03.2030 08:00\n2;;11.03.2030\n3;71;11.03.2030\n",
        "id,day\n1,8\n2,5\n3,5\n",
        "name,week\na,2031-W02\nb,2030-W51\nc,2030-W51\n",
        "Jahr,Woche,sex\n2030,13,f\n2030,10,m\n2030,10,m\n",
        "year,month,sex\n2031,2,f\n2030,11,m\n2030,11,m\n",
    ],
)
def test_periods_without_a_case_count_zero(read, text):
    assert read(text, repeated="count")["count"].tolist() == [2, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,onset\na,2030-03-01\nb,2030-02-30\n", r"line 3, column 'onset'.*skip=\[3\]"),
        ("id,day\na,1.5\nb,3\n", "whole day numbers"),
        ("id,date\na,\nb,\n", "no row has a date"),
    ],
)
def test_faults_of_line_lists(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, repeated="count")
