"""A model as its author wrote it. The graph will not do for showing: it has lost the names and the order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from mediaepi.model.expressions.tokens import Token, tokenise
from mediaepi.model.language.structure import Structure

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Tree(NamedTuple):
    """
    Attributes:
        kind: number, name, delay, entry, call, list, negative, power, product, sum or comparison.
        words: The number, the name, the groups of an entry, or the operators between the parts.
        axes: 0 for one number, 1 if it is per group, and 2 for a matrix.
    """

    kind: str
    words: Sequence[str]
    parts: Sequence[Tree] = ()
    axes: int = 0


def axes_after(operator: str, left: int, right: int) -> int:
    return left + right - 2 if operator == "@" else max(left, right)


class Reader:
    """Reads expressions that the model's parser has accepted. `axes` has every name that is declared."""

    def __init__(self, axes: Mapping[str, int]) -> None:
        self._axes, self._tokens = axes, list[Token]()

    def __call__(self, text: str) -> Tree:
        self._tokens = list(reversed(tokenise(text)))
        return self._comparison()

    def _take(self, *texts: str) -> str:
        return self._tokens.pop().text if self._tokens[-1].text in texts else ""

    def _chain(self, kind: str, operators: Sequence[str], part: Callable[[], Tree]) -> Tree:
        """Flat, since a long sum would be a deep tree."""
        words, parts = [], [part()]
        axes = parts[0].axes
        while operator := self._take(*operators):
            words.append(operator)
            parts.append(part())
            axes = axes_after(operator, axes, parts[-1].axes)
        return Tree(kind, words, parts, axes) if words else parts[0]

    def _comparison(self) -> Tree:
        product = partial(self._chain, "product", ("*", "/", "@"), self._factor)
        return self._chain("comparison", _COMPARISONS, partial(self._chain, "sum", ("+", "-"), product))

    def _factor(self) -> Tree:
        if sign := self._take("+", "-"):
            tree = self._factor()
            return tree if sign == "+" else _over("negative", (), [tree])
        tree = self._atom()
        return _over("power", (), [tree, self._factor()]) if self._take("^", "**") else tree

    def _atom(self) -> Tree:
        kind, text, _ = self._tokens.pop()
        if kind == "number":
            return Tree(kind, [text])
        if text == "[":
            return _over("list", (), self._items("]"))
        if text == "(":
            return self._entries(self._items(")")[0])
        tree = self._entries(Tree("name", [text], (), self._axes.get(text, 0)))
        if not self._take("("):
            return tree
        parts = self._items(")")
        tree = _over("delay", (), [tree, *parts]) if text in self._axes else _over("call", [text], parts)
        return self._entries(tree._replace(axes=0) if tree.words == ["sum"] else tree)

    def _items(self, closing: str) -> list[Tree]:
        items = []
        while not self._take(closing):
            items.append(self._comparison())
            self._take(",")
        return items

    def _entries(self, tree: Tree) -> Tree:
        while self._tokens[-1].kind == "entry":
            labels = [label.strip() for label in self._tokens.pop().text.strip()[1:-1].split(",")]
            tree = Tree("entry", labels, [tree], tree.axes - len(labels))
        return tree


def _over(kind: str, words: Sequence[str], parts: Sequence[Tree]) -> Tree:
    return Tree(kind, words, parts, max(part.axes for part in parts))


def declared(written: Structure) -> list[str]:
    named = [*dict(written.parameters), *dict(written.definitions), *(flow.name for flow in written.flows)]
    return [*written.states, *named, *(xi.removesuffix("[]") for xi in written.noise)]


def shortened(text: str, most: int) -> str:
    """The end stays, since that is where long names tend to differ."""
    return text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"
