"""A copy of a model that also keeps the total of each observed flow, and any observed memory."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError
from mediaepi.fitting.likelihood.series import Series
from mediaepi.fitting.likelihood.setter import Setter
from mediaepi.model.expressions import graph
from mediaepi.model.history import Histories, Past, resolve_past
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import Model, system_of, watching
from mediaepi.model.pieces import Pieces
from mediaepi.model.system import System
from mediaepi.results import unused


class Observed:
    """`watched` are further expressions whose memory it keeps.

    Attributes:
        model: The copy, with the values that were given.
        texts, nodes: For each series its expression, or the total of its flow.
        fixed_past: The history and the start, if the free values cannot move them.
    """

    def __init__(
        self, setter: Setter, series: Sequence[Series], history: Histories, watched: Iterable[Any] = ()
    ) -> None:
        self.setter, self._history, own = setter, history, system_of(setter.model)
        for one in series:
            node_of(own, one.expression, f"observation of {one.name}")
        self.texts = [text_of(own, one) for one in series]
        self.model = watching(setter.model, [*self.texts, *watched])
        self.nodes = [node_of(system_of(self.model), text, "observation") for text in self.texts]
        self._jumps = [name for name in setter.fitted_states if name in history]
        self._has_tables = any(isinstance(past, Pieces) for past in history.values())
        past = resolve_past(self.model, history)
        moves = setter.names and (
            self._has_tables
            or setter.moved_states
            or _moves_memory(system_of(self.model), setter.names, past)
        )
        self.fixed_past = None if moves else past

    def model_at(self, x: Floats) -> Model:
        """For these free values."""
        return self.model.replace(self.setter.changes(x)) if self.setter.names else self.model

    def at(self, x: Floats) -> tuple[Model, Past]:
        model = self.model_at(x)
        return model, self.fixed_past or resolve_past(model, self._history, self.jumps(model) or None)

    def jumps(self, model: Model) -> dict[str, float]:
        """The fitted states that leave their history at t = 0."""
        return {name: model.initial[name] for name in self._jumps}

    def check_tables(self, corners: Iterable[Floats]) -> None:
        """A table that is too short for a free delay would act as a bound that nobody set."""
        for x in corners if self._has_tables else ():
            try:
                model = self.model_at(x)
            except ModelError:
                continue
            with blaming("within the bounds of the free values"):
                resolve_past(model, self._history)


def text_of(system: System, series: Series) -> str:
    """What a run must keep for it: its expression, or the total of its flow."""
    total = unused("total", system.written_names)
    return series.expression if series.since is None else f"{total}({series.expression})"


def node_of(system: System, text: object, place: str) -> graph.Node:
    """In the system that watches it."""
    return _parsed(system, text, place) if isinstance(text, str) else system.parse(text, place)


@lru_cache(maxsize=256)
def _parsed(system: System, text: str, place: str) -> graph.Node:
    return system.watching([text]).parse(text, place, delays=True)


def _moves_memory(system: System, names: Sequence[str], past: Past) -> bool:
    """Whether other values for these parameters may change what the memory holds at t = 0."""
    remembered = [memory.of for memory in system.memories if memory.kind != "total"]
    read = set(graph.leaves(remembered))
    is_steady = not past.functions and graph.TIME not in read and not any(x.op == "lagged" for x in read)
    return bool(remembered) and not (is_steady and read.isdisjoint(system.names[name] for name in names))
