"""Fits of models with flows, stages, groups, memory and events. The data come from closed forms, or from
the same equations written out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

import mediaepi as me
from mediaepi import Counts, Cumulative

T = np.arange(16.0)
DECAY = me.Model(flows={"leaving": "I ->: k*I"}, parameters={"k": 1, "I0": 50, "lag": 1}, initial={"I": "I0"})
RATE = {"k": (0.01, 3)}
CONTACTS, PEOPLE = np.array([[3.0, 1], [1, 2]]), np.array([600.0, 400])
BY_AGE = me.Model(
    groups=["young", "old"],
    flows={"infection": "S -> I: q*S*(C @ (I/N))", "recovery": "I -> R: I/2"},
    parameters={"q": [0.3, 0.3], "q0": 1, "C": CONTACTS, "N": PEOPLE, "I0": [1, 0]},
    initial={"S": "N - I0", "I": "I0"},
    infections={"I": "infection"},
)


def fit(model, columns, observe, free, t=T, **options):
    options = {"seed": 1, "starts": 2, "intervals": None} | options
    return me.fit(model, pd.DataFrame(columns, index=t), observe, free, **options)


def exactly(values):
    return pytest.approx(values, rel=1e-5)


def by_age(q, first):
    def slopes(t, y):
        infection = q * y[:2] * (CONTACTS @ (y[2:] / PEOPLE))
        return [*-infection, *(infection - y[2:] / 2)]

    return solve_ivp(slopes, (0, T[-1]), [*(PEOPLE - first), *first], "DOP853", T, rtol=1e-11, atol=1e-11).y


def test_entries_and_initial_values_that_follow():
    y = by_age(np.array([0.3, 0.5]), [4, 0])
    columns = {"old": y[3], "all": -np.diff(y[:2].sum(axis=0), prepend=0), "young": -y[0]}
    observe = {"old": "I[old]", "all": Counts("sum(infection)"), "young": Cumulative("infection[young]")}
    result = fit(BY_AGE, columns, observe, {"q[old]": (0, 2), "I0[young]": (0.1, 50)})
    assert dict(result.values) == exactly({"q[old]": 0.5, "I0[young]": 4})
    assert result.model.initial["S"] == exactly([596, 400])
    again = pickle.loads(pickle.dumps(result))
    assert again.model == result.model
    assert "q[old]" in repr(again)
    assert result.plot().lines


@pytest.mark.parametrize(
    "tied", [{"q": "q0*N/400"}, {"q[old]": "q0", "q": "1.5*q0"}, {"q": "q0*(S + I)/400"}]
)
def test_a_bare_name_ties_all_its_entries(tied):
    columns = {"ill": by_age(np.array([0.6, 0.4]), [1, 0])[2:].sum(axis=0)}
    assert fit(BY_AGE, columns, {"ill": "sum(I)"}, {"q0": (0, 2)}, tied=tied).values["q0"] == exactly(0.4)


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_intervals_and_r0_by_age(intervals):
    q = np.array([0.3, 0.5])
    columns = {"old": np.random.default_rng(1).normal(by_age(q, [1, 0])[3], 1)}
    result = fit(BY_AGE, columns, {"old": "I[old]"}, {"q[old]": (0, 2)}, intervals=intervals, replicates=40)
    low, high = result.intervals["q[old]"]
    assert low < 0.5 < high < low + 0.05

    def r0(old):
        return 2 * max(np.linalg.eigvals(np.array([[0.3], [old]]) * CONTACTS))

    assert result.r0 == pytest.approx(r0(result.values["q[old]"]), rel=2e-3)
    assert result.r0_interval == pytest.approx((r0(low), r0(high)), rel=2e-3)


def test_a_staged_state_is_free_tied_and_observed_as_a_whole():
    model = me.Model(flows={"onset": "E -> I: E/m"}, stages={"E": 3}, parameters={"m": 1}, initial={"E": 1})
    left = 30 * sum(gamma.sf(T, shape, scale=4 / 3) for shape in (1, 2, 3))
    columns, observe = {"E": left, "I": 135 - left}, {"E": "E", "I": "I"}
    result = fit(model, columns, observe, {"m": (1, 9), "E": (1, 500)}, tied={"I": "E/2"})
    assert dict(result.values) == exactly({"m": 4, "E": 90})
    with pytest.raises(me.ModelError, match=r"tied value of I 'onset'.*stages"):
        fit(model, columns, observe, {"m": (1, 9)}, tied={"I": "onset"})


def test_a_tie_reads_an_initial_value_that_follows():
    model = me.Model({"I": "-I/5", "R": "I/5"}, {"I0": 1}, {"I": "I0"})
    columns = {"R": 100 - 30 * np.exp(-T / 5)}
    assert fit(model, columns, {"R": "R"}, {"I0": (0, 90)}, tied={"R": "100 - I"}).values["I0"] == exactly(30)


def left(t):
    return 50 * np.exp(-0.3 * t.clip(0))


@pytest.mark.parametrize(
    ("text", "y", "more"),
    [
        ("leaving", 0.3 * left(T), {}),
        ("total(leaving)", 50 - left(T), {}),
        ("7*window(leaving, 0, 7)", left(T - 7) - left(T) + 15 * (7 - T).clip(0), {}),
        ("I(t - lag)", left(T - 2.5), {"lag": 2.5}),
        ("erlang(I, lag, 1)", (left(T) - 0.6 * 50 * np.exp(-T / 2)) / 0.4, {"lag": 2}),
        (Counts("erlang(I, 2, 1)"), np.diff(150 * np.exp(-T / 2) - left(T) / 0.12, prepend=0), {}),
    ],
)
def test_observations_with_memory_and_delays(text, y, more):
    result = fit(DECAY, {"y": y}, {"y": text}, RATE | dict.fromkeys(more, (0.5, 3)))
    assert dict(result.values) == exactly({"k": 0.3, **more})
    assert result.model.states == ("I",)


def test_the_age_of_a_window_in_the_model():
    model = me.Model({"x": "1", "y": "window(x, 0, b)"}, {"b": 1})
    y = (T**3 - (T - 4.5).clip(0) ** 3) / 6 / 4.5
    assert fit(model, {"y": y}, {"y": "y"}, {"b": (0, 10)}).values["b"] == exactly(4.5)


def test_a_model_may_have_its_own_total():
    model = me.Model({"total": "-k*total"}, {"k": 1}, {"total": 50})
    result = fit(model, {"y": -left(T)}, {"y": Cumulative("k*total")}, RATE)
    assert result.values["k"] == exactly(0.3)


@pytest.mark.parametrize(
    ("trigger", "first", "bounds", "truth"),
    [({"at": "c"}, 3, (0, 15), 6.4), ({"when": "I > c"}, 2, (1.5, 50), np.exp(0.2 * 6.4))],
)
def test_the_time_or_threshold_of_an_event(trigger, first, bounds, truth):
    events = {"close": trigger | {"set": {"closed": 1}}, "chance": {"rate": 5, "set": {"I": 0}}}
    model = me.Model({"I": "(0.2 - 0.3*closed)*I", "closed": "0"}, {"c": first}, {"I": 1}, events=events)
    y = np.exp(0.2 * T - 0.3 * (T - 6.4).clip(0))
    assert fit(model, {"y": y}, {"y": "I"}, {"c": bounds}).values["c"] == exactly(truth)


def test_the_time_of_a_jump_in_what_is_observed():
    model = me.Model({"I": "-I/5"}, {"c": 2}, {"I": 9}, events={"in": {"at": "c", "set": {"I": "I + 20"}}})
    y = 9 * np.exp(-T / 5) + 20 * np.exp((8.4 - T) / 5) * (T > 8.4)
    assert fit(model, {"y": y}, {"y": "I"}, {"c": (0, 15)}, starts=None).values["c"] == exactly(8.4)


def test_a_parameter_of_initial_values_alone_makes_a_jump_after_the_history():
    y = np.where(T >= 2, 0.6 * left(T - 2), 7)
    result = fit(DECAY, {"y": y}, {"y": "I(t - 2)"}, RATE | {"I0": (1, 99)}, history={"I": 7})
    assert dict(result.values) == exactly({"k": 0.3, "I0": 30})


def test_the_history_stands_where_a_parameter_also_acts_in_the_equations():
    model = DECAY.replace(I="100*k")
    assert fit(model, {"y": left(T)}, {"y": "I"}, RATE, history={"I": 50}).values["k"] == exactly(0.3)


def test_a_trajectory_as_history_brings_its_stages():
    model = me.Model(flows={"onset": "E -> I: E/m"}, stages={"E": 2}, parameters={"m": 6}, initial={"E": 2})

    def waiting(t):
        return (2 + t.clip(0) / 3) * np.exp(-t.clip(0) / 3)

    columns = {"E": waiting(T + 5), "week": waiting(T + 1) - waiting(T + 5)}
    observe, history = {"E": "E", "week": "4*window(onset, 0, 4)"}, me.simulate(model, [0, 5])
    assert fit(model.replace(m=2), columns, observe, {"m": (1, 9)}, history=history).values["m"] == exactly(6)


def test_a_table_as_history_must_cover_the_bounds_of_a_delay():
    table = {"I": pd.Series([10.0, 50], index=[-4, 0])}
    columns, observe = {"y": left(T - 3) + 10 * (T - 3).clip(max=0)}, {"y": "I(t - lag)"}
    result = fit(DECAY, columns, observe, RATE | {"lag": (0, 4)}, history=table)
    assert dict(result.values) == exactly({"k": 0.3, "lag": 3})
    with pytest.raises(me.ModelError, match=r"bounds of the free values.*begins at t = -4.*t = -9"):
        fit(DECAY, columns, observe, RATE | {"lag": (0, 9)}, history=table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observe": {"y": "I"}}, r"observation of y 'I': this is per group; write sum.*I\[young\]"),
        ({"observe": {"y": Counts("infection")}}, r"per group.*infection\[young\]"),
        ({"observe": {"y": "total(infection)"}}, "per group"),
        ({"observe": {"y": "total(sum(infction))"}}, "observation of y.*did you mean 'infection'"),
        ({"free": {"q": (0, 1)}}, r"q is per group; name an entry, such as 'q\[young\]'"),
        ({"tied": {"q0": "N"}}, "tied value of q0 'N': this is per group"),
        ({"tied": {"q": "q0"}}, r"q\[old\] cannot be both free and tied"),
        ({"tied": {"I0[old]": "S[old]/100"}}, r"I0\[old\] is tied"),
        ({"r0_at": {"S[olde]": 1}}, r"r0_at.*did you mean 'S\[old\]'"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(BY_AGE, {"y": T}, **{"observe": {"y": "I[old]"}, "free": {"q[old]": (0, 1)}} | changes)
