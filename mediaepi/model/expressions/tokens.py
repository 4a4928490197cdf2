"""Splits an expression into numbers, names and operators."""

import re
import unicodedata
from typing import NamedTuple

from mediaepi.errors import ModelError, quoted

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<entry>(?<=[\w)\]])\s*\[[^\[\]]*\])"  # a group may be called 65+, so this is one token
    r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^@<>()\[\],])"
    r"|(?P<space>\s+)"
    r"|(?P<other>.)",
    re.DOTALL,
)
_MEANT = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "=": "=="}
_MEANT |= {"%": "mod(x, y)", "&": "(a < b)*(c < d) for and", "|": "max(a < b, c < d) for or"}


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def tokenise(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of kind "end"."""
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        token = Token(str(match.lastgroup), match.group(), match.start() + 1)
        if token.text == "." and tokens and tokens[-1].text in ("np", "numpy", "math"):
            raise ModelError(f"write functions without '{tokens[-1].text}.', as in exp(x)")
        if token.kind == "other":
            raise ModelError(
                f"unexpected character {quoted(token.text)} at column {token.column}{_hint(token.text)}"
            )
        if token.kind != "space":
            tokens.append(token)
    return [*tokens, Token("end", "", len(text) + 1)]


def _hint(character: str) -> str:
    plain = unicodedata.normalize("NFKC", character)  # East Asian keyboards type full-width forms.
    meant = _MEANT.get(character, plain if plain != character and plain.isascii() else "")
    return f"; write {meant}" if meant else ""
