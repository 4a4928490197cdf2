"""Each pair of a model and its outcomes costs a compile, so the tests share a few."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pytest
import xarray
from processes import output_of, start
from scipy.integrate import quad
from scipy.special import lambertw

import mediaepi as me

SIR = me.Model(
    equations={"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
    infections={"I": "beta*S*I"},
    parameters={"beta": 0.5, "gamma": 0.2},
    initial={"S": 0.99, "I": 0.01},
)
OUTCOMES = {
    "peak": me.PeakSize("I"),
    "time": me.PeakTime("I"),
    "size": me.FinalSize("S"),
    "left": me.FinalValue("S"),
}
HUTCHINSON = me.Model(
    equations={"x": "r*x*(1 - x(t - tau))"}, parameters={"r": 1, "tau": 1}, initial={"x": 0.1}
)


def sir_sweep(beta, gamma=0.2, infected=0.01, **options):
    grid = {"beta": beta, "gamma": gamma, "I": infected}
    return me.sweep(SIR, grid, OUTCOMES, **{"t_end": 400, "threads": 1} | options)


def exact_sir(beta, gamma, i0, s0=0.99):
    """By the first integral of Kermack and McKendrick."""
    threshold = gamma / beta

    def infected(s):
        return i0 + s0 - s + threshold * math.log(s / s0)

    top = min(s0, threshold)
    time = quad(lambda s: 1 / (beta * s * infected(s)), top, s0, epsrel=1e-11, limit=200)[0]
    left = -threshold * lambertw(-s0 / threshold * math.exp(-(s0 + i0) / threshold)).real
    return {"peak": infected(top), "time": time, "size": s0 - left, "left": left}


def product(model):
    return model.parameters["beta"] * model.initial["I"]


@cache
def plane():
    grid = {"beta": np.linspace(0.1, 1, 10), "gamma": np.geomspace(0.01, 1, 8), "I": [0.1, 0.2]}
    return me.sweep(SIR, grid, {"product": product, "$x_$": lambda model: model.parameters["gamma"]})


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-7])
def test_sir_matches_its_exact_results(rtol):
    result = sir_sweep([0.05, *np.linspace(0.4, 2, 12)], [0.15, 0.25], [1e-5, 0.01], rtol=rtol)
    for index in np.ndindex(result.values["peak"].shape):
        exact = exact_sir(*(axis[i] for axis, i in zip(result.grid.values(), index, strict=True)))
        for name, value in exact.items():
            floor = 4 * rtol if name == "time" else 0
            assert result.values[name][index] == pytest.approx(value, rel=rtol, abs=floor), (name, index)


def test_a_peak_at_the_start_is_exact():
    result = sir_sweep([0.05, 0.1])
    assert (result.values["peak"] == 0.01).all()
    assert (result.values["time"] == 0).all()


def test_what_has_not_come_by_the_end_is_flagged():
    with pytest.warns(RuntimeWarning, match="'peak' is unfinished at 1 of 2 points .*beta = 0.3") as caught:
        result = sir_sweep([0.3, 3], t_end=20)
    assert len(caught) == 1
    assert result.unfinished["peak"].ravel().tolist() == [True, False]
    assert result.unfinished["size"][0]
    assert result.values["time"][0] == 20
    at_end = me.simulate(SIR.replace(beta=0.3), [20])["I"][0]
    assert result.values["peak"][0] == pytest.approx(at_end, rel=1e-4)
    assert result.to_xarray()["peak_unfinished"].sum() == 1


def test_the_same_numbers_on_threads_on_an_executor_and_alone():
    betas = np.linspace(0.4, 2, 700)
    first = sir_sweep(betas).to_xarray()
    xarray.testing.assert_identical(sir_sweep(betas, threads=3).to_xarray(), first)
    with ThreadPoolExecutor(2) as executor:
        xarray.testing.assert_identical(sir_sweep(betas, executor=executor).to_xarray(), first)
    xarray.testing.assert_identical(sir_sweep(betas[77]).to_xarray(), first.isel(beta=[77]))


def test_functions_run_on_processes():
    grid = {"beta": np.linspace(0.1, 1, 37)}
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        result = me.sweep(SIR, grid, {"R0": me.r0}, executor=executor)
        with pytest.raises(ValueError, match="top level of a module"):
            me.sweep(SIR, grid, {"one": lambda model: 1}, executor=executor)
    np.testing.assert_allclose(result["R0"], grid["beta"] / 0.2, rtol=1e-9)


def test_the_critical_delay_matches_its_closed_form():
    rates = np.array([0.5, 1, 3])
    result = me.sweep(HUTCHINSON, {"r": rates}, {"tau0": lambda m: me.critical_delay(m, at={"x": 1})})
    np.testing.assert_allclose(result["tau0"], np.pi / (2 * rates), rtol=1e-8)


@pytest.mark.parametrize("history", [None, {"x": 0.3}, {"x": lambda t: 0.2 + 0.1 * np.sin(t)}])
def test_delays_and_initial_values_are_axes(history):
    grid = {"tau": [0.9, 1.0, 1.2345, 1.5], "x": [0.05, 0.1]}
    outcomes = {"peak": me.PeakSize("x"), "time": me.PeakTime("x"), "end": me.FinalValue("x")}
    result = me.sweep(HUTCHINSON, grid, outcomes, t_end=20, history=history, threads=1).to_xarray()
    times = np.linspace(0, 20, 100_001)
    for tau in grid["tau"]:
        for x0 in grid["x"]:
            x = me.simulate(HUTCHINSON.replace(tau=tau, x=x0), times, history, {"x": x0})["x"]
            found = [result[name].sel(tau=tau, x=x0) for name in outcomes]
            np.testing.assert_allclose(found, [x.max(), times[x.argmax()], x[-1]], rtol=1e-4)


def test_a_peak_just_before_the_end_is_found():
    exact = exact_sir(0.5, 0.2, 0.01)
    with pytest.warns(RuntimeWarning, match="^'size' is unfinished"):
        result = sir_sweep(0.5, t_end=exact["time"] + 0.005)
    assert result.values["time"].item() == pytest.approx(exact["time"], rel=1e-4)


def test_an_endemic_infection_has_no_final_size():
    model = me.Model(
        equations={"S": "I - where(t < 1, 1, beta)*S*I", "I": "where(t < 1, 1, beta)*S*I - I"},
        infections={"I": "where(t < 1, 1, beta)*S*I"},
        parameters={"beta": 2},
        initial={"S": 0.9, "I": 0.1},
    )
    with pytest.warns(RuntimeWarning, match="endemic"):
        result = me.sweep(model, {"beta": [2, 3, 4, 5]}, {"size": me.FinalSize("S")}, t_end=100)
    assert result.unfinished["size"].all()


def test_a_window_in_time_is_met_however_short():
    model = me.Model(
        equations={"x": "where(t > on, where(t < on + width, 1, -0.1), 0) * x"},
        parameters={"on": 1, "width": 1},
        initial={"x": 1},
    )
    grid = {"on": np.linspace(2, 12, 7), "width": np.geomspace(0.002, 6, 6)}
    outcomes = {"peak": me.PeakSize("x"), "time": me.PeakTime("x"), "end": me.FinalValue("x")}
    result = me.sweep(model, grid, outcomes, t_end=100)
    on, width = np.meshgrid(*grid.values(), indexing="ij")
    np.testing.assert_allclose(result["peak"], np.exp(width), rtol=1e-4)
    np.testing.assert_allclose(result["time"], on + width, rtol=1e-4)
    np.testing.assert_allclose(result["end"], np.exp(width - 0.1 * (100 - on - width)), rtol=1e-4)


def test_smooth_forcing_is_not_stepped_over():
    model = me.Model(
        equations={"x": "exp(-((t - 100.3)/width)^2)/width + sin(omega*t)"},
        parameters={"width": 1, "omega": 0},
        initial={"x": 1},
    )
    # The last omega vanishes at every step of 1/16.
    for width, omega in ((5, 1), (0.3, 1), (0.002, 1), (5, 32 * np.pi)):
        grid, end = {"width": width, "omega": omega}, {"end": me.FinalValue("x")}
        found = me.sweep(model, grid, end, t_end=256, threads=1).values["end"].item()
        assert found == pytest.approx(1 + np.sqrt(np.pi) + (1 - np.cos(256 * omega)) / omega, rel=1e-4)


@pytest.mark.parametrize("of", ["x", "max(x, 0)"], ids=["lanes", "adaptive"])
def test_the_highest_of_nearly_level_crests_wins(of):
    model = me.Model(
        equations={"x": "omega*y + growth*x", "y": "growth*y - omega*x"},
        parameters={"omega": 1, "growth": 0},
        initial={"x": 0, "y": 1},
        signed=["x", "y"],
    )
    grid = {"omega": np.linspace(0.3, 3, 9), "growth": [-1e-4, -1e-5, 1e-5, 1e-4]}
    result = me.sweep(model, grid, {"peak": me.PeakSize(of), "time": me.PeakTime(of)}, t_end=60, threads=1)
    omega, growth = np.meshgrid(*grid.values(), indexing="ij")
    first = np.arctan2(omega, -growth)  # x = exp(growth t) sin(omega t)
    time = (first + (growth > 0) * 2 * np.pi * ((60 * omega - first) // (2 * np.pi))) / omega
    np.testing.assert_allclose(result["time"], time, rtol=1e-4)
    np.testing.assert_allclose(result["peak"], np.exp(growth * time) * np.sin(omega * time), rtol=1e-4)


def test_a_plateau_peaks_where_it_begins():
    outcomes = {"peak": me.PeakSize("min(I, 0.1)"), "time": me.PeakTime("min(I, 0.1)")}
    result = me.sweep(SIR, {"beta": [0.5]}, outcomes, t_end=100)
    assert result["peak"] == 0.1
    before, after = me.simulate(SIR, result.values["time"] * [1 - 1e-4, 1 + 1e-4])["I"]
    assert before < 0.1 < after


def test_fast_rates_and_outbreaks_far_shorter_than_the_run():
    result = sir_sweep([5, 3000], gamma=2, t_end=2000)
    for index, beta in enumerate(result.grid["beta"]):
        exact = exact_sir(beta, 2, 0.01)
        for name in ("peak", "size"):
            assert result.values[name][index] == pytest.approx(exact[name], rel=1e-4)


def test_a_blow_up_and_a_negative_population_are_reported():
    model = me.Model(
        equations={"x": "a*x^2", "y": "-1"}, parameters={"a": 1}, initial={"x": 1, "y": 5}, noise=["xi"]
    )
    with pytest.warns(RuntimeWarning, match="(?s)NaN at 1 of 2 .*blows up at t = 5.*goes negative at 1 of 2"):
        result = me.sweep(model, {"a": [0.05, 0.2]}, {"end": me.FinalValue("x")}, t_end=10, threads=1)
    np.testing.assert_allclose(result["end"], [2, np.nan], rtol=1e-4)


def test_sensitivity_of_trajectory_outcomes():
    ranges = {"beta": (0.5, 1), "gamma": (0.1, 0.3), "I": (0.001, 0.01)}
    result = me.prcc(SIR, ranges, OUTCOMES, samples=40, seed=1, t_end=400, threads=1)
    exact = [exact_sir(*point)["peak"] for point in zip(*result.points.values(), strict=True)]
    np.testing.assert_allclose(result.values["peak"], exact, rtol=1e-4)
    assert result.coefficient["peak"]["gamma"] < -0.9 < 0.9 < result.coefficient["peak"]["beta"]


def test_numerical_error_is_not_taken_for_sensitivity():
    unit = {"end": me.FinalValue("max(x, 0)")}  # x tends to 1 for every r
    with pytest.warns(RuntimeWarning, match="does not vary by more than its error"):
        me.prcc(HUTCHINSON, {"r": (0.8, 1)}, unit, samples=10, seed=1, t_end=60)


def test_every_mpi_rank_gets_the_same_numbers(tmp_path):
    pytest.importorskip("mpi4py")
    code = """
