"""Outcomes that are functions of the model: called point by point, here, on an executor or on MPI ranks."""

import math
import numbers
import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mediaepi.errors import quoted
from mediaepi.model.model import Model
from mediaepi.parallel.mpi import Ranks
from mediaepi.parallel.pool import ExecutorPool
from mediaepi.sweeps.outcomes.columns import Column, Flagged, Points, Workers, count_of

Functions = Mapping[str, Callable[[Model], Any]]
Columns = dict[str, Column]

_SHARES_PER_WORKER = 8


class _Share:
    """Every `stride`-th point from `first`, which spreads the costly corners of a grid over the workers.

    It is one opaque object, since Dask would look into containers and rebuild them.
    """

    def __init__(self, model: Model, points: Points, functions: Functions, first: int, stride: int) -> None:
        self.model, self.functions = model, dict(functions)
        self.points = {name: values[first::stride] for name, values in points.items()}


def _run(share: _Share) -> Columns:
    count = count_of(share.points)
    columns = {name: Column.empty(count) for name in share.functions}
    with threadpool_limits(1):
        for index in range(count):
            model = share.model.replace({name: float(values[index]) for name, values in share.points.items()})
            for name, function in share.functions.items():
                _call(name, function, model, columns[name], index)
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
    count = count_of(points)
    if workers.comm is not None:
        with Ranks(workers.comm).together():
            own = _run(_Share(model, points, functions, workers.comm.Get_rank(), workers.comm.Get_size()))
        return _interleaved(workers.comm.allgather(own), count)
    if workers.executor is None:
        return _run(_Share(model, points, functions, 0, 1))
    stride = min(count, _SHARES_PER_WORKER * ExecutorPool(workers.executor, 1).workers())
    shares = [_Share(model, points, functions, first, stride) for first in range(stride)]
    return _interleaved(_run_on(workers.executor, shares), count)


def _run_on(executor: Executor, shares: list[_Share]) -> list[Columns]:
    # The limit holds for a whole process. Threads that each set and restored it would leave it at 1.
    with threadpool_limits(1):
        futures = [executor.submit(_run, share) for share in shares]
        try:
            return [future.result() for future in futures]
        except (pickle.PicklingError, AttributeError) as error:
            if not isinstance(error, pickle.PicklingError) and "local object" not in str(error):
                raise
            raise ValueError(
                "an outcome cannot be sent to the executor's processes: define it at the top level of a "
                f"module, or use functools.partial in place of a lambda ({error})"
            ) from None
        finally:
            for future in futures:
                future.cancel()


def _interleaved(parts: list[Columns], count: int) -> Columns:
    columns, stride = {name: Column.empty(count) for name in parts[0]}, len(parts)
    for first, part in enumerate(parts):
        for name, share in part.items():
            columns[name].put(np.arange(first, count, stride), share)
    return columns
