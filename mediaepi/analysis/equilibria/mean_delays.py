"""A model with each `erlang` and `window` as one delay of the same mean, for R0 and the state before it.

R0 counts infections whenever they happen. A memory passes on all that it is given, so its shape does not
matter, and its mean only where it is the length of a stay. As a delay it has no hidden states, which might
carry the infection although nobody can list them in `[infections]`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.functions import delayed
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.model import Model, system_of, with_system
from mediaepi.model.system import System


class MeanDelays(System):
    """Made from the form for analysis. The stages keep their positions, and those of `total` follow them.

    Attributes:
        stand_ins: For each state of the source, what takes its place.
    """

    def __init__(self, source: System) -> None:
        self._copy_from(source)
        self._source, kept = source, list(range(source.memories[0].states[0]))
        self.stand_ins = list(source.states[: len(kept)])
        totals = []
        for memory in source.memories:
            if memory.kind == "total":
                self.stand_ins.append(graph.state(len(kept)))
                totals.append(memory._replace(states=range(len(kept), len(kept) + 1)))
                kept.append(memory.states[0])
            else:
                (of,) = self._rewritten(graph.without_dots(source.without_noise([memory.of])))
                mean = graph.total(memory.spans) / len(memory.spans)
                self.stand_ins += [delayed(memory.name, of, TIME - mean)] * len(memory.states)
        self.memories = tuple(memory._replace(of=self._rewritten([memory.of])[0]) for memory in totals)
        self.states, self.state_names = source.states[: len(kept)], tuple(source.state_names[i] for i in kept)
        self.equations = tuple(self._rewritten([source.drift[i] for i in kept]))
        inflows = self._rewritten(list(source.infections.values()))
        self.infections, self._kept = dict(zip(source.infections, inflows, strict=True)), kept
        self._index_lags(graph.leaves([*self.equations, *inflows]))
        held = tuple(position for position, state in enumerate(kept) if state in source.structure.held)
        self.structure, self._differs_for_analysis = replace(source.structure, held=held), False

    def _rewritten(self, nodes: Sequence[Node]) -> list[Node]:
        new = {}
        for leaf in graph.leaves(nodes):
            if leaf.op == "state":
                new[leaf] = self.stand_ins[leaf.value]
            elif leaf.op == "lagged":
                state, delay = leaf.value
                new[leaf] = delayed(self._source.state_names[state], self.stand_ins[state], TIME - delay)
        return graph.substitute(nodes, new)

    def changed(self, **changes: Any) -> System:
        changes["held"] = tuple(self._kept[state] for state in changes.get("held", self.structure.held))
        return mean_delays(self._source.changed(**changes))


@lru_cache(maxsize=128)
def mean_delays(system: System) -> System:
    """The form for analysis, if it has no such memory."""
    system = system.for_analysis
    return MeanDelays(system) if any(memory.kind != "total" for memory in system.memories) else system


def with_mean_delays(model: Model) -> Model:
    system = mean_delays(system_of(model))
    return model if system is system_of(model) else with_system(model, system)
