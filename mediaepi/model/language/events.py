"""Events: jumps of the states at given times, periodically, on a condition or at random."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError, listed
from mediaepi.model.expressions import graph, limits
from mediaepi.model.expressions.graph import TIME, ZERO, Node, apply
from mediaepi.model.language.memory import Requirement, requirement

TRIGGERS = ("at", "every", "when", "rate")
NOT_YET = -1.0
"""The time at which an event last fired, before it has."""
_ACCUMULATED = 1e-5  # of the time since an event first fired: what is left until its gaps reach 0


class Event(NamedTuple):
    """One whose trigger is per group is several of these, named as entries are.

    Attributes:
        terms: The times of "at", the period and the first time of "every", or the condition or the rate.
        sets: The new values, by position of the state.
        miscounts: By name of each state of whole people that it sets, whether the value is no count.
    """

    name: str
    trigger: str
    terms: tuple[Node, ...]
    sets: Mapping[int, Node]
    miscounts: Mapping[str, Node]

    @property
    def is_timed(self) -> bool:
        return self.trigger in ("at", "every")

    @property
    def nodes(self) -> list[Node]:
        return [*self.terms, *self.sets.values()]

    def requirements(self) -> list[Requirement]:
        if self.trigger == "every":
            period, first = self.terms
            return [
                requirement(f"the period of the event {self.name}", period),
                requirement(f"the first time of the event {self.name}", first, may_be_zero=True),
            ]
        times = [time for time in self.terms if self.is_timed and (time.op != "const" or time.value < 0)]
        return [requirement(f"a time of the event {self.name}", time, may_be_zero=True) for time in times]

    def time_after(self, last: Node) -> Node:
        """When a timed event fires next, or infinity. `last` is one of its times, or `NOT_YET`."""
        if self.trigger == "every":
            period, first = self.terms  # counted from the first, so that no rounding adds up
            later = first + period * apply("floor", (last - first) / period + 1.5)
            return apply("where", apply("lt", last, 0), first, later)
        fixed = sorted({time.value for time in self.terms if time.op == "const"})
        times = [apply("where", apply("lt", last, t), t, np.inf) for t in self.terms if t.op != "const"]
        times += [graph.steps(last, fixed, [*fixed, np.inf])] if fixed else []
        return reduce(partial(apply, "min"), times)


def check_condition(event: Event, equations: Sequence[Node]) -> None:
    """A step passes over the instant at which a moving quantity equals a level. At 0 it may stop."""
    order = graph.walk(event.terms if event.trigger == "when" else ())
    moving = [TIME, *(leaf for leaf in order if leaf.op == "state" and equations[leaf.value] is not ZERO)]
    moving += [leaf for leaf in order if leaf.op == "lagged" and equations[leaf.value[0]] is not ZERO]
    smooth = set(moving)
    for node in order:
        if not smooth.isdisjoint(node.args):
            if node.op == "eq" and (ZERO not in node.args or TIME in graph.leaves([node])):
                raise ModelError(
                    "== holds only for an instant, which no solver is sure to meet; write >= or <=, "
                    "or use `at` or `every` for times"
                )
            if node.op not in ("steps", "floor", *graph.COMPARISONS):
                smooth.add(node)


def check_firings(events: Sequence[Event], inputs: Mapping[Node, Any], end: float) -> None:
    """Refuses at once what the run would find in the end."""
    for event in (event for event in events if event.trigger == "every"):
        period, first = graph.evaluate(event.terms, inputs)
        if (count := np.max((end - first) / period)) > limits.FIRINGS:
            raise NumericalError(
                f"the event {event.name} would fire {count:.3g} times by t = {end:g}, more than the limit of "
                f"{limits.FIRINGS:,}; write so frequent an event as a flow"
            )


def check_accumulation(event: Event, times: Floats) -> None:
    """Gaps that shrink by a steady factor end at a finite time. The solver loses them just before."""
    gaps = np.diff(np.unique(times))
    if event.trigger == "when" and len(gaps) > 2:
        # The rest of a geometric series is gap^2 / (the gap before - gap).
        is_near = _ACCUMULATED * np.cumsum(gaps)[1:] * -np.diff(gaps) > gaps[1:] ** 2
        if (is_near[1:] & is_near[:-1]).any():
            raise NumericalError(endless([event.name], f"near t = {times[2 + is_near.argmax()]:.5g}"))


def refuse_events(events: Sequence[Event], consequence: str) -> None:
    for event in events:
        raise ModelError(
            f"the event {event.name.partition('[')[0]} makes the states jump, so {consequence}. Delete it "
            'from the file, or drop all events with mediaepi.Model(**{**model.to_dict(), "events": {}})'
        )


def miscount(event: Event, state: str) -> ModelError:
    return ModelError(
        f"the event {event.name} leaves {state} fractional or negative, but it counts whole people. "
        "Round what the event moves with floor(...), alike for the state that gives and the one that "
        "receives, and take no more than there is with min(...)"
    )


def endless(names: Sequence[str], where: str) -> str:
    subject = f"events {listed(names)} fire" if len(names) > 1 else f"event {names[0]} fires"
    return (
        f"the {subject} without end {where}, or too often. An event must move the states well away from "
        "its own condition, and from that of an event that undoes it"
    )
