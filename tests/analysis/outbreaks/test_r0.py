import numpy as np
import pytest
import sympy
from analysis.textbook import HUTCHINSON, SIR, SIRS, shaken
from reference import cases, model_of

import mediaepi as me

SEIR = me.Model(
    equations={"S": "A - beta*S*I - mu*S", "E": "beta*S*I - (k + mu)*E", "I": "k*E - (gamma + mu)*I"},
    parameters={"A": 20, "beta": 4e-4, "mu": 0.01, "k": 0.3, "gamma": 0.2},
    infections={"E": "beta*S*I", "I": "0"},
    initial={"S": 5, "E": 0, "I": 1},
)
VECTOR_HOST = me.Model(
    equations={"h": "m*a*b*v*(1 - h) - r*h", "v": "a*c*exp(-g*tau)*h(t - tau)*(1 - v(t - tau)) - g*v"},
    parameters={"m": 5, "a": 0.3, "b": 0.5, "c": 0.4, "r": 0.02, "g": 0.1, "tau": 10},
    infections={"h": "m*a*b*v*(1 - h)", "v": "a*c*exp(-g*tau)*h(t - tau)*(1 - v(t - tau))"},
    initial={"h": 0.01, "v": 0},
)
EXACT = [
    (SIR, lambda beta, gamma, mu, N: beta / (gamma + mu)),
    (SIRS, lambda beta, gamma, tau: beta / gamma),
    (SEIR, lambda A, beta, mu, k, gamma: beta * A / mu * k / (k + mu) / (gamma + mu)),
    (VECTOR_HOST, lambda m, a, b, c, r, g, tau: a * np.sqrt(m * b * c * np.exp(-g * tau) / (r * g))),
]


def value(formula, model):
    return float(formula.subs({sympy.Symbol(name): x for name, x in model.parameters.items()}))


def groups(contacts):
    n = range(len(contacts))
    new = {f"I{i}": f"(1 - I{i})*({' + '.join(f'{contacts[i][j]}*I{j}' for j in n)})" for i in n}
    equations = {name: f"{flow} - gamma*{name}" for name, flow in new.items()}
    return me.Model(
        equations=equations, parameters={"gamma": 2}, infections=new, initial=dict.fromkeys(new, 0.1)
    )


def infected(rate, new):
    return me.Model(equations={"S": "1 - S", "I": rate}, infections={"I": new}, initial={"S": 1, "I": 1})


@pytest.mark.parametrize("case", cases("r0"))
def test_reference(case):
    assert me.r0(model_of(case), at=case.get("at")) == pytest.approx(case["value"], rel=1e-8)


@pytest.mark.parametrize(("model", "exact"), EXACT, ids=["SIR", "SIRS", "SEIR", "vector-host"])
def test_textbook_values_and_formulas(model, exact):
    formula, rng = me.r0_formula(model), np.random.default_rng(0)
    for other in (shaken(model, rng, 5) for _ in range(3)):
        assert me.r0(other) == pytest.approx(exact(**other.parameters), rel=1e-11)
        assert value(formula, other) == pytest.approx(exact(**other.parameters), rel=1e-11)


def test_names_are_plain_symbols():
    beta, gamma, mu = sympy.symbols("beta gamma mu")
    assert me.r0_formula(SIR) == beta / (gamma + mu)


@pytest.mark.parametrize("name", ["seaqvr", "saim", "sirs_media", "sveaiqr", "sirb_slow"])
def test_a_formula_holds_for_other_parameters(name):
    model = me.load(name)
    other = shaken(model, np.random.default_rng(1))
    assert value(me.r0_formula(model), other) == pytest.approx(me.r0(other), rel=1e-9)


@pytest.mark.parametrize("k", [0.5, 1, 2])
@pytest.mark.parametrize("response", ["1/(1 + (I(t - 3)/h)^k)", "h^k/(h^k + M^k)"])
def test_a_formula_holds_no_power_of_zero(response, k):
    new = f"beta*S*I*{response}"
    equations = {"S": f"1 - S - {new}", "I": f"{new} - gamma*I", "M": "I^k - M"}
    values = {"beta": 0.5, "gamma": 0.2, "h": 0.01, "k": k}
    model = me.Model(equations, values, {"S": 1}, infections={"I": new})
    assert (str(me.r0_formula(model)), me.r0(model)) == ("beta/gamma", pytest.approx(2.5))


def test_at_is_used_as_given():
    assert me.r0(SIR, at={"S": 500}) == pytest.approx(0.25 / 0.11)


def test_groups_have_a_value_but_no_formula():
    contacts = np.random.default_rng(2).uniform(0, 2, (4, 4)).round(2)
    model = groups(contacts)
    assert me.r0(model) == pytest.approx(np.linalg.eigvals(contacts).real.max() / 2)
    with pytest.raises(me.ModelError, match=r"no closed form.*degree 4"):
        me.r0_formula(model)


def test_a_floor_at_zero_is_no_kink():
    assert me.r0(infected("3*S*max(I, 0) - I", "3*S*max(I, 0)")) == pytest.approx(3)


def test_infections_are_needed():
    with pytest.raises(me.ModelError, match=r"R0 needs \[infections\]"):
        me.r0(HUTCHINSON)


@pytest.mark.parametrize(
    ("rate", "new", "message"),
    [
        ("S*I - I + 0.1", "S*I", "no disease-free state: I has an inflow"),
        ("S*I", "S*I", "do not empty"),
        ("S*I - 2*I", "-S*I", "new infections of I are negative"),
        ("S*sqrt(I) - I", "S*sqrt(I)", "no finite derivative"),
    ],
)
def test_unsound_infections(rate, new, message):
    with pytest.raises(me.ModelError, match=message):
        me.r0(infected(rate, new))


@pytest.mark.parametrize(("listed", "missing"), [("E", "I"), ("I", "E")])
@pytest.mark.parametrize("call", [me.r0, me.r0_formula])
def test_an_infected_state_that_is_not_listed(call, listed, missing):
    model = me.Model(**{**SEIR.to_dict(), "infections": {listed: "beta*S*I"}})
    with pytest.raises(me.ModelError, match=f"{missing} carries the infection"):
        call(model)


@pytest.mark.parametrize("latent", ["beta*S*I", "0"])
@pytest.mark.parametrize("call", [me.r0, me.r0_formula])
def test_an_inflow_under_a_state_that_it_does_not_enter(call, latent):
    model = me.Model(**{**SEIR.to_dict(), "infections": {"E": latent, "I": "beta*S*I"}})
    with pytest.raises(me.ModelError, match=r"inflow of I .* is not in its equation"):
        call(model)


def test_a_source_that_the_infected_do_not_fill_need_not_be_listed():
    model = me.Model({"W": "-W", "I": "W + 3*I - I"}, infections={"I": "3*I"})
    assert me.r0(model) == pytest.approx(3)


def test_a_population_that_never_settles():
    model = me.Model(equations={"S": "S", "I": "S*I - I"}, infections={"I": "S*I"}, initial={"S": 1, "I": 1})
    with pytest.raises(me.NumericalError, match=r"does not settle.*at="):
        me.r0(model)
