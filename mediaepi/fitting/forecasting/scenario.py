"""Other parameters from the last row on. What has happened before it stays as it was."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, quoted
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.model import fields
from mediaepi.model.entries import by_entry, entries
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi.model.expressions.tokens import NAME
from mediaepi.model.model import Model, following, parameter_inputs, system_of, with_parameters, with_system
from mediaepi.model.system import System
from mediaepi.results import unused

_NEVER = -1e300  # when the filters change to their own values
_EARLY = 1e-9  # of the time: a step that begins at the change has the new values, however it was rounded


class Scenario:
    """For rows `x` of free values. `watched` are the expressions of the recorders, the fans' too.

    Attributes:
        values: The parameters that differ from the model's: numbers, or arrays with one for each row.
        problem: For the filters. If a changed parameter may be read with a delay, as `beta` is in
            `infection(t - 5)`, its model also has the former values and the time of the change.
        former: Those further parameters, as the forecast has them.
    """

    def __init__(
        self, problem: Problem, x: Floats, replace: Mapping[str, Any], watched: Sequence[str]
    ) -> None:
        setter, model = problem.setter(), problem.model
        fitted = setter.parameters(x, {})
        new = _new_values(system_of(model), replace, parameter_inputs(model, fitted))
        _check_effect(problem, new, watched)
        self.problem, self.values, self.former = problem, setter.parameters(x, new), dict[str, Any]()
        if not _delays_expressions(model, watched):
            return
        system, before = system_of(problem.observed(watched).model), {**model.parameters, **fitted}
        changed = [name for name, value in self.values.items() if np.any(value != before[name])]
        if not (changed := [name for name in changed if name not in system.delay_names]):
            return
        # Heun's stages look just inside their step.
        now = problem.t_end * (1 if problem.method == "heun" else 1 - _EARLY)
        values = [*(before[name] for name in changed), now]
        self.former = {unused(f"former{n}", system.written_names): value for n, value in enumerate(values)}
        wider = with_parameters(model, dict.fromkeys(self.former, _NEVER))
        positions = tuple(system.names[name].value for name in changed)
        self.problem = dataclasses.replace(
            problem, model=with_system(wider, system_of(wider).changed(changed=positions))
        )


def _delays_expressions(model: Model, watched: Sequence[str]) -> bool:
    """Whether a flow or a definition is followed by a bracket anywhere. Only those can hold parameters."""
    structure = system_of(model).structure
    texts = [*model.equations.values(), *model.definitions.values(), *model.flows.values(), *watched]
    texts += [text for event in structure.events for text in (*event.texts, *dict(event.sets).values())]
    called = {name for text in texts for name in re.findall(r"(\w+)\s*(?:\[[^][]*\]\s*)?\(", text)}
    return not called.isdisjoint([*model.flows, *model.definitions])


def _new_values(system: System, replace: Mapping[str, Any], fitted: Mapping[Node, Any]) -> dict[str, Any]:
    """By entry, from numbers or from expressions of the fitted values."""
    found: dict[str, Any] = {}
    for name, value in sorted(fields.table("replace", replace).items(), key=lambda item: "[" in item[0]):
        if name.partition("[")[0] in system.structure.states:
            raise ModelError(
                f"replace: {name} is a state, and a forecast takes the states from the data. Change a "
                "parameter, or give the model an event whose time is a parameter"
            )
        if not isinstance(value, str):
            given = by_entry(system, "replace", {name: value}, "parameter")
            found |= {key: fields.constant(f"replace: {key}", number) for key, number in given.items()}
            continue
        names = entries(system, "replace", name, "parameter")
        nodes = [
            _parsed_for(system, entry, value) if len(names) > 1 else system.parse(value, "replace:")
            for entry in names
        ]
        if any(leaf.op != "parameter" for leaf in graph.leaves(nodes)):
            raise ModelError(
                f"replace: {name} = {quoted(value)} may use parameters, but neither states nor t"
            )
        found.update(zip(names, graph.evaluate(nodes, fitted), strict=True))
    return found


def _parsed_for(system: System, entry: str, text: str) -> Node:
    """An expression that may be per group, or in which a matrix stands for the same entry of itself."""
    stem, _, labels = entry.partition("[")
    if "," in labels:
        return system.parse(re.sub(rf"\b{stem}\b(?!\s*\[)", lambda _: entry, text), "replace:")
    nodes = list(system.parse_each(text, "replace:").values())
    return nodes[system.structure.groups.index(labels[:-1]) if len(nodes) > 1 else 0]


def _check_effect(problem: Problem, new: Mapping[str, Any], watched: Sequence[str]) -> None:
    model, system = problem.model, system_of(problem.model)
    named = {name for text in (*watched, *problem.tied.values()) for name in NAME.findall(text)}
    events = [node for event in system.events for node in event.nodes]
    acting = set(graph.leaves([*system.equations, *system.delays, *events]))
    for name in new:
        is_idle = system.names[name] not in acting and name.partition("[")[0] not in named
        if is_idle and following(model, {name: model.parameters[name]}):
            raise ModelError(f"replace: only the initial values use {name}, and a forecast begins later")
