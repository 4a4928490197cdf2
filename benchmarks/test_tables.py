"""What the length of a table in t costs a whole call of `ensemble`."""

import itertools
from functools import partial

import numpy as np
import pytest

import mediaepi as me

PATHS, T_END, DT = 2048, 300, 0.1


def sir(function, points, spacing):
    inner = np.linspace(0, T_END, points)[1:-1]
    if spacing == "uneven":
        inner = np.sort(np.random.default_rng(1).uniform(0, T_END, points - 2))
    times = np.array([0, *inner, T_END])
    contacts = 0.3 + 1e-4 * np.sin(times / 20)
    return me.Model(
        {"S": "-new", "I": "new - 0.1*I", "R": "0.1*I"},
        definitions={"new": f"{function}(t, {times.tolist()}, {contacts.tolist()})*S*I*(1 + 0.1*xi)"},
        noise=["xi"],
        initial={"S": 0.99, "I": 0.01},
    )


def final_size(model, method, steps):
    run = me.ensemble(
        model, PATHS, T_END, next(steps), method=method, seed=1, threads=1, record={"end": me.Final()}
    )
    return run["end"]["R"].mean()


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize("spacing", ["even", "uneven"])
@pytest.mark.parametrize("function", ["interp", "steps"])
def test_a_long_table(race, function, spacing, method):
    models = {f"{points:,} points": sir(function, points, spacing) for points in (10, 10_000)}
    # The check for pulses remembers its answer for a step, so a step that changes shows what it costs.
    for case, change, target in (("again", 0, "<= 1.1"), ("at a new dt", 1e-7, None)):
        title = f"{function}, {spacing}, {method}, {case}"
        runs = {
            name: partial(final_size, m, method, itertools.count(DT, change)) for name, m in models.items()
        }
        times = race(title, runs, rounds=40)
        assert times.results["10,000 points"] == pytest.approx(times.results["10 points"], rel=1e-3)
        race.figure(f"{title}: 10,000 points over 10", times.ratio("10,000 points", "10 points"), "x", target)
