"""Parses an expression into the graph, by precedence climbing. The text is never evaluated as code."""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from mediaepi.errors import ModelError, quoted, unknown
from mediaepi.model.expressions import graph, groups, limits
from mediaepi.model.expressions.functions import FUNCTIONS, SPECIAL, TABLES, delayed
from mediaepi.model.expressions.graph import TIME, Node, apply
from mediaepi.model.expressions.groups import Value, rank
from mediaepi.model.expressions.hints import RECIPES, unknown_call
from mediaepi.model.expressions.tokens import Token, tokenise

_SUM, _PRODUCT, _SIGN, _POWER = range(4)
_BINARY = {
    "+": (_SUM, "add"),
    "-": (_SUM, "sub"),
    "*": (_PRODUCT, "mul"),
    "/": (_PRODUCT, "div"),
    "@": (_PRODUCT, "dot"),
    "**": (_POWER, "pow"),
    "^": (_POWER, "pow"),
}
# Operator: (operation, whether the sides change places).
_COMPARISONS = {
    "<": ("lt", False),
    "<=": ("le", False),
    ">": ("lt", True),
    ">=": ("le", True),
    "==": ("eq", False),
    "!=": ("ne", False),
}
WORDS = frozenset({*FUNCTIONS, *TABLES, *SPECIAL, "pi"})

Remember = Callable[..., Node]
"""remember(kind, name, *arguments) is the value of `erlang`, `window` or `total`."""


