import datetime
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import mediaepi as me
from mediaepi.fitting.likelihood.observations import Counts, Cumulative

DAYS = np.arange(12)
# The exact solution of sis.toml for beta = 0.9, with a small error of alternating sign.
ILL = (7000 / 9) / (1 + (7000 / 45 - 1) * np.exp(-0.7 * DAYS)) * (1 + 1e-4 * (-1) ** DAYS)
FIT = "fit sis.toml cases.csv --free beta=0:3 --starts 2 --seed 1"


@pytest.fixture(autouse=True)
def _cases(cli):
    first = datetime.date(2020, 3, 1)
    rows = (
        f"{first + datetime.timedelta(day)},{ill},{round(ill / 5)},{round(ILL[: day + 1].sum() / 5)}"
        for day, ill in enumerate(ILL)
    )
    Path("cases.csv").write_text("\n".join(["date,ill,new,total", *rows]))


def test_the_true_rate_comes_back_with_a_plot_and_a_model(cli, figures):
    report = cli.json(f"{FIT} --observe ill=I --plot fit.png --save-model fitted.toml")
    assert (report["values"], report["r0"]) == (
        {"beta": pytest.approx(0.9, rel=1e-4)},
        pytest.approx(4.5, rel=1e-4),
    )
    assert report["intervals"]["beta"][0] < 0.9 < report["intervals"]["beta"][1]
    assert (report["start"], report["seed"]) == ("2020-03-01", 1)
    assert report["series"]["ill"]["predicted"] == pytest.approx(ILL, rel=1e-3)
    assert me.load("fitted.toml") == me.load("sis.toml").replace(report["values"])
    assert figures[0].axes[0].get_ylabel() == "ill"
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::mediaepi.fitting.result.FitWarning")
@pytest.mark.parametrize(
    ("flags", "observe", "keywords"),
    [
        ("--counts new=gamma*I --loss poisson", {"new": Counts("gamma*I")}, {"loss": "poisson"}),
        ("--counts new=gamma*I --period 1/2", {"new": Counts("gamma*I", period=0.5)}, {}),
        ("--cumulative total=gamma*I --totals", {"total": Cumulative("gamma*I", totals=True)}, {}),
        (
            "--observe ill=I --observe new=I/5 --weights new=9 --tied gamma=beta/4 --start 2020-02-29",
            {"ill": "I", "new": "I/5"},
            {"weights": {"new": 9}, "tied": {"gamma": "beta/4"}, "start": "2020-02-29"},
        ),
    ],
)
def test_flags_mean_what_the_arguments_of_the_library_mean(cli, flags, observe, keywords):
    model, cases = me.load("sis.toml"), me.read_cases("cases.csv")
    fit = me.fit(model, cases, observe, {"beta": (0, 3)}, starts=2, seed=1, intervals=None, **keywords)
    report = cli.json(f"{FIT} {flags} --intervals none")
    assert (report["values"], report["aic"]) == (dict(fit.values), fit.aic)


def test_a_window_of_rows_includes_both_ends(cli):
    text = cli(f"{FIT} --observe ill=I --since 2020-03-03 --until 2020-03-09 --start 2020-03-01")
    assert "ill: 7 values from t = 2 to 8" in text
    assert text.endswith("Seed 1\n")


def test_the_flags_that_errors_name_settle_an_ambiguous_file(cli):
    rows = (
        f"{day + 1:02}/03/2020;{region};{ill:.4f}" for day, ill in enumerate(ILL) for region in ("A 1", "B")
    )
    Path("cases.csv").write_text("\n".join(["date;region;ill", *rows]).replace(".", ","))
    line, errors = f"{FIT} --observe ill=I --intervals none", ""
    errors += cli.mistake(f"{line} --dayfirst")
    errors += cli.mistake(f"{line} --where region=B")
    assert "--where 'region=A 1'" in errors
    assert "--dayfirst or --no-dayfirst" in errors
    assert cli.json(f"{line} --dayfirst --where 'region=A 1'")["values"]["beta"] == pytest.approx(
        0.9, rel=1e-4
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--observe COLUMN=EXPR"),
        ("--observe il=I", "did you mean 'ill'"),
        ("--observe ill=I --counts ill=I", "observed twice"),
        ("--observe ill=I --period 7", "--period has no effect"),
        ("--observe ill=I --level 95", "--level must lie between 0 and 1"),
        ("--observe ill=I --since 2021-01-01", "runs from 2020-03-01 to 2020-03-12"),
        ("--observe ill=I --since 3/3/2020", "--since must be a date"),
        ("--observe ill=I --save-model cases.csv", "also an input"),
        ("--observe ill=I --plot nowhere/fit.png", "folder does not exist"),
    ],
)
def test_mistakes_in_a_fit(cli, flags, message):
    assert message in cli.mistake(f"{FIT} {flags}")


def test_reproduce_hands_its_flags_to_the_paper_and_prints_the_claims(cli, monkeypatch):
    """The papers themselves have tests of their own, and take far longer."""
    studies = []
    paper = types.SimpleNamespace(CITATION="A paper", TAKES_DATA=True, run=studies.append)
    monkeypatch.setitem(sys.modules, "mediaepi.papers.li2021", paper)
    text = cli("reproduce li2021 --out new/folder --quick --data cases.csv")
    assert [(study.quick, study.data) for study in studies] == [(True, Path("cases.csv"))]
    assert text.startswith(Path("new/folder/claims.md").read_text(encoding="utf-8"))
    assert text.endswith("Wrote new/folder/claims.md\n")


@pytest.mark.parametrize("name", ["<b>", "age>=65", "a = b", "x=", "ill!", "$_^$ [%]"])
def test_a_column_may_have_any_name(cli, name):
    expected = cli.json(f"{FIT} --observe ill=I --intervals none")["values"]
    Path("cases.csv").write_text(Path("cases.csv").read_text().replace("ill", name, 1))
    report = cli.json(f"{FIT} --observe '{name}=I*(t>=0)' --weights '{name}=2' --intervals none")
    assert (list(report["series"]), report["values"]) == ([name], pytest.approx(expected))


def test_a_line_list_by_weeks(cli):
    rows = (f"{week},{label}\n" for week in range(203010, 203016) for label in "aab" * (week - 203005))
    Path("cases.csv").write_text("week,<b>\n" + "".join(rows))
    flags = "--repeated count --weeks mmwr --where '<b>=a' --counts count=gamma*I --intervals none"
    report = cli.json(f"{FIT} {flags}")
    assert (report["start"], report["series"]["count"]["observed"]) == ("2030-03-09", [12, 14, 16, 18, 20])
