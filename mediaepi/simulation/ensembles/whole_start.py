"""The start of an ensemble in whole people: checked, and dealt out to the stages."""

import ctypes
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mediaepi.arguments import Integers
from mediaepi.compiler.jit import address_of
from mediaepi.errors import ModelError, remedy
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi.model.language.people import People, apportioned, is_no_count, lot
from mediaepi.simulation.ensembles.job import Job, PathInputs
from mediaepi.simulation.ensembles.whole_people import METHOD
from mediaepi_kernels.codegen.tape import LANES, MOST_PEOPLE, START_STREAM, STEPS_PER_DRAW

_GENERATOR = ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * 7)
_VALUE = graph.symbol("value")
_IS_NO_COUNT = is_no_count(_VALUE)
_ALL_SHARES = 1.001  # states that add up to less are shares of a population


def with_whole_start(
    job: Job, people: People, inputs: PathInputs, rounded: Collection[str]
) -> tuple[Job, PathInputs]:
    """Refuses counts that are not whole, unless they are to be `rounded`, and makes the others exactly so."""
    system, start, by_path = job.system, job.start.copy(), dict(inputs.pasts.start)
    faults: dict[str, Any] = {}
    dealt = []
    for name, stages in zip(system.shown_names, system.stages, strict=True):
        if stages[0] not in people.states:
            continue
        shares = [by_path.get(stage, start[stage]) for stage in stages]
        if len(stages) == 1 and name in job.varied:
            shares = [inputs.varied[:, job.varied.index(name)]]
        value: Any = sum(shares)
        if name in rounded:
            shares = [share * (round(value) / value) if value else share for share in shares]
            value = float(round(value))
            start[stages[0]] = value
        if len(stages) == 1 and _are_counts(value):
            continue
        if np.any(
            is_fault := (graph.evaluate([_IS_NO_COUNT], {_VALUE: value})[0] > 0) | (value > MOST_PEOPLE)
        ):
            faults[name] = (value[is_fault][0], is_fault.argmax()) if np.ndim(value) else value
            continue
        past = job.before[list(stages)]
        if not np.ndim(value) and past.min() >= 0 < past.sum() and abs(value - past.sum()) < 1:
            shares = list(past * (value / past.sum()))  # a history that was only rounded keeps its stages
        shares = _adding_up(shares, np.round(value))
        for stage, share in zip(stages, shares, strict=True):
            (by_path if np.ndim(share) else start)[stage] = share
        dealt += [stages] * (not all(map(_are_counts, shares)))
    if faults:
        raise _fractional(faults, start[list(people.states)].sum())
    pasts = inputs.pasts._replace(start=by_path)
    return dataclasses.replace(job, start=start, dealt=tuple(dealt)), dataclasses.replace(inputs, pasts=pasts)


def _are_counts(values: Any) -> bool:
    if isinstance(values, float):  # a posterior asks thousands of times a second
        return values.is_integer() and 0 <= values <= MOST_PEOPLE
    return bool(np.all((values == np.floor(values)) & (values >= 0) & (values <= MOST_PEOPLE)))


def _adding_up(shares: Sequence[Any], whole: Any) -> list[Any]:
    """The shares, moved to the last digit of `whole`, so that any sum of them is exact."""
    sums = np.minimum(np.cumsum(shares, axis=0) + whole - whole, whole)
    sums[-1] = whole
    return list(np.diff(sums, axis=0, prepend=0))


def _fractional(faults: Mapping[str, Any], population: float) -> ModelError:
    name, value = next(iter(faults.items()))
    where = cure = ""
    if isinstance(value, tuple):
        value, where = value[0], f" on path {value[1]}"
        cure = "; round it in `vary`, or with floor(...) in the model's initial values"
    elif 0 < population < _ALL_SHARES:
        cure = "; write the model in people, not in shares of the population"
    elif 0 <= value <= MOST_PEOPLE:
        rounded = {key: round(x) for key, x in faults.items() if not isinstance(x, tuple)}
        cure = remedy("; round it, as in {initial}", initial=rounded)
    rule = f" it must be a whole number of people, from 0 to {MOST_PEOPLE:g}"
    return ModelError(f"{name} starts at {value:.12g}{where}, but with " + METHOD + rule + cure)


def dealt_out(job: Job, inputs: PathInputs, blocks: Integers, generator: int) -> dict[Node, Any]:
    """The start of the stages in `job.dealt`, for each path. `blocks` holds the numbers of the paths."""
    firsts, draw = [stages[0] for stages in job.dealt], _GENERATOR(generator)
    draws = max(firsts) // STEPS_PER_DRAW + 1  # a state's position stands in for the step
    rows, uniforms = np.empty((draws * STEPS_PER_DRAW, LANES)), np.empty((len(firsts), *blocks.shape))
    for index, block in enumerate(blocks):
        draw(address_of(rows), address_of(block), job.seed, START_STREAM, 1, 0, draws)
        uniforms[:, index] = rows[firsts]
    values = dict(
        zip(map(lot, firsts), uniforms.reshape(len(firsts), -1)[:, : len(inputs.varied)], strict=True)
    )
    counts: dict[Node, Node] = {}
    for stages in job.dealt:
        shares = list(map(graph.state, stages))
        values |= {x: inputs.pasts.start.get(x.value, job.start[x.value]) for x in shares}
        counts.update(zip(shares, apportioned(shares, graph.total(shares), lot(stages[0])), strict=True))
    return dict(zip(counts, graph.evaluate(list(counts.values()), values), strict=True))
