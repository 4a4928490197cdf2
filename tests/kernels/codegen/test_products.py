"""The product of a matrix and a vector, from the graph to machine code."""

import ctypes
import math

import numpy as np
import pytest

import mediaepi as me
from mediaepi.compiler import tapes
from mediaepi.compiler.function import Function
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional, jacobian
from mediaepi.model.expressions.functions import FUNCTIONS
from mediaepi.model.expressions.graph import TIME, ZERO
from mediaepi.simulation.trajectories.term_sizes import arithmetic_sizes, term_sizes
from mediaepi.simulation.trajectories.time_switches import END, START, time_switches
from mediaepi_kernels.codegen import steps
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.tape import LANES, WORKSPACE, Loop, Place

N = 13
STATES, ENTRIES = list(map(graph.state, range(N))), list(map(graph.parameter, range(N * N)))
RNG = np.random.default_rng(1)
C, X = RNG.normal(size=(N, N)), RNG.normal(size=N)


def times(vector, entries=ENTRIES):
    return [graph.dot(entries[i * N : (i + 1) * N], vector) for i in range(N)]


def values_of(nodes):
    return np.array(graph.evaluate(nodes, dict(zip([*STATES, *ENTRIES], [*X, *C.flat], strict=True))))


def test_only_a_long_and_dense_product_of_states_is_one_node():
    row = ENTRIES[:N]
    assert graph.dot(row, STATES).op == "dot"
    assert graph.dot(row[:8], STATES[:8]).op == graph.dot(row, [TIME * p for p in row]).op == "add"
    assert graph.dot(row, [ZERO] * (N - 1) + STATES[:1]) is row[-1] * STATES[0]
    plain = graph.without_dots(times(times(STATES)))
    assert "dot" not in {node.op for node in graph.walk(plain)}
    for nodes in (plain, times(times(STATES))):
        np.testing.assert_allclose(values_of(nodes), C @ C @ X, rtol=1e-12)


def test_derivatives():
    product = times([x * x for x in STATES])
    assert jacobian(times(STATES), STATES)[2] == ENTRIES[2 * N : 3 * N]
    np.testing.assert_allclose([values_of(row) for row in jacobian(product, STATES)], 2 * C * X)
    scaled = directional(product, {leaf: leaf for leaf in (*STATES, *ENTRIES)})
    np.testing.assert_allclose(values_of(scaled), 3 * C @ X**2)


def test_scalar_code_and_sizes_that_do_not_cancel():
    product, transposed = times(STATES), [ENTRIES[j * N + i] for i in range(N) for j in range(N)]
    outputs = [
        *product,
        *times(STATES, transposed),
        *times(STATES, [entry + 1 for entry in ENTRIES]),
        *term_sizes(product),
        *arithmetic_sizes(product),
        graph.dot(STATES, STATES),
        graph.apply("floor", STATES[0]),
    ]
    sizes = np.abs(C) @ np.abs(X)
    wanted = [*C @ X, *C.T @ X, *(C + 1) @ X, *sizes, *sizes, X @ X, np.floor(X[0])]
    np.testing.assert_allclose(Function([STATES, ENTRIES], outputs)(X, C.ravel()), wanted, rtol=1e-12)


def test_a_switch_is_found_through_a_product_of_clocks():
    clocks = graph.substitute(times(STATES), {x: graph.symbol("start", x.value) + TIME for x in STATES})
    (pair,), _ = time_switches([graph.apply("lt", clocks[0], 1)])
    inputs = dict(zip(ENTRIES, np.abs(C).flat, strict=True)) | {graph.symbol("start", i): 0 for i in range(N)}
    edges = np.array([0, 0.99, 1.01, 2]) / np.abs(C[0]).sum()
    low, high = graph.evaluate(pair, inputs | {START: edges[:-1], END: edges[1:]})
    assert list(low != high) == [False, True, False]


