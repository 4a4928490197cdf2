"""Outcomes that are functions of the model: called point by point, here, on an executor or on MPI ranks."""

import math
import numbers
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mediaepi.errors import quoted
from mediaepi.model.model import Model
from mediaepi.parallel.workers import Workers
from mediaepi.sweeps.outcomes.columns import Column, Flagged, Points, count_of

Functions = Mapping[str, Callable[[Model], Any]]
Columns = dict[str, Column]

_SHARES_PER_WORKER = 8


def _run(model: Model, functions: Functions, points: Points) -> Columns:
    columns = {name: Column.empty(count_of(points)) for name in functions}
    with threadpool_limits(1):
        for index in range(count_of(points)):
            one = model.replace({name: float(values[index]) for name, values in points.items()})
            for name, function in functions.items():
                _call(name, function, one, columns[name], index)
    return columns


def _call(name: str, function: Callable[[Model], Any], model: Model, column: Column, index: int) -> None:
    try:
        result = function(model)
    except (ValueError, ArithmeticError) as error:
        column.reasons[index] = str(error) or type(error).__name__
        return
    if isinstance(result, Flagged):
        column.unfinished[index], column.negative[index] = result.unfinished, result.negative
    number = getattr(result, "value", result)
    if isinstance(number, np.ndarray | np.generic) and number.size == 1:
        number = number.item()
    if number is not None and not isinstance(number, numbers.Real):
        raise ValueError(f"outcome {quoted(name)} must return one real number, not {quoted(result)}")
    if number is None or math.isnan(number):
        column.reasons[index] = f"the function returned {number}"
    else:
        column.values[index] = float(number)


def call_functions(model: Model, points: Points, functions: Functions, workers: Workers) -> Columns:
    count, processes = count_of(points), workers.processes()
    stride = 1 if processes == 1 else min(count, _SHARES_PER_WORKER * processes)
    # Every so many points make a share, which spreads the costly corners of a grid over the workers.
    shares = [{name: values[first::stride] for name, values in points.items()} for first in range(stride)]
    try:
        # The limit holds for a whole process. Threads that each set and restored it would leave it at 1.
        with threadpool_limits(1):
            parts = workers.map(partial(_run, model, dict(functions)), shares)
    except (pickle.PicklingError, AttributeError) as error:
        is_unsent = isinstance(error, pickle.PicklingError) or "local object" in str(error)
        if workers.executor is None or not is_unsent:
            raise
        raise ValueError(
            "an outcome cannot be sent to the executor's processes: define it at the top level of a "
            f"module, or use functools.partial in place of a lambda ({error})"
        ) from None
    columns = {name: Column.empty(count) for name in functions}
    for first, part in enumerate(parts):
        for name, share in part.items():
            columns[name].put(np.arange(first, count, stride), share)
    return columns
