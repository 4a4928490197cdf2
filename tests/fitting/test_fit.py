"""Values come back from exact data. All data here are synthetic, and most come from closed forms."""

import datetime
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import mediaepi as me
from mediaepi import Counts, Cumulative, FitWarning

DECAY = me.Model(equations={"X": "-k*X"}, parameters={"k": 1}, initial={"X": 100})
RATE = {"k": (0, 10)}
T = np.arange(12.0)
LEFT = 100 * np.exp(-0.3 * T)
GONE = 100 - LEFT


def table(t=T, **columns):
    return pd.DataFrame(columns, index=t)


def fit(model, cases, observe, free, **options):
    return me.fit(model, cases, observe, free, **{"seed": 1, "starts": 3, "intervals": None} | options)


def exactly(**values):
    return pytest.approx(values, rel=1e-6, abs=0)


@pytest.mark.parametrize(("rate", "size"), [(1e-12, 1e6), (1e6, 1e-12), (0.3, 100)])
@pytest.mark.parametrize("least", [0, 1e-4])
def test_a_rate_and_an_initial_value_on_any_scale(rate, size, least):
    cases = table(T / (4 * rate), x=size * np.exp(-T / 4))
    free = {"k": (least * rate, 300 * rate), "X": (least * size, 1e4 * size)}
    assert dict(fit(DECAY, cases, {"x": "X"}, free).values) == exactly(k=rate, X=size)


def test_values_eighteen_orders_apart_with_a_tie_and_two_series():
    model = me.Model(
        equations={"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
        parameters={"beta": 1e-10, "gamma": 1, "N": 1e11},
        initial={"S": 1, "I": 1},
    )
    t = np.arange(0, 200.0, 8)
    S, I = solve_ivp(
        lambda t, y: [-2e-12 * y[0] * y[1], 2e-12 * y[0] * y[1] - 0.07 * y[1]],
        (0, t[-1]),
        [1e11 - 3e6, 3e6],
        "DOP853",
        t,
        rtol=1e-12,
    ).y
    free = {"beta": (0, 1e-10), "gamma": (0, 2), "I": (1, 1e9)}
    cases, observe = table(t, ill=I, share=S / 1e11), {"ill": "I", "share": "S/N"}
    result = fit(model, cases, observe, free, tied={"S": "N - I"}, starts=None)
    assert dict(result.values) == exactly(beta=2e-12, gamma=0.07, I=3e6)
    assert result.model.initial["S"] == 1e11 - result.values["I"]


LAGGED = me.Model(
    equations={"X": "-k*X(t - tau)"}, parameters={"k": 1, "tau": 1}, initial={"X": 1}, signed=["X"]
)


def lagged(t, k, tau, shift):
    """By the method of steps: shift = 1 has X = 1 before t = 0, and shift = 0 has X = 0."""
    from scipy.special import factorial

    n = np.arange(1, 20)[:, None]
    return 1 + np.sum((-k * np.maximum(t - (n - shift) * tau, 0)) ** n / factorial(n), axis=0)


def test_a_delay_and_a_rate():
    cases = table(x=lagged(T, 0.4, 2.37, shift=1))
    result = fit(LAGGED, cases, {"x": "X"}, {"k": (0, 3), "tau": (0, 10)})
    assert dict(result.values) == exactly(k=0.4, tau=2.37)


def test_a_free_state_jumps_from_its_history():
    cases = table(x=5 * lagged(T, 0.4, 2.37, shift=0))
    model, free = LAGGED.replace(k=0.4), {"X": (0, 100), "tau": (0, 10)}
    assert dict(fit(model, cases, {"x": "X"}, free, history={"X": 0}).values) == exactly(X=5, tau=2.37)


def test_a_delay_in_an_observed_flow():
    model = me.Model(equations={"X": "-k*X"}, parameters={"k": 1, "lag": 1}, initial={"X": 100})
    total = np.where(T < 2.6, 30 * T, 30 * 2.6 + 100 * (1 - np.exp(-0.3 * (T - 2.6))))
    result = fit(model, table(n=total), {"n": Cumulative("k*X(t - lag)")}, RATE | {"lag": (0, 8)})
    assert dict(result.values) == exactly(k=0.3, lag=2.6)


@pytest.mark.parametrize(
    ("observation", "values", "fitted"),
    [
        ("sqrt(X) + k*t", np.sqrt(LEFT) + 0.3 * T, T),
        (Counts("k*X"), np.diff(GONE, prepend=-999), T[1:]),
        (Counts("k*X", period=3), LEFT * np.expm1(0.9), T[3:]),
        (Cumulative("k*X"), 41 + GONE, T[1:]),
        (Cumulative("k*X", totals=True), 41 + GONE, T[1:]),
    ],
)
@pytest.mark.parametrize("gap", ["none", "absent", "empty"])
def test_each_observation_with_and_without_a_missing_day(observation, values, fitted, gap):
    cases = table(n=values)
    cases = {"none": cases, "absent": cases.drop(5.0), "empty": cases.drop(5.0).reindex(T)}[gap]
    result = fit(DECAY, cases.iloc[::-1], {"n": observation}, RATE)
    assert dict(result.values) == exactly(k=0.3)
    assert list(result.series["n"].t) == [t for t in fitted if gap == "none" or t != 5]
    assert result.series["n"].rmse < 1e-6


def test_counts_since_the_row_before():
    rows = [0, 1, 4, 6, 11]
    cases = table(T[rows], n=np.diff(GONE[rows], prepend=0))
    with pytest.raises(ValueError, match=r"spaced unevenly.*period="):
        fit(DECAY, cases, {"n": Counts("k*X")}, RATE)
    assert dict(fit(DECAY, cases, {"n": Counts("k*X", period="gaps")}, RATE).values) == exactly(k=0.3)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-25", periods=10),
        pd.date_range("2020-03-25", periods=10, tz="Europe/Paris"),  # summer time begins on the 29th
        pd.period_range("2020-03-25", periods=10),
        [datetime.date(2020, 3, 25) + datetime.timedelta(day) for day in range(10)],
    ],
)
def test_dates_count_days_from_the_first_row_or_from_start(index):
    cases, free = table(index, x=LEFT[2:]), RATE | {"X": (0, 1e3)}
    assert dict(fit(DECAY, cases, {"x": "X"}, free).values) == exactly(k=0.3, X=LEFT[2])
    earlier = fit(DECAY, cases, {"x": "X"}, free, start="2020-03-23")
    assert dict(earlier.values) == exactly(k=0.3, X=100)
    assert earlier.start == np.datetime64("2020-03-23")


