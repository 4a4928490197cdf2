"""What `dt` and `accuracy` ask for together: a step chosen, its error, a quick look, or nothing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mediaepi import arguments
from mediaepi.arguments import Floats
from mediaepi.compiler.schemes import ORDERS
from mediaepi.differences import alike
from mediaepi.errors import Message, remedy
from mediaepi.model.expressions import graph
from mediaepi.numerics.tolerances import ROUNDING
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.ensembles.job import Job, PathInputs
from mediaepi.simulation.ensembles.request import Request
from mediaepi.simulation.step_choice.error_law import SATURATED
from mediaepi.simulation.step_choice.grid import FEWEST_STEPS
from mediaepi.simulation.step_choice.pulses import round_below
from mediaepi.simulation.step_choice.search import Search
from mediaepi.simulation.step_choice.trials import Trial, Trials
from mediaepi_kernels.codegen.tape import LANES

DEFAULT_ACCURACY = 0.01
_GROSS = 0.2
_LONGER_STEPS = (16, 4)  # times the given one: where these are not far off, it cannot be
_MOST_STEPS_LOOKED_AT = 2**19
_SECOND_LOOK_PATHS = 512
_CHEAP = 3e7  # roughly nanoseconds, for a trial
_ADVISED = 0.8  # of the accuracy: an advised step is not tried


class Step(NamedTuple):
    """A checkpoint keeps it. `request` is whether it was chosen, and for what accuracy."""

    dt: float
    error: float | None = None
    warnings: Sequence[str] = ()
    request: tuple[bool, float] | None = None


def accuracy_for(request: Request, dt: object, accuracy: object) -> float | None:
    """None asks for a quick look, and infinity for no check."""
    if accuracy is None:
        wanted = DEFAULT_ACCURACY if dt is None else None
    elif isinstance(accuracy, float | np.floating) and accuracy == math.inf:
        if dt is None:
            raise ValueError(
                remedy("{accuracy:accuracy} must be finite for a step to be chosen, or come with {dt:dt}")
            )
        wanted = math.inf
    else:
        wanted = arguments.positive("accuracy", accuracy)
    return math.inf if request.needs_dt else wanted


def step_for(
    request: Request, pools: Sequence[Pool], is_open: bool, accuracy: float, stored: Mapping[str, Any]
) -> Step:
    """A run that has begun keeps its `stored` step, since another CPU or release might choose otherwise."""
    search, job, asked = Search(request, pools, accuracy), request.outline, (is_open, accuracy)
    if alike(stored.get("request"), asked):
        if is_open and stored["dt"] <= search.grid.longest * (1 + ROUNDING):
            return Step(**stored)
        if alike(stored["dt"], job.clock.dt):
            return Step(**stored)._replace(dt=job.clock.dt)
    dt, error, worst, law = search.choose() if is_open else search.estimate(job.clock.dt)
    if error <= accuracy:
        return Step(dt, error, (), asked)
    if law and error < SATURATED:
        better = round_below(search.grid.below(law.step_for(_ADVISED * accuracy)))
    else:
        better = _guess(dt, error, job.method, accuracy)
    limit = remedy(", beyond {accuracy}", accuracy=accuracy)
    return Step(dt, error, [_complaint(dt, error, worst, job.method, better, limit)], asked)


def gross_bias(request: Request) -> list[str]:
    """A warning, if a quick look leaves no doubt of it. Paths that fail have one of their own."""
    job, dt = request.outline, request.outline.clock.dt
    try:
        with Pool(1) as pool:
            trial = _look(request, pool)
    except Exception:
        if not request.past.functions:
            raise
        return []  # a history need be defined on the user's own steps alone
    if trial is None:
        return []
    biases = trial.gaps.least * _biases_for_gaps(trial) if trial.gaps else np.array([math.inf])
    if trial.harms or (error := float(biases.max())) < _GROSS:
        return []
    worst = trial.names[int(biases.argmax())] if trial.gaps else ""
    return [_complaint(dt, error, worst, job.method, _guess(dt, error, job.method, DEFAULT_ACCURACY))]


def brief_memory(job: Job, inputs: PathInputs) -> list[str]:
    """Whole people get no trials, but this much is known: a step beyond a stage of `erlang` overshoots."""
    system, dt = job.system, job.clock.dt
    if not system.people or not (chains := [memory for memory in system.memories if memory.kind == "erlang"]):
        return []
    values = job.values_for(inputs.varied)
    rates = graph.evaluate([len(memory.states) / memory.spans[0] for memory in chains], values)
    rate, name = max((float(np.max(rate)), memory.name) for rate, memory in zip(rates, chains, strict=True))
    if dt * rate <= 1:
        return []
    fault = f"each stage of {name} lasts {1 / rate:.2g}, so steps of {dt:g} give the past negative weights. "
    return [fault + remedy("Try {dt}.", dt=round_below(0.5 / rate))]


def _look(request: Request, pool: Pool) -> Trial | None:
    """The trial at the given step, unless one at a longer step makes it needless."""
    dt, t_end = request.outline.clock.dt, request.outline.clock.t_end
    t_end = min(t_end, dt * _MOST_STEPS_LOOKED_AT)
    trials = Trials(request, [pool], quick_end=t_end)
    if not trials.subjects:
        return None
    for step in (factor * dt for factor in _LONGER_STEPS if factor * dt * FEWEST_STEPS <= t_end):
        trial = trials.run(step)
        # Doubt alone is worth no dear trial, which could end in a warning only if it had none.
        margin = 2 if trials.cost(dt, LANES) <= _CHEAP else -1
        if trial.gaps:
            gaps, slow = trial.gaps.plain + margin * (trial.gaps.likely - trial.gaps.plain), trial.orders.slow
            if gaps.max() < SATURATED and np.max(gaps * (dt / step) ** slow / (1 - 2**-slow)) < _GROSS:
                return None
    trial = trials.run(dt)
    if _is_suspect(trial) and trials.cost(dt, _SECOND_LOOK_PATHS) <= _CHEAP:
        return trials.run(dt, _SECOND_LOOK_PATHS)
    return trial


def _biases_for_gaps(trial: Trial) -> Floats:
    """The least that the ratio of the two can be."""
    slow, fast, ratio = trial.orders
    return 1 / (1 - ratio ** -np.where(slow < 1, slow, fast))


def _is_suspect(trial: Trial) -> bool:
    """Whether a bias looks gross, by two standard errors from none, but none is surely so."""
    if trial.gaps is None:
        return False
    least, likely, _, plain = (gaps * _biases_for_gaps(trial) for gaps in trial.gaps)
    return least.max() < _GROSS and bool(np.any((plain > _GROSS) & (plain > 2 * (likely - plain))))


def _guess(dt: float, error: float, method: str, accuracy: float) -> float:
    return round_below(dt * min((accuracy / min(error, 1)) ** (1 / ORDERS[method]), 0.5))


def _complaint(dt: float, error: float, worst: str, method: str, better: float, limit: str = "") -> Message:
    size = f"about {100 * error:.2g}%" if error < 0.995 else "100% or more"
    fault = f"biases {worst} by {size}" if worst else "makes the paths blow up"
    heun = remedy(" or {method}", method="heun") if method == "euler" and worst else ""
    cure = remedy(". Try {dt}", dt=better) + heun + remedy(", or leave out {dt:dt} to have a step chosen.")
    return Message(f"with {method}, the step dt = {dt:g} {fault}", limit if worst else "", cure)
