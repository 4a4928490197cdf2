"""The state of a model up to t = 0, from the `history` and `initial` that users pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import invalid
from mediaepi.model import fields
from mediaepi.model.model import Model, check_bounds, require_model, without_negative_dust
from mediaepi.model.system import blaming

History = Mapping[str, float | Callable[[float], float]]


@dataclass(frozen=True)
class Past:
    """
    Attributes:
        before: Each state as t rises to 0; its whole history, unless it is in `functions`.
        start: Each state at t = 0. It differs from `before` where `initial` makes a jump.
        functions: The histories that are functions of t, by position of the state.
    """

    states: tuple[str, ...]
    before: Floats
    start: Floats
    functions: Mapping[int, Callable[[float], float]]

    def at(self, state: int, t: float) -> float:
        """The history of one state at t <= 0."""
        if state not in self.functions:
            return float(self.before[state])
        return _value(self.states[state], self.functions[state], t)


def _value(name: str, history: float | Callable[[float], float], t: float) -> float:
    if not callable(history):
        return arguments.finite(f"the history of {name}", history)
    place = f"the history of {name} at t = {t:g}"
    try:
        value = history(t)
    except Exception as error:
        error.add_note(f"(raised by {place})")
        raise
    return arguments.finite(place, value)


def _by_state(model: Model, argument: str, given: object) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise invalid(argument, "be an equilibrium or a mapping from states", given)
    values = dict(given)  # type: ignore[call-overload]
    fields.known(argument, values, "state", model.states)
    return values


def resolve_past(model: Model, history: History | None, initial: Mapping[str, float] | None = None) -> Past:
    given = {**require_model(model).initial, **_by_state(model, "history", history)}
    before = without_negative_dust(model, {name: _value(name, value, 0.0) for name, value in given.items()})
    jumps = {
        name: arguments.finite(f"the initial value of {name}", value)
        for name, value in _by_state(model, "initial", initial).items()
    }
    start = without_negative_dust(model, before | jumps)
    for argument, values in (
        ("history", before if history is not None else {}),
        ("initial", start if jumps else {}),
    ):
        if values:
            with blaming(argument):
                check_bounds(model, values)
    return Past(
        states=model.states,
        before=np.array(list(before.values())),
        start=np.array(list(start.values())),
        functions={index: value for index, value in enumerate(given.values()) if callable(value)},
    )
