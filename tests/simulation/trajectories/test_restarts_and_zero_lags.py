"""Ordinary work that must not be refused."""

import numpy as np
import pytest

import mediaepi as me

STAGE = me.Model({"I": "-I", "W": "I - (t > 5)*I(t - 5)"}, initial={"I": 1})
SEIR = me.Model({"S": "-S*I", "E": "S*I - 5*E", "I": "5*E - 0.5*I"}, initial={"S": 1, "I": 0.01})


@pytest.mark.parametrize("people", [1, 1e6])
def test_a_run_restarts_from_any_of_its_own_values(people):
    model = STAGE.replace(I=people)
    values = np.vstack([me.simulate(model, np.arange(100), rtol=rtol).values for rtol in (1e-8, 3e-9, 1e-9)])
    assert values.min() < 0
    last = dict(zip(model.states, values[values[:, 1].argmin()], strict=True))
    for start in ("history", "initial"):
        assert me.simulate(model, [0], **{start: last})["W"] == 0
    assert model.replace(last).initial["W"] == 0


def test_dust_is_zero_wherever_a_state_is_given():
    dusty, clean = ({"S": 0.2, "E": dust, "I": 0.1} for dust in (-1.9e-11, 0))
    assert me.Model(SEIR.equations, initial=dusty) == SEIR.replace(dusty) == SEIR.replace(clean)
    for start in ("history", "initial"):
        ends = [me.ensemble(SEIR, 1, 1, 0.1, **{start: x})["end"]["E"] for x in (dusty, clean)]
        assert ends[0] == ends[1]
    model = me.Model({"S": "1 - S", "I": "-I"})
    assert me.roots(model, at={"S": 1, "I": -1e-11})[0] == pytest.approx(-1)


@pytest.mark.parametrize(("people", "value"), [(1, -1e-6), (1e9, -1), (1e-12, -1e-13)])
def test_a_really_negative_population_is_refused(people, value):
    model = SEIR.replace(S=people, I=0)
    for start in ("history", "initial"):
        with pytest.raises(me.ModelError, match=f"{start}: E = .* is negative"):
            me.simulate(model, [1], **{start: {"E": value}})
    with pytest.raises(me.ModelError, match="is negative"):
        model.replace(E=value)


def test_a_signed_state_is_neither_dust_nor_a_measure_of_it():
    model = me.Model({"x": "0", "I": "0"}, initial={"x": -1e-12, "I": 1}, signed=["x"])
    assert model.initial["x"] == -1e-12
    with pytest.raises(me.ModelError, match="is negative"):
        model.replace(x=1e9, I=-1e-3)


@pytest.mark.parametrize(
    "rate",
    [
        "where(I{} > 0.05, 0.1, 0.6)",
        "policy{}",
        "(policy{} + policy)/2",
        "where(I{} > 0.05, 0.1, 0.6)/(1 + I(t - 3))",
        "where(I{} > 0.05, 0.1, 0.6) - 0.01*(I(t - 3) > 0.03)",
    ],
)
def test_a_lag_of_zero_is_no_lag(rate):
    def run(lag):
        model = me.Model(
            {"I": f"({rate.format(lag)})*(1 - I)*I - 0.2*I"},
            {"lag": 0, "a": 0.1, "b": 0.2, "c": 0.3},
            {"I": 0.01},
            definitions={"policy": "where(I > 0.05 + 1e-5*t, 0.1, 0.6)"},
        )
        return me.simulate(model, np.arange(51))["I"]

    plain = run("")
    assert plain[-1] == pytest.approx(0.0505 if "policy" in rate else 0.05)
    for lag in ("(t - lag)", "(t - (b - 2*a))", "(t - (a + b - c))"):
        assert run(lag) == pytest.approx(plain, rel=1e-12)
