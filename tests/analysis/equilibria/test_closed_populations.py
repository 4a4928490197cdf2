"""Conserved totals: the first cases count as the susceptibles that they were, and a guess moves nobody."""

import numpy as np
import pytest
import sympy

import mediaepi as me

VALUES = {"beta": 0.3, "gamma": 0.2, "k": 0.5, "w": 0.02, "xi": 0.1, "d": 0.4, "tau": 5}
SEIR = {"S": "-new", "E": "new - k*E", "I": "k*E - gamma*I", "R": "gamma*I"}
SIR = {"S": "-new", "I": "new - gamma*I", "R": "gamma*I"}
LATENT = {"E": "new", "I": "0"}


def closed(equations, initial, infections=None, new="beta*S*I"):
    return me.Model(
        equations, VALUES, initial, definitions={"new": new}, infections=infections or {"I": "new"}
    )


def without(equations, state):
    return {name: text for name, text in equations.items() if name != state}


MID, EARLY = {"S": 0.6, "I": 0.4}, {"S": 0.6, "E": 0.1, "I": 0.3}
WHOLE = {
    "SIS": closed({"S": "gamma*I - new", "I": "new - gamma*I"}, MID),
    "all infected": closed({"S": "gamma*I - new", "I": "new - gamma*I"}, {"I": 1}),
    "SIRS": closed(SIR | {"S": "w*R - new", "R": "gamma*I - w*R"}, {"S": 0.5, "I": 0.3, "R": 0.2}),
    "SIR": closed(SIR, MID),
    "the immune stay so": closed(SIR, MID | {"R": 7}),
    "no recovered": closed(without(SIR, "R"), MID),
    "a counter": closed(SIR | {"C": "new"}, MID | {"C": 0.4}),
    "deaths": closed(SIR | {"R": "0.9*gamma*I", "D": "0.1*gamma*I"}, MID),
    "births for deaths": closed(
        {"S": "w*(I + R) - new", "I": "new - gamma*I", "R": "(gamma - w)*I - w*R"},
        {"S": 0.5, "I": 0.3, "R": 0.2},
    ),
    "SEIR": closed(SEIR, EARLY, LATENT),
    "SEI": closed(without(SEIR, "R"), EARLY, LATENT),
    "a counter of onsets": closed(SEIR | {"C": "k*E"}, EARLY, LATENT),
    "fixed latency": closed(SEIR | {"E": "new - new(t - tau)", "I": "new(t - tau) - gamma*I"}, EARLY, LATENT),
    "cases in hundreds": closed(
        {"S": "-new", "I": "new/100 - gamma*I"}, {"S": 0.6, "I": 0.004}, {"I": "new/100"}, "beta*S*100*I"
    ),
    "cases raise awareness": closed(
        SIR | {"S": "-new - k*S*I", "A": "k*S*I - w*A", "R": "gamma*I + w*A"}, MID
    ),
    "a pathogen is not people": closed(
        {"S": "-new", "I": "new - gamma*I", "W": "xi*I - d*W"},
        MID | {"W": 5},
        {"I": "new", "W": "0"},
        "beta*S*W*d/xi",
    ),
    "nor with its rate as a number": closed(
        SIR | {"W": "0.1*I - 0.4*W"}, MID | {"W": 5}, {"I": "new", "W": "0"}, "4*beta*S*W"
    ),
    "nor at the rate of recovery": closed(
        {"S": "-new", "I": "new - 0.2*I", "R": "0.2*I", "W": "0.2*(I - W)"},
        MID | {"W": 5},
        {"I": "new", "W": "0"},
        "0.2*beta*S*W/gamma",
    ),
    "nor at a share of it": closed(
        {"S": "-new", "I": "new - gamma*I", "W": "k*gamma*I - d*W"},
        MID | {"W": 5},
        {"I": "new", "W": "0"},
        "beta*S*W*d/(k*gamma)",
    ),
    "a share falls ill": closed({"S": "-new/k", "I": "new - gamma*I"}, MID),
    "SEI with a counter of onsets": closed(without(SEIR, "R") | {"C": "k*E"}, EARLY, LATENT),
    "two branches": closed(
        {"S": "-new", "E": "new - k*E", "I": "d*k*E - gamma*I", "A": "(1 - d)*k*E - gamma*A"},
        {"S": 0.6, "E": 0.1, "I": 0.2, "A": 0.1},
        LATENT | {"A": "0"},
        "beta*S*(I + A)",
    ),
    "an empty class": closed(SIR | {"S": "-beta*S*I", "V": "-beta*V*I/2"}, MID, new="beta*(S + V/2)*I"),
    "two classes that all rejoin": closed(
        {"S": "gamma*I + w*A - beta*S*I", "A": "-w*A - beta*A*I/2", "I": "new - gamma*I"},
        {"S": 0.3, "A": 0.3, "I": 0.4},
        new="beta*(S + A/2)*I",
    ),
    "fixed immunity": closed(
        SIR | {"S": "gamma*I(t - tau) - new", "R": "gamma*I - gamma*I(t - tau)"},
        {"S": 0.8, "I": 0.1, "R": 0.1},
    ),
    "fixed immunity, nobody in it": closed(
        SIR | {"S": "gamma*I(t - tau) - new", "R": "gamma*I - gamma*I(t - tau)"}, {"S": 0.9, "I": 0.1}
    ),
}


