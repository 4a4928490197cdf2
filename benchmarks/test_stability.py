"""Hopf points and a stability chart, once the model is compiled, against bisection on the rightmost root."""

import numpy as np
from scipy.optimize import brentq

import mediaepi as me


def first_loss(model, low, high):
    """The plain way, which needs a bracket and finds one point."""
    return brentq(lambda tau: me.roots(model.replace(tau=tau), count=1)[0].real, low, high, xtol=1e-10)


def test_hopf_points(race):
    model = me.load("seaqvr")
    me.hopf_points(model, "tau", (0.5, 20))
    ours, plain = "hopf_points, all three", "bisection on roots, the first"
    times = race(
        "Hopf points of seaqvr up to tau = 60",
        {ours: lambda: me.hopf_points(model, "tau", (0.5, 60)), plain: lambda: first_loss(model, 10, 20)},
        rounds=3,
    )
    found = times.results[ours]
    exact = times.results[plain] + found[0].period() * np.arange(3)
    np.testing.assert_allclose([point.value for point in found], exact, rtol=1e-8)
    race.figure("three Hopf points of seaqvr", times[ours], "s", target="< 1")


def test_chart(race):
    model = me.load("saim")
    me.critical_delay(model)
    mu, mu0 = np.linspace(10, 200, 50), np.linspace(0.05, 1, 50)
    cells = [(4, 10), (24, 24), (49, 30)]
    ours, plain = "critical_delay, 2500 cells", "bisection on roots, 3 cells"
    times = race(
        "Critical delay of saim over mu and mu0",
        {
            ours: lambda: me.critical_delay(model, over={"mu": mu, "mu0": mu0}),
            plain: lambda: [first_loss(model.replace(mu=mu[i], mu0=mu0[j]), 0, 12) for i, j in cells],
        },
        rounds=2,
    )
    chart = times.results[ours].values
    assert not np.isnan(chart).any()
    np.testing.assert_allclose([chart[cell] for cell in cells], times.results[plain], rtol=1e-7)
    race.figure("critical delay of saim on a 50 x 50 grid", times[ours], "s", target="< 10")
