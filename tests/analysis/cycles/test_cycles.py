"""Cycles against reference values, exact solutions, and the time-stepping solver."""

import pickle

import numpy as np
import pytest
from reference import cases, model_of, outside
from scipy.integrate import simpson

import mediaepi as me

HUTCHINSON = me.Model({"x": "x*(1 - x(t - tau))"}, {"tau": 2}, {"x": 0.5})
VAN_DER_POL = me.Model({"x": "v", "v": "mu*(1 - x^2)*v - x"}, {"mu": 1}, {"x": 1}, signed=["x", "v"])
# In polar coordinates r' = r (a + r^2 - r^4), and the angle turns at the rate 1 + r^2.
BAUTIN = me.Model(
    {"x": "x*growth - y*(1 + r2)", "y": "y*growth + x*(1 + r2)"},
    {"a": -0.1},
    {"x": 1},
    definitions={"r2": "x^2 + y^2", "growth": "a + r2 - r2^2"},
    signed=["x", "y"],
)
WANING = me.Model(
    {"S": "0.2*I(t - tau) - 0.6*S*I", "I": "0.6*S*I - 0.2*I", "R": "0.2*(I - I(t - tau))"},
    {"tau": 40},
    {"S": 0.91, "I": 0.01, "R": 0.08},
)
ROSSLER = me.Model(
    {"x": "-y - z", "y": "x + 0.1*y", "z": "0.1 + z*(x - c)"}, {"c": 6}, {"x": 1, "z": 1}, signed=["x", "y"]
)


def assert_is_a_solution(cycle):
    run = me.simulate(cycle.model, cycle.t, history=cycle.history, rtol=1e-12)
    assert (np.abs(run.values - cycle.values) <= 1e-6 * np.ptp(cycle.values, axis=0)).all()


def assert_is_bautins(cycle, sign):
    r2 = (1 + sign * np.sqrt(1 + 4 * cycle.model.parameters["a"])) / 2
    period = 2 * np.pi / (1 + r2)
    assert cycle["r2"] == pytest.approx(r2, rel=1e-6)
    assert cycle.period == pytest.approx(period, rel=1e-7)
    expected = sorted([1, np.exp(2 * r2 * (1 - 2 * r2) * period)], reverse=True)
    assert cycle.multipliers == pytest.approx(expected, rel=1e-5)
    assert cycle.stable == (sign > 0)


@pytest.mark.parametrize("case", cases("cycle"))
def test_reference(case):
    cycle, swing = me.cycle(model_of(case)), case["max"] - case["min"]
    assert cycle.period == pytest.approx(case["period"], rel=1e-5)
    found = [cycle[case["of"]].min(), cycle[case["of"]].max()]
    assert found == pytest.approx([case["min"], case["max"]], abs=1e-3 * swing)


def test_exact_cycle():
    assert_is_bautins(me.cycle(BAUTIN), +1)


@pytest.mark.parametrize(("mu", "period"), [(1, 6.6632868593), (10, 19.078369567), (100, 162.83707109)])
def test_van_der_pols_period(mu, period):
    assert me.cycle(VAN_DER_POL.replace(mu=mu)).period == pytest.approx(period, rel=1e-8)


def test_multipliers_obey_liouvilles_formula():
    cycle = me.cycle(VAN_DER_POL.replace(mu=0.5))
    expected = np.exp(simpson(cycle["mu*(1 - x^2)"], x=cycle.t))
    assert cycle.multipliers == pytest.approx([1, expected], rel=1e-6)


def test_a_disturbance_of_a_delayed_cycle_dies_as_its_multiplier_says():
    cycle = me.cycle(HUTCHINSON.replace(tau=1.7))
    start = {"x": 1.0001 * cycle["x"][0]}
    run = me.simulate(cycle.model, cycle.period * np.array([3.3, 4.3, 5.3]), cycle.history, start, rtol=1e-13)
    first, second = np.diff(run["x"])
    assert cycle.multipliers[:2] == pytest.approx([1, second / first], rel=1e-3)


