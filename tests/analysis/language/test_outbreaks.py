"""R0, its formula and the final size of models with stages, groups, memory and events."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import mediaepi as me

CONTACTS, PEOPLE = np.array([[8.0, 4], [2, 7]]), np.array([2e5, 4e5])


def by_age(contacts=CONTACTS, people=PEOPLE, **keys):
    return me.Model(
        groups=len(people),
        flows={"infection": "S -> E: q*S*(C @ (I/N))", "onset": "E -> I: E/3", "recovery": "I -> R: g*I"},
        parameters={"q": 0.04, "g": 0.25, "C": contacts, "N": people, "I0": 10},
        initial={"S": "N - I0", "I": "I0"},
        infections={"E": "infection", "I": "0"},
        **keys,
    )


def sir(rate="beta*S*I", **keys):
    return me.Model(
        flows={"infection": f"S -> I: {rate}", "recovery": "I -> R: gamma*I"},
        parameters={"beta": 0.5, "gamma": 0.25, "m": 4},
        initial={"S": 1 - 1e-6, "I": 1e-6},
        infections={"I": "infection"},
        **keys,
    )


def value_of(formula, model):
    return float(formula.subs({sympy.Symbol(name): value for name, value in model.parameters.items()}))


def test_stages_lose_people_at_every_stage(short):
    beta, sigma, mu, gamma = sympy.symbols("beta sigma mu gamma")
    assert_allclose(me.r0(short), 3 / 1.01**2)
    assert sympy.simplify(me.r0_formula(short) - beta / gamma * (2 * sigma / (2 * sigma + mu)) ** 2) == 0
    assert_allclose(me.r0(short, {"S": 0.5}), 1.5 / 1.01**2)


@pytest.mark.parametrize("stages", [{}, {"E": 3, "I": 2}])
@pytest.mark.parametrize("count", [2, 16])
def test_r0_by_age_is_the_radius_of_the_contacts(count, stages):
    rng = np.random.default_rng(count)
    contacts, people = rng.uniform(0, 3, (count, count)), rng.uniform(1e3, 1e6, count)
    radius = 0.16 * max(abs(np.linalg.eigvals(contacts)))
    model = by_age(contacts, people, stages=stages)
    assert_allclose(me.r0(model), radius, rtol=1e-9)
    assert_allclose(me.r0(model, {"S": people / 2}), radius / 2, rtol=1e-9)


def test_the_formula_by_age_follows_every_entry():
    formula, other = me.r0_formula(by_age()), by_age(CONTACTS.T + 1, PEOPLE / [3, 7]).replace(q=0.1)
    assert_allclose(value_of(formula, other), 0.4 * max(abs(np.linalg.eigvals(CONTACTS + 1))))


def test_the_formula_follows_an_initial_value():
    model = me.Model(
        **sir().to_dict()
        | {"parameters": {"beta": 1e-3, "gamma": 0.25, "N": 1000}, "initial": {"S": "N - 5", "I": 5}}
    )
    beta, gamma, people = sympy.symbols("beta gamma N")
    assert sympy.simplify(me.r0_formula(model) - beta * people / gamma) == 0


@pytest.mark.parametrize("cases", ["erlang(I, m, 3)", "window(I, 1, m)", "erlang(window(I, 0, 2), m, 1)"])
def test_memory_that_carries_the_infection_changes_neither_r0_nor_the_final_size(cases):
    model = sir(f"beta*S*{cases}")
    assert_allclose(me.r0(model), 2)
    assert me.r0_formula(model) == sympy.sympify(
        "beta/gamma", {"beta": sympy.Symbol("beta"), "gamma": sympy.Symbol("gamma")}
    )
    assert_allclose(me.final_size(model, "S"), brentq(lambda z: 1 - z - np.exp(-2 * z), 0.1, 1), rtol=1e-4)


def test_a_stay_that_ends_by_a_window_counts_with_its_mean():
    model = me.Model(
        {"S": "-new", "I": "new - window(new, 2, 6)"},
        initial={"S": 1},
        definitions={"new": "0.5*S*I"},
        infections={"I": "new"},
    )
    assert_allclose(me.r0(model), 2)


@pytest.mark.parametrize("news", ["erlang(infection, m, 2)", "window(I, 0, m)", "total(infection)"])
def test_news_of_cases_is_silent_before_the_outbreak(news):
    assert_allclose(me.r0(sir(f"beta*S*I*exp(-40*{news.replace('infection', 'recovery')})")), 2)


def test_memory_of_the_healthy_is_at_rest():
    assert_allclose(me.r0(sir("beta*S*I*(1 + erlang(S, m, 2))")), 4)


def test_the_final_size_is_per_group():
    attack = np.ones(2)
    for _ in range(500):
        attack = 1 - (1 - 10 / PEOPLE) * np.exp(-0.16 * CONTACTS @ attack)
    model, fall = by_age(stages={"E": 2}), attack * PEOPLE - 10
    assert_allclose(me.final_size(model, "S"), fall, rtol=1e-7)
    assert_allclose(
        [me.final_size(model, "sum(S)"), me.final_size(model, "S[1]")], [fall.sum(), fall[1]], rtol=1e-7
    )


def test_the_final_size_waits_for_cases_in_a_memory():
    model = me.Model(
        flows={"new": "S -> E: 3*S*I", "onset": "E -> I: erlang(new, 150, 40)", "recovery": "I -> R: 2*I"},
        initial={"S": 1},
        infections={"E": "new", "I": "0"},
        events={"seed": {"at": 1, "set": {"I": 0.01}}},
    )
    assert_allclose(me.final_size(model, "S"), brentq(lambda z: 1 - z - np.exp(-1.5 * (z + 0.01)), 0.1, 1))


@pytest.mark.parametrize("waning", ["recovery(t - 10)", "window(recovery, 5, 15)", "erlang(recovery, 10, 2)"])
def test_a_formula_never_hides_a_total_that_follows_a_parameter(waning):
    model = me.Model(
        flows={"infection": "S -> I: b*S*I", "recovery": "I -> R: g*I", "waning": f"R -> S: {waning}"},
        parameters={"b": 0.001, "g": 0.2, "N": 1000},
        initial={"S": "N - 3", "I": 1, "R": 2},
        infections={"I": "infection"},
    )
    assert str(me.r0_formula(model)) in ("N*b/g", "S*b/g")


def test_the_final_size_waits_for_a_late_event():
    model = sir(events={"arrival": {"at": 5000, "set": {"I": 1e-9}}}).replace(I=0, S=1)
    assert_allclose(me.final_size(model, "S"), brentq(lambda z: 1 - z - np.exp(-2 * z), 0.1, 1), rtol=1e-6)
