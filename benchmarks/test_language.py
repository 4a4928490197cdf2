"""What flows, stages, memory, events and groups cost."""

from functools import partial

import numpy as np
import pytest
from ages import by_age
from children import numbers_from
from threadpoolctl import threadpool_limits

import mediaepi as me

PATHS, T_END, DT = 1024, 200, 0.05
VALUES = {"beta": 0.5, "sigma": 0.3, "gamma": 0.2, "omega": 0.01, "k": 30, "m": 7}
INFECTION = "beta*(1 + 0.02*xi)*S*I/(1 + k*news)"
FLOWS = {
    "infection": f"S -> E: {INFECTION}",
    "onset": "E -> I: sigma*E",
    "recovery": "I -> R: gamma*I",
    "waning": "R -> S: omega*R",
}
EQUATIONS = {
    "S": "omega*R - infection",
    "E": "infection - sigma*E",
    "I": "sigma*E - gamma*I",
    "R": "gamma*I - omega*R",
}


def seirs(news, **keys):
    definitions = {"news": news} | ({} if "flows" in keys else {"infection": INFECTION})
    return me.Model(
        parameters=VALUES,
        initial={"S": 0.98, "E": 0.01, "I": 0.01},
        definitions=definitions,
        noise=["xi"],
        **keys,
    )


def pair(kind):
    """A model, and the same written out."""
    if kind == "flows":
        return seirs("I(t - m)", flows=FLOWS), seirs("I(t - m)", equations=EQUATIONS)
    if kind == "stages":
        chain = {
            "E": "infection - 3*sigma*E",
            "E2": "3*sigma*E - 3*sigma*E2",
            "E3": "3*sigma*E2 - 3*sigma*E3",
            "I": "3*sigma*E3 - gamma*I",
        }
        long = seirs("I(t - m)", equations=EQUATIONS | chain).replace(
            dict.fromkeys(["E", "E2", "E3"], 0.01 / 3)
        )
        return seirs("I(t - m)", flows=FLOWS, stages={"E": 3}), long
    if kind == "erlang":
        chain = {"M1": "3/m*(sigma*E - M1)", "M2": "3/m*(M1 - M2)", "M3": "3/m*(M2 - M3)"}
        long = seirs("M3", equations=EQUATIONS | chain).replace(dict.fromkeys(chain, 0.003))
        return seirs("erlang(onset, m, 3)", flows=FLOWS), long
    counted = seirs("(C - C(t - m))/m", equations=EQUATIONS | {"C": "sigma*E"}, signed=["C"])
    return seirs("window(onset, 0, m)", flows=FLOWS), counted


def recovered(model, method):
    record = {"end": me.Final(of=["R"])}
    history = {"C": lambda t: 0.003 * t} if "C" in model.states else None
    run = me.ensemble(
        model,
        PATHS,
        T_END,
        DT,
        method=method,
        accuracy=np.inf,
        seed=1,
        threads=1,
        record=record,
        history=history,
    )
    return run["end"]["R"].mean()


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize("kind", ["flows", "stages", "erlang", "window"])
def test_against_the_equations_written_out(race, kind, method):
    runs = {
        name: partial(recovered, x, method) for name, x in zip(("short", "long"), pair(kind), strict=True)
    }
    times = race(f"{kind}, {method}", runs, rounds=60)
    assert times.results["short"] == pytest.approx(times.results["long"], rel=1e-9)
    race.figure(
        f"{kind}, {method}: of the equations written out", times.ratio("short", "long"), "x", "<= 1.05"
    )


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize(
    "trigger", [{"at": 100}, {"every": 60}, {"when": "R > 0.2"}, {"rate": "0.2*I"}], ids=str
)
def test_an_event_that_seldom_fires(race, trigger, method):
    """It fires once to three times on a path."""
    events = {"arrival": trigger | {"set": {"I": "I + 1e-7"}}}
    models = {
        "with": seirs("I(t - m)", flows=FLOWS, events=events),
        "without": seirs("I(t - m)", flows=FLOWS),
    }
    title = f"an event with {next(iter(trigger))}, {method}"
    times = race(title, {name: partial(recovered, x, method) for name, x in models.items()}, rounds=60)
    assert 0 < abs(times.results["with"] - times.results["without"]) < 1e-5
    race.figure(f"{title}: of the model without", times.ratio("with", "without"), "x", "<= 1.1")


def in_numpy(model, paths, steps):
    """Euler's method in place, with the constants gathered."""
    people = model.parameters["N"][:, None]
    contacts = DT * model.parameters["q"] * model.parameters["C"] / people.T
    s, e, i, r = (np.repeat(model.initial[name][:, None], paths, axis=1) for name in "SEIR")
    flow = np.empty_like(s)
    for _ in range(steps):
        np.matmul(contacts, i, out=flow)
        flow *= s
        s -= flow
        onset, recovery = e * (DT / 3), i * (DT / 5)
        e += flow
        e -= onset
        i += onset
        i -= recovery
        r += recovery
    return r.mean()


@pytest.mark.parametrize("paths", [128, 1024])
def test_a_hundred_groups_against_numpy(race, paths):
    model, steps = by_age(100), 2**19 // paths

    def ours():
        return me.ensemble(model, paths, steps * DT, DT, accuracy=np.inf, threads=1)["end"]["R"].mean()

    runs = {"mediaepi": ours, "NumPy": partial(in_numpy, model, paths, steps)}
    with threadpool_limits(1):
        times = race(f"100 groups, {paths} paths", runs, rounds=5, work=dict.fromkeys(runs, paths * steps))
    assert times.results["mediaepi"] == pytest.approx(times.results["NumPy"], rel=1e-9)
    race.figure(f"100 groups, {paths} paths: of NumPy", times.ratio("mediaepi", "NumPy"), "x", "<= 1.5")


FRESH = """
import time
import mediaepi as me
from ages import by_age
began = time.perf_counter()
model = by_age(%d)
result = %s
print(time.perf_counter() - began, result)
"""


def test_the_first_ensemble_of_a_hundred_groups(race, tmp_path):
    """In a fresh process, with the model's making. Only the package's own loop is in the cache, if that."""
    ensemble, cold, warm = "me.ensemble(model, 100, 100, 0.1)['end']['R'].mean()", [], []
    for turn in range(3):
        cold.append(numbers_from(FRESH % (100, ensemble), MEDIAEPI_CACHE_DIR=tmp_path / f"empty{turn}"))
        numbers_from(FRESH % (2, ensemble), MEDIAEPI_CACHE_DIR=tmp_path / str(turn))
        warm.append(numbers_from(FRESH % (100, ensemble), MEDIAEPI_CACHE_DIR=tmp_path / str(turn)))
    assert warm[0][1] == pytest.approx(in_numpy(by_age(100), 1, 2000), rel=0.01)
    race.figure("the first ensemble of 100 groups", min(warm)[0], "s", "< 3")
    race.figure("the same as the first ensemble on a machine", min(cold)[0], "s")


def test_r0_of_sixteen_ages(race, tmp_path):
    """In a fresh process with an empty cache, with the model's making."""
    runs = [
        numbers_from(FRESH % (16, "me.r0(model)"), MEDIAEPI_CACHE_DIR=tmp_path / str(n)) for n in range(5)
    ]
    assert runs[0][1] == pytest.approx(5 / 16 * max(abs(np.linalg.eigvals(by_age(16).parameters["C"]))))
    race.figure("the first R0 of 16 ages", min(runs)[0], "s", "< 0.5")
