"""Large case files of the usual shapes, made up, and how each is read."""

import gzip

import numpy as np
import pandas as pd

DAYS = pd.date_range("2028-01-01", periods=1000)


def regions(rows, rng):
    """A row for each day, region and age."""
    each = rows // len(DAYS)
    return pd.DataFrame(
        {
            "date": DAYS.strftime("%Y-%m-%d").repeat(each),
            "region": np.tile([f"Region {i // 10}" for i in range(each)], len(DAYS)),
            "age": np.tile([f"{i % 10}0-{i % 10}9" for i in range(each)], len(DAYS)),
            "cases": rng.poisson(20, rows),
            "deaths": rng.poisson(1, rows),
        }
    )


def rates(rows, rng):
    """Numbers that hardly ever repeat, with gaps."""
    totals = pd.array(rng.integers(10**7, size=rows), "Int64")
    totals[::50] = pd.NA
    return regions(rows, rng).assign(total=totals, rate=rng.gamma(2, 50, rows).round(5))


def patients(rows, rng):
    onsets = DAYS.strftime("%Y-%m-%d").to_numpy(object)[rng.integers(len(DAYS), size=rows)]
    onsets[::10] = ""
    names = [f"p{number:08x}" for number in rng.permutation(rows)]
    return pd.DataFrame({"id": names, "onset": onsets, "sex": rng.choice(["f", "m"], rows)})


def series(rows, rng):
    return pd.DataFrame({"t": np.arange(rows) / 8, "ill": rng.gamma(2, 50, rows).round(4)})


def wide(rows, rng):
    """A column for each day. `rows` counts the cells."""
    counts = rng.poisson(200, (rows // len(DAYS), len(DAYS))).cumsum(1)
    table = pd.DataFrame(counts, columns=DAYS.strftime("%m/%d/%y"))
    return table.rename(index="Region {}".format).rename_axis("region").reset_index()


def plain(table):
    return table.to_csv(index=False).encode()


def german(table):
    table = table.assign(date=pd.to_datetime(table["date"]).dt.strftime("%d.%m.%Y"))
    text = table.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    return f"Fälle nach Kreis\r\n\r\n{text}Quelle: ein Amt\r\n".encode()


def packed(table):
    return gzip.compress(plain(table), 6)


ONE = {"where": {"region": "Region 7", "age": "30-39"}}
SUM = {"repeated": "sum"}
# The table, its spelling, and the arguments of read_cases and of read_csv.
SHAPES = {
    "one region of many": (regions, plain, ONE, {}),
    "the sum of all regions": (regions, plain, SUM, {}),
    "the same, gzipped": (regions, packed, SUM, {"compression": "gzip"}),
    "numbers that never repeat": (rates, plain, SUM, {}),
    "the same with decimal commas, a title and a footnote": (
        *(rates, german, SUM),
        {"sep": ";", "decimal": ",", "skiprows": 2},
    ),
    "a line list": (patients, plain, {"repeated": "count"}, {}),
    "one long series": (series, plain, {}, {}),
    "a column for each date": (wide, plain, {"where": {"region": "Region 7"}}, {}),
}


def write(path, shape, rows):
    make, spell, *_ = SHAPES[shape]
    table = make(rows, np.random.default_rng(1))
    path.write_bytes(spell(table))
    return table
