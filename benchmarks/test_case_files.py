"""`read_cases` beside `pandas.read_csv`, which only splits the same file."""

import numpy as np
import pandas as pd
import pytest
from case_file_shapes import ONE, SHAPES, write
from children import PEAK_KILOBYTES, numbers_from

import mediaepi as me

ROWS = 10**6
PEAK = f"""{PEAK_KILOBYTES}
import warnings, pandas, mediaepi
warnings.simplefilter("ignore")
read_cases, read_csv = mediaepi.read_cases, pandas.read_csv
before = peak_kilobytes()
%s(%r, **%r)
print(peak_kilobytes(), peak_kilobytes() - before)
"""
pytestmark = pytest.mark.filterwarnings("ignore:.*had no date")


def expected(table, options):
    """From the table that was written."""
    if "onset" in table:
        return table["onset"].value_counts().drop("").sort_index()
    for name, value in options.get("where", {}).items():
        table = table[table[name] == value]
    if "date" in table:
        return table.groupby("date")[table.columns[-1]].sum()
    return table["ill"] if "ill" in table else table.iloc[0, 1:]


def compare(race, path, shape, rows, title):
    table, (*_, ours, theirs) = write(path, shape, rows), SHAPES[shape]
    contestants = {
        "mediaepi": lambda: me.read_cases(path, **ours),
        "pandas": lambda: pd.read_csv(path, **theirs),
    }
    times = race(title, contestants, rounds=7)
    np.testing.assert_allclose(times.results["mediaepi"].iloc[:, -1], expected(table, ours).astype(float))
    race.figure(f"{title}: time of read_csv's", times.ratio("mediaepi", "pandas"), "x", "<= 3")
    peaks = [
        numbers_from(PEAK % (call, str(path), how))
        for call, how in (("read_cases", ours), ("read_csv", theirs))
    ]
    for what, ratio in zip(("peak memory", "its rise while reading"), np.divide(*peaks), strict=True):
        race.figure(f"{title}: {what}, of read_csv's", ratio, "x", "<= 2")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_million_rows(race, tmp_path, shape):
    compare(race, tmp_path / "cases.csv", shape, ROWS, shape)


def test_a_hundred_megabytes(race, tmp_path):
    compare(race, tmp_path / "cases.csv", "the sum of all regions", 3_100_000, "100 MB, summed")


def test_growth(race, tmp_path):
    paths = {f"{rows:,} rows": tmp_path / f"{rows}.csv" for rows in (ROWS, 4 * ROWS)}
    for path in paths.values():
        write(path, "one region of many", int(path.stem))
    times = race("growth", {name: lambda p=path: me.read_cases(p, **ONE) for name, path in paths.items()})
    race.figure("the time of four times the rows", times.ratio(*reversed(paths)), "x", "<= 4.4")
