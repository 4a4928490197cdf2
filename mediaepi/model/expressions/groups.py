"""Values that are per group: arrays of nodes, with NumPy's arithmetic, and the names of their entries."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mediaepi.errors import ModelError, unknown
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node, apply
from mediaepi.model.expressions.tokens import NAME

Value = Node | NDArray[Any]
"""One node, a node for each group, or a matrix of them."""

ENTRY = re.compile(rf"(?P<name>{NAME.pattern})\s*(?P<labels>(?:\[[^\[\]]*\]\s*){{0,2}})")
"""A name, which may be that of an entry: `I`, `I[child]` or `C[child, adult]`."""


def rank(value: Value) -> int:
    return 0 if isinstance(value, Node) else value.ndim


def nodes_of(value: Value) -> list[Node]:
    return [value] if isinstance(value, Node) else list(value.flat)


def shaped(nodes: Sequence[Node], groups: int, axes: int) -> Value:
    return np.array(nodes, dtype=object).reshape((groups,) * axes) if axes else nodes[0]


def each(build: Callable[..., Node], *values: Value) -> Value:
    """`build`, group by group."""
    if all(isinstance(value, Node) for value in values):
        return build(*values)
    shape = max((value.shape for value in values if not isinstance(value, Node)), key=len)
    columns = [
        repeat(value) if isinstance(value, Node) else np.broadcast_to(value, shape).flat for value in values
    ]
    return shaped(list(map(build, *columns)), shape[0], len(shape))


def for_groups(value: Value, count: int) -> list[Node]:
    """A single node counts for each group."""
    return [value] * count if isinstance(value, Node) else list(value)


def entry_names(name: str, groups: Sequence[str], axes: int) -> Iterator[str]:
    return (entry_name(name, labels) for labels in product(groups, repeat=axes))


def entry_name(name: str, labels: Sequence[str]) -> str:
    return f"{name}[{', '.join(labels)}]" if labels else name


def split_entry(text: str) -> tuple[str, tuple[str, ...]]:
    """The name and the groups in a text that `ENTRY` matches."""
    name, bracket, rest = text.partition("[")
    return name.strip(), labels_in(bracket + rest)


def labels_in(brackets: str) -> tuple[str, ...]:
    inside = re.findall(r"\[([^\]]*)\]", brackets)
    return tuple(label.strip() for part in inside for label in part.split(","))


def position_of(label: str, groups: Sequence[str]) -> int:
    if label not in groups:
        raise ModelError(unknown("group", label, groups))
    return groups.index(label)


def matrix_product(left: NDArray[Any], right: NDArray[Any]) -> Value:
    if right.ndim == 2:
        if left.ndim == 2:
            raise ModelError("@ does not multiply two matrices; write A @ (B @ x)")
        left, right = right.T, left
    return graph.dot(list(left), list(right)) if left.ndim == 1 else _times(left, right)


def _times(matrix: Any, vector: Any) -> Any:
    """(A + c*B) @ x becomes A @ x + B @ (c*x), so that only the parameters themselves stand in a loop."""
    op = matrix[0, 0].op
    if op in ("add", "sub", "mul", "div", "where") and all(node.op == op for node in matrix.flat):
        operands = np.array([node.args for node in matrix.flat], dtype=object)
        *condition, a, b = operands.T.reshape(-1, *matrix.shape)
        if op in ("mul", "div"):
            for rest, factor in [(a, b), (b, a)][: 1 + (op == "mul")]:
                if (factor == factor[0]).all():
                    return _times(rest, each(partial(apply, op), vector, factor[0]))
        elif all((test == test[0, 0]).all() for test in condition):
            build = partial(apply, op, *(test[0, 0] for test in condition))
            return each(build, _times(a, vector), _times(b, vector))
    return shaped([graph.dot(list(row), list(vector)) for row in matrix], len(vector), 1)
