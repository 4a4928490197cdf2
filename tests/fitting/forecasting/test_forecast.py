"""Forecasts, against Kalman's, and against one unbroken run where there is no noise."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from exact_filters import DELAYED, HOW, SEEN, SPREAD, daily, kalman
from runs import assert_same
from scipy import stats

import mediaepi as me
from mediaepi.simulation.ensembles import engine


@pytest.fixture(scope="module")
def pf():
    return me.particle_filter(DELAYED, daily(SEEN), particles=60_000, **HOW)


@pytest.mark.parametrize(("replace", "later"), [({}, (1, 1)), ({"a": "a/4", "tau": 3.6}, (0.25, 3.6))])
def test_a_scenario_goes_on_from_the_particles_and_their_past(pf, replace, later):
    mean, variance = (x[11:] for x in kalman(later=[later] * 3)[1:])
    ens = pf.forecast(15, 60_000, record={"x": me.Moments(1.0)}, replace=replace, seed=2)
    assert (ens.t_start, ens["x"].t.tolist(), ens["forecast"].t.tolist()) == (
        12,
        [12, 13, 14, 15],
        [13, 14, 15],
    )
    assert (ens.model.parameters["a"], ens.start["x"]) == (later[0], pytest.approx(mean[0], abs=0.01))
    np.testing.assert_allclose(ens["x"].mean["x"], mean, atol=0.03)
    np.testing.assert_allclose(ens["x"].variance["x"], variance, rtol=0.03)
    fan = stats.norm.ppf(ens["forecast"].levels[:, None], mean, np.sqrt(variance + SPREAD**2))
    np.testing.assert_allclose(ens["forecast"]["y"], fan[:, 1:], atol=0.12)


@pytest.mark.parametrize(("first", "dt"), [(0, 0.0333333333333), (45_000.1, 1 / 30), (45_000.1, None)])
def test_rounding_in_the_times_or_the_step_does_not_shift_the_past(first, dt):
    model = me.Model({"x": "1"})
    cases = pd.DataFrame({"y": 0.0}, index=first + np.array([0.1, 0.7, 1.3]))
    pf = me.particle_filter(model, cases, {"y": "x"}, spread=9, start=first, dt=dt, particles=1)
    assert pf.forecast(2, 1, record={"x": me.Final(of="x(t - 1)")})["x"].values.item() == pytest.approx(1)


QUIET = me.Model(
    {"x": "-a*x(t - tau) + 0.1*erlang(x, 2, 2) + sin(t)", "shut": "0"},
    {"a": 0.5, "tau": 7.3, "T": 2, "t1": 20},
    {"x": 1},
    events={
        "pulse": {"every": "T", "set": {"x": "x + 1"}},
        "once": {"at": [1, "t1"], "set": {"x": "x - 5"}},
        "close": {"when": "window(x, 0, 1.5) > 1", "set": {"shut": "shut + 1"}},
    },
    signed=["x"],
)
LATER = {"of": ["x", "shut", "total(x)", "window(x^2, 0.1, 3)", "x(t - 0.3)", "x(t - 9)"], "after": 6}


def quiet_filter(**how):
    return me.particle_filter(
        QUIET, daily(np.zeros(6)), {"y": me.Counts("x")}, spread=1, particles=3, dt=0.25, **how
    )


@pytest.mark.parametrize("nanoseconds", [1e3, 1e8])
def test_without_noise_it_is_one_unbroken_run(monkeypatch, nanoseconds):
    """With a history that is still read, events, a short last step, and memory that only a recorder has."""
    monkeypatch.setattr(engine, "CALL_NANOSECONDS", nanoseconds)
    how, record = {"history": {"x": np.cos}, "method": "heun"}, {"x": me.Paths(0.25, **LATER)}
    record |= {
        "low": me.Threshold("x", -3, below=True, after=6),
        "at": me.Density("x", at=[7, 8], range=(-9, 9)),
    }
    whole = me.ensemble(QUIET, 40, 22.1, 0.25, accuracy=np.inf, record=record, **how)
    ens = quiet_filter(**how).forecast(22.1, 40, record=record | {"top": me.Peak("-t")})
    np.testing.assert_allclose(ens["x"].values, whole["x"].values, rtol=1e-11, atol=1e-12)
    np.testing.assert_array_equal(ens["low"].time, whole["low"].time)
    assert (ens["top"].time == 6).all()
    np.testing.assert_allclose(ens["forecast"]["y"][2], np.diff(whole["x"]["total(x)"][0, ::4]), atol=0.7)


def test_events_that_a_scenario_moves_into_the_past_do_not_fire():
    pf, record = quiet_filter(), {"x": me.Paths(0.25, of="x")}

    def jumps(**replace):
        x = pf.forecast(10, 1, record=record, replace={"a": 0, **replace})["x"]
        return x.t[1:][abs(np.diff(x["x"][0])) > 0.6].tolist(), x["x"][0, 0] - pf.mean["x"][-1]

    assert jumps() == ([8, 10], 0)
    assert jumps(T=1.75) == ([7, 8.75], 0)
    assert jumps(t1=6) == ([8, 10], pytest.approx(-5))
    with pytest.warns(
        RuntimeWarning, match="moves the event once to t = 3, but the forecast begins at t = 6"
    ):
        assert jumps(t1=3) == ([8, 10], 0)


def test_paths_from_one_particle_have_their_own_random_events():
    model = me.Model({"n": "0"}, events={"jump": {"rate": "0.5", "set": {"n": "n + 1"}}})
    with pytest.warns(me.FitWarning, match="collapses"):
        pf = me.particle_filter(model, daily([0.0]), {"y": "n"}, spread=9, particles=1, dt=0.5, seed=1)
    rises = pf.forecast(3, 4000, seed=1)["end"]["n"] - pf.mean["n"][0]
    np.testing.assert_allclose(
        np.bincount(rises.astype(int))[:3] / 4000, stats.poisson.pmf(range(3), 1), atol=0.03
    )


def test_columns_with_their_own_spacing_dates_and_a_file(tmp_path):
    model = me.Model({"x": "1"})
    days = pd.date_range("2030-03-01", periods=7)
    cases = pd.DataFrame(
        {"x": np.arange(7.0), "sum": 100 + np.arange(7.0) ** 2 / 2, "two": np.nan}, index=days
    )
    cases.loc[days[[2, 4, 6]], "two"] = 4.0
    observe = {"x": "x", "sum": me.Cumulative("x", totals=True), "two": me.Counts("2", period=2)}
    pf = me.particle_filter(model, cases, observe, spread=1e-6, particles=1, dt=1, method="heun")
    ens = pf.forecast("2030-03-11", 10, levels=[0.5])
    expected = [np.arange(7.0, 11), 100 + np.arange(7.0, 11) ** 2 / 2, [np.nan, 4, np.nan, 4]]
    np.testing.assert_allclose(ens["forecast"].values[:, 0], expected, atol=1e-4)
    ens.save(tmp_path / "ahead.nc")
    assert_same(opened := me.open(tmp_path / "ahead.nc"), ens)
    assert "10 paths from t = 6 to 10" in repr(opened)
    data, median = opened.plot().lines
    assert (data.get_xdata()[0], median.get_xdata()[-1]) == tuple(
        np.array(["2030-03-01", "2030-03-11"], "M8[D]")
    )
    assert len(data.figure.axes) == 3


@pytest.mark.parametrize("method", ["heun", "euler", "binomial"])
def test_a_scenario_leaves_the_past_of_a_delayed_flow_as_it_was(method):
    """Those who were infected before a lockdown are still reported after it."""
    flows = {"infection": "S -> I: b*S*I/1e9", "recovery": "I -> R: I/4", "admission": "-> H: late(t - 1)"}
    keys = {"flows": flows, "initial": {"S": 1e9, "I": 1e7}, "definitions": {"late": "infection(t - 2)/2"}}
    model, how = me.Model(parameters={"b": 0.5}, **keys), {"dt": 0.1, "method": method, "seed": 1}
    keys["definitions"]["b"] = (
        "steps(t, [0, 5], [0.5, 0.1])" if method == "heun" else "where(t < 4.99, 0.5, 0.1)"
    )
    record = {"all": me.Moments(1.0, of=["H", "total(late)", "infection(t - 2.5)"], after=5)}
    whole = me.ensemble(me.Model(**keys), 8, 10, accuracy=np.inf, record=record, **how)["all"].mean
    pf = me.particle_filter(
        model, daily(np.zeros(5)), {"y": me.Counts("late")}, spread=1e9, particles=8, **how
    )
    ens = pf.forecast(10, 8, record=record, replace={"b": "b/5"}, seed=2)
    for name, values in whole.items():
        np.testing.assert_allclose(ens["all"].mean[name], values, rtol=2e-3 if method == "binomial" else 1e-9)
    assert (dict(ens.model.parameters), dict(ens.varied)) == ({"b": 0.1}, {})


def test_a_scenario_by_group():
    keys = {"C": [[1, 2], [3, 4]], "q": [1, 2], "x0": 1}
    model = me.Model({"x": "q*(C @ one)", "one": "0"}, keys, {"x": "x0", "one": [1, 1]}, groups=["a", "b"])
    pf = me.particle_filter(model, daily([0.0]), {"y": "sum(x)"}, spread=9, particles=1, dt=1)
    ens = pf.forecast(2, 1, replace={"C": "C/C[a, b]", "q": "2*q", "C[b, b]": 0})
    assert ens["end"]["x"].tolist() == [[4 + 2 * 1.5, 15 + 4 * 1.5]]
    with pytest.raises(me.ModelError, match="only the initial values use x0"):
        pf.forecast(2, replace={"x0": 2})


def rows_ahead(cases, observed, t_end, **how):
    """Of x = t, whose count from a to b is (b^2 - a^2)/2."""
    how = {"spread": 1e-9, "particles": 1, "dt": 0.5, "method": "heun", **how}
    fan = me.particle_filter(me.Model({"x": "1"}), cases, observed, **how).forecast(t_end, 1)["forecast"]
    return {
        name: dict(zip(fan.t[np.isfinite(row)], row[np.isfinite(row)].round(4), strict=True))
        for name in fan
        for row in [fan[name][2]]
    }


def test_each_column_goes_on_from_its_own_last_row():
    weekly = np.where(np.isin(np.arange(1, 18), [7, 14]), 0, np.nan)
    cases = daily(np.zeros(17), week=weekly, monday=np.roll(weekly, 1), half=0.0)
    observe = {"y": me.Counts("x", period=3), "week": me.Counts("x", period=7), "monday": "x"}
    found = rows_ahead(cases, observe | {"half": me.Counts("x", period=0.5)}, 28.2)
    assert found["y"] == {t: 3 * (t - 1.5) for t in range(18, 29)}
    assert found["half"] == {t: 0.5 * (t - 0.25) for t in range(18, 29)}
    assert (found["week"], found["monday"]) == ({21: 7 * 17.5, 28: 7 * 24.5}, {22: 22})
    assert rows_ahead(cases, {"week": observe["week"]}, 20) == {"week": {}}


@pytest.mark.parametrize("values", [[0.0, 0], [0.0, 0, np.nan]])
def test_months_follow_the_calendar(values):
    cases = pd.DataFrame({"y": values}, index=pd.period_range("2031-12", periods=len(values), freq="M"))
    ends = np.cumsum([0, 31, 31, 29, 31, 30])[len(values) :]
    found = rows_ahead(cases, {"y": me.Counts("x")}, "2032-05-15", start="2031-11-30")
    assert found["y"] == dict(zip(ends[1:], np.diff(ends**2) / 2, strict=True))
    firsts = rows_ahead(cases.to_timestamp(), {"y": "x"}, "2032-04-01", start="2031-11-30")
    assert list(firsts["y"]) == [63, 92, 123][len(values) - 2 :]


def test_paths_that_have_died_out_stay_in_the_fan():
    model, how = (
        me.Model(flows={"r": "I ->: I/2"}, initial={"I": 20}),
        {"dt": 0.25, "method": "binomial", "seed": 1},
    )
    pf = me.particle_filter(model, daily([12.0]), {"y": "I"}, spread="0.2*I", **how)
    assert pf.forecast(12, seed=1)["forecast"]["y"][:4, -1].tolist() == [0] * 4
    pf = me.particle_filter(model, daily([12.0]), {"y": "I"}, spread="0.5*I - 1", **how)
    with pytest.warns(RuntimeWarning, match=r"on [\d,]+ paths the prediction for 'y' .* left out of its fan"):
        pf.forecast(12, seed=1)


def test_scenarios_share_axes_and_workers_change_nothing(pf):
    with ThreadPoolExecutor(2) as executor:
        one, other = (
            pf.forecast(14, 5000, seed=1, **how) for how in ({"threads": 1}, {"executor": executor})
        )
    assert_same(one, other)
    ax = one["forecast"].plot(label="as now")
    other["forecast"].plot(ax, label="$closed")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["data", "as now", r"\$closed"]


def test_scenarios_of_one_row_each_have_their_legends_colour(pf):
    ax = None
    for a in (1, 2):
        ax = pf.forecast(13, 50, replace={"a": a}, seed=1)["forecast"].plot(ax, label=f"a = {a}")
    named = [line.get_color() for line in ax.lines if line.get_label().startswith("a =")]
    assert [line.get_color() for line in ax.lines if line.get_marker() == "_"] == named
    assert len(set(named)) == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"t_end": 12}, "t_end must be later than the data, which end with the row at t = 12"),
        ({"t_end": "2030-01-01"}, "t_end must be a number"),
        ({"replace": {"x": 0}}, "x is a state"),
        ({"replace": {"A": 0}}, "did you mean 'a'"),
        ({"replace": {"a": "x"}}, "neither states nor t"),
        ({"replace": {"tau": -1}}, "replace: the delay of x"),
        ({"replace": {"a": "1/(a - 1)"}}, "replace: .*must be finite"),
        ({"record": {"d": me.Density("x", at=3)}}, "at must lie between 12 and"),
        ({"record": {"x": me.Final(of="X")}}, "record 'x'.*did you mean"),
        ({"paths": 4e9}, "memory"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(ValueError, match=words):
        me.particle_filter(DELAYED, daily(SEEN), **HOW).forecast(**{"t_end": 14, **changes})
