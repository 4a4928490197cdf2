"""`erlang`, `window` and `total`, as hidden states with equations."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

from mediaepi.errors import ModelError
from mediaepi.model.expressions import graph, limits
from mediaepi.model.expressions.functions import delayed
from mediaepi.model.expressions.graph import TIME, ZERO, Node
from mediaepi.model.language.rewrites import with_empty_shares, with_whole_windows

_LEAST_SPAN = 1e-9  # in time: of the past that is recollected for a delay, which may be 0


class Memory(NamedTuple):
    """
    Attributes:
        name: The call as it was written.
        spans: The mean of "erlang", or the two ages of "window".
        states: The positions of its hidden states.
    """

    kind: str
    name: str
    of: Node
    spans: tuple[Node, ...]
    states: range


class Requirement(NamedTuple):
    """An expression of parameters that must be finite and positive, or else at least 0."""

    what: str
    value: Node
    may_be_zero: bool = False


def requirement(what: str, value: Node, may_be_zero: bool = False) -> Requirement:
    if any(leaf.op != "parameter" for leaf in graph.leaves([value])):
        raise ModelError(f"{what} must be a number or an expression of parameters")
    return Requirement(what, value, may_be_zero)


class Memories:
    """Gives each distinct memory its states, from the position `first` on.

    A window's state adds up what it remembers, and the window is a difference of two delayed values of that.
    The obvious equation, W' = (x(t - a) - x(t - b))/(b - a), would keep every error of the solver for ever.
    But only that one can rest, so with `as_rates` it takes the other's place.

    Attributes:
        found: Each comes after those that it remembers.
        names, equations: Of the hidden states. An equation keeps each `graph.flow` that it remembers.
        rates: The rate of each flow for whose name a `graph.flow` stands, as it does if it `counts_people`.
        courses: What a delayed expression takes for each parameter of `Structure.changed`.
        pasts: For each delayed `graph.flow` that is remembered, the delayed state that has added it up.
    """

    def __init__(self, first: int, as_rates: bool, noises: tuple[Node, ...], counts_people: bool) -> None:
        self.counts_people, self.courses = counts_people, dict[Node, Node]()
        self._first, self._as_rates, self.noises = first, as_rates, noises
        self.rates: dict[str, Node] = {}
        self.pasts: dict[Node, Node] = {}
        self.found: list[Memory] = []
        self.names: list[str] = []
        self.equations: list[Node] = []
        self.requirements: list[Requirement] = []
        self._values: dict[tuple[object, ...], Node] = {}

    def draft(self) -> Memories:
        """A copy, to which more can be added."""
        other = copy.copy(self)
        vars(other).update({key: copy.copy(value) for key, value in vars(self).items()})
        return other

    def remember(self, kind: str, name: str, of: Node, *args: Node) -> Node:
        if self.counts_people:
            (of,), args = with_empty_shares([of]), tuple(self.with_rates(args))
        if (key := (kind, of, *args)) not in self._values:
            for leaf in graph.leaves([of]) if self.counts_people else ():
                if leaf.op == "flow" and leaf.value[1] is not ZERO and leaf not in self.pasts:
                    self._keep_past(leaf)
            first = self._first + len(self.names)
            self._values[key] = getattr(self, f"_{kind}")(name, first, of, *args)
            states = range(first, self._first + len(self.names))
            spans = args[:1] if kind == "erlang" else args
            self.found.append(Memory(kind, name, self.with_rates([of])[0], spans, states))
            limits.check("states", states.stop, limits.STATES)
        return self._values[key]

    def with_rates(self, nodes: Sequence[Node]) -> list[Node]:
        """With each `graph.flow` as its rate."""
        if not self.counts_people:
            return list(nodes)
        flows = {leaf: leaf.value for leaf in graph.leaves(nodes) if leaf.op == "flow"}
        rates = {
            leaf: delayed(name, self.rates[name], TIME - delay, self.courses)
            for leaf, (name, delay) in flows.items()
        }
        return with_whole_windows(graph.substitute(nodes, rates))

    def _keep_past(self, flow: Node) -> None:
        """In the state of a window over the delay."""
        (name, delay), state = flow.value, self._first + len(self.names)
        self._add(f"the past of {name} ({len(self.pasts) + 1})", graph.flow(name))
        spans = ZERO, graph.apply("max", delay, _LEAST_SPAN)
        self.found.append(Memory("window", name, self.rates[name], spans, range(state, state + 1)))
        self.pasts[flow] = graph.lagged(state, delay)

    def _add(self, name: str, equation: Node) -> None:
        self.names.append(name)
        self.equations.append(equation)

    def _total(self, name: str, first: int, of: Node) -> Node:
        self._add(name, of)
        return graph.state(first)

    def _erlang(self, name: str, first: int, of: Node, mean: Node, shape: Node) -> Node:
        """The linear chain trick (MacDonald 1978)."""
        if shape.op != "const" or not shape.value.is_integer() or shape.value < 1:
            raise ModelError(
                f"the shape of {name} must be a whole number from 1 up, written out: it decides how many "
                "states there are, so it cannot be a parameter"
            )
        limits.check(f"stages in {name}", count := int(shape.value), limits.STAGES)
        self.requirements.append(requirement(f"the mean of {name}", mean))
        for stage in range(count):
            own = graph.state(first + stage)
            self._add(stage_name(name, stage, count), shape / mean * (of - own))
            of = own
        return of

    def _window(self, name: str, first: int, of: Node, newest: Node, oldest: Node) -> Node:
        width, own = oldest - newest, f"the state of {name}"  # which is not always the window's value
        self.requirements.append(requirement(f"the first age of {name}", newest, may_be_zero=True))
        self.requirements.append(requirement(f"the second age of {name} less its first", width))
        if not self._as_rates:
            self._add(own, of)
            return (graph.lagged(first, newest) - graph.lagged(first, oldest)) / width
        (quiet,) = graph.substitute([of], dict.fromkeys(self.noises, ZERO))
        self._add(own, (delayed(name, quiet, TIME - newest) - delayed(name, quiet, TIME - oldest)) / width)
        return graph.state(first)


def stage_name(name: str, stage: int, count: int) -> str:
    """No name of a user's has this form."""
    return name if count == 1 else f"{name} (stage {stage + 1} of {count})"