def test_a_numeric_index_is_time_itself():
    free = RATE | {"X": (0, 1e3)}
    assert dict(fit(DECAY, table(T[2:], x=LEFT[2:]), {"x": "X"}, free).values) == exactly(k=0.3, X=100)
    assert dict(fit(DECAY, table(T + 50, x=LEFT), {"x": "X"}, free, start=50).values) == exactly(k=0.3, X=100)


EXPLOSIVE = me.Model(equations={"X": "k*X^2"}, parameters={"k": 5}, initial={"X": 1})


def test_failed_solves_are_survived():
    """X = 1/(1 - k t) blows up within the data for k > 1/11: at the model's value, and in 99% of the box."""
    result = fit(EXPLOSIVE, table(x=1 / (1 - 0.09 * T)), {"x": "X"}, RATE, intervals="profile")
    assert dict(result.values) == exactly(k=0.09)


def test_a_model_that_always_fails_says_why():
    with pytest.raises(me.NumericalError, match=r"failed at all points.*X"):
        fit(EXPLOSIVE, table(x=LEFT), {"x": "X"}, {"k": (1, 10)})


def test_many_starts_escape_a_local_minimum():
    model = me.Model(
        equations={"X": "w*Y", "Y": "-w*X"}, parameters={"w": 0.5}, initial={"Y": 1}, signed=["X", "Y"]
    )
    t = np.arange(0, 12, 0.25)
    problem = model, table(t, x=np.sin(3.1 * t)), {"x": "X"}, {"w": (0.1, 6)}
    with pytest.warns(FitWarning, match="misses part of the pattern"):
        assert fit(*problem, starts=1).values["w"] < 1
    assert dict(fit(*problem, starts=None).values) == exactly(w=3.1)


