"""Stages, groups, memory, events and continuous states beside whole people."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from simulation.whole_people.people import assert_follows, assert_mean, courses, ends, run

import mediaepi as me

SEIR = {"infection": "S -> E: 0.9*S*I/500", "onset": "E -> I: E/3", "recovery": "I -> R: I/5"}
START = {"S": 490, "I": 10}


def test_a_stay_in_stages_is_a_sum_of_geometric_times_and_its_exits_share_the_leavers():
    flows = {"arrival": "A -> E: 1e9*A", "onset": "E -> I: 0.15*E", "quiet": "E -> Q: 0.1*E"}
    model = me.Model(flows=flows, stages={"E": 3}, initial={"A": 200})
    end = ends(model, 30_000, 5.5, 0.5, of=["I", "Q", "E", "total(onset)"])
    done = stats.nbinom.cdf(10 - 3, 3, -np.expm1(-0.75 * 0.5))
    assert_follows(end["E"], stats.binom(200, 1 - done))
    assert_follows(end["I"], stats.binom(200, 0.6 * done))
    assert_array_equal(end["total(onset)"], end["I"])


def test_deaths_act_on_every_stage_and_are_counted_from_all():
    flows = {"onset": "E -> I: 1e-9*E", "death": "E ->: 0.2*E"}
    end = ends(
        me.Model(flows=flows, stages={"E": 4}, initial={"E": 10}), 30_000, 3, 1, of=["E", "total(death)"]
    )
    assert_follows(end["total(death)"], stats.binom(10, -np.expm1(-0.6)))


# Everybody moves on by one stage a step, so the arrivals show where they were.
CONVEYOR = me.Model(
    flows={"onset": "E -> I: 1e3*E"}, stages={"E": 3}, parameters={"n": 10}, initial={"E": "n"}
)


def assert_dealt(arrivals, shares):
    assert_array_equal(arrivals.sum(axis=1), round(sum(shares)))
    assert (np.abs(arrivals - shares) < 1).all()
    assert (arrivals % 1 == 0).all()
    assert_allclose((arrivals - shares).mean(axis=0), 0, atol=2 / np.sqrt(len(arrivals)))


@pytest.mark.parametrize("people", [0, 1, 2, 9, 10, 10**10 + 1])
def test_people_are_dealt_out_to_the_stages_whole_and_evenly_on_average(people):
    arrivals = np.diff(courses(CONVEYOR.replace(n=people), 4000, 3, 1)["I"])
    assert_dealt(arrivals, [people / 3] * 3)
    for name in ("E", "n"):
        assert_array_equal(
            np.diff(courses(CONVEYOR, 50, 3, 1, vary={name: [people] * 50})["I"]), arrivals[:50]
        )
    assert run(CONVEYOR.replace(n=people), 1, 1, 1).start["E"] == people


@pytest.mark.parametrize(
    ("value", "shares"), [("E - 1", [2.5, 2.5, 0]), ("E + 1", [10 / 3, 10 / 3, 1 / 3]), (5, [5 / 3] * 3)]
)
def test_so_are_those_whom_an_event_adds_or_takes(value, shares):
    events = {"change": {"at": [1], "set": {"E": value}}}
    model = me.Model(**CONVEYOR.replace(n=9).to_dict() | {"events": events})
    assert_dealt(np.diff(courses(model, 4000, 4, 1)["I"])[:, 1:], shares)


def test_each_firing_deals_anew():
    events = {"import": {"every": 3, "set": {"E": "E + 1"}}}
    arrivals = np.diff(
        courses(me.Model(**CONVEYOR.replace(n=0).to_dict() | {"events": events}), 1, 9003, 1)["I"]
    )
    assert_dealt(arrivals.reshape(-1, 3)[1:], [1 / 3] * 3)


def test_a_rounded_history_keeps_its_stages():
    model = me.Model(
        flows={"arrival": "-> E: k", "onset": "E -> I: E/10"}, parameters={"k": 500}, stages={"E": 5}
    )
    past, model = me.simulate(model, [2]), model.replace(k=0)
    rounded = {name: round(past[name][0]) for name in model.states}
    found = ends(model, 200, 3, 0.002, history=past, initial=rounded)["I"].mean()
    assert found == pytest.approx(me.simulate(model, [3], history=past)["I"][0], rel=0.03)


def test_a_sum_of_windows_is_whole_too():
    model = me.Model(groups=3, flows={"arrival": "-> I: 4"}, initial={"I": [0, 0, 0]})
    weekly, total = courses(model, 200, 14, 1, of=["sum(window(arrival, 0, 7))*7", "sum(I)"]).values
    assert_array_equal(weekly[:, 7:], total[:, 7:] - total[:, :8])


def test_a_random_event_does_not_take_whom_a_flow_has_just_taken():
    events = {"isolation": {"rate": "0.1*I", "set": {"I": "I - 1", "Q": "Q + 1"}}}
    model = me.Model({"Q": 0}, flows={"recovery": "I -> R: I/5"}, initial={"I": 3}, events=events)
    assert_follows(ends(model, 10_000, 60, 0.02)["Q"], stats.binom(3, 1 / 3))


def test_memory_counts_the_people_who_moved():
    model = me.Model(flows=SEIR, stages={"E": 2}, initial=START, definitions={"cases": "onset"})
    of = [
        "I + R",
        "total(cases)",
        "7*window(onset, 0, 7)",
        "window(2*onset, 1, 3)",
        "erlang(onset, 4, 2)",
        "onset",
    ]
    ill, total, weekly, lagging, fading, rate = courses(model, 40, 30, 0.1, of=of).values
    assert_array_equal(total, ill - 10)
    past = np.pad(total, [(0, 0), (70, 0)])
    assert_array_equal(weekly, total - past[:, :-70])
    assert_array_equal(lagging, past[:, 60:-10] - past[:, 40:-30])
    first = second = 0
    for step, moved in enumerate(np.diff(total).T):
        first, second = first + 0.5 * (moved - 0.1 * first), second + 0.05 * (first - second)
        assert_allclose(fading[:, step + 1], second, rtol=1e-12)
    assert_allclose(
        rate * 1.5, np.round(rate * 1.5), atol=1e-12
    )  # outside memory it is the last stage's rate


def test_a_flow_is_told_from_its_rate_and_from_another_of_that_rate():
    flows = {"a": "I -> A: I", "b": "I -> B: I", "c": "-> C: 2", "d": "-> D: 2"}
    model = me.Model({"M": "a"}, flows=flows, initial={"I": 100})
    of = [
        "total(a)",
        "total(b)",
        "total(c)",
        "total(d)",
        "A",
        "B",
        "C",
        "D",
        "total(I)",
        "M",
        "total(2)",
        "I",
    ]
    found = courses(model, 50, 2, 0.25, of=of)
    assert_array_equal(found.values[:4], found.values[4:8])
    assert_allclose(found["total(I)"][:, 1:], 0.25 * found["I"][:, :-1].cumsum(axis=1))
    assert_array_equal(found["M"], found["total(I)"])
    assert (found["total(2)"][:, -1] == 4).all()


@pytest.mark.parametrize("tau", [0, 0.1, 2, 2.125])
def test_memory_of_a_delayed_flow_counts_the_people_who_moved_then(tau):
    model = me.Model(flows=SEIR, parameters={"tau": tau}, initial=START)
    found = courses(model, 40, 10, 0.25, of=["R", "total(recovery(t - tau))"])
    t, before = found.t, 2.0  # the rate of the history
    for recovered, total in zip(*found.values, strict=True):
        assert_allclose(
            total, np.interp(t - tau, [-9, *t], [-9 * before, *recovered]) + tau * before, atol=1e-12
        )


def test_delays_and_rates_that_differ_by_path_give_the_paths_of_single_runs():
    flows = SEIR | {"infection": "S -> E: b*S*I/500/(1 + window(onset, tau, tau + 2) + I(t - tau)/50)"}
    model = me.Model(flows=flows, parameters={"b": 1, "tau": 1}, initial=START)
    vary = {"b": np.tile([1, 2, 3.0], 12), "tau": np.tile([0, 1.3, 5], 12), "I": np.tile([10, 1, 4], 12)}
    together = ends(model, 36, 30, 0.25, vary=vary).values
    for path in range(3):
        alone = ends(model.replace({name: values[path] for name, values in vary.items()}), 36, 30, 0.25)
        assert_array_equal(together[:, path::3], alone.values[:, path::3])


def test_many_people_follow_the_equations_with_every_part_of_the_language():
    model = me.Model(
        {"closed": "0", "fear": "sum(I(t - 2))/sum(N) - fear/3"},
        groups=10,
        flows={
            "infection": "S -> E: q*(1 - 0.5*closed)/(1 + fear + news/1e7) * S*(C @ (I/N))",
            "onset": "E -> I: E/3",
            "recovery": "I -> R: min(I/5, 3e6)",
            "ageing": "R[0] -> R[1]: R[0]/20",
        },
        definitions={"news": "erlang(sum(onset), 10, 2)"},
        stages={"E": 2},
        events={"close": {"when": "7*window(sum(onset), 0, 7) > 2e7", "set": {"closed": 1}}},
        parameters={"q": 0.1, "C": np.random.default_rng(1).uniform(0, 2, (10, 10)), "N": [1e8] * 10},
        initial={"S": "N - 1e6", "I": 1e6},
    )
    end, exact = ends(model, 2, 30, 0.005), me.simulate(model, [30])
    assert_allclose(end.values[:, 0], [exact[name][0] for name in model.states], rtol=4e-3)
    assert (sum(end[name].sum(axis=1) for name in "SEIR") == 1e9).all()


@pytest.mark.parametrize("calculus", ["ito", "stratonovich", "stepwise"])
def test_a_continuous_state_takes_the_step_of_euler(calculus):
    keys = {"equations": {"M": "1 - M + 0.3*M*xi"}, "noise": ["xi"], "calculus": calculus}
    beside = me.Model(**keys, flows={"recovery": "I -> R: M*I"}, initial={"I": 20})
    alone = me.ensemble(me.Model(**keys), 100, 2, 0.05, seed=1, accuracy=np.inf)["end"]["M"]
    assert_allclose(ends(beside, 100, 2, 0.05)["M"], alone, rtol=1e-13)


def test_a_continuous_state_lands_on_zero_and_reads_the_counts():
    model = me.Model(
        {"M": "I/2 - M + sqrt(M)*xi"}, flows={"recovery": "I -> R: I"}, initial={"I": 3}, noise=["xi"]
    )
    found = run(model, 20_000, 3, 0.01)
    assert list(found.reached_zero) == ["M"]
    assert len(found.reached_zero["M"]) > 1000
    steps = np.arange(300)
    assert_mean(found["end"]["M"], 0.015 * np.exp(-0.01 * steps) @ 0.99 ** steps[::-1])


def test_events_move_whole_people():
    events = {
        "campaign": {"every": 2, "set": {"S": "S - floor(0.3*S)", "R": "R + floor(0.3*S)"}},
        "traveller": {"rate": 0.5, "set": {"I": "I + 1", "seen": "seen + 1"}},
        "rounding": {"at": [3], "set": {"I": "I + 0.07*n", "seen": "seen + 7"}},
    }
    model = me.Model({"seen": 0}, {"n": 100}, START, flows=SEIR, stages={"I": 3}, events=events)
    found = courses(model, 5000, 6, 0.25)
    assert (found.values % 1 == 0).all()
    assert found.values.min() == 0
    assert_array_equal(found.values[:4].sum(axis=0), 500 + found["seen"])
    assert_follows(found["seen"][:, -1] - 7, stats.poisson(3))


def test_a_history_may_be_fractional_and_brings_its_memory():
    flows = {"birth": "-> S: 10.1", "leaving": "S ->: S/(2 + erlang(leaving_rate, 3, 1)/10 + S(t - 1)/100)"}
    model = me.Model(flows=flows, definitions={"leaving_rate": "birth"})
    (rest,) = me.equilibria(model)
    found = courses(
        model, 1, 1, 0.5, of=["S", "S(t - 1)", "erlang(birth, 3, 1)"], history=rest, initial={"S": 30}
    )
    assert_allclose(found.values[:, 0, 0], [30, rest["S"], 10.1])