def test_multipliers_across_a_kink():
    """The divergence jumps between -1 and 1 where |x| = 1."""
    cycle = me.cycle(
        me.Model({"x": "y - x + 2*clip(x, -1, 1)", "y": "-x"}, initial={"x": 1}, signed=["x", "y"])
    )
    excess = np.abs(cycle["x"]) - 1
    inside = np.clip(-np.minimum(excess[1:], excess[:-1]) / np.abs(np.diff(excess)), 0, 1).mean()
    assert cycle.multipliers == pytest.approx([1, np.exp((2 * inside - 1) * cycle.period)], rel=1e-4)
    assert cycle.multipliers[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(HUTCHINSON.replace(tau=6), id="a trough of 1e-169"),
        pytest.param(outside("two_neurons").replace(ts=2.5, t1=0), id="several delays, one zero, from rest"),
        pytest.param(outside("mackey_glass").replace(tau=1.4), id="two loops"),
        pytest.param(me.load("seaqvr").replace(k=0.4, tau=1.2), id="a small swing through a clip"),
    ],
)
def test_the_solver_follows_the_cycle(model):
    cycle = me.cycle(model)
    assert cycle.stable
    assert_is_a_solution(cycle)


def test_the_period_is_the_least_after_a_doubling():
    assert me.cycle(ROSSLER).period == pytest.approx(2 * me.cycle(ROSSLER.replace(c=5)).period, rel=0.01)


def test_a_conserved_total_is_held():
    cycle = me.cycle(WANING)
    assert cycle["S + I + R"] == pytest.approx(1, abs=1e-8)
    assert cycle.stable
    late = me.simulate(WANING, np.linspace(3000, 3000 + cycle.period, 2000))
    assert cycle["I"].max() == pytest.approx(late["I"].max(), rel=1e-4)


def test_a_negative_population_warns():
    with pytest.warns(RuntimeWarning, match="R falls to -0.0"):
        me.cycle(WANING.replace(tau=60, R=0))


@pytest.mark.parametrize(
    ("model", "history", "error", "message"),
    [
        (HUTCHINSON.replace(tau=0), None, me.ModelError, "settles to the equilibrium x=1"),
        (HUTCHINSON.replace(tau=1.5), None, me.ModelError, "settles to the equilibrium x=1"),
        (HUTCHINSON, {"x": 0}, me.ModelError, "though that is unstable"),
        (BAUTIN, {"x": 0.1}, me.ModelError, "equilibrium x=0, y=0"),
        (VAN_DER_POL.replace(mu=0), None, me.NumericalError, "continuum"),
        (me.Model({"x": "sin(t) - x"}), None, me.ModelError, "depends on t"),
        (me.Model({"x": "1 - x", "C": "x"}), None, me.ModelError, r"settles to the equilibrium x=1\. "),
        (WANING, {"I": np.exp}, ValueError, "history must hold numbers"),
        ("saim", None, ValueError, "mediaepi.load"),
    ],
)
def test_no_cycle(model, history, error, message):
    with pytest.raises(error, match=message):
        me.cycle(model, history)


def test_chaos_is_no_cycle():
    with pytest.raises(me.NumericalError, match="may be chaotic"):
        me.cycle(ROSSLER.replace(c=18))


def test_result():
    cycle = pickle.loads(pickle.dumps(me.cycle(HUTCHINSON)))
    assert repr(cycle).startswith("<Cycle of period 8.80548")
    assert (cycle.t[0], cycle.t[-1]) == (0, cycle.period)
    assert cycle.history["x"](-3 * cycle.period) == pytest.approx(cycle["x"][0])
    assert not cycle.multipliers.flags.writeable
    assert np.array_equal(cycle.plot().lines[0].get_ydata(), cycle["x"])


def test_plot_magnifies_small_swings():
    ax = me.cycle(me.load("seaqvr").replace(tau=15)).plot()
    assert [np.ptp(line.get_ydata()) for line in ax.lines] == pytest.approx([1] * 6)


@pytest.fixture(scope="module")
def bautin_hopf():
    return me.hopf_points(BAUTIN, "a", (-1, 1), at={"x": 0, "y": 0})[0]


@pytest.fixture(scope="module")
def bautin_branch(bautin_hopf):
    return me.cycle_branch(bautin_hopf, (-1, 0.5))


def test_a_subcritical_branch_turns_stable_at_its_fold(bautin_branch):
    (fold,) = bautin_branch.folds
    assert fold.value == pytest.approx(-0.25, abs=1e-9)
    assert (bautin_branch.ending, bautin_branch.values[-1]) == ("range", 0.5)
    turn = bautin_branch.cycles.index(fold.cycle)
    for place, cycle in enumerate(bautin_branch.cycles):
        if place != turn:
            assert_is_bautins(cycle, np.sign(place - turn))


