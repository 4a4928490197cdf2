"""How the cost of an ensemble follows the model, the method, the paths, the delays and the threads."""

from functools import partial

import numpy as np
import pytest
from contestants import DT, MODEL, STEPS, run

import mediaepi as me

SHORT_STEP = {"sirb_slow": 1e-7}  # its unit of time is a lifetime


@pytest.mark.parametrize("method", ["euler", "heun"])
def test_catalogue(race, method):
    paths, steps = 2048, 5000
    models = {name: me.load(name) for name in me.catalogue()}
    steps_of = {name: SHORT_STEP.get(name, 1e-3) for name in models}
    noisy = {name: model.replace(K=1e-6) if model.noise else model for name, model in models.items()}

    def ends(name):
        dt = steps_of[name]
        return me.ensemble(noisy[name], paths, steps * dt, dt, seed=1, method=method, threads=1)["end"]

    runners = {name: partial(ends, name) for name in models}
    times = race(f"the catalogue, {method}", runners, 5, dict.fromkeys(models, paths * steps))
    for name, model in models.items():
        exact = me.simulate(model, [steps * steps_of[name]])
        for state in model.states:
            assert times.results[name][state].mean() == pytest.approx(exact[state][-1], rel=0.02, abs=1e-6)


def test_paths(race):
    counts, steps = [10**power for power in range(7)], 2000
    model = MODEL.replace(tau=1)
    runners = {f"{paths:,}": partial(run, paths, model, steps) for paths in counts}
    times = race(f"paths, for {steps} steps", runners, 2, {f"{paths:,}": paths * steps for paths in counts})
    assert len({result["end"]["Q"][0] for result in times.results.values()}) == 1
    seconds = np.array([times[name] for name in runners])
    race.figure("ten times the paths, at worst", max(seconds[1:] / seconds[:-1]), "x the time", "<= 12")


def test_a_hundred_paths(race):
    sizes = {"100 paths, 5000 days": (100, 500_000), "8192 paths, 128 days": (8192, STEPS)}
    sizes["100 paths, 128 days"] = (100, STEPS)
    work = {name: paths * steps for name, (paths, steps) in sizes.items()}
    runners = {name: partial(run, paths, MODEL, steps) for name, (paths, steps) in sizes.items()}
    times = race("a small ensemble", runners, 8, work)
    cost = {name: times[name] / work[name] for name in work}
    few, many = (times.results[f"{paths} paths, 128 days"]["end"]["Q"] for paths in (100, 8192))
    np.testing.assert_array_equal(few, many[:100])
    for name in ("100 paths, 5000 days", "100 paths, 128 days"):
        race.figure(
            f"{name}, of a large run's cost", cost[name] / cost["8192 paths, 128 days"], "x", "<= 1.5"
        )


def test_steps(race):
    runners = {f"{steps:,}": partial(run, 512, MODEL, steps) for steps in (10**4, 10**5, 10**6)}
    times = race(
        "steps, for 512 paths", runners, 3, {name: 512 * int(name.replace(",", "")) for name in runners}
    )
    assert all(abs(result["end"]["Q"].mean() - 71_667) < 3 for result in times.results.values())
    seconds = np.array([times[name] for name in runners])
    race.figure("ten times the steps, at worst", max(seconds[1:] / seconds[:-1]), "x the time", "<= 12")


def towns(states):
    """Towns in a ring, each an SIS epidemic that heeds its own delayed count. The noise is common to all."""
    count, equations = states // 2, {}
    for i in range(count):
        infection = f"(beta + sigma*xi)*S{i}*(I{i} + 0.1*I{(i + 1) % count})/(1 + k*I{i}(t - tau))"
        equations |= {f"S{i}": f"gamma*I{i} - {infection}", f"I{i}": f"{infection} - gamma*I{i}"}
    parameters = {"beta": 0.5, "gamma": 0.2, "k": 2, "tau": 1, "sigma": 0.01}
    return me.Model(equations, parameters, dict.fromkeys(equations, 0.5), noise=["xi"])


def test_states(race):
    paths, steps, models = 1024, 4000, {f"{states} states": towns(states) for states in (10, 100)}
    runners = {name: partial(run, paths, model, steps, history=None) for name, model in models.items()}
    times = race("states", runners, 6, dict.fromkeys(models, paths * steps))
    small, large = (result["end"]["I0"] for result in times.results.values())
    np.testing.assert_allclose(small, large, rtol=1e-12)
    race.figure("ten times the states", times["100 states"] / times["10 states"], "x the time", "<= 12")


def test_delays(race):
    paths, steps = 1024, 50_000
    delays = {"0": 0, "0.5 steps": 0.005, "100 steps": 1, "1500 steps": 15, "1500.5 steps": 15.005}
    delays["20,000 steps"] = 200
    runners = {name: partial(run, paths, MODEL.replace(tau=tau), steps) for name, tau in delays.items()}
    spread = np.linspace(15, 5, paths)
    runners["by path, in order"] = partial(run, paths, MODEL, steps, vary={"tau": spread})
    shuffled = np.concatenate([[15], np.random.default_rng(1).permutation(spread[1:])])
    runners["by path, shuffled"] = partial(run, paths, MODEL, steps, vary={"tau": shuffled})
    times = race(f"delays, at dt = {DT}", runners, 4, dict.fromkeys(runners, paths * steps))
    for name in ("by path, in order", "by path, shuffled"):
        assert times.results[name]["end"]["Q"][0] == times.results["1500 steps"]["end"]["Q"][0]


def test_threads(race):
    paths = 32_768
    runners = {"1 thread": partial(run, paths), "2 threads": partial(run, paths, threads=2)}
    times = race("threads", runners, 5, dict.fromkeys(runners, paths * STEPS))
    np.testing.assert_array_equal(*(result["end"].values for result in times.results.values()))
    race.figure("two threads, of one's throughput", times["1 thread"] / times["2 threads"], "x", ">= 1.8")
