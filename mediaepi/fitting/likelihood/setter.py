"""From the free values to all the values that follow from them."""

from collections.abc import Mapping, Sequence
from typing import Any

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, invalid, quoted
from mediaepi.model import fields
from mediaepi.model.entries import by_entry, entries, formula
from mediaepi.model.expressions import graph
from mediaepi.model.model import Model, following, system_of, values_of
from mediaepi.model.system import System


class Setter:
    """Puts free values into a model, and with them the values that are tied to them."""

    def __init__(self, model: Model, names: Sequence[str], tied: Mapping[str, str]) -> None:
        if not isinstance(tied, Mapping):
            raise invalid("tied", "map names to expressions, as {'S': 'N - I'}", tied)
        system = system_of(model)
        ties = _by_entry(system, "tied", tied)
        self.model, self.names = model, (*names, *ties)
        self._given = {system.names[name]: x for name, x in values_of(model).items()}
        self._free = [system.names[name] for name in names]
        # In a tie, a state stands for its initial value, which may itself follow the parameters.
        formulas = {
            system.names[name]: formula(system, text, name)
            for name, text in model._formulas.items()
            if name not in self.names
        }
        self._ties = graph.substitute(list(ties.values()), formulas)
        used = set(graph.walk(self._ties, stop=self._given))
        for name in ties:
            if name in names:
                raise ValueError(f"{name} cannot be both free and tied")
            if system.names[name] in used:
                raise ValueError(f"{name} is tied, so it cannot be used in the expression of a tied value")

    def changes(self, x: Floats) -> dict[str, float]:
        values = x.tolist()
        if self._ties:
            inputs = self._given | dict(zip(self._free, values, strict=True)) | {graph.TIME: 0.0}
            values += map(float, graph.evaluate(self._ties, inputs))
        return dict(zip(self.names, values, strict=True))

    def parameters(self, x: Floats, replace: Mapping[str, Any]) -> dict[str, Any]:
        """Those that differ from the model's, for rows of free values and a scenario, which ties follow."""
        system = system_of(self.model)
        inputs = self._given | dict(zip(self._free, x.T, strict=True)) | {graph.TIME: 0.0}
        tied = [system.names[name] for name in self.names[len(self._free) :]]
        fitted = inputs | dict(zip(tied, graph.evaluate(self._ties, inputs), strict=True))
        new = _scenario(system, replace, fitted)
        inputs |= {system.names[name]: value for name, value in new.items()}
        values = [*x.T, *graph.evaluate(self._ties, inputs)]
        found = dict(zip(self.names, values, strict=True)) | new
        return {name: value for name, value in found.items() if name in self.model.parameters}

    def __call__(self, x: Floats) -> Model:
        return self.model.replace(self.changes(x))

    @property
    def fitted_states(self) -> list[str]:
        """Those that are free or tied, also through a parameter that serves only the initial values."""
        system, given = system_of(self.model), self.model.parameters
        of_events = [node for event in system.certain_events for node in event.nodes]
        acting = set(graph.leaves([*system.drift, *system.delays, *of_events]))
        idle = {
            name: given[name] for name in self.names if name in given and system.names[name] not in acting
        }
        return [name for name in self.names if name not in given] + list(following(self.model, idle))


def _scenario(system: System, replace: Mapping[str, Any], fitted: Mapping[graph.Node, Any]) -> dict[str, Any]:
    """New values for parameters: numbers, or expressions of the `fitted` values."""
    found: dict[str, Any] = {}
    for name, value in sorted(fields.table("replace", replace).items(), key=lambda item: "[" in item[0]):
        if name.partition("[")[0] in system.structure.states:
            raise ModelError(
                f"replace: {name} is a state, and a forecast takes the states from the data. Change a "
                "parameter, or give the model an event whose time is a parameter"
            )
        given = by_entry(system, "replace", {name: value}, "parameter")
        if not isinstance(value, str):
            found |= {key: fields.constant(f"replace: {key}", number) for key, number in given.items()}
            continue
        nodes = _by_entry(system, "replace", {name: value})
        if any(leaf.op != "parameter" for leaf in graph.leaves(nodes.values())):
            raise ModelError(
                f"replace: {name} = {quoted(value)} may use parameters, but neither states nor t"
            )
        found.update(zip(nodes, graph.evaluate(list(nodes.values()), fitted), strict=True))
    return found


def _by_entry(system: System, argument: str, tied: Mapping[str, str]) -> dict[str, graph.Node]:
    """A bare name ties all its entries, except those that have a tie of their own."""
    ties: dict[str, graph.Node] = {}
    shown = {system.names[name] for name in system.shown_names}
    for name, text in sorted(tied.items(), key=lambda item: "[" in str(item[0])):
        place = f"{'tied' if argument == 'tied' else 'new'} value of {name}"
        names = entries(system, argument, name)
        is_per_group = len(names) == len(system.structure.groups)
        nodes = list(system.parse_each(text, place).values()) if is_per_group else [system.parse(text, place)]
        if any(node.op == "state" and node not in shown for node in graph.walk(nodes, stop=shown)):
            raise ModelError(
                f"{place} {quoted(text)}: it may use parameters and initial values, but neither memory "
                "nor a flow that ends a stay in stages"
            )
        ties.update(zip(names, nodes * (len(names) // len(nodes)), strict=True))
    return ties
