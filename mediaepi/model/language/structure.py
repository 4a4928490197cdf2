"""A model as it is written: all that decides its equations, as text."""

import graphlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from mediaepi.errors import Message, ModelError, listed
from mediaepi.model.expressions.tokens import tokenise

Texts = tuple[tuple[str, str], ...]


class End(NamedTuple):
    """A state, or its entry for one `group`."""

    state: str
    group: str | None = None


class WrittenFlow(NamedTuple):
    """An end is None if it lies outside the model."""

    name: str
    source: End | None
    target: End | None
    rate: str

    @property
    def ends(self) -> list[End]:
        return [end for end in (self.source, self.target) if end]


class WrittenEvent(NamedTuple):
    """`texts` are the times of "at", the period and the first time of "every", or the condition or rate."""

    name: str
    trigger: str
    texts: tuple[str, ...]
    sets: Texts

    def as_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {self.trigger: list(self.texts) if self.trigger == "at" else self.texts[0]}
        if self.trigger == "every" and self.texts[1] != self.texts[0]:
            keys["first"] = self.texts[1]
        return keys | {"set": dict(self.sets)}


@dataclass(frozen=True)
class Structure:
    """
    Attributes:
        parameters: Each name, with its number of axes.
        per_group: The states that are.
        watched: Further expressions, whose memory and delayed states a run must keep.
        held: The positions of the states that never move, whatever their equations say.
        changed: The positions of the parameters that a forecast changes. The last parameters of all are then
            their former values and the time of the change, which delayed expressions read.
        is_quiet: Whether the noise and the random events are left out.
        is_for_analysis: Whether it is in the form that `System.for_analysis` describes.
        counts_people: Whether the states with flows are whole numbers, as `System.people` describes.
    """

    equations: Texts
    definitions: Texts
    infections: Texts
    parameters: tuple[tuple[str, int], ...]
    noise: tuple[str, ...]
    groups: tuple[str, ...] = ()
    flows: tuple[WrittenFlow, ...] = ()
    stages: tuple[tuple[str, int], ...] = ()
    events: tuple[WrittenEvent, ...] = ()
    per_group: frozenset[str] = frozenset()
    watched: tuple[str, ...] = ()
    held: tuple[int, ...] = ()
    is_quiet: bool = False
    is_for_analysis: bool = False
    counts_people: bool = False
    changed: tuple[int, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        """Their bare names, by first appearance in the flows and then in the equations."""
        ends = [end.state for flow in self.flows for end in flow.ends]
        return tuple(dict.fromkeys([*ends, *dict(self.equations)]))

    def named_in_order(self) -> list[tuple[str, str, str]]:
        """The place, name and text of each definition and flow, after those that it uses."""
        named = {name: (f"definition of {name}", name, text) for name, text in self.definitions}
        named |= {flow.name: (f"flow {flow.name}", flow.name, flow.rate) for flow in self.flows}
        return [named[name] for name in _in_order_of_use(named)]


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Says where in the model a fault lies."""
    try:
        yield
    except ValueError as error:
        raise ModelError(Message(f"{place}: ", error)) from None


def _in_order_of_use(named: Mapping[str, tuple[str, str, str]]) -> list[str]:
    needs = {}
    for place, name, text in named.values():
        with blaming(place):
            needs[name] = [token.text for token in tokenise(text) if token.text in named]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise ModelError(f"definitions depend on themselves in a circle: {listed(error.args[1])}") from None
