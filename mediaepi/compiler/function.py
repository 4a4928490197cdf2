"""Expressions as a scalar function, to call from Python or through a C pointer."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mediaepi.arguments import Floats
from mediaepi.compiler import tapes
from mediaepi.compiler.guards import building
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.expressions.interpreter import Interpreter
from mediaepi.model.system import System
from mediaepi_kernels.codegen.tape import Place

if TYPE_CHECKING:
    from mediaepi_kernels.codegen.machine import Library

# Past either of these, compiling costs as much as thousands of calls of an `Interpreter`.
_MOST_NODES, _MOST_INPUTS = 1500, 200
_LEAST_WIDTH = 8  # nodes and inputs for each step of an interpreter; a long, thin graph is better compiled


class Function:
    """`outputs` as a function of groups of `inputs`. A group is a sequence of nodes, or one bare node.

    Calls from Python interpret a large one, unless it `is_busy`. Neither time nor the number of calls has
    a say in that, so the same call always rounds alike.
    """

    def __init__(
        self, inputs: Sequence[Node | Sequence[Node]], outputs: Sequence[Node], *, is_busy: bool = False
    ) -> None:
        self._sizes = [None if isinstance(group, Node) else len(group) for group in inputs]
        self._inputs = [[group] if isinstance(group, Node) else list(group) for group in inputs]
        self._outputs, self._is_busy = list(outputs), is_busy
        self._library: Library | None = None
        self._runner: Interpreter | Callable[..., None] | None = None

    @property
    def address(self) -> int:
        """That of `void f(group0, group1, ..., double *out)`, which is valid while this object lives.

        It takes a sequence as `const double *` and a bare node as `double`, and needs no GIL.
        """
        return self._compiled().address("kernel")

    @building()
    def _compiled(self) -> Library:
        if self._library is None:
            banks = enumerate(self._inputs)
            tape = tapes.record(
                {node: Place(bank, slot) for bank, group in banks for slot, node in enumerate(group)},
                [(node, Place(len(self._inputs), slot)) for slot, node in enumerate(self._outputs)],
                banks=len(self._inputs) + 1,
                lanewise=False,
                by_value=tuple(bank for bank, size in enumerate(self._sizes) if size is None),
            )
            self._library = tapes.load(tape)
        return self._library

    @building()
    def _chosen_runner(self) -> Interpreter | Callable[..., None]:
        order, inputs = graph.walk(self._outputs), sum(map(len, self._inputs))
        is_large = len(order) > _MOST_NODES or inputs > _MOST_INPUTS
        has_loop = any(node.op == "dot" for node in order)  # which is quick to compile
        if is_large and not has_loop and not self._is_busy:
            interpreter = Interpreter(self._inputs, self._outputs)
            if len(order) + inputs >= _LEAST_WIDTH * len(interpreter.steps):
                return interpreter
        bank = [ctypes.c_void_p, ctypes.c_int64]
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *bank * (len(self._inputs) + 1))
        return signature(self._compiled().address("batch"))

    def __call__(self, *groups: ArrayLike) -> Floats:
        """Real values, with a group's nodes along the last axis. Leading axes are broadcast."""
        arrays = []
        for group, size in zip(groups, self._sizes, strict=True):
            array = np.asarray(group, dtype=np.float64, order="C")
            if size is not None and array.shape[-1:] != (size,):
                raise ValueError(f"expected {size} values along the last axis, not the shape {array.shape}")
            arrays.append(array[..., None] if size is None else array)
        shapes = {array.shape[:-1] for array in arrays} - {()}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        if len(shapes) > 1:
            arrays = [np.ascontiguousarray(np.broadcast_to(a, (*shape, a.shape[-1]))) for a in arrays]
        out = np.empty((*shape, len(self._outputs)))
        if not out.size:
            return out
        runner = self._runner = self._runner or self._chosen_runner()
        if isinstance(runner, Interpreter):
            rows, *given = (a.reshape(math.prod(a.shape[:-1]), a.shape[-1]) for a in (out, *arrays))
            runner.fill(rows, given)
        else:
            banks = [x for a in (*arrays, out) for x in (a.ctypes.data, a.shape[-1] if a.ndim > 1 else 0)]
            runner(math.prod(shape), *banks)
        return out


@lru_cache(maxsize=128)
def drift_function(system: System) -> Function:
    """f(t, states, lagged values, parameters), with the lagged values in the order of `system.lags`."""
    return Function([TIME, system.states, system.lag_nodes, system.parameters], system.drift, is_busy=True)
