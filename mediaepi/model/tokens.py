"""Splits an expression into numbers, names and operators."""

import re
from typing import NamedTuple

from mediaepi.errors import ModelError, quoted

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^<>()\[\],])"
    r"|(?P<space>\s+)"
    r"|(?P<other>.)",
    re.DOTALL,
)
_MEANT = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "=": "=="}


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def tokenise(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of kind "end"."""
    tokens = []
    for match in _TOKEN.finditer(text):
        token = Token(str(match.lastgroup), match.group(), match.start() + 1)
        if token.kind == "other":
            hint = f"; write {_MEANT[token.text]}" if token.text in _MEANT else ""
            raise ModelError(f"unexpected character {quoted(token.text)} at column {token.column}{hint}")
        if token.kind != "space":
            tokens.append(token)
    return [*tokens, Token("end", "", len(text) + 1)]
