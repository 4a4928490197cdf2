"""One step of each method, as expressions of the state, the delayed values and the noise.

In these expressions a noise leaf stands for a number that `NOISE_SCALE` turns into a Wiener increment.
"""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mediaepi.model import graph
from mediaepi.model.derivatives import directional
from mediaepi.model.graph import TIME, ZERO, Node, apply
from mediaepi.model.system import Lag, System

STEP, NOISE_SCALE, END_TIME = graph.symbol("step"), graph.symbol("noise scale"), graph.symbol("end time")

_NUDGE = 4 * sys.float_info.epsilon


def lag_at_end(lag: Lag) -> Node:
    """The delayed value for the end of the step; the present state if the delay is shorter than the step."""
    return graph.symbol("lag at end", lag.state, lag.delay)


class _Field(NamedTuple):
    """Over one step the states change by STEP * (`rates` + `kicks`), to first order."""

    rates: Sequence[Node]
    kicks: Sequence[Node]


def _field(system: System, calculus: str) -> _Field:
    held = {noise: NOISE_SCALE / STEP * noise for noise in system.noises}  # dW/dt
    if calculus == "stepwise":
        return _Field(graph.substitute(system.equations, held), [ZERO] * len(system.states))
    kicks = [
        graph.total(slope * held[noise] for slope, noise in zip(row, system.noises, strict=True))
        for row in system.diffusion
    ]
    return _Field(system.drift, kicks)


def _is_instant(system: System, lag: Lag) -> Node:
    return apply("eq", system.delays[lag.delay], 0)


def _ito_correction(system: System) -> list[Node]:
    """What a Stratonovich drift gains in Ito's calculus. A delayed state counts only at zero delay."""
    correction = [ZERO] * len(system.states)
    for column in zip(*system.diffusion, strict=True):
        direction = {
            state: slope for state, slope in zip(system.states, column, strict=True) if slope is not ZERO
        }
        for lag in system.lags:
            if column[lag.state] is not ZERO:
                direction[lag.node] = _is_instant(system, lag) * column[lag.state]
        correction = [a + 0.5 * b for a, b in zip(correction, directional(column, direction), strict=True)]
    return correction


def euler(system: System, calculus: str) -> list[Node]:
    """Euler-Maruyama: order 1 in the drift, weak order 1, strong order 1/2."""
    rates, kicks = _field(system, calculus)
    if calculus == "stratonovich":
        rates = [rate + extra for rate, extra in zip(rates, _ito_correction(system), strict=True)]
    return [x + STEP * (rate + kick) for x, rate, kick in zip(system.states, rates, kicks, strict=True)]


def heun(system: System, calculus: str) -> list[Node]:
    """The explicit trapezoidal rule: order 2 in the drift, and weak order 2 for additive noise.

    The second value of the diffusion decides the calculus. Stratonovich's takes it at the predictor.
    Ito's takes it where the drift alone leads, which does not depend on this step's increment.
    """
    field = _field(system, calculus)
    # Both stages look just inside the step, so a switch in t that lies on the grid costs no order.
    start = {TIME: TIME * (1 + _NUDGE) + sys.float_info.min}
    rates, kicks = (graph.substitute(nodes, start) for nodes in field)
    drifted = [STEP * rate for rate in rates]
    moved = [STEP * (rate + kick) for rate, kick in zip(rates, kicks, strict=True)]

    def at_end(changes: Sequence[Node], lag_changes: Sequence[Node]) -> dict[Node, Node]:
        point = {TIME: END_TIME * (1 - _NUDGE)}
        point |= {x: x + change for x, change in zip(system.states, changes, strict=True)}
        for lag in system.lags:
            within = apply("max", 1 - system.delays[lag.delay] / STEP, 0)
            point[lag.node] = lag_at_end(lag) + within * lag_changes[lag.state]
        return point

    noisy_point = at_end(moved if calculus == "stratonovich" else drifted, drifted)
    if calculus == "stratonovich":
        for lag in system.lags:
            noisy_point[lag.node] += _is_instant(system, lag) * STEP * kicks[lag.state]
    end_rates = graph.substitute(field.rates, at_end(moved, moved))
    end_kicks = graph.substitute(field.kicks, noisy_point)
    return [
        x + 0.5 * STEP * (rate + end_rate + (2 * kick if end_kick is kick else kick + end_kick))
        for x, rate, end_rate, kick, end_kick in zip(
            system.states, rates, end_rates, kicks, end_kicks, strict=True
        )
    ]


METHODS: dict[str, Callable[[System, str], list[Node]]] = {"euler": euler, "heun": heun}
