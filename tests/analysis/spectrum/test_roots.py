import numpy as np
import pytest
from analysis.textbook import LINEAR, SIR, SIRS, shaken
from reference import cases, model_of
from scipy.special import lambertw

import mediaepi as me


def lambert(a, b, tau):
    """The roots of z = a + b exp(-z tau)."""
    return a + lambertw(b * tau * np.exp(-a * tau), np.arange(-80, 80)) / tau


def assert_rightmost(found, exact):
    found = np.asarray(found)
    assert np.abs(found[:, None] - exact).min(axis=1).max() < 1e-10 * np.abs(found).max()
    np.testing.assert_allclose(found.real, np.sort(exact.real)[::-1][: len(found)], rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("case", cases("roots"))
def test_reference(case):
    upper = [z for z in me.roots(model_of(case)) if z.imag >= 0]
    np.testing.assert_allclose(upper[:5], [complex(*z) for z in case["upper_half"]], rtol=1e-7)


@pytest.mark.parametrize(
    ("a", "b", "tau"),
    [(0, -1, 1), (-1, 0.5, 2), (0.3, -2, 1e-4), (-0.5, -1, 1000), (-200, 1, 3), (0, -1e-6, 1), (2, 1, 5)],
)
def test_lambert_w(a, b, tau):
    found = me.roots(LINEAR.replace(a=a, b=b, tau=tau), count=30)
    assert len(found) == 30
    assert_rightmost(found, lambert(a, b, tau))


def test_a_double_root_is_listed_twice():
    np.testing.assert_allclose(me.roots(LINEAR.replace(b=-np.exp(-1)), count=2), [-1, -1], rtol=1e-6)


def test_several_delays_in_states_of_unlike_size():
    """Two scalar equations in u = x + y/s and v = x - y/s."""
    model = me.Model(
        definitions={
            "du": "-0.2*(x + y/s) - (x(t - p*q) + y(t - p*q)/s)",
            "dv": "-(x - y/s) + 0.7*(x(t - sqrt(q)) - y(t - sqrt(q))/s)",
        },
        equations={"x": "(du + dv)/2", "y": "s*(du - dv)/2"},
        parameters={"p": 1.5, "q": 2, "s": 1e9},
        initial={"x": 0, "y": 0},
        signed=["x", "y"],
    )
    exact = np.concatenate([lambert(-0.2, -1, 3), lambert(-1, 0.7, np.sqrt(2))])
    assert_rightmost(me.roots(model, count=25), exact)


def test_without_a_delay_the_roots_are_the_eigenvalues():
    r0 = 0.5 / 0.11
    exact = np.append(np.roots([1, 0.01 * r0, 0.01 * 0.11 * (r0 - 1)]), -0.01)
    assert len(me.roots(SIR)) == 3
    assert_rightmost(me.roots(SIR), exact)
    assert list(me.roots(LINEAR.replace(tau=0))) == [-1]


def test_conserved_totals_give_exact_zeros():
    found = me.roots(SIRS.replace(tau=2))
    z = found[found != 0]
    assert 0 < len(z) < 10
    np.testing.assert_allclose(z + 2 / 3 * (1 + (1 - np.exp(-2 * z)) / z), 0, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_disturbance_grows_or_decays_as_the_rightmost_root_says(seed):
    model = shaken(me.load("saim").replace(mu0=0.4), np.random.default_rng(seed), 1.2)
    model = model.replace(tau=me.critical_delay(model) * (1.1 if seed % 2 else 0.9))
    endemic = me.equilibria(model)[-1]
    root = next(z for z in me.roots(model) if z.imag > 0)
    period = 2 * np.pi / root.imag
    times = period * np.arange(2, 5, 0.25)
    run = me.simulate(model, times, history=endemic, initial={"I": endemic["I"] * (1 + 1e-5)}, rtol=1e-12)
    swing = np.diff(run["I"], 2)  # Slow real modes drop out.
    growth = np.log(np.hypot(*swing[-2:]) / np.hypot(*swing[:2])) / (2 * period)
    assert growth == pytest.approx(root.real, rel=0.02)
    assert endemic.stable == (growth < 0) == (seed % 2 == 0)


def test_a_repeated_root_with_a_close_neighbour():
    """Three like groups, weakly coupled: one common mode, and two equal modes of differences."""
    names = list("xyz")
    model = me.Model(
        equations={name: f"-{name}(t - 1) + 3e-7*(x + y + z)" for name in names},
        initial=dict.fromkeys(names, 0),
        signed=names,
    )
    exact = np.concatenate([lambert(a, -1, 1) for a in (9e-7, 0, 0)])
    assert_rightmost(me.roots(model, count=6), exact)
