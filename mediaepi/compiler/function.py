"""Expressions compiled into a scalar function, to call from Python or through a C pointer."""

import ctypes
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mediaepi.arguments import Floats
from mediaepi.compiler import tapes
from mediaepi.compiler.guards import building
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.system import System
from mediaepi_kernels.codegen.tape import Place


class Function:
    """`outputs` as a function of groups of `inputs`. A group is a sequence of nodes, or one bare node.

    `address` points to `void f(group0, group1, ..., double *out)`, which takes a sequence as
    `const double *` and a bare node as `double`. It needs no GIL, and is valid while this object lives.
    """

    @building()
    def __init__(self, inputs: Sequence[Node | Sequence[Node]], outputs: Sequence[Node]) -> None:
        self._sizes = [None if isinstance(group, Node) else len(group) for group in inputs]
        self._outputs = len(outputs)
        places = {
            node: Place(bank, slot)
            for bank, group in enumerate(inputs)
            for slot, node in enumerate([group] if isinstance(group, Node) else group)
        }
        tape = tapes.record(
            places,
            [(node, Place(len(inputs), slot)) for slot, node in enumerate(outputs)],
            banks=len(inputs) + 1,
            lanewise=False,
            by_value=tuple(bank for bank, size in enumerate(self._sizes) if size is None),
        )
        self._library = tapes.load(tape)
        self.address = self._library.address("kernel")
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p, ctypes.c_int64] * tape.banks)
        self._batch = signature(self._library.address("batch"))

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
        out = np.empty((*shape, self._outputs))
        if out.size:
            banks = [x for a in (*arrays, out) for x in (a.ctypes.data, a.shape[-1] if a.ndim > 1 else 0)]
            self._batch(math.prod(shape), *banks)
        return out


@lru_cache(maxsize=128)
def drift_function(system: System) -> Function:
    """f(t, states, lagged values, parameters), with the lagged values in the order of `system.lags`."""
    return Function([TIME, system.states, system.lag_nodes, system.parameters], system.drift)
