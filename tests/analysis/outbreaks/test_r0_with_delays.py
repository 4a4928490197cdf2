"""R0 where cases move on, are isolated or recover after fixed delays."""

from math import exp
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import sympy

import mediaepi as me

VALUES = {"beta": 0.5, "gamma": 0.2, "mu": 0.03, "p": 0.6, "a": 3.0, "b": 4.0, "k": 2.0}


def model_of(equations, infections, new="beta*S*I", initial=None):
    equations = {"S": "-new", **equations} if "S" in new else equations
    initial = initial or ({"S": 1} if "S" in new else {})
    return me.Model(equations, VALUES, initial, definitions={"new": new}, infections=infections)


LATENT = "new - exp(-mu*a)*new(t - a) - mu*E"
INFECTIOUS = "exp(-mu*a)*new(t - a) - exp(-mu*(a + b))*new(t - a - b) - mu*I"
NEW, SEIR = {"I": "new"}, {"E": "new", "I": "0"}
EXACT = {
    "fixed period": (model_of({"I": "new - new(t - b)"}, NEW), "beta*b"),
    "written out": (model_of({"I": "beta*S*I - I(t - b)*S(t - b)*beta"}, NEW), "beta*b"),
    "declared net": (model_of({"I": "new - new(t - b)"}, {"I": "new - new(t - b)"}), "beta*b"),
    "no susceptibles": (model_of({"I": "new - new(t - b)"}, NEW, "beta*I"), "beta*b"),
    "a rate of 1": (model_of({"I": "new - new(t - b)"}, NEW, "I"), "b"),
    "a rate below the line": (model_of({"I": "new - new(t - b)"}, NEW, "I/2"), "b/2"),
    "inside a function": (model_of({"I": "new - new(t - b)"}, NEW, "log(1 + beta*I)"), "beta*b"),
    "escape from infection": (model_of({"I": "new - new(t - b)"}, NEW, "S - S*exp(-beta*I)"), "beta*b"),
    "implicit susceptibles": (
        model_of({"I": "new - 0.3*(1 - I(t - 4))*I(t - 4) - 0.1*I"}, NEW, "0.5*I*(1 - I)"),
        "2",
    ),
    "back to susceptible": (
        model_of({"S": "new(t - b) - new", "I": "new - new(t - b)"}, NEW, initial={"S": 0.7, "I": 0.3}),
        "beta*b",
    ),
    "with news": (model_of({"I": "new - new(t - b)"}, NEW, "beta*S*I/(1 + k*I(t - a))"), "beta*b"),
    "frequency": (
        model_of({"I": "new - new(t - b)", "R": "new(t - b)"}, NEW, "beta*S*I/(S + I + R)"),
        "beta*b",
    ),
    "with deaths": (model_of({"I": "new - exp(-mu*b)*new(t - b) - mu*I"}, NEW), "beta*(1 - exp(-mu*b))/mu"),
    "isolation": (
        model_of(
            {"I": "new - gamma*I - p*exp(-gamma*a)*new(t - a)", "Q": "p*exp(-gamma*a)*new(t - a)"},
            {"I": "new", "Q": "0"},
        ),
        "beta*(1 - p*exp(-gamma*a))/gamma",
    ),
    "fixed latency": (model_of({"E": "new - new(t - a)", "I": "new(t - a) - gamma*I"}, SEIR), "beta/gamma"),
    "infectious latency": (
        model_of({"E": "new - new(t - a)", "I": "new(t - a) - gamma*I"}, SEIR, "beta*S*(I + p*E)"),
        "beta*(p*a + 1/gamma)",
    ),
    "both fixed": (model_of({"E": "new - new(t - a)", "I": "new(t - a) - new(t - a - b)"}, SEIR), "beta*b"),
    "both with deaths": (
        model_of({"E": LATENT, "I": INFECTIOUS}, SEIR),
        "beta*exp(-mu*a)*(1 - exp(-mu*b))/mu",
    ),
    "latency unlisted": (
        model_of({"E": LATENT, "I": INFECTIOUS}, {"I": "exp(-mu*a)*new(t - a)"}),
        "beta*exp(-mu*a)*(1 - exp(-mu*b))/mu",
    ),
    "fixed after exponential": (model_of({"E": "new - k*E", "I": "k*E - k*E(t - b)"}, SEIR), "beta*b"),
    "some arrive later": (model_of({"I": "(1 - p)*new + p*new(t - a) - gamma*I"}, NEW), "beta/gamma"),
    "declared without its delay": (model_of({"I": "new(t - a) - gamma*I"}, NEW), "beta/gamma"),
    "delayed recovery is no copy": (model_of({"I": "new - gamma*I(t - a)"}, NEW), "beta/gamma"),
    "nor without susceptibles": (model_of({"I": "new - gamma*I(t - 1)"}, NEW, "beta*I"), "beta/gamma"),
    "a rate of its own": (
        model_of({"I": "new - gamma*I - mu*S(t - a)*I(t - a)"}, NEW),
        "(beta - mu)/gamma",
    ),
    **{
        f"removal by {factor}": (
            model_of({"I": f"new - gamma*I - mu*I(t - 1)*{factor}"}, NEW),
            "beta/(gamma + mu)",
        )
        for factor in ("(S + I)", "(S(t - 1) + I(t - 1))", "S/(S + I)", "(S(t - 1) + I(t - 1))^-1")
    },
    "a limit of beds": (
        model_of({"I": "new - gamma*I - mu*I(t - 1)*(1 - I/2)"}, NEW, "beta*I*(1 - I)"),
        "beta/(gamma + mu)",
    ),
    "host to host": (
        model_of(
            {"I": "new - gamma*I", "v": "p*I(t - a)*(1 - v(t - a)) - k*v"}, NEW | {"v": "0"}, "beta*v*(1 - I)"
        ),
        "beta*p/(gamma*k)",
    ),
}