@pytest.mark.parametrize("layout", ["packed", "uniform", "by lane"])
def test_the_loop_of_steps_gives_each_lane_the_same_at_any_width(layout, monkeypatch):
    first = 5 + N
    place_of = {
        "packed": lambda k: Place(WORKSPACE, first + k // LANES, True, k % LANES),
        "uniform": lambda k: Place(WORKSPACE, first + k, True),
        "by lane": lambda k: Place(WORKSPACE, first + k),
    }[layout]
    places = {x: Place(WORKSPACE, 5 + x.value) for x in STATES} | {p: place_of(p.value) for p in ENTRIES}
    ends = [y + ENTRIES[40] for y in times(times(STATES))]
    tape = tapes.record(places, list(zip(ends, map(places.get, STATES), strict=True)), banks=2, lanewise=True)
    assert [step.op for step in tape.instructions].count("product") == 2
    assert len(tape.instructions) < 6 * N < tapes.cost_of(tape)

    matrices = C[..., None] * (np.linspace(1, 2, LANES) if layout == "by lane" else np.ones(LANES))
    start = np.full((first + N * N, LANES), np.nan)
    start[5:first] = wanted = X[:, None] + np.arange(LANES)
    for place, entry in zip(map(place_of, range(N * N)), matrices.reshape(-1, LANES), strict=True):
        start[place.slot, place.offset if place.uniform else ...] = entry[0] if place.uniform else entry
    for _ in range(2):
        wanted = np.einsum("ijl,jkl,kl->il", matrices, matrices, wanted) + matrices.reshape(-1, LANES)[40]

    def kernel(library, *args):
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(args))(library.address("kernel"))(*args)

    alone, clock = start.copy(), np.arange(3.0)
    for _ in range(2):
        kernel(tapes.load(tape), alone.ctypes.data, 0)
    np.testing.assert_allclose(alone[5:first], wanted, rtol=1e-9)
    monkeypatch.setattr(tapes, "cached", lambda key, build: build())
    for registers, most in ((1, 10**6), (2, 0), (4, 10**6)):
        monkeypatch.setattr(steps, "lanes_in_flight", lambda _, n=registers: n * cpu().doubles_per_register)
        monkeypatch.setattr(tapes, "_MOST_OPTIMISED_INSTRUCTIONS", most)
        tapes._load.cache_clear()
        library, rows = tapes.load(Loop(tape, None, (), (), (), 0, (), 4)), start.copy()
        kernel(library, rows.ctypes.data, 0, clock.ctypes.data, 0, 0, 0, 2)
        np.testing.assert_array_equal(rows[5:first], alone[5:first])


@pytest.mark.parametrize("force", ["I{}", "I{}(t - 1)", "I{}*(t < 2 + {}/9)", "min(I{}, 20)", "c{}*clock"])
def test_a_model_runs_as_it_does_with_its_products_written_out(force, monkeypatch):
    def run(name, build):
        monkeypatch.setitem(FUNCTIONS, name, (1, math.inf, lambda i, *x: build(times(x))[int(i.value)]))
        vector = ", ".join(force.format(j, j) for j in range(N))
        equations = {"clock": "1"}
        for i in range(N):
            new = f"S{i}*{name}({i}, {vector})/1000"
            flow = f"({new} + sqrt({new})*xi{i})"
            equations |= {f"S{i}": f"-{flow}", f"I{i}": f"{flow} - I{i}/5"}
        model = me.Model(
            equations,
            {f"c{k}": abs(entry) / 5 for k, entry in enumerate(C.flat)},
            noise=[f"xi{i}" for i in range(N)],
            initial={f"{kind}{i}": count for i in range(N) for kind, count in (("S", 500), ("I", 3))},
        )
        paths = me.ensemble(model, 4, 4, 0.05, seed=1, accuracy=math.inf, record={"end": me.Final()})
        return me.simulate(model, [0, 4]).values, [paths["end"][state] for state in model.states]

    for looped, plain in zip(run("looped", list), run("plain", graph.without_dots), strict=True):
        np.testing.assert_allclose(looped, plain, rtol=1e-6)
