"""Expressions as a graph in which equal subexpressions are one object.

Sharing makes common subexpressions free and keeps nested definitions from growing exponentially.
Arithmetic stays in the order that the user wrote it. Nodes refer to states and parameters by position,
so no text of the user's gets past the parser. No walk recurses, since a long sum is a deep graph.
"""

from __future__ import annotations

import bisect
import hashlib
import math
import operator
import os
import threading
import weakref
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

# What each operation means. Comparisons give 0 or 1.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "abs": np.abs,
    "floor": np.floor,
    "mod": np.mod,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "erf": np.vectorize(math.erf, otypes=[float]),  # SciPy is slow to import
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "ne": lambda a, b: np.not_equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
    # a*b, but 0 where a is 0 even if b is infinite: the chain rule through sqrt(0).
    "scale": lambda a, b: np.where(np.equal(a, 0), 0.0, np.multiply(a, b)),
    "dot": lambda *args: sum(map(operator.mul, *halves(args))),
}
COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
PIECEWISE_CONSTANT = COMPARISONS | {"steps", "floor"}

_MOST_PLAIN_TERMS = 8  # a loop gains nothing on so few
_Item = TypeVar("_Item")


class Node:
    """An operation on `args`, or a leaf described by `value`. Equal nodes are identical: compare with `is`.

    Leaves are "const", "time", "state", "parameter", "noise", "lagged", "flow" and "symbol". Besides
    `OPERATIONS` there is "steps", a piecewise constant function whose `value` is two `Column`s, and there are
    the draws "binomial" and "gamma", which only the kernels compute.
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Node, ...]
    value: Any

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return apply("pow", self, other)

    def __neg__(self) -> Node:
        return apply("neg", self)

    def __repr__(self) -> str:
        return f"<{self.op} of {len(self.args)}>" if self.args else f"<{self.op} {self.value}>"

    def __reduce__(self) -> Any:
        raise TypeError("a copy of a node would not be identical to it: send the model and the text instead")


class Column(tuple[float, ...]):
    """The edges or the levels of a table. However long, it is quick to hash, to print and to search."""

    array: np.ndarray
    _digest: str

    @classmethod
    def of(cls, numbers: Sequence[float]) -> Column:
        if isinstance(numbers, Column):
            return numbers
        array = np.array(numbers, float)
        column = cls(array.tolist())
        column.array, column._digest = array, hashlib.sha256(array.tobytes()).hexdigest()
        return column

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Column({self._digest})"


_nodes: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
_nodes_lock = threading.RLock()


def _renew_lock() -> None:
    """In a forked child, the thread that held the lock is gone."""
    global _nodes_lock
    _nodes_lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _intern(op: str, args: tuple[Node, ...], value: Hashable = None) -> Node:
    key = (op, args, repr(value) if op == "const" else value)  # repr tells -0.0 from 0.0, and equates NaNs
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Node()
            node.op, node.args, node.value = op, args, value
        return node


def const(value: float) -> Node:
    return _intern("const", (), float(value))


ZERO, ONE = const(0), const(1)
TIME = _intern("time", ())


def state(index: int) -> Node:
    return _intern("state", (), index)


def parameter(index: int) -> Node:
    return _intern("parameter", (), index)


def noise(index: int) -> Node:
    return _intern("noise", (), index)


def lagged(index: int, delay: Node) -> Node:
    """State `index` at t - delay. It is a leaf: walks do not enter the delay."""
    return state(index) if _is_zero(delay) else _intern("lagged", (), (index, delay))


def flow(name: str, delay: Node = ZERO) -> Node:
    """A flow at t - delay, while it is open whether that means its rate or the people who really moved."""
    return _intern("flow", (), (name, delay))


def symbol(*key: Hashable) -> Node:
    """A further input of the package's own, such as a direction to differentiate along."""
    return _intern("symbol", (), key)


def steps(argument: Node, edges: Sequence[float], levels: Sequence[float]) -> Node:
    """levels[i], where i counts the ascending `edges` at or below `argument`."""
    if argument.op == "const":
        return const(levels[bisect.bisect_right(edges, argument.value)])
    return _intern("steps", (argument,), (Column.of(edges), Column.of(levels)))


def apply(op: str, *operands: Node | float) -> Node:
    args = tuple([x if isinstance(x, Node) else const(x) for x in operands])
    if args[-1].op == args[0].op == "const" and all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return const(OPERATIONS[op](*(arg.value for arg in args)))
    return _identity(op, args) or _intern(op, args)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


def quotient(a: Node, b: Node) -> Node:
    """The whole number that goes with mod(a, b). floor(a/b) is one more where a/b is rounded up to it."""
    return apply("floor", (a - apply("mod", a, b)) / b + 0.5)


