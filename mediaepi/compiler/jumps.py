"""A model's events as expressions, for the end of a step of an ensemble.

Every step computes only `alarms`, of which one is negative if something may be due. Then rounds of `firing`
run until one has nothing to do. A round leaves a path alone on which nothing is due.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import count

from mediaepi.compiler.schemes import STEP
from mediaepi.model.expressions import graph, limits
from mediaepi.model.expressions.graph import ONE, TIME, ZERO, Node, apply
from mediaepi.model.language.events import NOT_YET, Event
from mediaepi.model.language.people import lot
from mediaepi.model.system import System

DT, T_END, SEED_LOW, SEED_HIGH = (
    graph.symbol("run", name) for name in ("dt", "end", "seed low", "seed high")
)
RUN = (DT, T_END, SEED_LOW, SEED_HIGH)
PATH, ROUNDS = graph.symbol("path"), graph.symbol("rounds")
ENDLESS = graph.symbol("endless")
"""0, or 1 + the position of an event that did not stop firing within one step."""
MISCOUNTED = graph.symbol("miscounted")
"""0, or 1 + the position in `miscounts` of the first event and state whose new value was no count."""

_NEXT = graph.symbol("next event")  # a step that ends later has a timed event
_SLACK = 1e-12  # of t_end: an event so little later is at the end


def _uniform(*use: object) -> Node:
    """The next random number of an event: a function of the seed, the path, its use and its `_draws`."""
    return graph.symbol("uniform", *use)


def _draws(*use: object) -> Node:
    return graph.symbol("draws", *use)


def budget(index: int) -> Node:
    """The integral of a random event's rate that is left until it fires. NaN after a negative rate.

    The first half of the next step is already taken off, so the trapezoidal rule costs a step one product.
    """
    return graph.symbol("budget", index)


def miscounts(system: System) -> list[tuple[Event, str]]:
    return [(event, state) for event in system.events for state in event.miscounts]


def mark_of(index: int) -> Node:
    """When a timed event last fired, or else 1 or -1 for whether a condition held."""
    return graph.symbol("mark", index)


def _where(condition: Node, a: Node | float, b: Node | float) -> Node:
    return apply("where", condition, a, b)


def _largest(nodes: Iterable[Node]) -> Node:
    return reduce(partial(apply, "max"), nodes, ZERO)


class Jumps:
    """`rewritten` makes the conditions and the rates quick to compute.

    Attributes:
        marks: What a path carries for its events, with the values at the start.
        inherited: Those marks that tell what has happened. The others may start afresh after any step,
            with another seed, since the wait for a random event has no memory.
        uniforms: The random numbers that a round reads, each with the mark that counts those used so far.
        watching, firing: The new values of marks and states, after each step and in a round.
    """

    def __init__(self, system: System, rewritten: Callable[[Sequence[Node]], list[Node]]) -> None:
        self._events, self._states = dict(enumerate(system.events)), system.states
        self._timed = [index for index, event in self._events.items() if event.is_timed]
        self._random = [index for index, event in self._events.items() if event.trigger == "rate"]
        untimed = [index for index, event in self._events.items() if not event.is_timed]
        self._terms = dict(zip(untimed, rewritten([self._events[i].terms[0] for i in untimed]), strict=True))
        self._conditions = [index for index in untimed if index not in self._random]

        self.marks = dict.fromkeys(map(mark_of, [*self._timed, *self._conditions]), NOT_YET)
        self.marks |= {ROUNDS: 0.0, ENDLESS: 0.0}
        self.marks |= {symbol(index): 0.0 for index in self._random for symbol in (_draws, budget)}
        self.uniforms = {_uniform(index): _draws(index) for index in self._random}
        self._lots = {index: _lots_of(index, event) for index, event in self._events.items()}
        for index, lots in self._lots.items():
            self.uniforms |= dict.fromkeys(lots.values(), _draws(index, "lots"))
            self.marks |= {_draws(index, "lots"): 0.0} if lots else {}
        self.marks |= {MISCOUNTED: 0.0} if miscounts(system) else {}
        self.marks |= {_NEXT: 0.0} if self._timed else {}
        self.inherited = [*map(mark_of, [*self._timed, *self._conditions]), *[_NEXT] * bool(self._timed)]
        self.watching = {budget(i): budget(i) - STEP * self._terms[i] for i in self._random}
        self.alarms = [_where(self._terms[i], mark_of(i), -mark_of(i)) for i in self._conditions]
        self.alarms += [*self.watching.values(), *(self._terms[i] for i in self._random)]
        self.alarms += [_NEXT - TIME] * bool(self._timed)
        self.firing = self._round()

    def _round(self) -> dict[Node, Node]:
        new: dict[Node, Node] = {}
        due, since = self._first_at_random()
        due |= {i: _where(self._terms[i], apply("lt", mark_of(i), 0), 0) for i in self._conditions}
        new |= {mark_of(i): _where(self._terms[i], 1, -1) for i in self._conditions}
        times = {i: self._events[i].time_after(mark_of(i)) for i in self._timed}
        due |= {i: apply("lt", _step_before(time), TIME) for i, time in times.items()}
        new |= {mark_of(i): _where(due[i], time, mark_of(i)) for i, time in times.items()}
        if times:  # the last round of a step fires nothing, so this is then up to date
            new[_NEXT] = reduce(partial(apply, "min"), map(_step_before, times.values()))

        fires = {index: _where(ENDLESS, 0, due[index]) for index in self._events}
        states: dict[Node, Node] = {}
        positions = count(1)
        for index, event in self._events.items():
            acts = fires[index]
            # A flow may have taken the last person within this step.
            if event.miscounts and index in self._random:
                acts = _where(graph.substitute([self._terms[index]], states)[0], acts, 0)
            for is_fault in graph.substitute(list(event.miscounts.values()), states):
                mark = new.get(MISCOUNTED, MISCOUNTED)
                new[MISCOUNTED] = _where(mark, mark, acts * is_fault * next(positions))
            states |= self._applied(event, acts, states | self._lots[index])
            if self._lots[index]:
                new[_draws(index, "lots")] = _draws(index, "lots") + acts
        fired = _largest((index + 1) * fire for index, fire in fires.items())
        rates = graph.substitute([self._terms[index] for index in self._random], states)
        for index, rate in zip(self._random, rates, strict=True):
            is_drawn, span = apply("max", fires[index], apply("eq", _draws(index), 0)), since + 0.5 * DT
            left = _where(fired, budget(index) + span * (self._terms[index] - rate), budget(index))
            left = _where(is_drawn, -apply("log", _uniform(index)) - span * rate, left)
            new[budget(index)] = _where(apply("lt", rate, 0), math.nan, left)
            new[_draws(index)] = _draws(index) + is_drawn
        is_endless = apply("le", limits.FIRINGS_A_STEP, ROUNDS)
        return (
            new
            | states
            | {ROUNDS: _where(fired, ROUNDS + 1, 0), ENDLESS: _where(is_endless, fired, 0) + ENDLESS}
        )

    def _first_at_random(self) -> tuple[dict[int, Node], Node]:
        """For each random event, whether it is the first of those within the step; and how long ago.

        So they fire in their true order, and the rest of the step counts at the rates that they leave. This
        is the modified next reaction method (Anderson 2007), which is exact if only events change the rates.
        """
        ages, is_spent = {}, {}
        for index in self._random:
            rate = self._terms[index]
            excess = -(budget(index) + 0.5 * DT * rate)
            is_spent[index] = apply("lt", 0, excess)
            ages[index] = _where(
                is_spent[index], _where(apply("lt", excess, STEP * rate), excess / rate, STEP), 0
            )
        since, first, is_open = _largest(ages.values()), {}, ONE
        for index, age in ages.items():
            first[index] = is_open * is_spent[index] * apply("eq", age, since)
            is_open = is_open - first[index]
        return first, since

    def _applied(self, event: Event, fires: Node, states: dict[Node, Node]) -> dict[Node, Node]:
        """The states that it sets, after those in `states` were. One that has failed stays so."""
        targets = [self._states[position] for position in event.sets]
        olds, values = (graph.substitute(list(nodes), states) for nodes in (targets, event.sets.values()))
        return {
            x: _where(fires, new + (old - old), old)
            for x, old, new in zip(targets, olds, values, strict=True)
        }


def _lots_of(index: int, event: Event) -> dict[Node, Node]:
    """In whole people, the random number for each `lot` that it draws."""
    leaves = graph.leaves(event.sets.values()) if event.miscounts else ()
    return {lot(state): _uniform(index, state) for state in event.sets if lot(state) in leaves}


def _step_before(time: Node) -> Node:
    """The first step to end after this is the nearest to the time. There is none for a time after the run."""
    return _where(apply("le", time, T_END * (1 + _SLACK)), time - 0.5 * DT, math.inf)
