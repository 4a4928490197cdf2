"""From the free values to all the values that follow from them."""

from collections.abc import Mapping, Sequence
from typing import Any

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, invalid, quoted
from mediaepi.model.entries import entries, formula
from mediaepi.model.expressions import graph
from mediaepi.model.model import Model, following, system_of, values_of
from mediaepi.model.system import System


class Setter:
    """Puts free values into a model, and with them the values that are tied to them."""

    def __init__(self, model: Model, names: Sequence[str], tied: Mapping[str, str]) -> None:
        if not isinstance(tied, Mapping):
            raise invalid("tied", "map names to expressions, as {'S': 'N - I'}", tied)
        system = system_of(model)
        ties = _by_entry(system, tied)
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

    def parameters(self, x: Floats, new: Mapping[str, Any]) -> dict[str, Any]:
        """The free and tied ones for rows of free values, and any `new` ones, which the ties follow."""
        system = system_of(self.model)
        inputs = self._given | dict(zip(self._free, x.T, strict=True)) | {graph.TIME: 0.0}
        inputs |= {system.names[name]: value for name, value in new.items()}
        found = {**dict(zip(self.names, [*x.T, *graph.evaluate(self._ties, inputs)], strict=True)), **new}
        return {name: value for name, value in found.items() if name in self.model.parameters}

    def __call__(self, x: Floats) -> Model:
        return self.model.replace(self.changes(x))

    @property
    def moved_states(self) -> list[str]:
        """Those whose initial value is free or tied, or follows any such value."""
        model, given = self.model, values_of(self.model)
        followers = following(model, {name: given[name] for name in self.names})
        return [name for name in self.names if name in model.initial] + list(followers)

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


def _by_entry(system: System, tied: Mapping[str, str]) -> dict[str, graph.Node]:
    """A bare name ties all its entries, except those that have a tie of their own."""
    ties: dict[str, graph.Node] = {}
    shown = {system.names[name] for name in system.shown_names}
    for name, text in sorted(tied.items(), key=lambda item: "[" in str(item[0])):
        place, names = f"tied value of {name}", entries(system, "tied", name)
        is_per_group = len(names) == len(system.structure.groups)
        nodes = list(system.parse_each(text, place).values()) if is_per_group else [system.parse(text, place)]
        if any(node.op == "state" and node not in shown for node in graph.walk(nodes, stop=shown)):
            raise ModelError(
                f"{place} {quoted(text)}: it may use parameters and initial values, but neither memory "
                "nor a flow that ends a stay in stages"
            )
        ties.update(zip(names, nodes * (len(names) // len(nodes)), strict=True))
    return ties
