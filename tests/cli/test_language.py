"""The command line, on a model with groups, flows, stages, memory and events."""

import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mediaepi as me

TEXT = """
groups = ["child", "65+"]
parameters = {q = 0.1, C = [[4, 1], [1, 4]], N = [600, 400], m = 5}
initial = {S = "N - 1", I = 1}
stages = {I = 2}
infections = {I = "infection"}

[flows]
infection = "S -> I: q*S*(C @ (I/N))/(1 + erlang(sum(I), m, 2)/100)"
recovery = "I -> S: I/4"

[events]
clear = {every = 10, first = 5, set = {"I[65+]" = 0}}
"""


@pytest.fixture(autouse=True)
def model(cli):
    Path("ages.toml").write_text(TEXT)
    return me.load("ages.toml")


def test_a_written_model_is_the_same_model(cli, model):
    cli("models ages.toml --set 'N=[10, 20]' --set 'C[child,65+]=2' --out other.toml")
    assert me.load("other.toml") == model.replace({"N": [10, 20], "C[child, 65+]": 2})
    assert 'S = "N - 1"' in Path("other.toml").read_text()


def test_simulate_has_a_column_for_each_entry_and_a_file_of_events(cli, model):
    line = "simulate ages.toml --t-end 20 --every 5 --show I --show 'total(sum(infection))' --events when.csv"
    table, run = pd.read_csv(io.StringIO(cli(line))), me.simulate(model, range(0, 21, 5))
    assert list(table) == ["t", "I[child]", "I[65+]", "total(sum(infection))"]
    assert_allclose(table.iloc[:, 1:3], run["I"])
    assert Path("when.csv").read_text() == "t,event\n5.0,clear\n15.0,clear\n"


def test_analyse_says_how_to_drop_an_event(cli):
    assert "--drop-event clear" in cli.mistake("analyse ages.toml")
    assert "did you mean 'clear'" in cli.mistake("analyse ages.toml --drop-event claer")
    assert_allclose(cli.json("analyse ages.toml --drop-event clear")["r0"], 2)


def test_analyse_takes_the_length_of_a_memory_for_a_delay(cli):
    Path("news.toml").write_text(
        'equations = {N = "N*(1 - erlang(N, m, 2))"}\nparameters = {m = 1}\ninitial = {N = 0.5}'
    )
    assert_allclose(cli.json("analyse news.toml --up-to 9")["critical_delay"], 4)


def test_an_ensemble_is_stored_and_drawn(cli, model, figures):
    cli("ensemble ages.toml --paths 3 --t-end 20 --dt 0.01 --method heun --out run.nc")
    assert_allclose(me.open("run.nc")["final"]["I"][0], me.simulate(model, [20])["I"][0], rtol=1e-4)
    cli("plot run.nc --show I --out run.png")
    assert len(figures[0].axes) == 2
