"""Compiles what the adaptive solver calls, once for each system of equations."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from mediaepi.compiler.function import Function
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.system import System
from mediaepi.simulation.trajectories.gauges import factors_of, gauges_of
from mediaepi.simulation.trajectories.state_switches import guard_rates, hold_switches
from mediaepi.simulation.trajectories.term_sizes import arithmetic_sizes, term_sizes
from mediaepi.simulation.trajectories.time_switches import END, START, time_switches
from mediaepi_kernels.adaptive.program import Program


class Compiled(NamedTuple):
    """The program's addresses are valid while `functions` lives."""

    program: Program
    functions: dict[str, Function]


@lru_cache(maxsize=128)
def compiled_for(system: System, zero_delays: tuple[int, ...] = ()) -> Compiled:
    """Leaves out the delays at the positions `zero_delays`, so a solution can slide on their switches."""
    switching, size = _without_delays(system, zero_delays), len(system.states)
    drift, held = switching[:size], hold_switches(switching)
    conditions, held = held.equations[size:], replace(held, equations=held.equations[:size])
    sharp, smooth = time_switches(switching)
    phases, others = gauges_of(held.equations, held.guards)
    gaps, factors = factors_of(others)
    inputs: list[Node | Sequence[Node]] = [
        TIME,
        system.states,
        system.lag_nodes,
        [*system.parameters, *held.modes],
    ]
    functions = {
        "held": Function(inputs, held.equations),
        "rounding": Function(inputs, term_sizes(held.equations)),
    }
    if held.modes:
        slopes = [graph.symbol("slope", index) for index in range(len(system.states))]
        functions["unheld"] = Function([TIME, system.states, system.lag_nodes, system.parameters], drift)
        functions["guards"] = Function(inputs, [*held.guards, *term_sizes(held.guards)])
        functions["guard_rates"] = Function([*inputs, slopes], guard_rates(held, system.states, slopes))
    if sharp or smooth:
        ends = [end for pair in (*sharp, *smooth) for end in pair]
        functions["enclosure"] = Function([START, END, system.parameters], ends)
    if gauges := [*phases, *others]:
        readings = [gauge.value for gauge in gauges] + [gauge.unit for gauge in gauges]
        functions["gauge_readings"] = Function(inputs, readings + gaps + factors)
        functions["noise"] = Function(inputs, arithmetic_sizes(held.equations))
    if events := system.certain_events:
        given, waiting = [graph.symbol("event", index) for index in range(len(events))], iter(conditions)
        pairs = list(zip(events, given, strict=True))
        triggers = [event.time_after(last) if event.is_timed else next(waiting) for event, last in pairs]
        after = list(system.states)
        for event, fires in pairs:
            for state, value in event.sets.items():
                after[state] = graph.apply("where", fires, value, after[state])
        functions |= {
            "triggers": Function([*inputs, given], triggers),
            "jump": Function([*inputs, given], after),
        }
    program = Program(
        lags=tuple((lag.state, lag.delay) for lag in system.lags),
        operations=len(graph.walk(system.drift)),
        modes=len(held.modes),
        switches=len(sharp) + len(smooth),
        sharp_switches=len(sharp),
        gauges=len(gauges),
        phases=len(phases),
        factors=len(gaps) + len(factors),
        gaps=len(gaps),
        timed=tuple(event.is_timed for event in events),
        **{name: function.address for name, function in functions.items()},
    )
    return Compiled(program, functions)


@lru_cache(maxsize=128)
def delays_in_switches(system: System) -> tuple[int, ...]:
    """The positions of the delays that a switch on the states reads."""
    read = set(graph.leaves(hold_switches(_without_delays(system, ())).guards))
    return tuple(sorted({lag.delay for lag in system.lags if lag.node in read}))


def _without_delays(system: System, delays: Collection[int]) -> list[Node]:
    """The drift, and then the conditions of the events."""
    conditions = [event.terms[0] for event in system.events if event.trigger == "when"]
    present = {lag.node: system.states[lag.state] for lag in system.lags if lag.delay in delays}
    now = {TIME - system.delays[delay]: TIME for delay in delays}
    return graph.substitute([*system.drift, *conditions], present | now)