@pytest.mark.parametrize("name", WHOLE)
def test_first_cases_count_as_susceptibles(name):
    beta, gamma = sympy.symbols("beta gamma")
    assert me.r0(WHOLE[name]) == pytest.approx(1.5, rel=1e-10)
    assert me.r0_formula(WHOLE[name]) == beta / gamma


def test_each_group_takes_back_its_own_cases():
    equations = {"S1": "-new1", "S2": "-new2", "I1": "new1 - I1", "I2": "new2 - I2"}
    definitions = {"new1": "S1*(2*I1 + I2)", "new2": "S2*(I1 + 3*I2)"}
    initial = {"S1": 0.5, "S2": 1.9, "I1": 0.5, "I2": 0.1}
    model = me.Model(equations, {}, initial, definitions=definitions, infections={"I1": "new1", "I2": "new2"})
    assert me.r0(model) == pytest.approx(np.linalg.eigvals([[2, 1], [2, 6]]).max())


def test_many_cases_of_unknown_origin_are_announced():
    equations = SIR | {"S": "-beta*S*I", "V": "-beta*V*I/2"}
    model = closed(equations, {"S": 0.4, "V": 0.4, "I": 0.2}, new="beta*(S + V/2)*I")
    with pytest.warns(RuntimeWarning, match="leaves out the first cases in I.* which of S, V .* at="):
        assert me.r0(model) == pytest.approx(1.5 * 0.6)
    assert me.r0(model.replace(I=1e-3)) == me.r0(model, at={"S": 0.4})


def test_r0_is_one_where_the_disease_invades():
    model = WHOLE["fixed immunity"]
    (point,) = me.branch(model, "beta", (0.1, 0.3)).transcritical
    assert me.r0(model.replace(beta=point.value)) == pytest.approx(1)


def test_a_stage_of_fixed_length_that_does_not_match_its_history():
    model = closed({"S": "new(t - tau) - new", "I": "new - new(t - tau)"}, {"S": 0.9, "I": 0.1})
    with pytest.warns(UserWarning, match="no disease-free equilibrium, since I never empties"):
        me.equilibria(model)
    assert [found.endemic for found in me.equilibria(model.replace(S=1, I=0))] == [False, True]


WAVES = closed(
    SIR | {"S": "w*R - new", "R": "gamma*I - w*R"},
    {"S": 0.999, "I": 0.001},
    new="2*beta*S*I/(1 + (I(t - tau)/0.02)^2)",
)


@pytest.mark.parametrize("at", [{"I": 0.02}, {"S": 0.7, "I": 0.02}, {"I": 0.05, "R": 0.5}])
def test_a_rough_guess_keeps_the_population(at):
    point = me.hopf_points(WAVES, "tau", (1, 30), at=at)[0]
    assert sum(point.equilibrium.values()) == pytest.approx(1, rel=1e-12)
    assert point.value == pytest.approx(7.01, abs=0.005)


def test_a_whole_guess_sets_the_population():
    point = me.hopf_points(WAVES, "tau", (1, 30), at={"S": 1.5, "I": 0.05, "R": 0.45})[0]
    assert point.value == pytest.approx(me.hopf_points(WAVES.replace(S=1.999), "tau", (1, 30))[0].value)