def value(formula, model):
    return float(formula.subs({sympy.Symbol(name): x for name, x in model.parameters.items()}))


@pytest.mark.parametrize("name", EXACT)
def test_exact_values_and_formulas(name):
    model, text = EXACT[name]
    exact = sympy.sympify(text, {name: sympy.Symbol(name) for name in VALUES})
    formula = me.r0_formula(model)
    for other in (model, model.replace(beta=0.3, gamma=0.1, mu=0.07, p=0.2, a=0.5, b=9, k=0.4)):
        assert me.r0(other) == pytest.approx(value(exact, other), rel=1e-12)
        assert value(formula, other) == pytest.approx(value(exact, other), rel=1e-12)


@pytest.mark.parametrize("mu", [0, 1e-300, 1e-17, 1e-13, 1e-9, 1e-5, 1e-4, 1e-2])
def test_deaths_may_vanish(mu):
    model = EXACT["both with deaths"][0].replace(mu=mu)
    stay = -np.expm1(-4 * mu) / mu if mu else 4
    assert me.r0(model) == pytest.approx(0.5 * exp(-3 * mu) * stay, rel=1e-11)


def test_the_formula_without_deaths():
    assert str(me.r0_formula(EXACT["both with deaths"][0].replace(mu=0))) == "b*beta"


def test_a_delay_of_zero():
    assert me.r0(EXACT["isolation"][0].replace(a=0)) == pytest.approx(0.5 * 0.4 / 0.2)
    assert me.r0(EXACT["both fixed"][0].replace(a=0)) == pytest.approx(2)
    assert me.r0(EXACT["fixed period"][0].replace(b=0)) == 0


def test_two_groups_with_their_own_periods():
    force = {1: "S1*(0.3*I1 + 0.1*I2)", 2: "S2*(0.2*I1 + 0.05*I2)"}
    equations = {f"S{g}": f"-new{g}" for g in force} | {
        "I1": "new1 - new1(t - a)",
        "I2": "new2 - new2(t - b)",
    }
    model = me.Model(
        equations,
        VALUES,
        {"S1": 1, "S2": 2},
        definitions={f"new{g}": text for g, text in force.items()},
        infections={"I1": "new1", "I2": "new2"},
    )
    exact = np.linalg.eigvals([[0.3 * 3, 0.1 * 4], [0.4 * 3, 0.1 * 4]]).max()
    assert [me.r0(model), value(me.r0_formula(model), model)] == pytest.approx([exact, exact], rel=1e-12)


def test_cases_that_never_leave():
    with pytest.raises(me.ModelError, match="do not empty"):
        me.r0(model_of({"I": "new - p*new(t - b)"}, NEW))


def test_more_leave_than_are_left():
    with pytest.warns(RuntimeWarning, match="takes more cases"):
        me.r0(model_of({"I": "new - new(t - b) - gamma*I"}, NEW))
    with pytest.raises(me.ModelError, match="no more cases may leave"):
        me.r0(model_of({"I": "new - k*new(t - b) - gamma*I"}, NEW))


@pytest.mark.parametrize(
    ("rate", "new"), [("0.3*I - 0.6*exp(-1)*0.5*I(t - 5)", "0.5*I"), ("new - 0.2*I(t - 9)", "beta*S*I")]
)
def test_a_delayed_outflow_that_swings_below_zero(rate, new):
    with pytest.warns(RuntimeWarning, match="no count of infections"):
        me.r0(model_of({"I": rate}, NEW, new))