def test_one_search_through_the_first_waves_finds_a_valley_too_narrow_to_draw():
    t = np.arange(0, 300, 0.4)
    result = fit(DECAY, table(t, x=np.sin(3.1 * t)), {"x": "sin(k*t)"}, {"k": (0.1, 6)}, starts=2)
    assert dict(result.values) == exactly(k=3.1)


def test_the_recorded_seed_repeats_a_fit():
    cases = table(x=LEFT + (-1) ** T)
    first = fit(DECAY, cases, {"x": "X"}, RATE, seed=None, intervals="bootstrap", replicates=40)
    again = fit(DECAY, cases, {"x": "X"}, RATE, seed=first.seed, intervals="bootstrap", replicates=40)
    assert (again.values, again.intervals) == (first.values, first.intervals)


def test_a_fit_prints_pickles_and_stays_as_it_is():
    result = fit(DECAY, table(x=LEFT), {"x": "X"}, RATE, intervals="profile")
    assert repr(result).splitlines()[2].split()[:2] == ["k", "0.3"]
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert (result.r0, result.r0_interval, result.model.parameters["k"]) == (None, None, result.values["k"])
    with pytest.raises(ValueError, match="read-only"):
        result.series["x"].predicted[0] = 0


def test_the_plot_holds_data_model_and_residuals():
    cases = table(pd.date_range("2020-03-01", periods=12), x=LEFT + (-1) ** T, **{"$_^$": GONE - (-1) ** T})
    result = fit(DECAY, cases, {"x": "X", "$_^$": "100 - X"}, RATE)
    figure = result.plot().figure
    figure.canvas.draw()  # the odd name would fail as mathtext
    for series, above, below in zip(result.series.values(), figure.axes[::2], figure.axes[1::2], strict=True):
        drawn = [line.get_ydata() for line in (*above.lines, below.lines[0])]
        np.testing.assert_array_equal(drawn, [series.observed, series.predicted, series.residuals])
        np.testing.assert_array_equal(above.lines[0].get_xdata(), cases.index)


def test_the_plot_on_given_axes():
    import matplotlib.pyplot as plt

    result = fit(DECAY, table(x=LEFT, y=GONE), {"x": "X", "y": "100 - X"}, RATE)
    both, one = plt.subplots(2)[1]
    assert result.plot(both) is both
    assert [text.get_text() for text in both.get_legend().get_texts()] == ["x", "y"]
    assert result.plot(one, show="y").get_ylabel() == "y"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "saim"}, "Model"),
        ({"cases": {"x": LEFT}}, "DataFrame"),
        ({"cases": table(x=LEFT).iloc[:0]}, "needs rows"),
        ({"cases": table(x=LEFT).iloc[:1]}, "too few"),
        ({"cases": table(T // 2, x=LEFT)}, "several rows"),
        ({"cases": table(T - 1, x=LEFT)}, "before t = 0"),
        ({"cases": table(T.astype(str), x=LEFT)}, "dates or numbers"),
        ({"cases": pd.DataFrame({"day": 7 * T, "x": LEFT})}, "set_index"),
        ({"cases": table(x=LEFT.astype(str))}, "must hold numbers"),
        ({"cases": table(x=LEFT + np.inf)}, "infinite"),
        ({"cases": table(x=LEFT * np.nan)}, "no value"),
        (
            {"cases": table(pd.date_range("2020", periods=12), x=LEFT), "start": "1/2/20"},
            "start must be a date",
        ),
        ({"observe": {}}, "observe must map"),
        ({"observe": {"X": "X"}}, "did you mean 'x'"),
        ({"observe": {"x": "Y"}}, "'Y'"),
        ({"observe": {"x": 3}}, "needs an expression"),
        ({"free": ["k"]}, "free must map"),
        ({"free": {"K": (0, 1)}}, "did you mean 'k'"),
        ({"free": {"k": (1, 0)}}, "bounds of k"),
        ({"free": {"k": (0, np.inf)}}, "bounds of k"),
        ({"free": {"X": (-1, 1)}}, "what the model allows"),
        ({"tied": {"k": "1"}}, "both free and tied"),
        ({"tied": {"X": "2*X"}}, "X is tied"),
        ({"loss": "poison"}, "did you mean 'poisson'"),
        ({"loss": "poisson"}, r"whole counts.*at t = 1"),
        ({"loss": "poisson", "observe": {"x": Cumulative("X", totals=True)}}, "not independent"),
        ({"loss": "poisson", "weights": {"x": 1}}, "weights go with"),
        ({"weights": {"x": 0}}, "weight of x"),
        ({"weights": {"y": 1}}, "unknown observed column"),
        ({"intervals": "wald"}, "profile, bootstrap"),
        ({"level": 95}, "between 0 and 1"),
        ({"intervals": "bootstrap", "replicates": 10}, "replicates"),
        ({"starts": 0}, "starts"),
        ({"r0_at": {"Y": 1}}, "r0_at"),
    ],
)
def test_faults_name_their_cause(change, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"model": DECAY, "cases": table(x=LEFT), "observe": {"x": "X"}, "free": RATE} | change)


