"""Checks the form of each key of a model: tables, names, constants and bounds."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from mediaepi import arguments
from mediaepi.errors import ModelError, quoted, unknown
from mediaepi.model.functions import RESERVED
from mediaepi.model.parser import Parser
from mediaepi.model.system import Texts, blaming
from mediaepi.model.tokens import NAME, tokenise

LIST_AND_TEXT_KEYS = ("name", "title", "source", "noise", "calculus", "signed")
TABLE_KEYS = ("parameters", "bounds", "definitions", "equations", "infections", "initial")


def label(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{key} must be text, not {quoted(value)}")
    return value


def _name(key: str, name: object) -> str:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise ModelError(
            f"{key}: {quoted(name)} is not a name: use letters, digits and _, and start with a letter"
        )
    if name in RESERVED:
        raise ModelError(f"{key}: {quoted(name)} is part of the expression language; choose another name")
    return str(name)


def names(key: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ModelError(f'{key} must be a list of names, such as ["x"], not {quoted(value)}')
    return tuple(_name(key, name) for name in value)


def table(key: str, value: object) -> dict[str, object]:
    if value is None:
        return {}
    if not hasattr(value, "items") or not hasattr(value, "get"):  # a pandas Series is no Mapping
        raise ModelError(f"{key} must be a table of names and values, not {quoted(value)}")
    for name in ("noise", "signed", "calculus"):
        entry = value.get(name)
        if key != "bounds" and (isinstance(entry, list) or str(entry) in ("ito", "stratonovich", "stepwise")):
            raise ModelError(f"{name} stands under [{key}]; move it above the first table of the file")
    return {_name(key, name): entry for name, entry in value.items()}


def known(key: str, used: Collection[str], kind: str, allowed: Collection[str]) -> None:
    for name in used:
        if name not in allowed:
            raise ModelError(f"{key}: {unknown(kind, name, allowed)}")


def expressions(key: str, value: object) -> Texts:
    texts = []
    for name, entry in table(key, value).items():
        with blaming(key):
            text = entry if isinstance(entry, str) else repr(arguments.finite(f"the value of {name}", entry))
        texts.append((name, text))
    return tuple(texts)


def constant(place: str, value: object, remedy: str = "") -> float:
    """A number, or text such as "1/14"."""
    with blaming(place):
        if not isinstance(value, str):
            return arguments.finite("the value", value)
        for token in tokenise(value):
            if token.kind == "name" and (token.text == "t" or token.text not in RESERVED):
                raise ModelError(
                    f"expected a number or a constant expression, but {quoted(value)} uses the name "
                    f"{quoted(token.text)}{remedy}"
                )
        return float(Parser({}).parse(value).value)


def bounds(name: str, ends: object) -> tuple[float, float]:
    place = f"bounds of {name}"
    ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ModelError(f"{place} must be [low, high], not {quoted(ends)}")
    low, high = (end if isinstance(end, float) and math.isinf(end) else constant(place, end) for end in ends)
    if low > high:
        raise ModelError(f"{place}: the lower bound {low:g} is above the upper bound {high:g}")
    return low, high


def distinct(groups: Mapping[str, Collection[str]]) -> None:
    roles: dict[str, str] = {}
    for role, members in groups.items():
        for name in members:
            if name in roles:
                raise ModelError(f"{name} is declared twice: as {roles[name]} and as {role}")
            roles[name] = role
