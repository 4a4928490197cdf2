"""What a filter refuses, and what it warns of."""

import re

import numpy as np
import pandas as pd
import pytest
from exact_filters import DELAYED, HOW, ILL, IN_PEOPLE, SEEN, SIR, daily

import mediaepi as me


def test_a_row_that_no_particle_explains_is_named_with_its_column():
    cases = pd.DataFrame({"ill": [1, 0, 4], "well": 10}, index=pd.date_range("2030-03-02", periods=3))
    how = IN_PEOPLE | {"observe": {"well": "S", "ill": "I"}, "start": "2030-03-01"}
    with pytest.raises(me.NumericalError) as caught:
        me.particle_filter(SIR.replace(beta=0, gamma=5), cases, particles=300, **how)
    assert "the row for 2030-03-04 (t = 3): 'ill' is 4, but the 300 particles predict 0. " in str(
        caught.value
    )
    assert "well" not in str(caught.value)


@pytest.mark.parametrize(
    ("observed", "spread", "words"),
    [("log(x - 99)", 1, "predict no finite number"), ("x", "-1", "See that the spread is positive")],
)
def test_no_number_is_never_the_answer(observed, spread, words):
    with pytest.raises(me.NumericalError, match=f"the row at t = 1: 'y' is 0.8.*{words}"):
        me.particle_filter(DELAYED, daily(SEEN), **HOW | {"observe": {"y": observed}, "spread": spread})


def test_a_collapse_is_warned_of():
    with pytest.warns(
        me.FitWarning, match=r"collapses to 1(\.\d)? of 1,000 .* row at t = 3, where 'y' is 30"
    ):
        pf = me.particle_filter(DELAYED, daily([0, 0, 30]), **HOW)
    assert np.isfinite([pf.log_likelihood, pf.error]).all()
    assert "Warning: the effective sample size" in repr(pf)


@pytest.mark.parametrize(
    ("equation", "signed", "observed", "words"),
    [
        ("sqrt(x) + xi", ["x"], "1 + 0*x", "went non-finite"),
        ("xi", [], "1", "had a population go negative"),
        ("xi", ["x"], "x", "predicted a negative count"),
    ],
)
def test_particles_that_go_wrong_are_counted(equation, signed, observed, words):
    model = me.Model({"x": equation}, initial={"x": 1}, noise=["xi"], signed=signed)
    with pytest.warns(RuntimeWarning, match=rf"up to \d+ of 1,000 particles .* {words}"):
        pf = me.particle_filter(model, daily([1, 0]), {"y": observed}, loss="poisson", dt=0.25, seed=1)
    assert np.isfinite(pf.mean["x"]).all()


def test_a_fault_of_the_model_ends_the_filter_as_it_ends_an_ensemble():
    model = me.Model(**SIR.to_dict() | {"events": {"dose": {"at": [2], "set": {"S": "S + 0.5"}}}})
    with pytest.raises(me.ModelError, match="the event dose leaves S fractional"):
        me.particle_filter(model, daily(ILL), **IN_PEOPLE)


@pytest.mark.parametrize(
    ("times", "dt", "better"),
    [
        ([1, 2, 3], 0.3, 0.25),
        ([1, 2, 3], 0.0833, 0.0625),
        ([1, 2.5, 3], 1, 0.5),
        ([1 / 7, 2 / 7, 1], 0.1, 1 / 14),
    ],
)
def test_a_row_between_steps_is_refused_with_a_step_that_fits(times, dt, better):
    cases = pd.DataFrame({"y": 0.0}, index=np.array(times, float))
    with pytest.raises(ValueError, match=r"the row at t = .* lies between two steps") as caught:
        me.particle_filter(DELAYED, cases, **HOW | {"dt": dt})
    advised = float(re.search(r"dt=(\S+)", str(caught.value))[1])
    assert advised == pytest.approx(better)
    np.testing.assert_array_equal(me.particle_filter(DELAYED, cases, **HOW | {"dt": advised}).t, times)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spread": None}, "loss='squares' needs spread=, the standard deviation"),
        ({"spread": 0}, "spread must be positive"),
        ({"spread": {"Y": 1}}, "did you mean 'y'"),
        ({"spread": "sd"}, "spread 'sd': unknown name"),
        ({"loss": "poisson"}, "needs whole counts"),
        ({"loss": "poisson", "cases": daily([1, 2])}, "spread has no effect"),
        ({"particles": 0}, "particles must be at least 1"),
        ({"particles": 2e9}, "needs about .* GB of memory.* the particles, so take fewer"),
        (
            {"model": DELAYED.replace(tau=9), "dt": 1e-4, "particles": 1e7},
            "the delay histories of the particles",
        ),
        (
            {"model": SIR.replace(I=1.4), **IN_PEOPLE, "cases": daily(ILL), "spread": None},
            r"model.replace\({'I': 1}",
        ),
        ({"method": "rk4"}, "unknown method"),
        ({"method": "binomial"}, "this model has none"),
        ({"observe": {"y": me.Counts("x", period=0.6)}}, "t = 0.4, at which the period of a count begins"),
        ({"cases": pd.DataFrame({"y": [1.0]}, index=[0.0])}, "give an earlier start="),
        ({"cases": pd.DataFrame({"y": 1.0}, index=np.sqrt([1, 2, 3]))}, "no step of a sane length"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(ValueError, match=words):
        me.particle_filter(**{"model": DELAYED, "cases": daily(SEEN), **HOW, **changes})