def test_a_guess_sets_only_the_populations_that_it_gives_whole():
    equations = {"S": "I - 3*S*I", "I": "3*S*I - I", "U": "V - 2*U*V", "V": "2*U*V - V"}
    model = me.Model(equations, initial={"S": 0.9, "I": 0.1, "U": 0.9, "V": 0.1})
    roots = me.roots(model, at={"S": 0.4, "I": 1.6, "V": 0.6})
    np.testing.assert_allclose(roots, [0, 0, 1 - 2 * 1, 1 - 3 * 2], atol=1e-12)


def test_people_in_transit_belong_to_the_population():
    model = WHOLE["fixed immunity"]
    np.testing.assert_allclose(me.roots(model, at={"S": 0.6, "I": 0.25}), me.roots(model), atol=1e-10)


def test_an_equilibrium_of_the_same_model_in_another_order():
    turned = me.Model(**{**WAVES.to_dict(), "equations": dict(reversed(list(WAVES.equations.items())))})
    np.testing.assert_allclose(me.roots(turned, at=me.equilibria(WAVES)[-1]), me.roots(WAVES), atol=1e-10)


def test_a_whole_guess_keeps_its_population_at_other_delays():
    model = WHOLE["fixed immunity"].replace(beta=1, S=1, I=0, R=0)
    found = [me.critical_delay(model, at=at, up_to=40) for at in (None, {"S": 0.2, "I": 0.4, "R": 0.4})]
    assert found == pytest.approx([23.0786] * 2, abs=1e-4)


NESTED = closed(
    {"S": "gamma*I - new", "E": "new - new(t - 5)", "I": "new(t - 5) - gamma*I"},
    {"S": 1},
    LATENT,
    "2*S*I*exp(-50*I(t - tau))",
)


@pytest.mark.parametrize("response", ["*exp(-50*I(t - tau))", "/(1 + 50*I(t - tau))/(S + E + I)"])
def test_a_stage_of_fixed_length_whose_inflow_reads_the_past(response):
    model = me.Model(**NESTED.to_dict() | {"definitions": {"new": f"2*S*I{response}"}}).replace(tau=2)
    run, endemic = me.simulate(model, [3000], initial={"I": 1e-9}), me.equilibria(model)[-1]
    assert endemic["E"] == pytest.approx(5 * 0.2 * endemic["I"])
    np.testing.assert_allclose(list(endemic.values()), run.values[0], rtol=1e-5)


def test_the_waves_of_such_a_stage():
    point = me.hopf_points(NESTED, "tau", (1, 6))[0]
    assert me.critical_delay(NESTED) == pytest.approx(point.value)
    near = me.cycle_branch(point, (1, point.value + 0.01)).cycles[-1]
    assert np.ptp(near["I"]) / 2 == pytest.approx(point.amplitude(point.value + 0.01)["I"], rel=0.01)
    cycle = me.cycle(NESTED.replace(tau=4, I=1e-9))
    run = me.simulate(cycle.model, np.linspace(2900, 3000, 4001))
    assert np.ptp(cycle["I"]) == pytest.approx(np.ptp(run["I"]), rel=1e-4)


def test_recent_cases_are_gone_from_the_disease_free_state():
    equations = {"S": "w*(1 - S) - new", "I": "new - gamma*I", "recent": "new - new(t - 7)"}
    recent = 7 * 0.3 * 0.99 * 0.01 / 2
    model = closed(equations, {"S": 0.99, "I": 0.01, "recent": recent}, new=f"beta*S*I/(1 + recent/{recent})")
    assert me.r0(model) == pytest.approx(1.5)


@pytest.mark.filterwarnings("ignore:the equilibria are not isolated")
def test_a_trace_of_infection_at_the_threshold_is_no_endemic_state():
    equations = {"S": "0.02*(I + R) - new", "I": "new - 0.32*I", "R": "0.2*I - 0.02*R"}
    for births in ("0.02*(I + R)", "0.02*(S + I + R) - 0.02*S"):
        model = closed(equations | {"S": f"{births} - new"}, {"S": 0.99, "I": 0.01}, new="0.5*S*I")
        assert not any(found.endemic for found in me.equilibria(model))


@pytest.mark.filterwarnings("ignore:the equilibria are not isolated")
@pytest.mark.parametrize("name", ["SIR", "no recovered", "a counter", "deaths", "a counter of onsets"])
def test_a_continuum_shows_the_state_before_any_outbreak(name):
    (free,) = me.equilibria(WHOLE[name])
    assert (free["S"], free.stable) == (pytest.approx(1), False)
