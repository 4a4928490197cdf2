"""floor, mod, steps and the smooth functions beside them, in each kind of call, against exact solutions."""

import math
import warnings

import mpmath
import numpy as np
import pytest
import sympy

import mediaepi as me
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.model import system_of

# Terms in a time c, and their integrals from 0 to 70.
INTEGRALS = {
    "mod(c, 7) < 5": 50,
    "mod(floor(c), 7) >= 5": 20,
    "floor(c/7)": 7 * 45,
    "-floor(-c)": 35 * 71,
    "mod(c, 0.1)": 3.5,
    "mod(c, 0.1) < 0.03": 21,
    "-mod(c, -7)": 3.5 * 70,
    "mod(3 - c, period) < 1": 10,
    "steps(c, [0, 10, 10.01], [1, 500, 2])": 10 + 5 + 2 * 59.99,
    "steps(c, [5, period, 20, 30, 40, 50], [1, 2, 3, 4, period, 0])": 7 + 26 + 30 + 40 + 70,
    "steps(c, [5], [2])": 140,
    "where(period > 7, mod(c, period - 7), 1)": 70,
}


def end_of(term, clock, end=70):
    model = me.Model({"x": "rate", "s": "1"}, {"period": 7}, definitions={"c": clock, "rate": term})
    return me.simulate(model, [0, end])["x"][-1]


@pytest.mark.parametrize("clock", ["t", "s"])
@pytest.mark.parametrize("term", INTEGRALS)
def test_the_solver_locates_each_jump(term, clock):
    assert end_of(term, clock) == pytest.approx(INTEGRALS[term], rel=1e-9)


@pytest.mark.parametrize("clock", ["t", "s"])
@pytest.mark.parametrize(
    ("term", "end", "integral"),
    [
        ("mod(c, 7) < 1e-4", 70, 1e-3),
        ("mod(c, 1e-3) < 2.5e-4", 2, 0.5),
        ("mod(c*c, 1) < 0.5", 30, sum(math.sqrt(k + 0.5) - math.sqrt(k) for k in range(900))),
        (
            "mod(10, c + 1)",
            9,
            sum(10 * (10 / k - 10 / (k + 1)) - k * 50 * (k**-2 - (k + 1) ** -2) for k in range(1, 10)),
        ),
        ("sqrt(mod(c, 0.1))", 1, 20 / 3 * 0.1**1.5),
        ("floor(1.0001*sin(c)^2)", math.pi, 2 * math.acos(1.0001**-0.5)),
        ("erf(1e3*(c - 30)) - erf(1e3*(c - 30.01))", 70, 0.02),
        ("1 + expm1(-1e4*(c - 30)^2)", 70, math.sqrt(math.pi) / 100),
    ],
)
def test_nothing_brief_or_frequent_is_passed_over(term, end, integral, clock):
    assert end_of(term, clock, end) == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize("clock", ["t", "s"])
