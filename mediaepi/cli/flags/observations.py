"""The flags of `fit` and `posterior` that say what the columns of a case file hold."""

from __future__ import annotations

import argparse
from typing import Any

import mediaepi as me
from mediaepi.cli.flags import case_file, options
from mediaepi.cli.flags.options import add_pairs
from mediaepi.errors import quoted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("what the columns hold (at least one)")
    add_pairs(data, "--observe", "COLUMN=EXPR", str, "the present value of an expression, as in in_bed=I")
    add_pairs(data, "--counts", "COLUMN=FLOW", str, "new events in each period, at this rate")
    add_pairs(data, "--cumulative", "COLUMN=FLOW", str, "running totals of events, at this rate")
    data.add_argument("--period", metavar="T", type=_period, help="the time a count covers, or 'gaps'")
    data.add_argument(
        "--totals", action="store_true", default=None, help="fit running totals, not their increases"
    )
    data.add_argument("--start", metavar="WHEN", help="the date or day number that is t = 0")


def _period(text: str) -> str | float:
    return text if text == "gaps" else options.number(text)


def add_ties_and_loss(flags: options.Flags) -> None:
    add_pairs(flags, "--tied", "NAME=EXPR", str, "one that follows from the others, as in S=N-I")
    flags.add_argument("--loss", metavar="NAME", help="squares (the default), poisson or negative_binomial")


def check(args: argparse.Namespace) -> None:
    """What can be refused before the file is read."""
    if not args.counts:
        options.refuse(args, "has no effect without --counts", "period")
    if not args.cumulative:
        options.refuse(args, "has no effect without --cumulative", "totals")
    if not (args.observe or args.counts or args.cumulative):
        raise ValueError("say what a column holds with --observe COLUMN=EXPR, --counts or --cumulative")
    if not args.free:
        raise ValueError("say what to fit with --free NAME=LOW:HIGH")


def arguments(args: argparse.Namespace, cases: Any) -> dict[str, Any]:
    """Those that `me.fit` and `me.posterior` share."""
    return {
        "observe": _observations(args, cases),
        "free": options.by_entry(args.free),
        "start": case_file.time_in(cases, "--start", args.start),
        "tied": dict(args.tied) or None,
        **options.given(args, "loss", "level", "seed"),
    }


def _observations(args: argparse.Namespace, cases: Any) -> dict[str, Any]:
    observe: dict[str, Any] = {}
    for pairs, observation in (
        (args.observe, str),
        (args.counts, lambda flow: me.Counts(flow, period=args.period)),
        (args.cumulative, lambda flow: me.Cumulative(flow, totals=bool(args.totals))),
    ):
        for column, text in case_file.by_column(pairs, cases):
            if column in observe:
                raise ValueError(f"column {quoted(column)} is observed twice")
            observe[column] = observation(text)
    return observe
