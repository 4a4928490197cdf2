import numpy as np
import pytest
from analysis.textbook import BRUSSELATOR, HUTCHINSON, LORENZ, SIR, SIRS, TREATMENT, scalar, shaken
from reference import cases, model_of

import mediaepi as me


def values(points):
    return [point.value for point in points]


@pytest.mark.parametrize("case", cases("branch"))
def test_reference(case):
    found = me.branch(model_of(case), case["vary"], case["range"])
    np.testing.assert_allclose(values(found.folds), case["folds"], rtol=1e-7)
    np.testing.assert_allclose(values(found.transcritical), case["transcritical"], rtol=1e-7)
    assert found.transcritical[0].direction == "backward"


def test_a_forward_bifurcation_exchanges_stability():
    found = me.branch(SIR, "beta", (0, 1))
    (point,) = found.transcritical
    assert (point.value, point.direction) == (pytest.approx(0.11, rel=1e-10), "forward")
    assert not found.folds + found.hopfs
    free, endemic = sorted(found.curves, key=lambda curve: curve["I"].max())
    np.testing.assert_array_equal(free.stable, free["beta"] < point.value)
    np.testing.assert_allclose(endemic["S"], 110 / endemic["beta"], rtol=1e-9)
    assert endemic.stable.all()


@pytest.mark.parametrize("h", [1.2, 1.3, 10, 1e4])
def test_saturated_treatment_turns_the_bifurcation_backward(h):
    found = me.branch(TREATMENT.replace(h=h), "beta", (0.5, 8))
    backward = h > 1.25
    (point,) = found.transcritical
    assert (point.value, point.direction) == (pytest.approx(5), "backward" if backward else "forward")
    # The discriminant of the quadratic in I vanishes.
    fold = np.roots([(h + 1) ** 2, -2 * h * (h - 1) - 20 * h, h**2]).max()
    np.testing.assert_allclose(values(found.folds), [fold] * backward, rtol=1e-9)


def test_a_conserved_total():
    found = me.branch(SIRS.replace(tau=10), "beta", (0.5, 3))
    assert values(found.transcritical) == pytest.approx([1])
    (point,) = found.hopfs
    z, beta = 1j * point.omega, point.value
    assert abs(z + (beta - 1) / 11 * (1 + (1 - np.exp(-10 * z)) / z)) < 1e-10


def test_lorenz():
    found = me.branch(LORENZ, "rho", (0.5, 30))
    assert values(found.pitchforks) == pytest.approx([1])
    assert values(found.hopfs) == pytest.approx([470 / 19] * 2, rel=1e-10)
    assert {point.direction for point in found.hopfs} == {"subcritical"}
    assert not found.folds + found.transcritical


def test_hysteresis():
    found = me.branch(scalar("p + x - x**3", signed=True, p=0), "p", (-1, 1))
    assert values(found.folds) == pytest.approx(np.array([-2, 2]) / 27**0.5, rel=1e-10)
    assert len(found.curves) == 1


