import csv
from pathlib import Path

import numpy as np
import pytest
import xarray
from exact_filters import SEEN
from scipy import stats

import mediaepi as me

pytestmark = pytest.mark.filterwarnings("ignore::mediaepi.FitWarning")
RUN = "posterior lag.toml cases.csv --observe=-y=x --dt 0.25 --draws 50 --warmup 50 --chains 2 --particles 64"
FREE = "--free b=0:2 --spread 1"


@pytest.fixture(autouse=True)
def _cases(cli):
    rows = [f"2030-03-{day:02},{'' if np.isnan(y) else y}" for day, y in enumerate(SEEN, 1)]
    Path("cases.csv").write_text("\n".join(["date,-y", *rows]))


def test_it_gives_the_numbers_of_the_library_and_writes_them(cli, figures):
    line = (
        f"{RUN} --seed 1 --free 'tau=gamma(2, scale=1/2)' --free sd=0.5:2 --spread=-y=sd --start 2030-02-28"
    )
    line += " --forecast 2030-03-14 --paths 100 --scenario 'b=min(b, 1)/2,tau=2'"
    report = cli.json(f"{line} --out d.nc --plot p.png --forecast-plot f.png --forecast-out f.csv")
    post = me.posterior(
        me.load("lag.toml"),
        me.read_cases("cases.csv"),
        {"-y": "x"},
        {"tau": stats.gamma(2, scale=0.5), "sd": (0.5, 2)},
        **{"spread": "sd", "start": "2030-02-28", "dt": 0.25, "seed": 1},
        **{"draws": 50, "warmup": 50, "chains": 2, "particles": 64},
    )
    fan = post.forecast(14, 100, replace={"b": 0.5, "tau": 2}, seed=1)["forecast"]["-y"]
    assert (report["medians"], report["start"]) == (dict(post.medians), "2030-02-28")
    assert report["forecasts"]["b=min(b, 1)/2,tau=2"]["quantiles"]["-y"] == fan.tolist()
    xarray.testing.assert_equal(xarray.load_dataset("d.nc"), post.to_xarray())
    header, *_, last = csv.reader(Path("f.csv").read_text().splitlines())
    assert header[3:5] == ["date", "2.5%"]
    assert last == ["b=min(b, 1)/2,tau=2", "(-y)", "14.0", "2030-03-14", *map(str, fan[:, -1])]
    assert [len(figure.axes) for figure in figures] == [4, 1]
    assert f"-y on 2030-03-14: {fan[2, -1]:.6g} (" in cli(line)


def test_a_day_number_counts_as_in_the_file(cli):
    Path("cases.csv").write_text("day,-y\n101,1\n102,0.5\n103,0")
    report = cli.json(f"{RUN} {FREE} --start 100 --forecast 105 --paths 10")
    assert report["forecasts"]["as fitted"]["t"] == [4, 5]
    assert "-y on day 105: " in cli(f"{RUN} {FREE} --start 100 --forecast 105 --paths 10")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--free b=0:2", "--loss squares needs --spread"),
        ("--spread 1", "--free"),
        (f"{FREE} --free 'tau=gama(2)'", "did you mean 'gamma'"),
        (f"{FREE} --free 'tau=gamma(k=2)'", "gamma takes a, loc, scale"),
        (f"{FREE} --free 'tau=__import__(os)'", "unknown distribution"),
        (f"{FREE} --spread y=1", "unknown observed column 'y'"),
        (f"{FREE} --dt 0.3", "--dt 0.25 meets all the rows"),
        (f"{FREE} --scenario b=1", "--scenario has no effect without --forecast"),
        (f"{FREE} --forecast 2030-03-12", "later than the last row, 2030-03-12"),
        (f"{FREE} --forecast 2030-04-01 --scenario b=B/2", "did you mean 'b'"),
    ],
)
def test_mistakes(cli, flags, message):
    assert message in cli.mistake(f"{RUN} {flags}")
