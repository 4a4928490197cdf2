"""Expressions evaluated by NumPy, with one call for all like operations that do not wait for each other."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node

_MOST_VALUES = 2**20  # held at once; a larger batch is cut into parts


class Interpreter:
    """`outputs` as a function of groups of `inputs`. It takes far less time to set up than machine code.

    Attributes:
        steps: Each operation, with the rows that it fills and a list of rows for each argument.
    """

    def __init__(self, inputs: Sequence[Sequence[Node]], outputs: Sequence[Node]) -> None:
        given = [node for group in inputs for node in group]
        rows = {node: row for row, node in enumerate(given)}
        depths, constants = dict.fromkeys(given, 0), list[float]()
        alike: dict[tuple[Any, ...], list[Node]] = defaultdict(list)
        for node in graph.walk(outputs, stop=rows):
            if node in rows:
                continue
            if node.args:
                depths[node] = depth = 1 + max([depths[arg] for arg in node.args])
                alike[depth, node.op, len(node.args), node.value].append(node)
            elif node.op == "const":
                depths[node], rows[node] = 0, len(given) + len(constants)
                constants.append(node.value)
            else:
                raise LookupError(f"{node} is used, but is not among the inputs")
        self._constants, self._size = np.array(constants)[:, None], len(given) + len(constants)
        self.steps: list[tuple[Callable[..., Any], slice, list[Any]]] = []
        for (_, op, _, table), nodes in sorted(alike.items(), key=lambda item: item[0][0]):
            first, self._size = self._size, self._size + len(nodes)
            rows.update(zip(nodes, range(first, self._size), strict=True))
            args = np.array([rows[arg] for node in nodes for arg in node.args]).reshape(len(nodes), -1)
            operation = partial(_look_up, *table) if op == "steps" else graph.OPERATIONS[op]
            self.steps.append((operation, slice(first, self._size), list(args.T.copy())))
        self._outputs = np.array([rows[node] for node in outputs], dtype=np.intp)

    def fill(self, out: Floats, groups: Sequence[Floats]) -> None:
        """`out` has a row for each point. So has each group, or else one row for all."""
        count = max(_MOST_VALUES // self._size, 8)
        with np.errstate(all="ignore"):
            for first in range(0, len(out), count):
                part, row = slice(first, first + count), 0
                values = np.empty((self._size, len(out[part])))
                for group in groups:
                    values[row : row + group.shape[1]] = (group[part] if len(group) > 1 else group).T
                    row += group.shape[1]
                values[row : row + len(self._constants)] = self._constants
                for operation, filled, args in self.steps:
                    values[filled] = operation(*[values.take(arg, axis=0) for arg in args])
                out[part] = values.take(self._outputs, axis=0).T


def _look_up(edges: graph.Column, levels: graph.Column, x: Floats) -> Floats:
    return levels.array[edges.array.searchsorted(x, side="right")]
