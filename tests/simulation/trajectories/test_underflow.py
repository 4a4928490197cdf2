"""A state that underflow has emptied is reported if, and only if, it would have come back."""

import numpy as np
import pytest

import mediaepi as me

LOCKDOWN = "where(t < 800, 0, 2)"
TROUGH = me.Model({"I": f"({LOCKDOWN} - 1)*I"}, initial={"I": 1})


def test_a_lost_wave_is_named_with_its_time():
    with pytest.warns(RuntimeWarning, match=r"could have grown again: I at t = 66\d"):
        assert me.simulate(TROUGH, [1600])["I"] == 0


def test_the_remedies_work():
    logarithm = me.Model({"logI": f"{LOCKDOWN} - 1"}, signed=["logI"])
    assert me.simulate(logarithm, [1600])["exp(logI)"] == pytest.approx(1)
    imported = me.Model({"I": f"({LOCKDOWN} - 1)*I + 1e-9"}, initial={"I": 1})
    assert me.simulate(imported, [820])["I"] == pytest.approx(2e-9 * np.exp(20))


@pytest.mark.parametrize(
    ("equations", "end"),
    [
        ({"E": f"{LOCKDOWN}*I - 2*E", "I": "2*E - I"}, 2500),
        ({"I": f"{LOCKDOWN}*I(t - 1) - I"}, 2500),
        ({"I": "-3*cos(t/300)*I"}, 950),
        ({"c": "1", "I": "-3*cos(c/300)*I"}, 950),
        ({"I": f"({LOCKDOWN} - 1)*I"}, 810),
        ({"S": "0.001", "I": "(S - 1.5)*I"}, 3000),
        ({"I": f"({LOCKDOWN} - 1)*I + (t > 1700)"}, 1701),
    ],
)
def test_returns_of_every_kind(equations, end):
    with pytest.warns(RuntimeWarning, match="underflow.* I at t"):
        me.simulate(me.Model(equations, initial={"I": 1}), [end])


@pytest.mark.parametrize(
    "equations",
    [
        {"I": "-I"},
        {"E": "0.5*I - 5*E", "I": "5*E - I", "M": "100*I(t - 3) - M"},
        {"I": "(0.9*cos(t/58) - 0.3)*I", "S": "-(t < 900)*S + I*(t < 1)"},
        {"I": "-I", "absent": "absent"},
        {"I": "where(2000 < t < 2500, 1, -1)*I"},
        {"I": "0", "late": "exp(-((t - 2900)/50)^2) + 0.2*late"},
    ],
)
def test_what_stays_away_is_not_reported(equations):
    run = me.simulate(me.Model(equations, initial={"I": 1}), [3000])  # a warning would be an error
    assert run["I"][0] in (0, 1)


def test_final_size_tells_of_it():
    equations = {"S": "-new", "I": "new - I"}
    new = f"{LOCKDOWN}*S*I"
    model = me.Model(
        equations, initial={"S": 1, "I": 0.01}, definitions={"new": new}, infections={"I": "new"}
    )
    with pytest.warns(RuntimeWarning, match="underflow"):
        me.final_size(model, "S")


def test_a_sweep_gives_no_number_for_a_lost_wave():
    model = me.Model({"I": "(where(t < 800.3, 0, 2) - gamma)*I"}, {"gamma": 1}, {"I": 1})
    with pytest.warns(RuntimeWarning, match="underflow"):
        result = me.sweep(model, {"gamma": [1.0]}, {"end": me.FinalValue("I")}, t_end=1600)
    assert np.isnan(result["end"]).all()