def test_an_infectious_stage_of_fixed_length_must_be_listed():
    equations = {"E": "new - new(t - a)", "I": "new(t - a) - gamma*I"}
    with pytest.raises(me.ModelError, match="E carries the infection"):
        me.r0(model_of(equations, {"I": "new(t - a)"}, "beta*S*(I + E)"))


def test_in_a_sweep_and_in_a_fit():
    model = EXACT["isolation"][0].replace(S=0.999, I=0.001)
    delays = np.array([0.0, 2, 8])
    swept = me.sweep(model, {"a": delays}, {"R0": me.r0})["R0"]
    np.testing.assert_allclose(swept, 2.5 * (1 - 0.6 * np.exp(-0.2 * delays)), rtol=1e-12)
    days = np.arange(1, 60)
    seen = me.simulate(model, days)["I"] + np.random.default_rng(0).normal(0, 1e-4, len(days))
    fit = me.fit(
        model, pd.DataFrame({"I": seen}, index=days), {"I": "I"}, {"beta": (0.3, 0.8)}, starts=1, seed=1
    )
    assert fit.r0_interval[0] < 2.5 * (1 - 0.6 * exp(-0.6)) < fit.r0_interval[1] < 1.01 * fit.r0


class Stage(NamedTuple):
    """Cases infect at the rate `beta` and die at `mu`. A share goes on to the next stage.

    An exponential stay has the mean `length`, and at `alarm` the share `isolated` of the rest leaves.
    """

    is_fixed: bool
    length: float
    beta: float
    mu: float
    onwards: float
    isolated: float
    alarm: float


def drawn_course(rng):
    stages = []
    for _ in range(rng.integers(1, 4)):
        length, alarm = rng.uniform(1, 6, 2)
        beta, mu, isolated = rng.uniform(0.05, [0.5, 0.1, 0.9]) * (rng.random(3) < [0.7, 0.5, 0.5])
        stages.append(Stage(rng.random() < 0.6, length, beta, mu, rng.uniform(0.5, 1), isolated, alarm))
    return [*stages[:-1], stages[-1]._replace(beta=0.25)]


def model_with(stages):
    force = " + ".join(f"{stage.beta}*I{i}" for i, stage in enumerate(stages))
    definitions, equations = {"in0": f"S*({force})"}, {"S": "0.05*(1 - S) - in0"}
    for i, (is_fixed, length, _, mu, onwards, isolated, alarm) in enumerate(stages):
        ending = f"exp(-{mu * length})*in{i}(t - {length})" if is_fixed else f"I{i}/{length}"
        caught = 0 if is_fixed else isolated * exp(-(mu + 1 / length) * alarm)
        equations[f"I{i}"] = f"in{i} - {ending} - {mu}*I{i} - {caught}*in{i}(t - {alarm})"
        definitions[f"in{i + 1}"] = f"{onwards}*{ending}"
    infections = {f"I{i}": "0" if i else "in0" for i in range(len(stages))}
    return me.Model(equations, initial={"S": 1}, definitions=definitions, infections=infections)


def next_generation(stages, cases, rng):
    """How many each case infects, by drawing its whole course."""
    exposure, is_there = np.zeros(cases), np.ones(cases, dtype=bool)
    for is_fixed, length, beta, mu, onwards, isolated, alarm in stages:
        end = np.full(cases, length) if is_fixed else rng.exponential(length, cases)
        cut = rng.exponential(1 / mu, cases) if mu else np.inf
        if not is_fixed:
            cut = np.minimum(cut, np.where(rng.random(cases) < isolated, alarm, np.inf))
        exposure += is_there * beta * np.minimum(end, cut)
        is_there &= (end < cut) & (rng.random(cases) < onwards)
    return rng.poisson(exposure)


@pytest.mark.parametrize("seed", range(16))
def test_generated_courses_against_simulated_generations_and_the_rightmost_root(seed):
    rng = np.random.default_rng(seed)
    stages = drawn_course(rng)
    r0, offspring = me.r0(model_with(stages)), next_generation(stages, 200_000, rng)
    assert abs(r0 - offspring.mean()) < 4 * offspring.std() / np.sqrt(len(offspring))
    for wanted in (0.98, 1.02):
        model = model_with([stage._replace(beta=stage.beta * wanted / r0) for stage in stages])
        roots = me.roots(model, {"S": 1}, count=6)
        assert me.r0(model) == pytest.approx(wanted)
        assert (roots[roots != 0][0].real > 0) == (wanted > 1)