def dot(row: Sequence[Node], vector: Sequence[Node]) -> Node:
    """The sum of row[j]*vector[j]. One node stands for it, unless it is short, sparse or holds no state."""
    pairs = [(a, x) for a, x in zip(row, vector, strict=True) if a is not ZERO]
    terms = [(a, x) for a, x in pairs if x is not ZERO]
    if len(terms) <= max(_MOST_PLAIN_TERMS, len(pairs) // 2) or _is_known_ahead(vector):
        return total(a * x for a, x in terms)
    return _intern("dot", (*(a for a, _ in pairs), *(x for _, x in pairs)))


def halves(args: Sequence[_Item]) -> tuple[Sequence[_Item], Sequence[_Item]]:
    """The row and the vector, of what has an item for each argument of a "dot"."""
    return args[: len(args) // 2], args[len(args) // 2 :]


def without_dots(roots: Sequence[Node], only: Collection[Node] | None = None) -> list[Node]:
    """With every "dot", or those among `only`, written out as terms."""
    new: dict[Node, Node] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        is_chosen = node.op == "dot" and (only is None or node in only)
        new[node] = total(map(operator.mul, *halves(args))) if is_chosen else rebuild(node, args)
    return [new[root] for root in roots]


def _is_known_ahead(roots: Sequence[Node]) -> bool:
    """Whether they follow from t and the parameters. Unlike a walk, this ends at the first other leaf."""
    waiting, seen = list(roots), set()
    while waiting:
        node = waiting.pop()
        if not node.args and node.op not in ("const", "parameter", "time"):
            return False
        if node not in seen:
            seen.add(node)
            waiting += node.args
    return True


def _is_zero(node: Node) -> bool:
    return node.op == "const" and node.value == 0


def _identity(op: str, args: tuple[Node, ...]) -> Node | None:
    """The rules for 0 and 1, which keep derivatives sparse."""
    a, b = args[0], args[-1]
    if op == "add":
        return b if _is_zero(a) else a if _is_zero(b) else None
    if op == "sub":
        return a if _is_zero(b) else -b if _is_zero(a) else None
    if op in ("mul", "scale"):
        if _is_zero(a) or _is_zero(b):
            return ZERO
        return b if a is ONE else a if b is ONE else None
    if op == "div":
        return a if b is ONE or _is_zero(a) else None
    if op == "neg":
        return a.args[0] if a.op == "neg" else None
    if op == "pow":
        return a if b is ONE else ONE if _is_zero(b) else None
    if op == "where":
        if a.op == "const":
            return args[1] if a.value != 0 else b
        return b if args[1] is b else None
    return None


def walk(roots: Iterable[Node], stop: Collection[Node] = ()) -> list[Node]:
    """Every node under `roots` once, each after its arguments. Nodes in `stop` count as leaves."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(ZERO, iter(roots))]  # ZERO stands in for a parent of the roots
    while stack:
        parent, waiting = stack[-1]
        for node in waiting:
            if node not in seen:
                seen.add(node)
                if node.args and node not in stop:
                    stack.append((node, iter(node.args)))
                    break
                order.append(node)
        else:
            stack.pop()
            order.append(parent)
    return order[:-1]


def leaves(roots: Iterable[Node]) -> list[Node]:
    """The inputs that `roots` depend on, in order of first use."""
    return [node for node in walk(roots) if not node.args and node.op != "const"]


def dependents(roots: Iterable[Node], is_source: Callable[[Node], bool]) -> set[Node]:
    """The nodes under `roots` that are, or depend on, a node for which `is_source` holds."""
    order = walk(roots)
    return following(order, filter(is_source, order))


def of_states(roots: Iterable[Node]) -> set[Node]:
    """The nodes under `roots` that move with the present or the delayed states."""
    return dependents(roots, lambda node: node.op in ("state", "lagged"))


def constants_of(roots: Sequence[Node], is_constant: Callable[[Node], bool]) -> list[Node]:
    """The largest parts of `roots` that hold only numbers and leaves for which `is_constant` holds."""
    order = walk(roots)
    moving = [node for node in order if not node.args and node.op != "const" and not is_constant(node)]
    changing = following(order, moving)
    used = [*roots, *(arg for node in order if node in changing for arg in node.args)]
    return list(dict.fromkeys(node for node in used if node not in changing))


def following(order: Sequence[Node], sources: Iterable[Node]) -> set[Node]:
    """`sources`, and the nodes of a walk that depend on them."""
    found = set(sources)
    for node in order:
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    if tuple(args) == node.args:
        return node
    if node.op == "dot":
        return dot(*halves(args))
    return steps(args[0], *node.value) if node.op == "steps" else apply(node.op, *args)


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in walk(roots, stop=replacements):
        if node not in new:
            new[node] = rebuild(node, [new[arg] for arg in node.args])
    return [new[root] for root in roots]


def evaluate(roots: Sequence[Node], inputs: Mapping[Node, Any]) -> list[Any]:
    """The values of `roots` by NumPy, for inputs that are numbers or arrays. Compiles nothing."""
    values = dict(inputs)
    positions: dict[Hashable, Any] = {}  # the three tables of an interp share one search
    with np.errstate(all="ignore"):
        for node in walk(roots, stop=inputs):
            if node in values:
                continue
            args = [values[arg] for arg in node.args]
            if node.op == "const":
                values[node] = node.value
            elif node.op == "steps":
                edges, levels = node.value
                if (node.args, edges) not in positions:
                    positions[node.args, edges] = edges.array.searchsorted(args[0], side="right")
                values[node] = levels.array[positions[node.args, edges]]
            else:
                values[node] = OPERATIONS[node.op](*args)
    return [values[root] for root in roots]
