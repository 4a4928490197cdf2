"""An expression in LaTeX, with indices for the groups.

It keeps to commands that MathJax and KaTeX both know, and that neither treats as a macro: they limit the
length of a formula with macros, and their number. Hence {\\rm x} for \\mathrm{x}, and no thin spaces.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

from mediaepi.model.display.written import Tree, axes_after, shortened

# How tightly a piece holds together. A TERM may stand in a product as it is, but takes no exponent.
_SUM, _SIGNED, _PRODUCT, _TERM, _ATOM = range(5)
_LONGEST_NAME, _LONGEST_NUMBER, _LONGEST_LIST = 40, 24, 6
_Item = TypeVar("_Item")

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega varepsilon vartheta varphi"
)
_GREEK = {name: rf"\{name}" for name in _LETTERS.split()}
_GREEK |= dict(zip("αβγδϵζηθικλμνξπρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩεϑφ", list(_GREEK.values()), strict=True))
_SUBSCRIPTED = re.compile(r"([^_]+?)(?:_(.+)|([0-9]+(?:_.+)?))")
# MathJax reads no commands inside \text, so these stand outside it.
_SIGNS = {sign: f"\\{sign}" for sign in "_%&#${}"} | {sign: f"{{{sign}}}" for sign in "<>|*"}
_SIGNS |= {"\\": r"{\backslash}", "~": r"{\sim}", "^": r"{\wedge}", "…": r"{\ldots}"}
_RELATIONS = {"<": "<", ">": ">", "<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_NAMED = {name: rf"\{name}" for name in ("exp", "log", "sin", "cos", "tanh", "min", "max")}
_NAMED |= {"atan": r"\arctan"}
_FENCES = {
    "sqrt": (r"\sqrt{", "}", _TERM),
    "abs": (r"\left|", r"\right|", _ATOM),
    "floor": (r"\left\lfloor ", r"\right\rfloor", _ATOM),
}


def text(words: str, most: int = _LONGEST_NAME) -> str:
    """A user's text, in which no character is a command."""

    def is_plain(sign: str) -> bool:
        is_foreign = not sign.isascii() and sign.isprintable() and not "\u0300" <= sign <= "\u036f"
        return sign not in _SIGNS and (sign.isalnum() or sign in " +-.,/:;()[]=!?'\"@" or is_foreign)

    return "".join(
        rf"\text{{{''.join(run)}}}" if plain else "".join(_SIGNS.get(sign, "{?}") for sign in run)
        for plain, run in groupby(unicodedata.normalize("NFC", shortened(words, most)), is_plain)
    )


def _upright(word: str) -> str:
    is_simple = word.isascii() and word.isalnum() and len(word) <= _LONGEST_NAME
    return (word if word.isdigit() else rf"{{\rm {word}}}") if is_simple else f"{{{text(word)}}}"


def _word(word: str) -> str:
    return _GREEK.get(word) or (word if len(word) == 1 and word.isascii() and word != "_" else _upright(word))


def _split(name: str) -> tuple[str, str]:
    """The stem and the subscript. Words such as death_rate have none."""
    match = _SUBSCRIPTED.fullmatch(name)
    stem, subscript = (match[1], match[2] or match[3]) if match else (name, "")
    return (stem, subscript) if min(len(stem), len(subscript)) < 3 or stem in _GREEK else (name, "")


def indicator(condition: str) -> str:
    return rf"{{\bf 1}}\left[{condition}\right]"


class Piece(NamedTuple):
    """
    Attributes:
        first, last: What stands at each end, which decides whether a product needs its dot.
        is_open: Whether it ends in a sum over groups, which would take in a further factor.
    """

    tex: str
    level: int = _ATOM
    first: str = "symbol"
    last: str = "symbol"
    is_open: bool = False

    def within(self, level: int) -> "Piece":
        return self if self.level >= level else Piece(rf"\left({self.tex}\right)", _ATOM, "(", ")")


def number(digits: str) -> Piece:
    digits = digits if len(digits) <= _LONGEST_NUMBER else repr(float(digits))
    mantissa, _, exponent = digits.replace("_", "").lower().partition("e")
    mantissa = ("0" * mantissa.startswith(".") + mantissa).removesuffix(".").removesuffix(".0")
    if not exponent:
        return Piece(mantissa, _ATOM, "number", "number")
    power = f"10^{{{int(exponent)}}}"
    return Piece(power if mantissa == "1" else rf"{mantissa} \times {power}", _TERM, "number", "word")


