"""`erlang`, `window` and `total`, and the histories from which they start, against their integrals."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mediaepi as me

T = np.linspace(0, 9, 7)
GROWTH = {"x": lambda t: np.exp(0.1 * t)}


def growing(memory, **parameters):
    return me.Model({"x": "0.1*x", "y": memory}, {"m": 3, **parameters}, {"x": 1})


def in_an_ensemble(model, text, **options):
    record = {"all": me.Paths(every=T[1], first=1, of=[text])}
    return me.ensemble(model, 1, T[-1], 0.01, method="heun", record=record, **options)["all"][text][0]


MEMORIES = {  # each of exp(0.1*t), as a multiple of that
    "erlang(x, m, 1)": 1 / 1.3,
    "erlang(x, m, 5)": 1.06**-5,
    "erlang(x(t - 2), m, 2)": np.exp(-0.2) * 1.15**-2,
    "erlang(exp(0.1*t), m, 2)": 1.15**-2,
    "window(x, 0, m)": (1 - np.exp(-0.3)) / 0.3,
    "window(x, 1, 1 + m)": np.exp(-0.1) * (1 - np.exp(-0.3)) / 0.3,
    "window(erlang(x, m, 1), 0, m)": (1 - np.exp(-0.3)) / 0.3 / 1.3,
    "erlang(window(x, 0, m), m, 1)": (1 - np.exp(-0.3)) / 0.3 / 1.3,
    "window(window(x, 0, m), 0, m)": ((1 - np.exp(-0.3)) / 0.3) ** 2,
}


@pytest.mark.parametrize(("text", "factor"), MEMORIES.items())
def test_a_memory_starts_from_the_history(text, factor):
    model, expected = growing(text), factor * np.exp(0.1 * T)
    run = me.simulate(model, T, history=GROWTH)
    assert model.states == ("x", "y")
    np.testing.assert_allclose(run[text], expected, rtol=1e-7)
    np.testing.assert_allclose(run["y"], 10 * (expected - factor), rtol=1e-7)
    np.testing.assert_allclose(in_an_ensemble(model, text, history=GROWTH), expected, rtol=1e-5)


@pytest.mark.parametrize("text", ["erlang(x, m, 5)", "window(x, 1, 1 + m)"])
def test_a_result_remembers_what_its_model_does_not(text):
    model, expected = growing("0"), MEMORIES[text] * np.exp(0.1 * T)
    np.testing.assert_allclose(me.simulate(model, T, history=GROWTH)[text], expected, rtol=1e-7)
    np.testing.assert_allclose(in_an_ensemble(model, text, history=GROWTH), expected, rtol=1e-5)


def test_a_jump_at_the_start_is_not_in_the_past():
    run = me.simulate(me.Model({"x": "0"}, initial={"x": 1}), T, initial={"x": 5})
    np.testing.assert_allclose(run["erlang(x, 4, 3)"], 1 + 4 * stats.gamma.cdf(T, 3, scale=4 / 3), rtol=1e-7)
    np.testing.assert_allclose(run["window(x, 1, 5)"], 1 + (T - 1).clip(0, 4), rtol=1e-7)
    np.testing.assert_allclose(run["total(x)"], 5 * T, rtol=1e-7)


def test_a_window_of_a_dying_outbreak_does_not_keep_the_errors_of_its_peak():
    model = me.Model({"x": "-x", "y": "window(x, 0, 1)"}, initial={"x": 1e6})
    assert abs(me.simulate(model, [0, 200])["window(x, 0, 1)"][-1]) < 1e-8


@pytest.mark.parametrize("history", [None, GROWTH])
@pytest.mark.parametrize("text", ["erlang(k*x, m, 3)", "window(k*x, m/2, m)"])
def test_a_memory_follows_what_varies_by_path(text, history):
    model, vary = growing(text, k=1), {"m": [1.0, 2.5, 4], "k": [3.0, 1, 2], "x": [1.0, 2, 3]}
    end = me.ensemble(model, 3, 5, 0.01, method="heun", vary=vary, history=history)["end"]["y"]
    for path, (m, k, x) in enumerate(zip(*vary.values(), strict=True)):
        run = me.simulate(model.replace(m=m, k=k, x=x), [0, 5], history=history, initial={"x": x})
        assert end[path] == pytest.approx(run["y"][-1], rel=1e-3 if history else 1e-5)


def test_a_run_goes_on_from_another_with_its_hidden_states():
    model = me.Model(
        flows={"infection": "S -> E: S*I/(1 + 9*news)", "onset": "E -> I: E/3", "recovery": "I -> S: I/5"},
        definitions={"news": "erlang(onset, 6, 2) + window(I, 1, 4) + I(t - 3) + total(onset)/99"},
        stages={"E": 3},
        initial={"S": 0.99, "I": 0.01},
    )
    whole, first = me.simulate(model, [0, 30], rtol=1e-10), me.simulate(model, [0, 2], rtol=1e-10)
    second = me.simulate(model, [0, 13], history=first, rtol=1e-10)
    np.testing.assert_allclose(me.simulate(model, [0, 15], history=second).values[-1], whole.values[-1], 1e-6)
    end = me.ensemble(model, 1, 15, 0.01, method="heun", history=second)["end"]
    np.testing.assert_allclose([end[name][0] for name in model.states], whole.values[-1], 1e-5)


def test_a_table_is_a_history():
    days, cases = np.arange(-6.0, 1), np.array([1.0, 3, 2, 6, 4, 9, 5])
    model = me.Model({"x": "0", "y": "x(t - 6)"})
    for index in (days, pd.date_range("2020-03-01", periods=7)):
        run = me.simulate(model, [0, 6], history={"x": pd.Series(cases, index).iloc[::-1]})
        assert run["y"][-1] == pytest.approx(integrate.trapezoid(cases))
        assert run["window(x, 0, 6)"][0] == pytest.approx(integrate.trapezoid(cases) / 6)
    with pytest.raises(me.ModelError, match=r"table of x begins at t = -4, .* back to t = -6"):
        me.simulate(model, [0, 6], history={"x": pd.Series(cases, days).iloc[2:]})
    with pytest.raises(me.ModelError, match="history of x: its index runs from 0 to 6"):
        me.simulate(model, [0, 6], history={"x": pd.Series(cases)})
