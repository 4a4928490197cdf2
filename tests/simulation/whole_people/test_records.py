"""Recorders, workers, checkpoints, files and the command line, with whole people."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from runs import assert_same
from scipy import stats
from simulation.ensembles.test_checkpoints import stopping_when
from simulation.whole_people.people import run

import mediaepi as me
from mediaepi.cli import main
from mediaepi.compiler import tapes
from mediaepi.simulation.ensembles import engine
from mediaepi_kernels.codegen import machine, steps

TEXT = """
noise = ["xi", "eta"]
parameters = {beta = 0.8, N = 600}
initial = {S = "N - 4", I = 4}
stages = {I = 2}
equations = {M = "0.1*recovery - M/5 + 0.1*M*eta"}
events = {visitor = {rate = 0.1, set = {I = "I + 1"}}}

[flows]
infection = "S -> I: beta*(1 + 0.2*xi)*S*I/N/(1 + M + window(recovery, 1, 3.1)/10)"
recovery = "I -> R: I/4"
waning = "R -> S: R/30"
"""
RECORD = {
    "end": me.Final(),
    "some": me.Paths(1.0, first=40),
    "band": me.Moments(every=2.0),
    "top": me.Peak("I"),
    "gone": me.Threshold("I", 0, below=True),
    "fan": me.Quantiles(["I", "M", "7*window(infection, 0, 7)"], every=5.0),
    "joint": me.Density("I", "M", bins=16, after=15, stationary=False),
    "series": me.Density("total(infection)", at=[5, 20]),
}
DECAY = me.Model({"M": "I - M"}, {"N": 20, "p": 0.5}, {"I": "N"}, flows={"recovery": "I -> R: I/10"})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    (path := tmp_path_factory.mktemp("people") / "town.toml").write_text(TEXT)
    return path


@pytest.fixture(scope="module")
def town(path):
    return lambda **options: run(me.load(path), 9000, 20, 0.125, **{"record": RECORD} | options)


@pytest.fixture(scope="module")
def whole(town):
    return town(threads=1)


def test_the_same_bits_on_threads_in_processes_and_with_other_recorders(town, whole):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(whole, town(threads=2), town(executor=pool))
    assert_same(town(record={"end": me.Final()}), whole)


def test_a_checkpoint_goes_on_from_within_a_block(town, whole, tmp_path, monkeypatch):
    advance = engine.Engine.advance
    with monkeypatch.context() as patch:
        patch.setattr(engine.Engine, "advance", lambda *args: advance(*args, 33))
        with stopping_when(
            lambda state: state.job.paths == 9000 and any(p.step for p in state.open.values())
        ):
            town(checkpoint=tmp_path / "state", threads=1)
    assert_same(whole, town(checkpoint=tmp_path / "state"))
    with pytest.raises(ValueError, match=r"differs in .*method"):
        town(checkpoint=tmp_path / "state", method="euler")


def test_a_file_keeps_it_all_and_every_record_draws(whole, tmp_path):
    whole.save(tmp_path / "run.nc")
    opened = me.open(tmp_path / "run.nc")
    assert_same(whole, opened)
    assert (opened.method, opened.model) == ("binomial", whole.model)
    assert all(opened[name].plot().has_data() for name in RECORD)


def test_the_command_line(path, whole, tmp_path, capsys):
    line = f"ensemble {path} --method binomial --paths 50 --t-end 20 --dt 0.125 --seed 1"
    assert main([*line.split(), "--out", str(tmp_path / "run.nc")]) == 0
    assert_array_equal(me.open(tmp_path / "run.nc")["final"].values, whole["end"].values[:, :50])
    assert capsys.readouterr().err == ""
    assert main([*line.split(), "--set", "N=600.2"]) == 2
    assert "with --method binomial it must be a whole" in (error := capsys.readouterr().err)
    assert "--initial S=596" in error


def test_other_values_compile_nothing(path, whole, monkeypatch):
    monkeypatch.setattr(tapes, "cached", None)
    other = run(me.load(path).replace(beta=0, N=10**9), 9000, 20, 0.125, record=RECORD)
    assert (other["end"]["S"] >= 10**9 - 4).all()


def density(of, people=20, **options):
    record = {"it": me.Density(of, at=5, **options), "end": me.Final(of=of)}
    found = run(DECAY.replace(N=people), 20_000, 5, 1, record=record)
    return found["it"], found["end"][of]


@pytest.mark.parametrize("of", ["I", "N - R", "20 - total(recovery)"])
def test_a_density_of_few_people_is_their_probabilities(of):
    found, sample = density(of)
    law, (numbers,) = stats.binom(20, np.exp(-0.5)), found.centres
    assert_array_equal(numbers, np.arange(64))
    assert_array_equal(found.counts, np.bincount(sample.astype(int), minlength=64))
    assert_allclose(found.density, law.pmf(numbers), atol=0.01)
    levels = [0.01, 0.3, 0.5, 0.99]
    assert_array_equal(found.quantiles(levels).value, law.ppf(levels))
    assert [mode.location for mode in found.modes()] == [(12,)]
    assert found.plot().get_xlim()[1] < 22


@pytest.mark.parametrize(
    ("people", "options", "width", "bins"),
    [
        (10**10, {}, None, 64),
        (3000, {"bins": 20}, None, 20),
        (20, {"range": (0, 20)}, 1, 21),
        (20, {"range": (9.5, 14.5), "bins": 5}, 1, 5),
        (200, {"range": (100, 149), "bins": 10}, 5, 10),
    ],
)
def test_every_bin_holds_the_same_count_of_whole_numbers(people, options, width, bins):
    found, sample = density("I", people, **options)
    (edges,), (centres,) = found.edges, found.centres
    assert (edges % 1 == 0.5).all()
    assert (centres % 1 == 0).all()
    assert len(centres) == bins
    assert (np.diff(edges) == (width or edges[1] - edges[0])).all()
    assert_array_equal(found.counts, np.histogram(sample, edges)[0])


def test_a_density_of_nobody_and_of_what_is_not_counted():
    nobody, _ = density("I", 0)
    assert (nobody.density[0], nobody.quantiles(0.5).value, nobody.modes()[0].location) == (1, 0, (0,))
    for of in ("M", "I/N", "p*I", "total(I)"):
        assert density(of, range=(0, 100))[0].range == ((0, 100),)
    with pytest.raises(ValueError, match="range must hold a whole number"):
        density("I", range=(0.1, 0.9))


@pytest.mark.filterwarnings(r"ignore:.*coarse.*that of I\(t - 0.3\)")
@pytest.mark.parametrize("people", [1, 20, 1000, 10**8])
def test_quantiles_are_those_of_the_paths(people):
    of, levels = ["I", "3*window(recovery, 0, 3)", "I(t - 0.3)"], [0, 0.025, 0.25, 0.5, 0.975, 1]
    record = {"fan": me.Quantiles(of, levels=levels, every=2.0), "all": me.Paths(2.0, of=of)}
    found = run(DECAY.replace(N=people), 4001, 40, 1, record=record)
    fan = found["fan"]
    for name in of:
        exact = np.quantile(found["all"][name], levels, axis=0)
        assert (np.abs(fan[name] - exact) <= fan.resolution[name] + 1e-12 * people).all()
    assert (fan["I"] % 1 == 0).all()
    assert (fan.resolution["I"] == 0).all() == (people <= 1000)


@pytest.mark.parametrize(("registers", "optimised"), [(1, 0), (2, 10**6)])
def test_the_code_of_a_large_model_draws_the_same_people(path, whole, monkeypatch, registers, optimised):
    monkeypatch.setattr(steps, "lanes_in_flight", lambda loop: registers * machine.cpu().doubles_per_register)
    monkeypatch.setattr(tapes, "_MOST_OPTIMISED_INSTRUCTIONS", optimised)
    record = {"end": me.Final(), "new loop": me.Peak(f"I + {registers}")}
    assert_array_equal(run(me.load(path), 200, 20, 0.125, record=record)["end"]["R"], whole["end"]["R"][:200])


def test_pictures_of_few_people_close_in_on_them():
    record = {"series": me.Density("I", "R", at=[1, 5]), "end": me.Final(of="I")}
    found = run(DECAY.replace(N=4), 2000, 5, 1, record=record)
    for ax in (found["series"].plot(), found["series"][1].plot(), found["series"][1].smooth().plot()):
        assert max(*ax.get_xlim(), *ax.get_ylim()) < 10
    outline = found["end"].plot().patches[0].get_xy()
    assert sorted(set(outline[:, 0])) == [-0.5, 0.5, 1.5, 2.5, 3.5, 4.5]