import pickle, sys
from pathlib import Path
from mpi4py import MPI
import mediaepi as me
arguments, comm = pickle.loads(Path(sys.argv[1], "in").read_bytes()), MPI.COMM_WORLD
Path(sys.argv[1], str(comm.rank)).write_bytes(pickle.dumps(me.sweep(*arguments, t_end=400, comm=comm)))
"""
    grid = {"beta": [0.5, 0.7, 0.9], "gamma": [0.2], "I": [0.01]}
    arguments = SIR, grid, OUTCOMES | {"capped": me.PeakSize("min(I, 0.3)")}
    expected = me.sweep(*arguments, t_end=400, threads=1)
    (tmp_path / "in").write_bytes(pickle.dumps(arguments))
    output_of(start(code, tmp_path, ranks=2))
    for rank in "01":
        assert pickle.loads((tmp_path / rank).read_bytes()).to_xarray().identical(expected.to_xarray())


def test_a_function_gets_the_model_at_each_point():
    labelled = plane()["product"]
    assert labelled.dims == ("beta", "gamma", "I")
    np.testing.assert_array_equal(labelled, labelled.beta * xarray.ones_like(labelled.gamma) * labelled.I)
    assert repr(plane()) == "<Sweep of product, $x_$ over 10 beta x 8 gamma x 2 I>"
    xarray.testing.assert_identical(pickle.loads(pickle.dumps(plane())).to_xarray(), plane().to_xarray())


def test_failed_points_are_nan_and_explained():
    outcomes = {"root": lambda model: math.sqrt(model.parameters["beta"] - 1), "none": lambda model: None}
    with pytest.warns(RuntimeWarning, match=r"'root' failed and is NaN at 1 of 3 points .*beta = 0.5"):
        result = me.sweep(SIR, {"beta": [2, 0.5, 5]}, outcomes)
    np.testing.assert_array_equal(result["root"], [1, np.nan, 2])
    assert "returned None" in repr(result)


def test_a_bug_in_a_function_is_raised():
    with pytest.raises(AttributeError):
        me.sweep(SIR, {"beta": [1]}, {"bug": lambda model: model.beta_value})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": {"betta": [1]}}, "beta"),
        ({"grid": {}}, "grid must map"),
        ({"grid": {"beta": []}}, "distinct numbers"),
        ({"grid": {"beta": [1, 1]}}, "distinct numbers"),
        ({"grid": {"beta": [[1, 2]]}}, "distinct numbers"),
        ({"grid": {"beta": [np.nan]}}, "finite"),
        ({"grid": {"I": [-1]}}, "negative"),
        ({"outcomes": me.PeakSize("I")}, "outcomes must map"),
        ({"outcomes": {"peak": me.PeakSize}}, "must be PeakSize"),
        ({"outcomes": {"peak": me.Peak("I")}}, "must be PeakSize"),
        ({"outcomes": {"peak": me.PeakSize("J")}}, "outcome 'peak'.*J"),
        ({"outcomes": {"beta": product}}, "rename the outcome"),
        ({"outcomes": {"pair": lambda model: (1, 2)}}, "one real number"),
        ({"outcomes": {"product": product}, "history": {"I": 0}}, "history is for"),
        ({"t_end": None}, "needs t_end"),
        ({"t_end": -1}, "t_end must be positive"),
        ({"rtol": 1e-12}, "rtol must lie between"),
        ({"threads": 0}, "threads"),
        ({"executor": 4}, "must be a concurrent.futures.Executor"),
        ({"grid": dict.fromkeys(["beta", "gamma", "S", "I"], np.arange(1, 5000))}, "memory"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        me.sweep(**{"model": SIR, "grid": {"beta": [1]}, "outcomes": OUTCOMES, "t_end": 10} | changes)


def test_line_plots():
    ax = plane().plot(at={"gamma": 1})
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("beta", "product", "gamma = 1")
    assert [line.get_label() for line in ax.lines] == ["I = 0.1", "I = 0.2"]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 0.2 * plane().grid["beta"])


def test_contour_plots():
    ax = plane().plot(of="$x_$", at={"I": 0.1})
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("beta", "gamma", "log")
    ax.figure.canvas.draw()  # the name would be bad mathtext


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "one or two axes"), ({"at": {"I": 0.16}}, "nearest value is 0.2"), ({"at": {"J": 1}}, "axis")],
)
def test_bad_plots(options, message):
    with pytest.raises(ValueError, match=message):
        plane().plot(**options)


def test_contours_do_not_draw_the_rounding_of_a_constant():
    grid = dict.fromkeys(["beta", "gamma"], np.linspace(0.1, 1, 7))
    result = me.sweep(SIR, grid, {"two": lambda model: 2 + 1e-15 * model.parameters["beta"]})
    assert result.plot().figure.axes[-1].get_yticks() == pytest.approx([2])
    with pytest.raises(ValueError, match="at must map"):
        result.plot(at=0.1)


def test_doses_stop_when_nobody_is_left():
    model = me.Model({"S": "-v*S/(S + 1e-6)", "V": "v*S/(S + 1e-6)"}, {"v": 1e4}, {"S": 1e6})
    result = me.sweep(model, {"v": [1e3, 1.01e4, 3.3e4]}, {"V": me.FinalValue("V")}, t_end=300)
    np.testing.assert_allclose(result["V"], [3e5, 1e6, 1e6], rtol=1e-4)
