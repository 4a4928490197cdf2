"""The spellings of values on the command line, and the flags that several commands share."""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

import mediaepi as me
from mediaepi.errors import listed, quoted

Value = TypeVar("Value")
Flags = argparse._ActionsContainer  # a parser, or a group of its flags

_ASSIGNS = re.compile(r"(?<![<>!=])=(?!=)")  # not part of a comparison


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


def span(text: str) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH, such as 0:10, not {quoted(text)}")
    return number(ends[0]), number(ends[1])


def add_pairs(flags: Flags, flag: str, form: str, value: Callable[[str], Value], help: str) -> None:
    """A flag such as --set NAME=VALUE that may be repeated. It gathers (name, value)."""

    def pair(text: str) -> tuple[str, Value]:
        name, *rest = _ASSIGNS.split(text, maxsplit=1)
        if not rest or not name.strip():
            raise argparse.ArgumentTypeError(f"expected {form}, not {quoted(text)}")
        return name.strip(), value(rest[0].strip())

    add_repeated(flags, flag, form, help, type=pair)


def add_repeated(flags: Flags, flag: str, form: str, help: str, **more: Any) -> None:
    flags.add_argument(flag, metavar=form, action="append", default=[], help=f"{help}; repeatable", **more)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Keyword arguments for the flags that were used, so that the defaults stay those of the library."""
    return {name: getattr(args, name) for name in names if getattr(args, name) not in (None, [])}


def refuse(args: argparse.Namespace, reason: str, *names: str) -> None:
    """A flag that would have no effect is a mistake."""
    for name, value in given(args, *names).items():
        raise ValueError(f"--{'no-' * (value is False)}{name.replace('_', '-')} {reason}")


def add_model(flags: Flags) -> None:
    flags.add_argument("model", metavar="MODEL", help="a name in the catalogue, or a model file")
    add_set(flags)


def add_set(flags: Flags) -> None:
    add_pairs(flags, "--set", "NAME=VALUE", str, "a parameter or initial value, as in tau=15 or gamma=1/14")


def model_of(args: argparse.Namespace) -> me.Model:
    return me.load(args.model).replace(dict(args.set))


def add_r0_at(flags: Flags) -> None:
    add_pairs(flags, "--r0-at", "STATE=VALUE", number, "take R0 at this state, not the disease-free one")


def add_json(flags: Flags) -> None:
    flags.add_argument("--json", action="store_true", help="print JSON instead of text")


def add_start(flags: Flags) -> None:
    flags.add_argument(
        "--start-at",
        metavar="WHICH",
        type=_equilibrium_name,
        help="be at an equilibrium up to t = 0: 'endemic', or its number in `mediaepi analyse`",
    )
    add_pairs(flags, "--initial", "STATE=VALUE", number, "a value at t = 0 alone, which leaves the history")


def _equilibrium_name(text: str) -> str:
    if not re.fullmatch(r"endemic|[1-9]\d{0,5}", text):
        raise argparse.ArgumentTypeError(f"expected 'endemic' or a number from 1, not {quoted(text)}")
    return text


def start_of(model: me.Model, args: argparse.Namespace) -> dict[str, Any]:
    """The arguments `history` and `initial` of a run."""
    history = None
    if args.start_at is not None:
        rest = _equilibrium(me.equilibria(model), args.start_at)
        if rest.isolated and (lost := [name for name in dict(args.set) if name in model.states]):
            warnings.warn(
                f"--start-at overrides --set for {listed(lost)}; to disturb the equilibrium, use --initial",
                stacklevel=2,
            )
        history = dict(rest)
    return {"history": history, "initial": dict(args.initial)}


def main_equilibria(found: list[me.Equilibrium]) -> list[int]:
    """The positions of the endemic equilibria, or of the only one of a model without [infections]."""
    only = len(found) == 1 and not found[0].model.infections
    return [position for position, equilibrium in enumerate(found) if only or equilibrium.endemic]


def _equilibrium(found: list[me.Equilibrium], which: str) -> me.Equilibrium:
    if which != "endemic":
        if int(which) > len(found):
            raise ValueError(f"there is no equilibrium {which}: `mediaepi analyse` lists {len(found)}")
        return found[int(which) - 1]
    endemic = main_equilibria(found)
    if len(endemic) != 1:
        numbers = listed([str(position + 1) for position in endemic])
        fault = f"equilibria {numbers} are all endemic" if endemic else "there is no endemic equilibrium"
        raise ValueError(f"{fault}; give --start-at a number from `mediaepi analyse`")
    return found[endemic[0]]