class Parser:
    """Parses expressions in which `names` are known.

    `knots` gathers the times of each table that depend on parameters: only their values can tell
    whether they increase.
    """

    def __init__(
        self,
        names: Mapping[str, Value],
        labels: Sequence[str] = (),
        remember: Remember | None = None,
        courses: Mapping[Node, Node] | None = None,
    ) -> None:
        self.names, self.labels, self._remember, self._courses = names, labels, remember, courses
        self.knots: list[tuple[Node, ...]] = []
        self._tokens: list[Token] = []
        self._text, self._depth = "", 0
        self._delayed_operations = self._operations_by_group = 0

    def parse(self, text: str) -> Value:
        """A node, or one for each group."""
        limits.check("characters", len(text), limits.CHARACTERS)
        self._text, self._tokens, self._depth = text, tokenise(text)[::-1], 0
        limits.check("terms and operators", len(self._tokens), 4 * limits.OPERATIONS)
        if self._next.kind == "end":
            raise ModelError("the expression is empty")
        value = self._comparison()
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return value

    @property
    def _next(self) -> Token:
        return self._tokens[-1]

    def _accept(self, text: str) -> bool:
        if self._next.text != text:
            return False
        self._tokens.pop()
        return True

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected(quoted(text))

    def _unexpected(self, wanted: str) -> ModelError:
        token = self._next
        found = "the end" if token.kind == "end" else quoted(token.text)
        remedy = f"; write {RECIPES[token.text]}" if token.text in RECIPES else ""
        return ModelError(f"expected {wanted} at column {token.column}, but found {found}{remedy}")

    def _each(self, build: Callable[..., Node], *values: Value) -> Value:
        if axes := max(map(rank, values)):
            self._operations_by_group += len(self.labels) ** axes
            limits.check("operations on groups", self._operations_by_group, 2 * limits.OPERATIONS)
        return groups.each(lambda *nodes: _finite(build(*nodes)), *values)

    def _comparison(self) -> Value:
        """As in Python, a < b < c means that both hold."""
        left = self._arithmetic(_SUM)
        holds = None
        while self._next.text in _COMPARISONS:
            op, swapped = _COMPARISONS[self._tokens.pop().text]
            right = self._arithmetic(_SUM)
            test = self._each(partial(apply, op), *((right, left) if swapped else (left, right)))
            holds, left = test if holds is None else self._each(operator.mul, holds, test), right
        return left if holds is None else holds

    def _arithmetic(self, weakest: int) -> Value:
        limits.check("levels of nesting", self._depth, limits.NESTING)
        self._depth += 1
        if self._accept("-"):
            value = self._each(operator.neg, self._arithmetic(_SIGN))
        elif self._accept("+"):
            value = self._arithmetic(_SIGN)
        else:
            value = self._atom()
        scales_columns = False
        while self._next.text in _BINARY and _BINARY[self._next.text][0] >= weakest:
            strength, op = _BINARY[self._tokens.pop().text]
            other = self._arithmetic(_SIGN if strength == _POWER else strength + 1)
            if op == "dot" and scales_columns:  # NumPy's reading is seldom what was meant
                raise ModelError(
                    "S*C @ x can be read in two ways; write S*(C @ x) to scale each group's result, "
                    "or (S*C) @ x to scale the columns of C"
                )
            scales_columns |= {rank(value), rank(other)} == {1, 2} and op != "dot"
            value = (
                self._product(value, other) if op == "dot" else self._each(partial(apply, op), value, other)
            )
        self._depth -= 1
        return value

    def _product(self, left: Value, right: Value) -> Value:
        if isinstance(left, Node) or isinstance(right, Node):
            side = "left" if isinstance(left, Node) else "right"
            raise ModelError(f"@ needs a matrix and a value for each group, but has one number on its {side}")
        self._operations_by_group += max(left.size, right.size)
        limits.check("operations on groups", self._operations_by_group, 2 * limits.OPERATIONS)
        return groups.matrix_product(left, right)

    def _atom(self) -> Value:
        if self._next.kind == "number":
            return _finite(graph.const(float(self._tokens.pop().text)))
        if self._next.kind == "name":
            token = self._tokens.pop()
            if token.text not in self.names or self._next.kind != "entry":
                value = self._call(token) if self._accept("(") else self._lookup(token.text)
                return self._entries("the expression", value)
            value = self._entries(token.text, self.names[token.text])
            return self._delayed(token.text, value) if self._accept("(") else value
        if not self._accept("("):
            raise self._unexpected("a number, a name or '('")
        value = self._comparison()
        self._expect(")")
        return self._entries("the expression", value)

    def _entries(self, name: str, value: Value) -> Value:
        while self._next.kind == "entry":
            for label in groups.labels_in(self._tokens.pop().text):
                if re.match(r"t\b", label) and label not in self.labels and name in self.names:
                    raise ModelError(f"write a delay in round brackets, as in {name}(t - tau)")
                value = self._entry(name, value, label)
        return value

    def _entry(self, name: str, value: Value, label: str) -> Value:
        if isinstance(value, Node):
            cause = f"{name} is one number here" if self.labels else "the model has no `groups`"
            raise ModelError(f"there is no entry {quoted(label)} of {name}, since {cause}")
        return value[groups.position_of(label, self.labels)]

    def _lookup(self, name: str) -> Value:
        if name in self.names:
            return self.names[name]
        if name == "t":
            return TIME
        if name == "pi":
            return graph.const(math.pi)
        if name in WORDS:
            raise ModelError(f"{name} is a function: write {name}(...)")
        if name == "e" and self._next.text in ("^", "**"):
            raise ModelError("unknown name 'e'; write the exponential as exp(...)")
        if re.search("[⁰¹²³⁴⁵⁶⁷⁸⁹]", name):
            raise ModelError(f"unknown name {quoted(name)}; write a power with ^, as in x^2")
        raise ModelError(unknown("name", name, self.names))

    def _items(self, closing: str) -> list[Value]:
        items = [self._comparison()]
        while self._accept(",") and self._next.text != closing:
            items.append(self._comparison())
        self._expect(closing)
        return items

    def _arguments(self, name: str, fewest: int, most: float) -> list[Value]:
        args = self._items(")")
        if not fewest <= len(args) <= most:
            wanted = f"{fewest}{'' if fewest == most else ' or more'} argument{'s' * (fewest > 1)}"
            raise ModelError(f"{name} takes {wanted}, not {len(args)}")
        return args

    def _call(self, token: Token) -> Value:
        name = token.text
        if name in self.names:
            return self._delayed(name, self.names[name])
        if (stem := name.rstrip("_")) in SPECIAL and stem in self.names:  # the model has taken the word
            name = stem
        if name in TABLES:
            return self._table(name)
        if name in FUNCTIONS:
            fewest, most, build = FUNCTIONS[name]
            return self._each(build, *self._arguments(name, fewest, most))
        if name not in SPECIAL:
            delayable = [other for other, value in self.names.items() if not _is_parameter(value)]
            raise ModelError(unknown_call(name, delayable if self._next.text == "t" else []))
        args = self._arguments(name, SPECIAL[name], SPECIAL[name])
        if name == "sum":
            return graph.total(groups.nodes_of(args[0]))
        written = self._text[token.column - 1 : self._next.column - 1]
        return self._memory(name, "".join(written.split()).replace(",", ", "), args)

    def _memory(self, kind: str, written: str, args: Sequence[Value]) -> Value:
        remember, axes = self._remember, max(map(rank, args))
        if remember is None:
            raise ModelError(f"{kind} cannot be used here")
        if axes > 1:
            raise ModelError(f"{kind} cannot take a matrix")
        names = groups.entry_names(written, self.labels, axes)
        return self._each(lambda *nodes: remember(kind, next(names), *nodes), *args)

    def _delayed(self, name: str, value: Value) -> Value:
        if _is_parameter(value):
            raise ModelError(f"{name} is a parameter and cannot be delayed; for a product write {name}*(...)")
        moment = self._comparison()
        self._expect(")")

        def earlier(node: Node, moment: Node) -> Node:
            # Delaying a definition copies it, so a few lines can ask for an exponential amount of work.
            self._delayed_operations += len(graph.walk([node]))
            limits.check("delayed operations", self._delayed_operations, limits.OPERATIONS)
            return delayed(name, node, moment, self._courses)

        return self._each(earlier, value, moment)

    def _table(self, name: str) -> Value:
        x = self._comparison()
        lists = []
        for _ in range(2):
            self._expect(",")
            self._expect("[")
            lists.append(self._items("]"))
        self._expect(")")
        count = len(lists[0])

        def table(x: Node, *points: Node) -> Node:
            node = TABLES[name](x, points[:count], points[count:])
            if any(time.op != "const" for time in points[:count]):
                self.knots.append(points[:count])
            return node

        return self._each(table, x, *lists[0], *lists[1])


class RankParser(Parser):
    """Tells only what is per group, with one group standing for all. A state may yet turn out to be."""

    def _product(self, left: Value, right: Value) -> Value:
        node = groups.nodes_of(right)[0]
        return groups.shaped([node], 1, int(2 in (rank(left), rank(right))))

    def _entry(self, name: str, value: Value, label: str) -> Value:
        return value if isinstance(value, Node) else value[0]

    def _memory(self, kind: str, written: str, args: Sequence[Value]) -> Value:
        return self._each(lambda *_: graph.state(0), *args)


def _is_parameter(value: Value) -> bool:
    return (value if isinstance(value, Node) else value.flat[0]).op == "parameter"


def _finite(node: Node) -> Node:
    if node.op == "const" and not math.isfinite(node.value):
        raise ModelError(f"a constant part of the expression comes to {node.value}")
    return node
