import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mediaepi as me

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = me.Model({"x": "-a*x(t - tau)*y + t", "y": "x**2"}, {"a": 2, "tau": 3}, {"x": 1, "y": 2})


def test_delayed_values_are_arguments():
    rhs = pickle.loads(pickle.dumps(me.right_hand_side(MODEL)))
    assert rhs.lags == (("x", 3.0),)
    assert rhs(1, [3, 5], [7]).tolist() == [-69, 9]
    assert rhs.jacobian(1, [3, 5], [7]).tolist() == [[0, -14], [6, 0]]


def test_a_delay_of_zero_is_the_present():
    rhs = me.right_hand_side(MODEL.replace(tau=0))
    assert rhs(1, [[3, 1], [5, 1]]).tolist() == [[-29, -1], [9, 1]]
    assert rhs.jacobian(1, [3, 5]).tolist() == [[-10, -6], [6, 0]]


def test_solve_ivp_agrees_with_simulate():
    model = me.load("saim").replace(tau=0)
    rhs = me.right_hand_side(model)
    solution = solve_ivp(rhs, (0, 50), rhs.initial, "LSODA", jac=rhs.jacobian, rtol=1e-10, atol=1e-12)
    assert solution.y[:, -1] == pytest.approx(me.simulate(model, [50]).values[0], rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([1, 2],), r"needs x\(t - 3\)"), (([1], [1]), "y must hold 2"), (([1, 2], [1j]), "lagged must hold 1")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        me.right_hand_side(MODEL)(0, *arguments)


def test_scipy_example_agrees_with_the_limit_of_fast_news():
    end = runpy.run_path(EXAMPLES / "embed_scipy.py")["solution"].y[:2, -1]
    infection = "0.4*S*I/(1 + 20*I)"
    limit = me.Model({"S": f"-{infection}", "I": f"{infection} - 0.1*I"}, initial={"S": 0.999, "I": 0.001})
    assert end == pytest.approx(me.simulate(limit, [300]).values[0], rel=1e-4)


def test_numba_example():
    names = runpy.run_path(EXAMPLES / "embed_numba.py")
    assert names["end"] == pytest.approx(me.simulate(names["model"], [20]).values[0], rel=2e-3)
    with pytest.raises(ValueError, match="an entry for each state"):
        names["derivatives"](0.0, np.zeros(3), np.zeros(1), np.zeros(10), np.zeros(4))


def test_c_example():
    names = runpy.run_path(EXAMPLES / "embed_c.py")
    change = me.simulate(names["model"], [1e-7], rtol=1e-12).values[0] - names["rhs"].initial
    assert names["slopes"] == pytest.approx(change / 1e-7, rel=1e-4)