def test_cycles_at_a_value(bautin_branch):
    inner, outer = bautin_branch.at(-0.1)
    assert inner.model == outer.model == BAUTIN
    assert_is_bautins(inner, -1)
    assert_is_bautins(outer, +1)
    assert bautin_branch.at(-0.3) == []


def test_branch_plot(bautin_branch):
    ax = pickle.loads(pickle.dumps(bautin_branch)).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "x")
    dashed, solid = ax.lines[0], ax.lines[2]
    assert (dashed.get_linestyle(), solid.get_linestyle()) == ("--", "-")
    assert dashed.get_xdata()[-1] == solid.get_xdata()[0] == bautin_branch.folds[0].value


@pytest.mark.parametrize("seed", range(3))
def test_a_small_cycle_has_the_size_that_l1_predicts(seed):
    mu, mu0 = np.random.default_rng(seed).uniform([80, 0.1], [200, 0.4])
    model = me.load("saim").replace(mu=mu, mu0=mu0)
    hopf = me.hopf_points(model, "tau", (0.1, 6))[0]
    tau = 1.001 * hopf.value
    cycle = me.cycle(model.replace(tau=tau))
    assert np.ptp(cycle.values, axis=0) / 2 == pytest.approx(list(hopf.amplitude(tau).values()), rel=0.01)
    assert cycle.period == pytest.approx(hopf.period(tau), rel=1e-5)
    # The cycle attracts twice as fast as the equilibrium repels.
    rate = -2 * hopf.crossing * (tau - hopf.value)
    assert np.log(cycle.multipliers[1].real) == pytest.approx(rate * cycle.period, rel=0.02)


def test_an_unstable_cycle_of_a_delay_equation():
    """Mackey and Glass's first cycle loses stability by doubling its period, near tau = 1.33."""
    hopf = me.hopf_points(outside("mackey_glass"), "tau", (0.1, 1.5))[0]
    branch = me.cycle_branch(hopf, (0.1, 1.5))
    assert branch.stable[branch.values < 1.3].all()
    assert not branch.stable[branch.values > 1.35].any()
    last = branch.cycles[-1]
    assert_is_a_solution(last)
    start = {"x": last["x"][0] + 1e-6}
    run = me.simulate(last.model, last.period * np.array([4.3, 5.3, 6.3]), last.history, start, rtol=1e-13)
    first, second = np.diff(run["x"])
    assert last.multipliers[0] == pytest.approx(second / first, rel=1e-2)
    assert last.multipliers[0].real < -1


def test_a_branch_between_two_hopf_points():
    model = me.Model(**BAUTIN.to_dict() | {"definitions": {"r2": "x^2 + y^2", "growth": "1 - a^2 - r2"}})
    branch = me.cycle_branch(me.hopf_points(model, "a", (-2, 2), at={"x": 0, "y": 0})[0], (-2, 2))
    assert (branch.ending, branch.folds) == ("hopf", ())
    assert branch.values[-1] == pytest.approx(1, abs=1e-3)
    assert branch.periods == pytest.approx(2 * np.pi / (2 - branch.values**2), rel=1e-7)


def test_a_branch_goes_on_where_a_population_turns_negative():
    hopf = me.hopf_points(WANING.replace(R=0), "tau", (10, 60))[0]
    with pytest.warns(RuntimeWarning, match="negative on the cycle at tau = .*R falls"):
        branch = me.cycle_branch(hopf, (10, 60))
    assert branch.ending == "range"
    assert branch.at(40)[0].period == pytest.approx(me.cycle(WANING).period, rel=1e-7)


def test_a_branch_stops_at_max_period():
    branch = me.cycle_branch(me.hopf_points(HUTCHINSON, "tau", (1, 3))[0], (1, 3), max_period=7)
    assert branch.ending == "period"
    assert branch.periods[-2] <= 7 < branch.periods[-1]


def test_bad_branches(bautin_hopf):
    with pytest.raises(ValueError, match="must be one Hopf point"):
        me.cycle_branch([bautin_hopf], (-1, 1))
    with pytest.raises(ValueError, match="must hold the Hopf point"):
        me.cycle_branch(bautin_hopf, (0.5, 1))
    with pytest.raises(ValueError, match="max_period must be positive"):
        me.cycle_branch(bautin_hopf, (-1, 1), max_period=0)
    with pytest.warns(UserWarning, match="degenerate"):
        linear = me.hopf_points(outside("langevin"), "tau", (1, 2), at={"x": 0})[0]
    with pytest.raises(me.ModelError, match="degenerate"):
        me.cycle_branch(linear, (1, 2))
