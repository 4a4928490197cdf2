"""The arguments that a filter and a posterior share, checked, in a form that can go to another process."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats, Mask
from mediaepi.errors import remedy
from mediaepi.fitting.filtering.log_densities import Spread, spreads_of
from mediaepi.fitting.likelihood.losses import loss_of
from mediaepi.fitting.likelihood.observations import Observation
from mediaepi.fitting.likelihood.observed import Observed
from mediaepi.fitting.likelihood.series import Rows, Series, series_of
from mediaepi.fitting.likelihood.setter import Setter
from mediaepi.model.expressions.graph import Node
from mediaepi.model.history import Histories, History, histories
from mediaepi.model.model import Model, following, parameter_inputs, require_model, system_of, values_of
from mediaepi.model.system import active_noises
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.request import Request, method_of, request_for
from mediaepi.simulation.ensembles.whole_people import in_whole_people
from mediaepi.simulation.recorders.moments import Moments
from mediaepi.simulation.step_choice.advice import DEFAULT_ACCURACY, step_for
from mediaepi.simulation.step_choice.grid import as_fraction, common_divisor
from mediaepi_kernels.codegen.tape import LANES

_ON_A_STEP = 1e-11  # relative to the time
_FINEST = 1e-6  # of the last time: rows that only a shorter step meets are irregular
_TRIAL_PATHS, _FEWEST_SAMPLES = 32 * LANES, 10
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

    def moved_states(self, setter: Setter) -> list[str]:
        """Those that start elsewhere with other free values. In whole people, they are rounded."""
        if not self.free:
            return []
        changed = {name: values_of(self.model)[name] for name in setter.names}
        return [name for name in changed if name in self.model.initial] + list(following(self.model, changed))

    def request(self, observed: Observed, x: Floats, paths: int, **options: Any) -> Request:
        """For the ensemble whose paths are the particles."""
        model, past = observed.at(x)
        initial, starts = observed.jumps(model), system_of(model).shown(past.start)
        for name in (
            set(moved).intersection(self.counted_states())
            if (moved := self.moved_states(observed.setter))
            else ()
        ):
            initial[name] = round(starts[model.states.index(name)])
        options = {"method": self.method, "history": self.history, "initial": initial or None, **options}
        return request_for(model, paths, self.t_end, self.dt, **options)

    def needed_times(self) -> Floats:
        """Those that the steps must meet."""
        times = [t for one in self.series for t in (one.t, one.since) if t is not None]
        return np.unique(np.concatenate([*times, [self.t_end]]))

    def with_step(self, x: Floats, threads: int, accuracy: float = DEFAULT_ACCURACY) -> Problem:
        """With the step that `ensemble` would choose for these free values, or a little less."""
        open_ended, gap = dataclasses.replace(self, dt=None), self._common_gap()
        observed, every = self.observed(), gap / math.ceil(_FEWEST_SAMPLES * gap / self.t_end)
        record = {"states": Moments(float(every), of=[*self.model.states, *observed.texts])}
        request = open_ended.request(observed, x, _TRIAL_PATHS, record=record, seed=0)
        with Pool(threads) as pool:
            longest = step_for(request, [pool], True, accuracy, {}).dt
        return dataclasses.replace(self, dt=float(gap / math.ceil(gap / longest * (1 - _ON_A_STEP))))

    def check_step(self, dt: float) -> None:
        times = self.needed_times()
        if (missed := times[~are_on_steps(times, dt)]).size:
            t, gap = float(missed[0]), self._common_gap()
            is_row = np.isclose(self.rows.t, t, _ON_A_STEP, 0).any()
            what = self.rows.named(t) if is_row else f"t = {t:g}, at which the period of a count begins,"
            counts = range(least := math.ceil(gap / dt * (1 - _FINEST)), 2 * least + 1)
            # A step that is short to write, if one is near.
            count = next((n for n in counts[:100] if (gap / n * 10**6).denominator == 1), least)
            cure = remedy("; {dt} meets all the rows", dt=float(gap / count))
            raise ValueError(f"{what} lies between two steps of {dt:.10g}" + cure)

    def _common_gap(self) -> Fraction:
        gap = Fraction(0)
        for t in self.needed_times().tolist():
            if not (gap and are_on_steps(np.array(t), float(gap))):
                gap = common_divisor(gap, as_fraction(t, _ON_A_STEP))
            if 0 < gap < _FINEST * self.t_end:
                raise ValueError(
                    f"no step of a sane length meets both {self.rows.named(t)} and the earlier rows. Round "
                    "the times of the rows, and of the periods, to multiples of the step that you want"
                )
        return gap


def are_on_steps(times: Floats, dt: float) -> Mask:
    return abs(times - np.rint(times / dt) * dt) <= _ON_A_STEP * np.maximum(times, dt)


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
    if problem.dt is not None:
        problem.check_step(problem.dt)
    elif model.calculus == "stepwise" and problem.is_random:
        raise ValueError(remedy('{dt:dt} must be given, since the calculus is "stepwise"'))
    return problem