def times(left: Piece, right: Piece) -> Piece:
    left, right = left.within(_ATOM if left.is_open else _SIGNED), right.within(_PRODUCT)
    needs_dot = (
        right.first == "number"
        or ("word" in (left.last, right.first) and right.first != "sum")
        or (left.last, right.first) in (("number", "fraction"), ("varying", "("))  # 2 1/2, and S(t - 1)
    )
    tex = left.tex + (r" \cdot " if needs_dot else " ") + right.tex
    return Piece(tex, min(left.level, _PRODUCT), left.first, right.last, right.is_open)


def fraction(above: str, below: str) -> Piece:
    return Piece(rf"\frac{{{above}}}{{{below}}}", _TERM, "fraction", "fraction")


class Formulas:
    """Writes trees. `at` holds the index or the group for each axis; as in NumPy, the last ones count."""

    def __init__(self, axes: Mapping[str, int], groups: Sequence[str], constants: Mapping[str, int]) -> None:
        self._axes, self._constants = axes, constants
        split = {name: _split(name) for name in {*axes, "t", "pi"}}
        looks = {name: tuple(_GREEK.get(word, word) for word in words) for name, words in split.items()}
        counts, labels = Counter(looks.values()), set(groups)
        indexed = {looks[name][0] for name in axes if axes[name] and not split[name][1]}
        # S1 beside S_1, and I0 beside the entry I[0], would look alike.
        self._spelt_out = {
            name
            for name, look in looks.items()
            if counts[look] > 1 or (look[0] in indexed and split[name][1] in labels)
        }
        taken = labels.union(*split.values())
        self._letters = [letter for letter in "ijklmnpqrs" if letter not in taken] or ["i'"]
        self._depth = 0
        self.index = self._letters[0]
        self.functions: set[str] = set()

    def group(self, label: str) -> str:
        return _upright(label)

    def name(self, name: str, at: Sequence[str] = ()) -> Piece:
        stem, subscript = _split(name)
        if name in self._spelt_out:
            tex, below = _upright(name), []
        else:
            tex, below = _word(stem), [_word(subscript)] if subscript else []
        kind = "word" if tex.startswith("{") else "symbol"
        below += at[-axes:] if (axes := self._axes.get(name, 0)) else []
        last = kind if kind == "word" or name in self._constants else "varying"
        return Piece(f"{tex}_{{{','.join(below)}}}" if below else tex, _ATOM, kind, last)

    def piece(self, tree: Tree, at: Sequence[str]) -> Piece:
        return getattr(self, f"_{tree.kind}")(tree, at[len(at) - tree.axes :])

    def terms(self, tree: Tree, at: Sequence[str]) -> list[str]:
        """Those of a sum, each after the first with its sign."""
        first, *others = (self.piece(part, at) for part in tree.parts)
        signed = zip(tree.words, others, strict=True)
        return [first.within(_SIGNED).tex, *(f"{sign} {term.within(_PRODUCT).tex}" for sign, term in signed)]

    def condition(self, tree: Tree, at: Sequence[str]) -> str:
        if tree.kind != "comparison":
            return rf"{self.piece(tree, at).tex} \neq 0"
        first, *others = (self.piece(part, at).tex for part in tree.parts)
        return first + "".join(f" {_RELATIONS[op]} {x}" for op, x in zip(tree.words, others, strict=True))

    def _number(self, tree: Tree, at: Sequence[str]) -> Piece:
        return number(tree.words[0])

    def _omission(self, tree: Tree, at: Sequence[str]) -> Piece:
        return Piece(r"\cdots")

    def _name(self, tree: Tree, at: Sequence[str]) -> Piece:
        return self.name(tree.words[0], at)

    def _entry(self, tree: Tree, at: Sequence[str]) -> Piece:
        return self.piece(tree.parts[0], [*map(self.group, tree.words), *at])

    def _delay(self, tree: Tree, at: Sequence[str]) -> Piece:
        name, moment = (self.piece(part, at) for part in tree.parts)
        return Piece(rf"{name.tex}{{\left({moment.tex}\right)}}", _ATOM, name.first, ")")

    def _list(self, tree: Tree, at: Sequence[str]) -> Piece:
        items = ", ".join(self.piece(part, at).tex if part else r"\ldots" for part in in_short(tree.parts))
        return Piece(rf"\left[{items}\right]")

    def _negative(self, tree: Tree, at: Sequence[str]) -> Piece:
        inner = self.piece(tree.parts[0], at).within(_PRODUCT)
        return inner._replace(tex=f"-{inner.tex}", level=_SIGNED)

    def _power(self, tree: Tree, at: Sequence[str]) -> Piece:
        base, exponent = self.piece(tree.parts[0], at).within(_ATOM), self.piece(tree.parts[1], at)
        return Piece(f"{base.tex}^{{{exponent.tex}}}", _TERM, base.first)

    def _sum(self, tree: Tree, at: Sequence[str]) -> Piece:
        return Piece(" ".join(self.terms(tree, at)), _SUM)

    def _comparison(self, tree: Tree, at: Sequence[str]) -> Piece:
        return Piece(indicator(self.condition(tree, at)), _ATOM, "word", ")")

    def _product(self, tree: Tree, at: Sequence[str]) -> Piece:
        if not tree.words:
            return self.piece(tree.parts[0], at)
        axes = tree.parts[0].axes
        for operator, part in zip(tree.words[:-1], tree.parts[1:], strict=False):
            axes = axes_after(operator, axes, part.axes)
        left, right = Tree("product", tree.words[:-1], tree.parts[:-1], axes), tree.parts[-1]
        if tree.words[-1] == "*":
            return times(self.piece(left, at), self.piece(right, at))
        if tree.words[-1] == "/":
            return fraction(self.piece(left, at).tex, self.piece(right, at).tex)
        inner = self._opened(1)
        factors = self.piece(left, [*at, *inner]), self.piece(right, [*inner, *at][: right.axes])
        return self._closed(inner, times(*factors))

    def _opened(self, count: int) -> list[str]:
        """New indices to sum over. Primes follow when the letters run out."""
        places = [divmod(self._depth + new + 1, len(self._letters)) for new in range(count)]
        self._depth += count
        return [self._letters[letter] + "'" * primes for primes, letter in places]

    def _closed(self, inner: Sequence[str], body: Piece) -> Piece:
        self._depth -= len(inner)
        body = body.within(_PRODUCT)
        return Piece(rf"\sum_{{{','.join(inner)}}} {body.tex}", _PRODUCT, "sum", body.last, is_open=True)

    def _call(self, tree: Tree, at: Sequence[str]) -> Piece:
        name, first = tree.words[0], tree.parts[0]
        self.functions.add(name)
        if name == "sum":
            inner = self._opened(first.axes)
            return self._closed(inner, self.piece(first, inner)) if inner else self.piece(first, at)
        if name == "where":
            return self._cases(tree, at)
        if name in _FENCES:
            before, after, level = _FENCES[name]
            return Piece(before + self.piece(first, at).tex + after, level)
        arguments = ", ".join(self.piece(part, at).tex for part in tree.parts)
        word, first_kind = (_NAMED[name], "symbol") if name in _NAMED else (_upright(name), "word")
        return Piece(rf"{word}\left({arguments}\right)", _TERM, first_kind, ")")

    def _cases(self, tree: Tree, at: Sequence[str]) -> Piece:
        rows: list[str] = []
        while tree.kind == "call" and tree.words[0] == "where":
            condition, value, tree = tree.parts
            word = "else if" if rows else "if"
            rows.append(rf"{self.piece(value, at).tex} & \text{{{word} }} {self.condition(condition, at)}")
        rows.append(rf"{self.piece(tree, at).tex} & \text{{otherwise}}")
        return Piece(r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}", _SUM)


def in_short(items: Sequence[_Item]) -> Sequence[_Item | None]:
    """None stands for the middle of a long list."""
    return items if len(items) <= _LONGEST_LIST else [*items[:3], None, items[-1]]


def size(tree: Tree) -> int:
    """How many parts are shown."""
    parts = in_short(tree.parts) if tree.kind == "list" else tree.parts
    return 1 + sum(size(part) for part in parts if part)
