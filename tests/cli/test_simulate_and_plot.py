import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mediaepi as me


def columns(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T


def test_rows_follow_the_exact_solution_at_round_times_and_the_end(cli):
    text = cli("simulate lag.toml --t-end 1.95 --every 0.1")
    assert text.startswith("t,x\n0.0,1.0\n")
    t, x = columns(text)
    assert t.tolist() == [*(row / 10 for row in range(20)), 1.95]
    assert_allclose(x, 1 - t + np.maximum(t - 1, 0) ** 2 / 2, atol=1e-8)


def test_the_file_has_every_bit_of_the_library(cli):
    assert cli("simulate seaqvr --set tau=15 --t-end 50 --rtol 1e-6 --out run.csv") == ""
    t, *states = columns(Path("run.csv").read_text())
    assert len(t) == 1001
    assert_array_equal(
        np.transpose(states), me.simulate(me.load("seaqvr").replace(tau=15), t, rtol=1e-6).values
    )


@pytest.mark.parametrize(
    ("flags", "at_one"), [("--set x=3", 0), ("--initial x=3", 2), ("--history 1 --initial x=3", 3)]
)
def test_set_changes_the_history_and_initial_does_not(cli, flags, at_one):
    assert_allclose(columns(cli(f"simulate lag.toml --t-end 1 --every 1 {flags}"))[1], [3, at_one], atol=1e-9)


def test_a_run_from_the_endemic_equilibrium_stays_there(cli):
    assert_allclose(columns(cli("simulate sis.toml --t-end 9 --history endemic --set I=1"))[1], 2000 / 3)
    assert "--history overrides --set for I" in cli.err


def test_expressions_make_columns_whose_headings_are_no_formulas(cli):
    text = cli("simulate lag.toml --t-end 1 --every 1 --show 'max(x, 0.5),2*b' --show=-x")
    assert text.splitlines()[:2] == ['t,"max(x, 0.5)",2*b,(-x)', "0.0,1.0,2.0,-1.0"]


@pytest.mark.parametrize(
    ("line", "name", "mark"),
    [("plot lag.toml --out", "a.png", b"\x89PNG"), ("simulate lag.toml --plot", "a.svg", b"<?xml")],
)
def test_a_trajectory_is_drawn(cli, figures, line, name, mark):
    cli(f"{line} {name} --t-end 1 --set b=0.5")
    assert Path(name).read_bytes().startswith(mark)
    ((ax,),) = (figure.axes for figure in figures)
    t, x = ax.lines[0].get_data()
    assert_allclose(x, 1 - t / 2)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("t", "x", "lag")
