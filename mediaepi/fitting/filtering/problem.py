"""The arguments that a filter and a posterior share, checked, in a form that can go to another process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.errors import Mention, Message, ModelError, remedy
from mediaepi.fitting.filtering.log_densities import Spread, spreads_of
from mediaepi.fitting.likelihood.losses import loss_of
from mediaepi.fitting.likelihood.observations import Observation
from mediaepi.fitting.likelihood.observed import Observed
from mediaepi.fitting.likelihood.series import Rows, Series, series_of
from mediaepi.fitting.likelihood.setter import Setter
from mediaepi.model.expressions.graph import Node
from mediaepi.model.history import Histories, History, histories
from mediaepi.model.model import Model, parameter_inputs, require_model, system_of
from mediaepi.model.system import active_noises
from mediaepi.simulation.ensembles.request import Request, method_of, request_for
from mediaepi.simulation.ensembles.whole_people import in_whole_people

_SOME_VALUES = np.array([0.25, 0.75])  # stand for a free value, which is then not taken for 0 or 1


@dataclass(frozen=True, eq=False)
class Problem:
    """
    Attributes:
        spreads: One for each series.
        dt: None until a step is chosen. A posterior needs none if the model has no noise.
        free: The names whose values come with each run.
    """

    model: Model
    series: tuple[Series, ...]
    rows: Rows
    loss: str
    spreads: tuple[Spread, ...]
    tied: Mapping[str, str]
    history: Histories
    method: str
    dt: float | None
    free: tuple[str, ...]

    @property
    def t_end(self) -> float:
        return float(self.rows.t.max())

    def setter(self) -> Setter:
        model = in_whole_people(self.model, self.dt, None) if self.method == "binomial" else self.model
        return Setter(model, self.free, self.tied)

    def observed(self, watched: Iterable[Any] = ()) -> Observed:
        return Observed(self.setter(), self.series, self.history, [*self.spreads, *watched])

    def any_values(self) -> dict[Node, Any]:
        """Those of the parameters, to decide which noises act: the free and tied ones may be anything."""
        return parameter_inputs(self.model, dict.fromkeys(self.setter().names, _SOME_VALUES))

    @property
    def is_random(self) -> bool:
        system = system_of(self.model)
        return (
            self.method == "binomial"
            or system.has_random_events
            or bool(active_noises(system, self.any_values()))
        )

    def counted_states(self) -> list[str]:
        """Those that are whole numbers of people."""
        system = system_of(self.setter().model)
        counted = system.people.states if system.people else ()
        return [
            name
            for name, stages in zip(self.model.states, system.stages, strict=True)
            if stages[0] in counted
        ]

    def rounded_states(self, setter: Setter) -> list[str]:
        """The counted ones whose start the call decides, by the free values, the ties or the history."""
        if self.method != "binomial" or not (setter.names or self.history):
            return []
        moved = {*setter.moved_states, *self.history}
        return [name for name in self.counted_states() if name in moved]

    def request(self, observed: Observed, x: Floats, paths: int, **options: Any) -> Request:
        """For the ensemble whose paths are the particles."""
        model = observed.model_at(x)
        options |= {"method": self.method, "history": self.history, "initial": observed.jumps(model) or None}
        options["rounded"] = self.rounded_states(observed.setter)
        t_end = round(self.t_end / self.dt) * self.dt if self.dt else self.t_end  # a row may be a hair off
        try:
            return request_for(model, paths, t_end, self.dt, **options)
        except ModelError as error:
            raise type(error)(Message(*map(_without_initial, Message(error).parts))) from None


def _without_initial(part: str | Mention) -> str | Mention:
    """A filter has no such argument to advise."""
    if isinstance(part, str) or part.name != "initial":
        return part
    return Mention("set", f"model.replace({part.value})", part.value)


def problem_for(
    model: Model,
    cases: Any,
    observe: Mapping[str, Observation],
    *,
    loss: str,
    spread: object,
    tied: Mapping[str, str] | None,
    start: object,
    history: History | None,
    dt: float | None,
    method: str | None,
    free: Iterable[str] = (),
) -> Problem:
    require_model(model)
    series, rows = series_of(cases, observe, start)
    loss_of(loss, series, None)  # refuses data that it does not suit
    problem = Problem(
        model=model,
        series=tuple(series),
        rows=rows,
        loss=loss,
        spreads=spreads_of(loss, series, spread),
        tied={} if tied is None else tied,
        history=histories(model, history),
        method=method_of(method, dt),
        dt=None if dt is None else arguments.positive("dt", dt),
        free=tuple(free),
    )
    if not problem.t_end:
        raise ValueError("the only row lies at t = 0, before any step; " + remedy("give an earlier {start}"))
    if dt is None and model.calculus == "stepwise":
        raise ValueError(remedy('{dt:dt} must be given, since the calculus is "stepwise"'))
    return problem