@pytest.mark.parametrize("count", [34, 65, 500])
def test_long_tables(count, clock):
    rng = np.random.default_rng(count)
    times, values = np.sort([0, *rng.uniform(0, 70, count - 2), 70]), rng.uniform(size=count)
    lists = f"{times.tolist()}, {values.tolist()}"
    held, joined = np.diff(times) @ values[:-1], np.diff(times) @ (values[:-1] + values[1:]) / 2
    assert end_of(f"steps(c, {lists})", clock) == pytest.approx(held, rel=1e-9)
    assert end_of(f"interp(70 - c, {lists})", clock) == pytest.approx(joined, rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*has a pulse")
@pytest.mark.parametrize("spacing", [0.1, 0.037, 1])
def test_each_step_of_an_ensemble_reads_the_right_entry(spacing):
    times, t = np.arange(1, 60, spacing), np.arange(700) * 0.1
    table = f"{times.tolist()}, {list(range(len(times)))}"
    model = me.Model({"x": f"steps(t, {table})", "y": f"steps(mod(t*t, 70), {table})"})
    end = me.ensemble(model, 1, 70, 0.1, accuracy=math.inf, record={"end": me.Final()})["end"]
    for name, at in (("x", t), ("y", t * t % 70)):
        assert end[name][0] == pytest.approx(0.1 * (times[1:] <= at[:, None]).sum(), rel=1e-12)


@pytest.mark.parametrize("argument", ["t", "70 - t", "mod(t, 35) + 20", "t*t/70"])
def test_one_brief_entry_of_a_long_table_is_warned_of(argument):
    times = np.arange(0, 70, 0.02) + 0.01
    for peak in (1, 100):
        values = ["peak" if i == 1502 else "1" for i in range(len(times))] if argument == "t" else None
        values = values or [str(peak if i == 1502 else 1) for i in range(len(times))]
        model = me.Model({"x": f"steps({argument}, {times.tolist()}, [{', '.join(values)}])"}, {"peak": peak})
        with warnings.catch_warnings(record=True, action="always") as said:
            me.ensemble(model, 1, 70, 0.1, accuracy=math.inf)
        assert ["has a pulse" in str(warning.message) for warning in said] == [True] * (peak > 1)


def test_a_state_rests_on_a_jump_or_starts_on_one():
    starts = {"slides": 0, "three": 3, "four": 4}
    equations = {"slides": "2.5 - floor(slides)", "three": "0", "four": "0"}
    model = me.Model(equations | {"sum": "floor(three) + floor(four) + mod(four, 2)"}, initial=starts)
    assert me.simulate(model, [0, 10]).values[-1] == pytest.approx([3, 3, 4, 70])


@pytest.mark.parametrize("term", INTEGRALS)
def test_heun_is_exact_where_the_jumps_lie_on_its_grid(term):
    model = me.Model({"x": "rate"}, {"period": 7}, definitions={"c": "t", "rate": term})
    with warnings.catch_warnings(action="error"):
        run = me.ensemble(model, 1, 70, 0.01, method="heun", record={"end": me.Final()})
    assert run["end"]["x"][0] == pytest.approx(INTEGRALS[term], rel=1e-10)


@pytest.mark.parametrize(
    ("term", "integral"), [("mod(t, 7) < 5", 50), ("mod(t + 0.25, 0.7) < 0.1", 10), ("floor(t/0.7)", 3465)]
)
def test_the_chosen_step_divides_the_calendar(term, integral):
    run = me.ensemble(me.Model({"x": term}), 1, 70, record={"end": me.Final()})
    assert run["end"]["x"][0] == pytest.approx(integral, rel=1e-10)


@pytest.mark.parametrize(
    ("term", "named"),
    [("mod(t, 7) < 0.03", r"mod\(t, 7\) < 0.03"), ("steps(t, [0, 10, 10.01], [1, 500, 1])", r"steps\(")],
)
def test_a_pulse_within_a_step_is_warned_of(term, named):
    with pytest.warns(RuntimeWarning, match=f"{named}.* has a pulse"):
        me.ensemble(me.Model({"x": term}), 1, 70, 0.1)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("erf(x)", mpmath.erf),
        ("log1p(x)", mpmath.log1p),
        ("expm1(x)", mpmath.expm1),
        ("x^3*floor(5*x)", lambda x: 3 * x**3),
        ("mod(9*x^3, x^4)", lambda x: 9 * x**3 - 12 * x**4),
    ],
)
def test_derivatives_to_third_order(text, function):
    nodes, x = system_of(me.Model({"x": text})).drift, graph.state(0)
    for order in range(4):
        exact = float(mpmath.diff(function, 0.7, order))
        assert graph.evaluate(nodes, {x: 0.7}) == pytest.approx([exact], rel=1e-10)
        nodes = directional(nodes, {x: graph.ONE})


@pytest.mark.parametrize("rate", ["log1p(x)", "-expm1(-x)", "erf(x)"])
def test_noise_that_vanishes_like_a_root_lands_on_zero(rate):
    model = me.Model({"x": f"-x + sqrt({rate})*xi"}, noise=["xi"], initial={"x": 0.2})
    run = me.ensemble(model, 64, 10, 0.01, seed=1, accuracy=math.inf, record={"end": me.Final()})
    assert (run["end"]["x"] == 0).all()


@pytest.mark.parametrize("term", ["floor(x)", "x - mod(x, 1)", "steps(x, [0, 1], [0, 1])"])
def test_an_equilibrium_on_a_jump_has_no_linearisation(term):
    model = me.Model({"x": f"{term} - x + shift"}, {"shift": 0}, initial={"x": 1})
    with pytest.raises(me.ModelError, match="exactly at the equilibrium"):
        me.roots(model, {"x": 1})
    assert list(me.roots(model.replace(shift=0.5), {"x": 1.5})) == pytest.approx([-1])


def test_the_formula_of_r0():
    new = "floor(a)*mod(a, 2)*erf(a)*log1p(a)*expm1(a*I)"
    model = me.Model({"I": f"{new} - I"}, {"a": 2.5}, infections={"I": new})
    exact = math.erf(2.5) * math.log(3.5) * 2.5
    formula = me.r0_formula(model)
    assert me.r0(model) == pytest.approx(exact)
    assert float(formula.subs(dict.fromkeys(formula.atoms(sympy.Symbol), 2.5))) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mod(t, 0)", "must not be 0"),
        ("steps(t, [1, 2], [1])", "steps needs as many times"),
        ("steps(t, [2, 1], [1, 2])", "times of steps must increase"),
        ("steps(t, [1, 2], [1, x])", "values of steps must be numbers"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(me.ModelError, match=message):
        me.Model({"x": text})