def test_the_example_finds_its_own_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "fit_synthetic.py"))
    for name, (low, high) in names["fit"].intervals.items():
        assert low < names["truth"][name] < high < 3 * low
    assert (tmp_path / "fit.png").is_file()


@pytest.mark.parametrize(
    "times",
    [
        {"day": np.repeat(T, 2)},
        {"reported": pd.date_range("2020", periods=12).repeat(2)},
        {"reported": pd.date_range("2020", periods=12).repeat(2).astype(str)},
    ],
)
def test_the_row_numbers_of_a_filtered_table_are_not_taken_for_times(times):
    cases = pd.DataFrame({**times, "region": [0, 1] * 12, "x": np.repeat(LEFT, 2)}).query("region == 0")
    with pytest.raises(ValueError, match="set_index"):
        fit(DECAY, cases, {"x": "X"}, RATE)
    assert dict(fit(DECAY, cases.rename_axis("t"), {"x": "X"}, RATE).values) == exactly(k=0.15)


@pytest.mark.parametrize("index", [pd.to_timedelta(T, "D"), pd.Index(T, dtype=object)])
def test_a_table_built_by_hand(index):
    cases = pd.DataFrame({0: [*LEFT[:-2], pd.NA, None]}, index=index)
    result = fit(DECAY, cases, {0: "X"}, RATE)
    assert dict(result.values) == exactly(k=0.3)
    assert result.plot().get_ylabel() == "0"


def test_a_count_for_a_period_covers_that_period():
    weeks = pd.period_range("2020-01-06", periods=5, freq="W")  # from a Monday
    cases = table(weeks, new=-np.diff(100 * np.exp(-0.05 * 7 * np.arange(6))))
    result = fit(DECAY, cases, {"new": Counts("k*X")}, RATE, start="2020-01-05")
    assert dict(result.values) == exactly(k=0.05)
    assert list(result.series["new"].t) == [7, 14, 21, 28, 35]


GROWTH = me.Model(
    equations={"I": "beta*I - gamma*I", "R": "gamma*I"},
    infections={"I": "beta*I"},
    parameters={"beta": 0.3, "gamma": 0.1, "idle": 1},
    initial={"I": 10},
)


def test_r0_has_no_upper_limit_if_recovery_may_be_zero():
    cases = table(x=np.round(10 * np.exp(0.2 * T)))
    free = {"beta": (0, 1), "gamma": (0, 0.5)}
    with pytest.warns(FitWarning):
        result = fit(GROWTH, cases, {"x": "I"}, free, loss="poisson", intervals="profile")
    assert result.r0_interval == (pytest.approx((result.intervals["beta"][0] + 0.5) / 0.5, rel=1e-3), np.inf)


def test_a_value_without_effect_leaves_the_interval_of_r0_as_it_is():
    cases = table(x=np.round(10 * np.exp(0.2 * T)), y=np.round(5 * np.expm1(0.2 * T)))
    observe, free = {"x": "I", "y": "R"}, {"beta": (0, 1), "gamma": (0, 0.5)}
    plain = fit(GROWTH, cases, observe, free, loss="poisson", intervals="profile")
    with pytest.warns(FitWarning, match="idle"):
        wider = fit(GROWTH, cases, observe, free | {"idle": (0, 2)}, loss="poisson", intervals="profile")
    assert wider.r0_interval == pytest.approx(plain.r0_interval, rel=1e-3)
