"""The flags that say where a run starts."""

from __future__ import annotations

import argparse
import re
import warnings
from typing import Any

import mediaepi as me
from mediaepi.cli.flags.options import Flags, add_pairs, numbers, without_events
from mediaepi.errors import listed, quoted


def add_arguments(flags: Flags) -> None:
    flags.add_argument(
        "--history",
        metavar="EQUILIBRIUM",
        type=_equilibrium_name,
        help="the state up to t = 0: 'endemic', or its number in `mediaepi analyse`",
    )
    add_pairs(flags, "--initial", "STATE=VALUE", numbers, "a value at t = 0 alone, not in the history")


def _equilibrium_name(text: str) -> str:
    if not re.fullmatch(r"endemic|[1-9]\d{0,5}", text):
        raise argparse.ArgumentTypeError(f"expected 'endemic' or a number from 1, not {quoted(text)}")
    return text


def chosen(model: me.Model, args: argparse.Namespace) -> dict[str, Any]:
    """The arguments `history` and `initial` of a run."""
    history = None
    if args.history is not None:
        from mediaepi.model.history import histories

        # No event fires before t = 0.
        rest = _equilibrium(me.equilibria(without_events(model, model.events)), args.history)
        states = {name.partition("[")[0] for name in model.states}
        if rest.isolated and (lost := [name for name in dict(args.set) if name.partition("[")[0] in states]):
            warnings.warn(
                f"--history overrides --set for {listed(lost)}; to disturb the equilibrium, use --initial",
                stacklevel=2,
            )
        history = histories(model, rest)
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
        raise ValueError(f"{fault}; give --history a number from `mediaepi analyse`")
    return found[endemic[0]]
