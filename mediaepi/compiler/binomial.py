"""One step in whole people, as expressions: the Euler-multinomial scheme (Bretó, He, Ionides and King 2009).

Its weak order is 1. A rate that is negative or not finite becomes NaN, which a draw passes on to the states.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from mediaepi.compiler.landing import Landing, Step
from mediaepi.compiler.schemes import STEP, euler, lag_at_end, within_step
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import ZERO, Node, apply
from mediaepi.model.language.flows import Flow
from mediaepi.model.language.people import People, gamma_factor, moved
from mediaepi.model.language.rewrites import without_negative_rounding
from mediaepi.model.system import System
from mediaepi_kernels.codegen.tape import FLOW_STREAMS

OVERDRAWN = graph.symbol("overdrawn")
"""0, or 1 + the position of a flow that has asked for people when its source was empty."""

_CROWD = 2.0**100  # a Poisson number is a binomial one from so many, to rounding


def streams_of(inputs: Iterable[Node]) -> dict[Node, int]:
    """The stream of each uniform number. It follows from a name, so adding a flow changes no other's."""
    leaves = [leaf for leaf in inputs if leaf.op == "symbol" and leaf.value[0] == "draw"]
    found: dict[int, Node] = {}
    for leaf in sorted(leaves, key=lambda leaf: leaf.value):
        place = int.from_bytes(hashlib.sha256(leaf.value[1].encode()).digest()[:4])
        while (stream := FLOW_STREAMS[place % len(FLOW_STREAMS)]) in found:
            place += 1
        found[stream] = leaf
    return {leaf: stream for stream, leaf in found.items()}


def step(system: System, people: People, calculus: str, landing: Landing) -> Step:
    """`landing` is that of `system.continuous`."""
    factors = {name: _gamma_factor(system, slopes) for name, slopes in people.noises.items()}
    ends, landed = euler(system.continuous, calculus, landing)
    for state, change in people.tallies.items():
        ends[state] = system.states[state] + change

    by_name: dict[str, Node] = defaultdict(lambda: ZERO)
    for flow, count in _draws(system, people, factors):
        if not flow.is_within_stay:
            by_name[flow.name] += count
        if flow.source is not None:
            ends[flow.source] -= count
        if flow.target is not None:
            ends[flow.target] += count

    counts = {graph.flow(flow.name): by_name[flow.name] for flow in people.flows}
    lags = {lag.node: lag for lag in system.lags}
    for leaf, past in people.pasts.items():
        counts[leaf] = (
            lag_at_end(lags[past]) + within_step(system, lags[past]) * by_name[leaf.value[0]] - past
        )
    values = {gamma_factor(name): factor for name, factor in factors.items()}
    for leaf, count in counts.items():
        values |= {moved(leaf): count, leaf: count / STEP}
    found = graph.substitute([*ends, *landed], values)
    return Step(found[: len(ends)], found[len(ends) :])


def overdrafts(system: System, people: People) -> dict[Node, Node]:
    """The new value of `OVERDRAWN`, if there is a rate that is no plain multiple of its source."""
    mark = OVERDRAWN
    for position, flow in enumerate(people.flows):
        if flow.source is not None and flow.hazard is None:
            asks = apply("lt", 0, *system.without_noise([flow.rate]))
            mark = apply("where", apply("eq", system.states[flow.source], 0) * asks, position + 1, mark)
    return {} if mark is OVERDRAWN else {OVERDRAWN: mark}


def _uniform(name: str) -> Node:
    return graph.symbol("draw", name)


def _gamma_factor(system: System, slopes: Mapping[Node, Node]) -> Node:
    """White noise would give the rate's integral over a step the relative variance sum(slope^2)/STEP."""
    names = sorted(system.noise_names[noise.value] for noise in slopes)
    shape = STEP / graph.total(slope * slope for slope in slopes.values())
    return apply("gamma", shape, _uniform(f"noise {' '.join(names)}"))


def _draws(system: System, people: People, factors: Mapping[str, Node]) -> list[tuple[Flow, Node]]:
    """Each flow with the people who take it."""
    rates = without_negative_rounding(
        system.without_noise([_intensity(system, flow) for flow in people.flows])
    )
    arrivals: list[tuple[Flow, Node]] = []
    exits: dict[int, dict[Flow, Node]] = defaultdict(dict)
    for flow, rate in zip(people.flows, rates, strict=True):
        if rate is ZERO:
            continue
        amount = STEP * _sound(rate) * factors.get(flow.name, 1)
        if flow.source is None:
            chance = amount * (1 / _CROWD)
            arrivals.append((flow, apply("binomial", _CROWD, chance, chance, _uniform(flow.name))))
            continue
        # Within a stay, it makes no difference by which flow people will end it.
        own = exits[flow.source]
        flow = next((other for other in own if other.is_within_stay and flow.is_within_stay), flow)
        own[flow] = own.get(flow, ZERO) + amount
    return arrivals + [pair for source, own in exits.items() for pair in _leavers(system, source, own)]


def _sound(rate: Node) -> Node:
    not_negative = apply("where", apply("le", 0, rate), rate, math.nan)
    return apply("where", apply("lt", rate, math.inf), not_negative, math.nan)


def _intensity(system: System, flow: Flow) -> Node:
    """The rate of arrivals, or the hazard of an exit."""
    return flow.rate if flow.source is None else flow.hazard or flow.rate / system.states[flow.source]


def _leavers(system: System, source: int, hazards: Mapping[Flow, Node]) -> list[tuple[Flow, Node]]:
    """The multinomial law: each flow draws a binomial number from those whom the earlier ones have left."""
    if len(hazards) == 1:
        (hazard,) = hazards.values()
        laws = [(-apply("expm1", -hazard), hazard)]
    else:
        total, laws = graph.total(hazards.values()), []
        # The chances of the exits are to that of staying as their hazards are to this.
        others = apply("where", apply("eq", total, 0), 1, total / apply("expm1", total))
        for hazard in reversed(list(hazards.values())):
            laws.insert(0, (hazard / (hazard + others), apply("log1p", hazard / others)))
            others = hazard + others
    left, found = system.states[source], []
    for flow, law in zip(hazards, laws, strict=True):
        count = apply("binomial", left, *law, _uniform(f"{flow.name} from {system.state_names[source]}"))
        found.append((flow, count))
        left = left - count
    return found
