"""One model, written in equivalent ways, gives the same answers."""

import re
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mediaepi as me

pytestmark = pytest.mark.filterwarnings("ignore:the equilibria are not isolated")


def drawn(rng, kind):
    """An SEIR model with delayed news, as keys. People are born and die, lose their immunity, or neither."""
    values = dict(
        zip("bkghd", rng.uniform([0.6, 0.5, 0.15, 0.005, 0.2], [1, 2, 0.25, 0.02, 0.8]), strict=True)
    )
    values |= {"m": rng.uniform(0.01, 0.03) * (kind == "open"), "tau": rng.uniform(2, 4)}
    values["w"] = rng.uniform(0.01, 0.03) * (kind != "single")
    equations = {
        "S": "-new" + " + m - m*S" * (kind == "open") + " + w*R" * (kind != "single"),
        "E": "new - k*E - m*E",
        "I": "k*E - g*I - m*I",
        "R": "g*I" + " - (w + m)*R" * (kind != "single"),
        "M": "d*(I(t - tau) - M)",
    }
    people = rng.dirichlet([20, 1, 1, 2])
    return {
        "equations": equations,
        "parameters": values,
        "initial": {**dict(zip("SEIR", people, strict=True)), "M": 0.0},
        "definitions": {"new": "b*S*I/(1 + (M/h)^3)"},
        "infections": {"E": "new", "I": "0"},
    }


def rewritten(keys, change):
    return keys | {
        key: {n: change(text) for n, text in keys[key].items()} for key in ("equations", "definitions")
    }


def in_other_units(keys, rng):
    units = dict(zip(keys["equations"], 10 ** rng.uniform(-4, 7, 5), strict=True))
    keys = rewritten(
        keys, lambda text: re.sub(r"\b([SEIRM])\b(\(t - tau\))?", lambda m: f"({m[0]}/{units[m[1]]})", text)
    )
    for key in ("equations", "infections"):
        keys[key] = {name: f"{units[name]}*({text})" for name, text in keys[key].items()}
    return keys | {"initial": {name: units[name] * x for name, x in keys["initial"].items()}}, units["S"], 1


def in_other_time(keys, rng):
    unit = 10 ** rng.uniform(-2, 3)
    values = {
        name: x if name == "h" else x / unit if name == "tau" else x * unit
        for name, x in keys["parameters"].items()
    }
    return keys | {"parameters": values}, 1, unit


def in_another_order(keys, rng):
    return keys | {"equations": {name: keys["equations"][name] for name in rng.permutation([*"SEIRM"])}}, 1, 1


def with_counters(keys, rng):
    rates = rng.permutation(["new", "k*E", "g*I", "I(t - 2)"])[:2]
    return keys | {"equations": {"C": rates[0], **keys["equations"], "D": rates[1]}}, 1, 1


def with_the_total_as_a_state(keys, rng):
    equations = {name: text for name, text in keys["equations"].items() if name != "R"}
    initial = {name: x for name, x in keys["initial"].items() if name != "R"}
    keys = keys | {"equations": equations | {"N": "m - m*N"}, "initial": initial | {"N": 1}}
    return rewritten(keys, lambda text: text.replace("R", "(N - S - E - I)")), 1, 1


def with_the_total_besides(keys, rng):
    return (
        keys
        | {
            "equations": keys["equations"] | {"N": "m - m*(S + E + I + R)"},
            "initial": keys["initial"] | {"N": 1},
        },
        1,
        1,
    )


WAYS = [
    in_other_units,
    in_other_time,
    in_another_order,
    with_counters,
    with_the_total_as_a_state,
    with_the_total_besides,
]


def answers(keys, unit, rate, kind):
    model = me.Model(**keys)
    found = {"R0": me.r0(model), "S": me.simulate(model, [40 / rate])["S"][0] / unit}
    if kind == "single":
        return found | {"final size": me.final_size(model, "S") / unit}
    free, endemic = me.equilibria(model)
    roots = me.roots(model, at={"S": 1.1 * endemic["S"], "I": 0.9 * endemic["I"]}, count=8)
    hopf = me.hopf_points(model, "tau", (0, 40 / rate))[0]
    return found | {
        "free": free["S"] / unit,
        "endemic": endemic["S"] / unit,
        "stable": float(endemic.stable),
        "root": roots[roots.imag > 0][0] / rate,
        "critical delay": me.critical_delay(model, "tau") * rate,
        "Hopf point": hopf.value * rate,
        "swing": hopf.amplitude(hopf.value * (1 - 0.01 * np.sign(hopf.l1)))["S"] / unit,
    }


@cache
def plain(seed, kind):
    keys = drawn(np.random.default_rng(seed), kind)
    return keys, answers(keys, 1, 1, kind)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["open", "closed", "single"] * 2)))
def test_the_same_answers(seed, kind, way):
    keys, wanted = plain(seed, kind)
    found = answers(*way(keys, np.random.default_rng(seed)), kind)
    assert found == pytest.approx(wanted, rel=1e-6)
    b, k, g, m = (keys["parameters"][name] for name in "bkgm")
    share = 1 - keys["initial"]["R"] * (kind == "single")
    assert_allclose(found["R0"], share * b * k / (k + m) / (g + m))
