"""How the cost of an ensemble follows the model, the method, the paths, the delays and the threads."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, pairwise

import numpy as np
import pytest
from contestants import DT, HISTORY, MODEL, STEPS, run, yardstick

import mediaepi as me

# The usual step is 0.001. Time is in lifetimes in sirb_slow, and seaqvr would not reach its own delay.
STEP = {"sirb_slow": 1e-7, "seaqvr": 0.01, "seaqvr_stepwise": 0.01}


def test_catalogue(race):
    paths, steps = 1024, 10_000
    models = {name: me.load(name) for name in me.catalogue()}
    steps_of = {name: STEP.get(name, 1e-3) for name in models}
    noisy = {name: model.replace(K=1e-6) if model.noise else model for name, model in models.items()}

    def ends(name, method):
        dt = steps_of[name]
        return me.ensemble(noisy[name], paths, steps * dt, dt, seed=1, method=method, threads=1)["end"]

    cases = {f"{name}, {method}": (name, method) for name in models for method in ("euler", "heun")}
    runners = {label: partial(ends, *case) for label, case in cases.items()}
    times = race("the catalogue", runners, 15, dict.fromkeys(cases, paths * steps))
    for label, (name, _) in cases.items():
        exact = me.simulate(models[name], [steps * steps_of[name]])
        for state in models[name].states:
            assert times.results[label][state].mean() == pytest.approx(exact[state][-1], rel=0.02, abs=1e-6)
        race.figure(f"{label}, of seaqvr by Euler", times.ratio(label, "seaqvr, euler"), "x")


def worst_tenfold(times):
    return max(10 * times.ratio(larger, smaller) for smaller, larger in pairwise(times.rounds))


def test_paths(race):
    counts, steps = [10**power for power in range(7)], 2000
    model = MODEL.replace(tau=1)
    runners = {f"{paths:,}": partial(run, paths, model, steps) for paths in counts}
    times = race(f"paths, for {steps} steps", runners, 5, {f"{paths:,}": paths * steps for paths in counts})
    assert len({result["end"]["Q"][0] for result in times.results.values()}) == 1
    race.figure("ten times the paths, at worst", worst_tenfold(times), "x the time", "<= 12")


def test_few_paths(race):
    sizes = {f"{paths} paths": (paths, STEPS) for paths in (8192, 100, 128, 1024)}
    sizes["100 paths, 5000 days"] = (100, 500_000)
    targets = {"100 paths": "<= 1.5", "100 paths, 5000 days": "<= 1.5", "128 paths": "<= 1.1"}
    work = {name: paths * steps for name, (paths, steps) in sizes.items()}
    runners = {name: partial(run, paths, MODEL, steps) for name, (paths, steps) in sizes.items()}
    for name in ("8192 paths", "128 paths"):
        runners[f"{name}, no check"] = partial(runners[name], accuracy=np.inf)
        work[f"{name}, no check"] = work[name]
    times = race("small ensembles", runners, 41, work)
    ratio = times.ratio("128 paths, no check", "8192 paths, no check")
    race.figure("128 paths without the quick look, of the cost a path at 8192", ratio, "x", "<= 1.1")
    for name, (paths, steps) in list(sizes.items())[1:]:
        if steps == STEPS:
            few, many = (times.results[label]["end"]["Q"] for label in (name, "8192 paths"))
            np.testing.assert_array_equal(few, many[:paths])
        ratio = times.ratio(name, "8192 paths")
        race.figure(f"{name}, of the cost a path at 8192", ratio, "x", targets.get(name))


def test_the_cost_of_a_call(race):
    """As inside an optimiser: a parameter is new each time. Four steps of one block cost next to nothing."""
    beta = MODEL.definitions["beta"].replace("beta0", "beta0*(1 - 0.5*(t > 0.025))")
    locked_down = me.Model(**MODEL.to_dict() | {"definitions": {**MODEL.definitions, "beta": beta}})
    values = (0.003 + 1e-9 * trial for trial in count())

    def trial(model, accuracy):
        return run(32, model.replace(k=next(values)), 4, accuracy=accuracy, threads=None)["end"]["S"].mean()

    calls = {"a call": (MODEL, np.inf), "a call with a switch in t": (locked_down, np.inf)}
    for name, call in (calls | {"a call with the quick look": (MODEL, None)}).items():
        times = race(name, {name: partial(trial, *call)}, 2000)
        assert times.results[name] == pytest.approx(HISTORY["S"], rel=1e-3)
        race.figure(name, 1e3 * times[name], "ms")


def test_steps(race):
    runners = {f"{steps:,}": partial(run, 512, MODEL, steps) for steps in (10**4, 10**5, 10**6)}
    times = race(
        "steps, for 512 paths", runners, 5, {name: 512 * int(name.replace(",", "")) for name in runners}
    )
    assert all(abs(result["end"]["Q"].mean() - 71_667) < 3 for result in times.results.values())
    race.figure("ten times the steps, at worst", worst_tenfold(times), "x the time", "<= 12")


def towns(states):
    """Towns in a ring, each an SIS epidemic that heeds its own delayed count. The noise is common to all."""
    size, equations = states // 2, {}
    for i in range(size):
        infection = f"(beta + sigma*xi)*S{i}*(I{i} + 0.1*I{(i + 1) % size})/(1 + k*I{i}(t - tau))"
        equations |= {f"S{i}": f"gamma*I{i} - {infection}", f"I{i}": f"{infection} - gamma*I{i}"}
    parameters = {"beta": 0.5, "gamma": 0.2, "k": 2, "tau": 1, "sigma": 0.01}
    return me.Model(equations, parameters, dict.fromkeys(equations, 0.5), noise=["xi"])


def test_states(race):
    paths, steps, models = 1024, 4000, {f"{states} states": towns(states) for states in (10, 100)}
    runners = {name: partial(run, paths, model, steps, history=None) for name, model in models.items()}
    times = race("states", runners, 15, dict.fromkeys(models, paths * steps))
    small, large = (result["end"]["I0"] for result in times.results.values())
    np.testing.assert_allclose(small, large, rtol=1e-12)
    race.figure("ten times the states", times.ratio("100 states", "10 states"), "x the time", "<= 12")


def test_delays(race):
    paths, steps = 256, 50_000
    delays = {"0": 0, "0.5 steps": 0.005, "100 steps": 1, "1500 steps": 15, "1500.5 steps": 15.005}
    delays["20,000 steps"] = 200
    runners = {name: partial(run, paths, MODEL.replace(tau=tau), steps) for name, tau in delays.items()}
    spread = np.linspace(15, 5, paths)
    runners["by path, in order"] = partial(run, paths, MODEL, steps, vary={"tau": spread})
    shuffled = np.concatenate([[15], np.random.default_rng(1).permutation(spread[1:])])
    runners["by path, shuffled"] = partial(run, paths, MODEL, steps, vary={"tau": shuffled})
    times = race(f"delays, at dt = {DT}", runners, 21, dict.fromkeys(runners, paths * steps))
    for name in ("by path, in order", "by path, shuffled"):
        assert times.results[name]["end"]["Q"][0] == times.results["1500 steps"]["end"]["Q"][0]
    for name in runners:
        race.figure(f"delay: {name}, of the cost at 1500 steps", times.ratio(name, "1500 steps"), "x")


def test_threads(race):
    """The yardstick shows what the machine's two cores give at best."""
    paths = 16_384
    with ThreadPoolExecutor(2) as pool:
        runners = {
            "mediaepi, 1 thread": partial(run, paths),
            "mediaepi, 2 threads": partial(run, paths, threads=2),
            "C yardstick, 1 thread": partial(yardstick, paths),
            "C yardstick, 2 threads": lambda: list(pool.map(yardstick, [512] * (paths // 512))),
        }
        times = race("threads", runners, 21, dict.fromkeys(runners, paths * STEPS))
    one, two = (times.results[f"mediaepi, {count}"]["end"].values for count in ("1 thread", "2 threads"))
    np.testing.assert_array_equal(one, two)
    for name, target in (("mediaepi", ">= 1.8"), ("C yardstick", None)):
        gain = times.ratio(f"{name}, 1 thread", f"{name}, 2 threads")
        race.figure(f"{name} on two threads, of its throughput on one", gain, "x", target)
