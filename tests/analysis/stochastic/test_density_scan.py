"""Scans of systems whose stationary densities are known exactly."""

import pickle

import numpy as np
import pytest

import mediaepi as me

# The density goes as exp(2 (a x^2/2 - x^4/4) / sigma^2): one mode for a <= 0, and then two at +-sqrt(a).
WELL = me.Model({"x": "a*x - x^3 + sigma*xi"}, {"a": 1, "sigma": 0.7}, noise=["xi"], signed=["x"])
SHORT = {"paths": 64, "t_end": 10, "dt": 0.02, "seed": 1}


def test_the_double_well_splits_in_two():
    values = [-0.6, -0.3, 0, 0.3, 0.6, 1]
    scan = me.density_scan(
        WELL, "a", values, "x", paths=1000, t_end=100, dt=0.02, after=10, method="heun", seed=1
    )
    assert scan.mode_counts.tolist() == [1, 1, 1, 2, 2, 2]
    (change,) = scan.changes
    assert (change.low, change.high, len(change.after)) == (0, 0.3, 2)
    for a, modes in zip(values, scan.modes, strict=True):
        for mode in modes:
            assert abs(abs(mode.location[0]) - np.sqrt(max(a, 0))) < 3 * mode.error[0]
    assert "between 0 and 0.3: 1 mode -> 2 modes\n" in repr(pickle.loads(pickle.dumps(scan)))
    ax = scan.plot()
    assert (ax.get_xlabel(), len(ax.collections), len(ax.lines[0].get_xdata())) == ("a", 6, 9)


@pytest.mark.parametrize(("calculus", "critical"), [("ito", 1), ("stratonovich", 2)])
def test_the_mode_of_the_logistic_model_reaches_zero(calculus, critical):
    """The density is a gamma density with its mode at 1 - v/critical, or at 0 beyond that."""
    model = me.Model({"x": "x*(1 - x) + sqrt(v)*x*xi"}, {"v": 1}, {"x": 1}, noise=["xi"], calculus=calculus)
    values = critical * np.array([0.3, 0.7, 1.1, 1.3])
    scan = me.density_scan(model, "v", values, "x", paths=500, t_end=100, dt=0.005, range=(0, 4), seed=1)
    assert scan.mode_counts.tolist() == [1, 1, 1, 1]
    assert [(change.low, change.high) for change in scan.changes] == [tuple(values[1:3])]
    for v, (mode,) in zip(values, scan.modes, strict=True):
        assert mode.at_boundary == (v > critical)
        assert abs(mode.location[0] - max(1 - v / critical, 0)) < 3 * mode.error[0] < 0.3


def test_each_value_gets_its_own_step():
    """The variance is 1/(2a), and the step must shrink as 1/a."""
    model = me.Model({"x": "-a*x + xi"}, {"a": 1}, noise=["xi"], signed=["x"])
    scan = me.density_scan(model, "a", [1, 10], "x", paths=4000, t_end=100, every=1.0, bins=256, seed=1)
    for a, record in zip(scan.values, scan.densities, strict=True):
        assert record.counts @ record.centres[0] ** 2 / record.counts.sum() == pytest.approx(
            0.5 / a, rel=0.02
        )
    assert scan.dt[0] > 4 * scan.dt[1]
    assert scan.step_error.max() <= 0.01
    with pytest.raises(me.NumericalError, match="at a = 1: accuracy=1e-12 is out of reach"):
        me.density_scan(model, "a", [1, 10], "x", paths=4000, t_end=100, accuracy=1e-12)


def test_a_history_can_follow_the_parameter():
    def lower_well(model):
        return {"x": -np.sqrt(model.parameters["a"])}

    scan = me.density_scan(
        WELL.replace(sigma=0.1), "a", [4, 9], "x", history=lower_well, method="heun", **SHORT
    )
    assert [mode.location[0] for (mode,) in scan.modes] == pytest.approx([-2, -3], abs=0.02)


def test_the_warnings_of_the_runs_come_as_one():
    with pytest.warns(RuntimeWarning, match="the runs at a = -0.1, a = 0 warned.*not stationary") as caught:
        scan = me.density_scan(WELL.replace(sigma=0.001, x=1), "a", [-0.1, 0], "x", **SHORT)
    assert (len(caught), len(scan.warnings)) == (1, 2)


@pytest.mark.parametrize(
    ("parameter", "values", "options", "message"),
    [
        ("sigm", [1, 2], {}, "did you mean 'sigma'"),
        ("a", [1], {}, "two or more"),
        ("a", [2, 1], {}, "increase"),
        ("a", [1, 2], {"paths": 1}, "at least 2"),
        ("a", [1, 2], {"range": (50, 60)}, "at a = 1: no sample"),
        ("sigma", [1, 1000], {}, "at sigma = 1000: .*non-finite"),
    ],
)
def test_bad_input(parameter, values, options, message):
    with pytest.raises(ValueError, match=message):
        me.density_scan(WELL, parameter, values, "x", **SHORT | options)
