import numpy as np
import pytest
from analysis.textbook import BRUSSELATOR, HUTCHINSON, LINEAR, NORMAL_FORM, SIRS, scalar, shaken
from reference import cases, model_of, outside

import mediaepi as me


def values(points):
    return [point.value for point in points]


@pytest.mark.parametrize("case", cases("hopf"))
def test_reference(case):
    found = me.hopf_points(model_of(case), case["vary"], case["range"], at=case.get("at"))
    np.testing.assert_allclose(values(found), [point["value"] for point in case["points"]], rtol=1e-8)
    for point, want in zip(found, case["points"], strict=True):
        for key in want.keys() & {"omega", "crossing", "l1"}:
            assert getattr(point, key) == pytest.approx(want[key], rel=1e-6, abs=0)


@pytest.mark.parametrize("parameter", ["tau", "r"])
@pytest.mark.parametrize("K", [1, 1e8])
def test_hutchinson(parameter, K):
    found = me.hopf_points(HUTCHINSON.replace(K=K), parameter, (0, 10))
    np.testing.assert_allclose(values(found), [np.pi / 2, 5 * np.pi / 2], rtol=1e-10)
    np.testing.assert_allclose(found.stable_intervals, [(0, np.pi / 2)], rtol=1e-10)
    first = found[0]
    assert first.l1 * K**2 == pytest.approx((2 - 3 * np.pi) / (10 * (1 + np.pi**2 / 4)), rel=1e-9)
    assert first.crossing == pytest.approx(first.omega / (1 + np.pi**2 / 4), rel=1e-9)
    assert first.direction == "supercritical"


@pytest.mark.parametrize("a", [-1, 0.5])
def test_the_normal_form_itself(a):
    """Its cycle has the radius sqrt(-m/a)."""
    (point,) = me.hopf_points(NORMAL_FORM.replace(a=a), "m", (-1, 1), at={"x": 0, "y": 0})
    assert (point.value, point.omega, point.crossing, point.l1) == pytest.approx((0, 2, 1, a), abs=1e-10)
    assert point.direction == ("supercritical" if a < 0 else "subcritical")
    assert point.amplitude(-a * 1e-4)["x"] == pytest.approx(0.01)
    assert point.period(-a * 1e-4) == pytest.approx(2 * np.pi / (2 + 0.3e-4), rel=1e-9)
    with pytest.raises(ValueError, match="the cycles lie"):
        point.amplitude(a)


def test_the_equilibrium_moves_along():
    (point,) = me.hopf_points(BRUSSELATOR, "b", (1, 6))
    assert (point.value, point.omega, point.crossing) == pytest.approx((3.25, 1.5, 0.5), rel=1e-10)
    assert dict(point.equilibrium) == pytest.approx({"x": 1.5, "y": 3.25 / 1.5})


def test_a_delay_that_is_an_expression():
    model = scalar("x*(1 - x(t - 2/v**2))", v=2)
    found = me.hopf_points(model, "v", (0.35, 3))
    np.testing.assert_allclose(values(found), np.sqrt(4 / np.pi / np.array([9, 5, 1])), rtol=1e-10)
    assert found[-1].crossing == pytest.approx(-4 / found[-1].value ** 3 / (1 + np.pi**2 / 4))
    assert found.stable_intervals == ((found[-1].value, 3),)


def test_the_older_scaling_of_dde_biftool():
    """Its Mackey-Glass demo of 2017 prints -5.695278, from derivatives by differences."""
    (point,) = me.hopf_points(outside("mackey_glass"), "tau", (0.1, 1), at={"x": 1})
    assert point.l1 * np.linalg.norm(point.left) == pytest.approx(-5.695278, rel=1e-5)


def test_stability_switches():
    found = me.hopf_points(outside("duffing"), "tau", (0.1, 9), at={"x": 0, "v": 0})
    assert found.stable_intervals == ((0.1, found[0].value),)
    assert np.sign([point.crossing for point in found]).tolist() == [1, 1, -1]
    assert found.stable_for_every_delay is False


def test_stable_for_every_delay():
    found = me.hopf_points(LINEAR.replace(a=-1.001), "tau", (0, 5))
    assert found.stable_for_every_delay
    assert "stable for every delay" in repr(found)
    beyond = me.hopf_points(LINEAR.replace(a=-0.999), "tau", (0, 5))
    assert len(beyond) == 0
    assert beyond.stable_for_every_delay is False


@pytest.mark.parametrize("seed", range(3))
def test_a_point_in_the_delay_is_found_again_in_another_parameter(seed):
    model = shaken(me.load("saim"), np.random.default_rng(seed), 1.5)
    first = me.hopf_points(model, "tau", (0, 20))[0]
    mu0 = model.parameters["mu0"]
    (again,) = me.hopf_points(first.model, "mu0", (0.8 * mu0, 1.3 * mu0))
    assert (again.value, again.omega, again.l1) == pytest.approx(
        (mu0, first.omega, first.l1), rel=1e-7, abs=0
    )
    beside = (me.roots(first.model.replace(mu0=mu0 + step)) for step in (-1e-5, 1e-5))
    low, high = (roots[np.abs(roots - 1j * first.omega).argmin()].real for roots in beside)
    assert again.crossing == pytest.approx((high - low) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "interval"),
    [(me.load("saim"), (0, 5)), (SIRS, (0.5, 8))],
    ids=["saim", "a total in transit"],
)
def test_a_small_cycle_has_the_predicted_size_and_period(model, interval):
    point = me.hopf_points(model, "tau", interval)[0]
    tau = point.value * 1.004
    beyond = model.replace(tau=tau)
    rest, size = me.equilibria(beyond)[-1], point.amplitude(tau)["I"]
    settled = 6 / (point.crossing * (tau - point.value))
    times = settled + np.linspace(0, 10 * point.period(), 20_000)
    kick = {"I": rest["I"] + size, "S": rest["S"] - size}
    cases = me.simulate(beyond, times, history=rest, initial=kick, rtol=1e-9)["I"]
    assert np.ptp(cases) / 2 == pytest.approx(size, rel=0.03)
    rises = times[1:][np.diff(np.sign(cases - rest["I"])) > 0]
    assert np.diff(rises).mean() == pytest.approx(point.period(tau), rel=2e-4)


@pytest.mark.parametrize("parameter", ["tau", "r"])
@pytest.mark.parametrize("rounding", [-1e-13, 0, 1e-13])
def test_a_point_at_an_end_of_the_range(parameter, rounding):
    end = np.pi / 2 * (1 + rounding)
    below, above = (me.hopf_points(HUTCHINSON, parameter, ends) for ends in [(1, end), (end, 2)])
    np.testing.assert_allclose([values(below), values(above)], [[np.pi / 2]] * 2, rtol=1e-10)
    np.testing.assert_allclose(below.stable_intervals, [(1, np.pi / 2)], rtol=1e-10)
    assert sum(high - low for low, high in above.stable_intervals) < 1e-12


def test_a_point_at_the_start_of_a_stable_range():
    found = me.hopf_points(BRUSSELATOR.replace(a=3, b=5), "a", (2, 4))
    assert values(found) == pytest.approx([2])
    assert found.stable_intervals == ((2, 4),)
