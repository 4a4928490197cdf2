"""The spellings of values on the command line, and the flags that several commands share."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

import mediaepi as me
from mediaepi.errors import quoted, unknown

Value = TypeVar("Value")
Flags = argparse._ActionsContainer  # a parser, or a group of its flags

_ASSIGNS = re.compile(r"(?<![<>!=])=(?!=)")  # not part of a comparison
_NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def number(text: str) -> float:
    """A number, or a constant expression such as 1/14."""
    from mediaepi.model.fields import constant

    try:
        return constant("", text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a finite number such as 0.5, 1e-3 or 1/14, not {quoted(text)}"
        ) from None


def whole(text: str) -> int:
    """Exact however large, and 1e6 will do."""
    if re.fullmatch(r"[+-]?\d[\d_]*(\.\d+)?([eE]\+?\d\d?)?", text):
        value = Decimal(text)
        if value == int(value):
            return int(value)
    raise argparse.ArgumentTypeError(f"expected a whole number, not {quoted(text)}")


def expressions(text: str) -> list[str]:
    """Split at commas, but not at those within brackets, as in max(S, 1)."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def numbers(text: str, each: Callable[[str], Any] = number) -> Any:
    """A number, or a list in square brackets. A list of lists is a matrix."""
    if text.startswith("[") and text.endswith("]") and not text.startswith("[[["):
        return [numbers(part, each) for part in expressions(text[1:-1])]
    return each(text)


def number_or_formula(text: str) -> float | str:
    """Only the model can tell what a name means."""
    return text if re.search(r"(?<![\w.])[^\W\d]", text) else number(text)


def entry(name: str) -> str:
    """C[a,b], which needs no space, as the model spells it."""
    from mediaepi.model.expressions import groups

    return groups.entry_name(*groups.split_entry(name)) if groups.ENTRY.fullmatch(name) else name


def by_entry(pairs: list[tuple[str, Value]]) -> dict[str, Value]:
    return {entry(name): value for name, value in pairs}


def span(text: str) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH, such as 0:10, not {quoted(text)}")
    return number(ends[0]), number(ends[1])


def pair(form: str, value: Callable[[str], Value], text: str) -> tuple[str, Value]:
    name, *rest = _ASSIGNS.split(text, maxsplit=1)
    if not rest and value is str:  # a column such as <b>
        name, *rest = text.split("=", 1)
    if not rest or not name.strip():
        raise argparse.ArgumentTypeError(f"expected {form}, not {quoted(text)}")
    if value is not str and _ASSIGNS.search(re.sub(r"\([^()]*\)", "", rest[0])):
        raise argparse.ArgumentTypeError(f"repeat the flag for each {form} in {quoted(text)}")
    return name.strip(), value(rest[0].strip())


def add_pairs(flags: Flags, flag: str, form: str, value: Callable[[str], Value], help: str) -> None:
    """A flag such as --set NAME=VALUE that may be repeated. It gathers (name, value)."""
    add_repeated(flags, flag, form, help, type=partial(pair, form, value))


def add_repeated(flags: Flags, flag: str, form: str, help: str, **more: Any) -> None:
    flags.add_argument(flag, metavar=form, action="append", default=[], help=f"{help}; repeatable", **more)


def add_expressions(flags: Flags, flag: str, help: str) -> None:
    flags.add_argument(flag, metavar="EXPR,...", action="extend", type=expressions, default=[], help=help)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Keyword arguments for the flags that were used, so that the defaults stay those of the library."""
    return {name: getattr(args, name) for name in names if getattr(args, name) not in (None, [])}


def refuse(args: argparse.Namespace, reason: str, *names: str) -> None:
    """A flag that would have no effect is a mistake."""
    for name, value in given(args, *names).items():
        raise ValueError(f"--{'no-' * (value is False)}{name.replace('_', '-')} {reason}")


def add_model(flags: Flags) -> None:
    flags.add_argument("model", metavar="MODEL", help="a name in the catalogue, or a model file")
    add_changes(flags)


def add_changes(flags: Flags) -> None:
    value = partial(numbers, each=number_or_formula)
    add_pairs(flags, "--set", "NAME=VALUE", value, "a parameter or initial value: gamma=1/14, 'N=[60,40]'")
    add_repeated(flags, "--drop-event", "NAME", "leave this event out of the model")


def is_result(source: str) -> bool:
    path = os.path.expanduser(source)
    if source in me.catalogue() or path.endswith(".nc") or not os.path.isfile(path):
        return path.endswith(".nc")
    with open(path, "rb") as file:
        return file.read(4) in _NETCDF_MARKS


def model_of(args: argparse.Namespace) -> me.Model:
    if is_result(args.model):
        raise ValueError(f"{args.model} is a result file, not a model; `mediaepi plot` draws it")
    model = without_events(me.load(args.model), args.drop_event)
    for name, value in args.set:
        if isinstance(value, str) and any(name == own.partition("[")[0] for own in model.parameters):
            try:
                number(value)
            except argparse.ArgumentTypeError as error:
                raise ValueError(f"--set: {error}") from None
    return model.replace(dict(args.set))


def without_events(model: me.Model, names: Collection[str]) -> me.Model:
    for name in names:
        if name not in model.events:
            raise ValueError(f"--drop-event: {unknown('event', name, model.events)}")
    keys = model.to_dict()
    keys["events"] = {name: event for name, event in model.events.items() if name not in names}
    return me.Model(**keys) if names else model


def add_r0_at(flags: Flags) -> None:
    add_pairs(flags, "--r0-at", "STATE=VALUE", numbers, "take R0 at this state, not the disease-free one")


def add_method(flags: Flags) -> None:
    words = "euler, heun, or binomial for whole people (default: heun, but euler with --dt)"
    flags.add_argument("--method", metavar="NAME", help=words)


def add_progress(flags: Flags) -> None:
    words = "show progress, in a log as a line a minute (default: only in a terminal)"
    flags.add_argument("--progress", action=argparse.BooleanOptionalAction, help=words)


def add_json(flags: Flags) -> None:
    flags.add_argument("--json", action="store_true", help="print JSON instead of text")
