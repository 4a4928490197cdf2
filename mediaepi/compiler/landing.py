"""Lets a step that the noise would take through a wall land on it, as expressions of that step.

The step's noise is scaled down until it moves the amount by no more than the drift has left of it. A noise is
scaled alike in all the states that it trades between, which keeps their totals. It is scaled alike upwards
and downwards, which keeps the mean: to cut off only the falls would add people whenever a path is near zero.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from mediaepi.compiler.overdrafts import refunded, refunds_of
from mediaepi.compiler.walls import Wall, roots_in
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import ZERO, Node, apply
from mediaepi.model.language.rewrites import with_empty_shares
from mediaepi.model.system import System

_ROUNDING = 1e-12  # of the terms that an amount is the sum of: less than this is 0
_CLOSE = 4  # standard deviations of the noise of a step

Kicks = Mapping[tuple[int, int], Node]
"""What a noise adds to a state over the step, by the positions of the state and the noise."""


class Step(NamedTuple):
    """The states at the end of a step, and for each wall whether they landed on it."""

    ends: list[Node]
    landed: list[Node]


class _Channel(NamedTuple):
    """A noise, with the states in which it is scaled together."""

    noise: int
    states: tuple[int, ...]


class _Approach(NamedTuple):
    """How the noise of a step moves the amount of one wall.

    Attributes:
        pushes: By each channel.
        gross: The sum of their sizes.
        room: What the drift alone leaves of the amount.
        slack: The amount's rounding.
        is_near: Whether the pushes could use up the room. Never where the drift itself crosses the wall.
    """

    pushes: dict[_Channel, Node]
    gross: Node
    room: Node
    slack: Node
    is_near: Node


class Landing:
    """Without walls it changes no expression. `entries` are the keys of the kicks that it needs."""

    def __init__(self, system: System, walls: Sequence[Wall]) -> None:
        self._states, self.walls = system.states, walls
        self._refunds = refunds_of(system, [wall.amount.value for wall in walls if wall.amount.op == "state"])
        walled = {state for wall in walls for state in wall.slopes}
        channels = _channels(system) if walls else []
        self._channels = [channel for channel in channels if not walled.isdisjoint(channel.states)]
        self.entries = [(state, channel.noise) for channel in self._channels for state in channel.states]

    def rounded(self, nodes: Sequence[Node]) -> list[Node]:
        """As the equations read on a wall.

        A difference such as N - I - R can land only to rounding, so there it is 0. So is a quotient such as
        S*I/(S + I), once nobody is left.
        """
        if not self.walls:
            return list(nodes)
        differences = {
            wall.amount: apply("where", apply("lt", _size(wall.amount), self._rounding(wall)), 0, wall.amount)
            for wall in self.walls
            if wall.amount.op != "state"
        }
        return graph.substitute(with_empty_shares(nodes), differences)

    def refund(
        self, ends: Sequence[Node], kicks: Kicks, stages: Sequence[Mapping[Node, Node]], step: Node
    ) -> list[Node]:
        """Cuts the delayed outflows that would pass a wall. `stages` are where the step read the drift."""
        for state, rates in self._refunds.items():
            by_stage = [graph.substitute(self.rounded(rates), stage) for stage in stages]
            refund = [step / len(stages) * graph.total(parts) for parts in zip(*by_stage, strict=True)]
            noise = graph.total(kick for (target, _), kick in kicks.items() if target == state)
            ends = refunded(ends, state, noise, refund)
        return list(ends)

    def land(self, ends: Sequence[Node], kicks: Kicks) -> Step:
        """`ends` include the whole of the `kicks`."""
        approaches = [self._approach(wall, ends, kicks) for wall in self.walls]
        return self._scaled(ends, kicks, approaches, _shares(approaches))

    def avoid(self, ends: Sequence[Node], kicks: Kicks) -> list[Node]:
        """Leaves out the noise that `land` would scale. Its sign then has no effect on a later stage."""
        approaches = [self._approach(wall, ends, kicks) for wall in self.walls]
        shares = {channel: apply("eq", share, 1) for channel, share in _shares(approaches).items()}
        return self._scaled(ends, kicks, approaches, shares).ends

    def closeness(self, spreads: Kicks) -> Kicks:
        """Whether each kick acts on a wall within its reach. `spreads` are their standard deviations."""
        close: dict[_Channel, Node] = {}
        for wall in self.walls:
            pushes = self._pushes(wall, spreads)
            variance = graph.total(push * push for push in pushes.values())
            is_close = apply("lt", wall.amount * wall.amount, _CLOSE**2 * variance)
            for channel, push in pushes.items():
                close[channel] = apply(
                    "where", apply("where", push, is_close, 0), 1, close.get(channel, ZERO)
                )
        return {(state, channel.noise): close[channel] for channel in close for state in channel.states}

    def _scaled(
        self, ends: Sequence[Node], kicks: Kicks, approaches: list[_Approach], shares: dict[_Channel, Node]
    ) -> Step:
        ends = list(ends)
        for channel, share in shares.items():
            for state in channel.states:
                ends[state] += (share - 1) * kicks[state, channel.noise]
        landed = []
        for wall, approach in zip(self.walls, approaches, strict=True):
            landed.append(apply("lt", _size(self._amount_at(wall, ends)), approach.slack))
            if len(wall.slopes) == 1:
                (state,) = wall.slopes
                ends[state] = apply("where", landed[-1], _place_of(wall), ends[state])
        return Step(ends, landed)

    def _amount_at(self, wall: Wall, point: Sequence[Node]) -> Node:
        return graph.substitute([wall.amount], {self._states[i]: point[i] for i in wall.slopes})[0]

    def _rounding(self, wall: Wall) -> Node:
        terms = [slope * self._states[state] for state, slope in wall.slopes.items()]
        return _ROUNDING * graph.total(map(_size, terms))

    def _pushes(self, wall: Wall, kicks: Kicks) -> dict[_Channel, Node]:
        pushes = {}
        for channel in self._channels:
            parts = [wall.slopes[i] * kicks[i, channel.noise] for i in channel.states if i in wall.slopes]
            if len(parts) == 1:
                pushes[channel] = parts[0]
            elif parts:  # a flow between I and R does not move N - I - R
                net, rounding = graph.total(parts), _ROUNDING * graph.total(map(_size, parts))
                pushes[channel] = apply("where", apply("lt", _size(net), rounding), 0, net)
        return pushes

    def _approach(self, wall: Wall, ends: Sequence[Node], kicks: Kicks) -> _Approach:
        pushes = self._pushes(wall, kicks)
        gross = graph.total(map(_size, pushes.values()))
        slack = _ROUNDING * gross
        if wall.amount.op != "state":
            slack += apply("where", gross, self._rounding(wall), 0)
        room = self._amount_at(wall, ends) - graph.total(pushes.values())
        is_near = apply("where", apply("lt", -slack, room), apply("lt", room, gross), 0)
        return _Approach(pushes, gross, apply("max", room, 0), slack, is_near)


_size: Callable[[Node], Node] = partial(apply, "abs")


def _place_of(wall: Wall) -> Node:
    """The value of its one state. The operations are undone in turn, so that 1 - I/N gives exactly N."""
    moving, node, value = graph.of_states([wall.amount]), wall.amount, ZERO
    while node.args:
        a, b = node.args[0], node.args[-1]
        if node.op == "dot" or (node.op != "neg" and a in moving and b in moving):
            at_zero = graph.substitute([wall.amount], {leaf: ZERO for leaf in moving if not leaf.args})[0]
            return 0 - at_zero / graph.total(wall.slopes.values())
        node, op, other = (a, node.op, b) if a in moving else (b, node.op, a)
        if op == "sub":
            value = value + b if node is a else a - value
        else:
            value = {"neg": -value, "add": value - other, "mul": value / other, "div": value * other}[op]
    return value


def _shares(approaches: Sequence[_Approach]) -> dict[_Channel, Node]:
    """How much of each channel's noise the step takes."""
    near: dict[_Channel, list[Node]] = defaultdict(list)
    for approach in approaches:
        for channel, push in approach.pushes.items():
            near[channel].append(apply("where", push, approach.is_near, 0))
    shares: dict[_Channel, Node] = {}
    for pushes, gross, room, _, is_near in approaches:
        # Pushes that cancel cannot be relied on if another wall may scale one of them. The gross always can.
        rivals = [graph.total(near[channel]) for channel in pushes if len(near[channel]) > 1]
        is_crowded = apply("lt", 1, reduce(partial(apply, "max"), rivals)) if rivals else ZERO
        reach = apply("where", is_crowded, gross, _size(graph.total(pushes.values())))
        share = apply("where", apply("where", is_near, apply("lt", room, reach), 0), room / reach, 1)
        for channel, push in pushes.items():
            own = apply("where", push, share, 1)
            shares[channel] = apply("min", shares[channel], own) if channel in shares else own
    return shares


def _channels(system: System) -> list[_Channel]:
    """Terms of one noise that have no state in common cannot cancel in a total, so they are scaled apart."""
    channels = []
    for noise, column in enumerate(zip(*system.diffusion, strict=True)):
        states = [state for state, entry in enumerate(column) if entry is not ZERO]
        entries = system.steadied([column[state] for state in states])
        moving = graph.of_states(entries)
        outside = graph.walk(entries, stop=set(roots_in(entries)))
        has_sums = any(node.op in ("add", "sub") and node in moving for node in outside)
        groups: list[tuple[set[Node], list[int]]] = []  # the states that are read, and those that are moved
        for state, entry in zip(states, entries, strict=True):
            read = moving.intersection(graph.leaves([entry]))
            # ZERO links the additive terms, and all those that a sum may have a part in common with.
            read, moved = (read if read and not has_sums else {ZERO}), [state]
            for group in [group for group in groups if group[0] & read]:
                groups.remove(group)
                read, moved = read | group[0], group[1] + moved
            groups.append((read, moved))
        channels += [_Channel(noise, tuple(moved)) for _, moved in groups]
    return channels
