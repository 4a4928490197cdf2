import numpy as np
import pytest
from reference import cases, model_of
from scipy.special import lambertw

import mediaepi as me


def sir(*, S="", rate="beta", infections=True, **values):
    model = me.Model(
        {"S": f"-{rate}*S*I {S}", "I": f"{rate}*S*I - gamma*I"},
        {"beta": 0.3, "gamma": 0.1},
        {"S": 1, "I": 1e-4},
        infections={"I": f"{rate}*S*I"} if infections else None,
    )
    return model.replace(values)


def exact(r0, seed, start=1.0):
    return start + lambertw(-r0 * start * np.exp(-r0 * (start + seed))).real / r0


@pytest.mark.parametrize("case", cases("final_size"))
def test_reference(case):
    found = me.final_size(model_of(case), case["susceptible"], history=case["history"])
    assert found == pytest.approx(case["value"], rel=1e-8)


@pytest.mark.parametrize("infections", [True, False])
@pytest.mark.parametrize(("r0", "seed"), [(3, 1e-4), (3, 1e-60), (1, 1e-5), (0.5, 1e-4), (60, 1e-4)])
def test_kermack_and_mckendrick(r0, seed, infections):
    found = me.final_size(sir(beta=0.1 * r0, I=seed, infections=infections), "S")
    assert found == pytest.approx(exact(r0, seed), rel=1e-7)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_any_unit_of_time(unit):
    assert me.final_size(sir(beta=3 * unit, gamma=unit), "2*S") == pytest.approx(2 * exact(3, 1e-4), rel=1e-8)


def test_a_latent_stage_of_fixed_length():
    """The history infects 1.5e-4 people, who are to come out of E."""
    model = me.Model(
        {"S": "-new", "E": "new - new(t - 5)", "I": "new(t - 5) - 0.1*I"},
        initial={"S": 1, "E": 1.5e-4, "I": 1e-4},
        definitions={"new": "0.3*S*I"},
        infections={"E": "new", "I": "0"},
    )
    assert me.final_size(model, "S") == pytest.approx(exact(3, 2.5e-4), rel=1e-8)
    with pytest.warns(RuntimeWarning, match="E falls to -0.00015"):
        assert me.final_size(model.replace(E=0), "S") == pytest.approx(exact(3, 2.5e-4), rel=1e-8)


def test_waits_for_a_tail_far_longer_than_the_fastest_time_scale():
    keys = sir(I=0.01).to_dict()
    keys["equations"]["M"], keys["initial"]["M"] = "-1e4*M", 1
    assert me.final_size(me.Model(**keys), "S") == pytest.approx(exact(3, 0.01), rel=1e-8)


def test_no_infected_no_outbreak():
    assert me.final_size(sir(I=0), "S") == 0


def test_waits_for_the_wave_after_a_long_lockdown():
    assert me.final_size(sir(rate="beta*(t > 4000)"), "S") == pytest.approx(exact(3, 0), rel=1e-8)


@pytest.mark.parametrize("infections", [True, False])
def test_endemic(infections):
    with pytest.raises(me.ModelError, match=r"endemic at .*I = 0\.06667"):
        me.final_size(sir(S="+ 0.01*(1 - S)", infections=infections), "S")


def test_susceptibles_that_never_settle():
    with pytest.raises(me.NumericalError, match="S has not settled"):
        me.final_size(sir(S="+ 1e-9", beta=0), "S")


def test_replenished_susceptibles_warn():
    with pytest.warns(RuntimeWarning, match="S rises again"):
        me.final_size(sir(S="+ 0.01*(1 - S)", beta=0.05), "S")


def test_unknown_state():
    with pytest.raises(me.ModelError, match="did you mean 'S'"):
        me.final_size(sir(), "s")