def test_a_closed_curve():
    found = me.branch(scalar("1 - (x - 3)**2 - p**2", p=5), "p", (-2, 2))
    assert values(found.folds) == pytest.approx([-1, 1], rel=1e-10)
    (curve,) = found.curves
    np.testing.assert_allclose(np.hypot(curve["x"] - 3, curve["p"]), 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_curves_hold_what_the_search_finds(seed):
    rng = np.random.default_rng(seed)
    model = shaken(me.load("sirb_slow"), rng, 1.5)
    found = me.branch(model, "beta", (1, 20))
    (point,) = found.transcritical
    assert me.r0(point.equilibrium.model) == pytest.approx(1, rel=1e-9)
    for beta in rng.uniform(1, 20, 4):
        passes = sum((np.diff(np.sign(curve["beta"] - beta)) != 0).sum() for curve in found.curves)
        assert passes == len(me.equilibria(model.replace(beta=beta)))


def test_hopf_curve_of_hutchinson():
    curve = me.hopf_curve(me.hopf_points(HUTCHINSON, "tau", (1, 2))[0], "r", (0.1, 10))
    np.testing.assert_allclose(curve["r"] * curve["tau"], np.pi / 2, rtol=1e-9)
    np.testing.assert_allclose(curve.omega, curve["r"], rtol=1e-9)
    assert sorted(curve["r"][[0, -1]]) == [0.1, 10]
    assert curve.ends == ("the range ends",) * 2


def test_hopf_curve_from_outside_its_range():
    curve = me.hopf_curve(me.hopf_points(BRUSSELATOR, "b", (1, 6))[0], "a", (2, 3))
    np.testing.assert_allclose(curve["b"], 1 + curve["a"] ** 2, rtol=1e-9)
    assert sorted(curve["a"][[0, -1]]) == [2, 3]


def test_hopf_curve_whose_equilibrium_runs_away():
    """The equilibrium is infinite where the interaction matrix is singular, at b = -1/8."""
    model = me.Model(
        equations={"x": "x*(1 - x(t - tau)/2 - b*y(t - 0.7))", "y": "y*(0.8*x(t - 0.7) - 0.3 - y/5)"},
        parameters={"b": 1, "tau": 0.5},
        initial={"x": 1, "y": 0.5},
    )
    curve = me.hopf_curve(me.hopf_points(model, "b", (0.1, 2))[0], "tau", (0.4, 2))
    assert curve.ends == ("the range ends", "the equilibrium runs away")
    assert curve["b"][-1] == pytest.approx(-1 / 8, rel=1e-3)


def test_hopf_curve_of_seaqvr_meets_the_reference():
    curve = me.hopf_curve(me.hopf_points(me.load("seaqvr"), "tau", (1, 20))[0], "k", (0.001, 0.4))
    ends = dict(zip(curve["k"][[0, -1]], curve["tau"][[0, -1]], strict=True))
    assert ends == pytest.approx({0.001: 27.10825892048821, 0.4: 0.8591302180262183}, rel=1e-8)


def test_only_the_leading_threshold_of_linked_groups_counts():
    """The contact matrix has the eigenvalues 3 and 1. The second has no non-negative eigenvector."""
    new = {"x": "beta*(1 - x)*(2*x + y)", "y": "beta*(1 - y)*(x + 2*y)"}
    equations = {name: f"{flow} - {name}" for name, flow in new.items()}
    model = me.Model(equations=equations, parameters={"beta": 1}, infections=new, initial={"x": 0.1, "y": 0})
    assert values(me.branch(model, "beta", (0.1, 2)).transcritical) == pytest.approx([1 / 3])


def test_a_pitchfork_at_which_every_rate_vanishes():
    found = me.branch(scalar("p*x - x**3", signed=True, p=1), "p", (-1, 1))
    assert values(found.pitchforks) == [0]
    assert len(found.curves) == 2


@pytest.mark.parametrize("infections", [{"I": "beta*(S + 0.15*V)*I"}, {}], ids=["infections", "none"])
def test_an_imperfect_vaccine_in_a_closed_population(infections):
    """The bifurcation is backward, whichever state the total takes the place of."""
    model = me.Model(
        equations={
            "I": "beta*(S + 0.15*V)*I - I",
            "S": "-beta*S*I - phi*S + I + 0.02*V",
            "V": "phi*S - 0.15*beta*V*I - 0.02*V",
        },
        parameters={"beta": 4, "phi": 0.8},
        infections=infections,
        initial={"S": 0.99, "I": 0.01, "V": 0},
    )
    found = me.branch(model, "phi", (0.1, 1))
    (point,) = found.transcritical
    assert (point.value, point.direction) == (pytest.approx(0.15), "backward")
    assert len(found.curves) == 2
    for curve in found.curves:
        np.testing.assert_allclose(curve["S"] + curve["I"] + curve["V"], 1)


def test_a_total_that_moves_with_the_parameter():
    model = SIRS.replace(S=0.9, I=0.1, R=1)
    free, _ = sorted(me.branch(model, "gamma", (0.5, 2)).curves, key=lambda curve: curve["I"].max())
    np.testing.assert_allclose(free["S"], 1 + 0.1 * free["gamma"])
