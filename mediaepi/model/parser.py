"""Parses an expression into the graph, by precedence climbing. The text is never evaluated as code."""

import math
import re
from collections.abc import Mapping

from mediaepi.errors import ModelError, quoted, unknown
from mediaepi.model import graph, limits
from mediaepi.model.functions import FUNCTIONS, TABLES, delayed
from mediaepi.model.graph import TIME, Node, apply
from mediaepi.model.hints import RECIPES, unknown_call
from mediaepi.model.tokens import Token, tokenise

_SUM, _PRODUCT, _SIGN, _POWER = range(4)
_BINARY = {
    "+": (_SUM, "add"),
    "-": (_SUM, "sub"),
    "*": (_PRODUCT, "mul"),
    "/": (_PRODUCT, "div"),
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


class Parser:
    """Parses expressions in which `names` are known.

    `knots` gathers the times of each `interp` that depend on parameters: only their values can tell
    whether they increase.
    """

    def __init__(self, names: Mapping[str, Node]) -> None:
        self.names = names
        self.knots: list[tuple[Node, ...]] = []
        self._tokens: list[Token] = []
        self._depth = 0
        self._delayed_operations = 0

    def parse(self, text: str) -> Node:
        limits.check("characters", len(text), limits.CHARACTERS)
        self._tokens, self._depth = tokenise(text)[::-1], 0
        limits.check("terms and operators", len(self._tokens), 4 * limits.OPERATIONS)
        if self._next.kind == "end":
            raise ModelError("the expression is empty")
        node = self._comparison()
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return node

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

    def _comparison(self) -> Node:
        """As in Python, a < b < c means that both hold."""
        left = self._arithmetic(_SUM)
        holds = None
        while self._next.text in _COMPARISONS:
            op, swapped = _COMPARISONS[self._tokens.pop().text]
            right = self._arithmetic(_SUM)
            test = apply(op, right, left) if swapped else apply(op, left, right)
            holds, left = test if holds is None else holds * test, right
        return holds or left

    def _arithmetic(self, weakest: int) -> Node:
        limits.check("levels of nesting", self._depth, limits.NESTING)
        self._depth += 1
        if self._accept("-"):
            node = -self._arithmetic(_SIGN)
        elif self._accept("+"):
            node = self._arithmetic(_SIGN)
        else:
            node = self._atom()
        while self._next.text in _BINARY and _BINARY[self._next.text][0] >= weakest:
            strength, op = _BINARY[self._tokens.pop().text]
            node = _finite(apply(op, node, self._arithmetic(_SIGN if strength == _POWER else strength + 1)))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._next.kind == "number":
            return _finite(graph.const(float(self._tokens.pop().text)))
        if self._next.kind == "name":
            name = self._tokens.pop().text
            return _finite(self._call(name)) if self._accept("(") else self._lookup(name)
        if not self._accept("("):
            raise self._unexpected("a number, a name or '('")
        node = self._comparison()
        self._expect(")")
        return node

    def _lookup(self, name: str) -> Node:
        if name in self.names:
            if self._next.text == "[":
                raise ModelError(f"write a delay in round brackets, as in {name}(t - tau)")
            return self.names[name]
        if name == "t":
            return TIME
        if name in FUNCTIONS or name in TABLES:
            raise ModelError(f"{name} is a function: write {name}(...)")
        if name == "pi":
            raise ModelError(f"unknown name 'pi'; give it as a parameter, pi = {math.pi}")
        if name == "e" and self._next.text in ("^", "**"):
            raise ModelError("unknown name 'e'; write the exponential as exp(...)")
        if re.search("[⁰¹²³⁴⁵⁶⁷⁸⁹]", name):
            raise ModelError(f"unknown name {quoted(name)}; write a power with ^, as in x^2")
        raise ModelError(unknown("name", name, self.names))

    def _items(self, closing: str) -> list[Node]:
        items = [self._comparison()]
        while self._accept(",") and self._next.text != closing:
            items.append(self._comparison())
        self._expect(closing)
        return items

    def _call(self, name: str) -> Node:
        if name in TABLES and name not in self.names:
            return self._table(name)
        if name in FUNCTIONS and name not in self.names:
            fewest, most, build = FUNCTIONS[name]
            args = self._items(")")
            if not fewest <= len(args) <= most:
                wanted = f"{fewest}{'' if fewest == most else ' or more'} argument{'s' * (fewest > 1)}"
                raise ModelError(f"{name} takes {wanted}, not {len(args)}")
            return build(*args)
        if name not in self.names:
            delayable = [other for other, node in self.names.items() if node.op != "parameter"]
            raise ModelError(unknown_call(name, delayable if self._next.text == "t" else []))
        if self.names[name].op == "parameter":
            raise ModelError(f"{name} is a parameter and cannot be delayed; for a product write {name}*(...)")
        moment = self._comparison()
        self._expect(")")
        # Delaying a definition copies it, so a few lines can ask for an exponential amount of work.
        self._delayed_operations += len(graph.walk([self.names[name]]))
        limits.check("delayed operations", self._delayed_operations, limits.OPERATIONS)
        return delayed(name, self.names[name], moment)

    def _table(self, name: str) -> Node:
        x = self._comparison()
        tables = []
        for _ in range(2):
            self._expect(",")
            self._expect("[")
            tables.append(self._items("]"))
        self._expect(")")
        times, values = tables
        node = TABLES[name](x, times, values)
        if any(time.op != "const" for time in times):
            self.knots.append(tuple(times))
        return node


def _finite(node: Node) -> Node:
    if node.op == "const" and not math.isfinite(node.value):
        raise ModelError(f"a constant part of the expression comes to {node.value}")
    return node
