"""The flags of `ensemble` that say what to record."""

from __future__ import annotations

import argparse
import re
from typing import Any

import mediaepi as me
from mediaepi.cli.flags import options
from mediaepi.cli.flags.options import add_repeated, given, refuse
from mediaepi.errors import listed, quoted, unknown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_argument_group("what to record (default: --final)")
    kinds.add_argument("--final", action="store_true", help="every path at the end")
    kinds.add_argument("--keep-paths", metavar="N", type=options.whole, help="the first N paths through time")
    kinds.add_argument("--moments", action="store_true", help="the mean and variance through time")
    kinds.add_argument("--quantiles", action="store_true", help="quantiles through time")
    add_repeated(kinds, "--peak", "EXPR", "the size and time of each path's peak")
    add_repeated(
        kinds, "--density", "EXPR[,EXPR]", "a histogram over paths and time", type=options.expressions
    )
    add_repeated(
        kinds,
        "--threshold",
        "EXPR>=LEVEL",
        "when each path first gets there (or <=); in quotes",
        type=_passage,
    )

    how = parser.add_argument_group("how to record it")
    options.add_expressions(
        how, "--of", "for --final, --keep-paths, --moments and --quantiles (default: all states)"
    )
    how.add_argument(
        "--every", metavar="T", type=options.number, help="the time between samples (default: 1000 samples)"
    )
    how.add_argument("--after", metavar="T", type=options.number, help="the first time to look (default: 0)")
    how.add_argument(
        "--levels", metavar="P,P,...", type=_numbers, help="of quantiles (default: 0.025,0.25,0.5,0.75,0.975)"
    )
    how.add_argument("--bins", metavar="N", type=options.whole, help="along a density's axis (default: 64)")
    options.add_pairs(how, "--range", "EXPR=LOW:HIGH", options.span, "of a density (default: by a pilot run)")
    how.add_argument(
        "--no-stationary",
        dest="stationary",
        action="store_false",
        default=None,
        help="do not warn if a density drifts through time",
    )


def _numbers(text: str) -> list[float]:
    return [options.number(part) for part in options.expressions(text)]


def _passage(text: str) -> tuple[str, float, bool]:
    found = re.fullmatch(r"(.+)([<>])=(.+)", text)
    if not found:
        raise argparse.ArgumentTypeError(
            f"expected 'EXPR>=LEVEL' or 'EXPR<=LEVEL', in quotes for the shell, not {quoted(text)}"
        )
    return found[1].strip(), options.number(found[3]), found[2] == "<"


def chosen(args: argparse.Namespace) -> dict[str, Any]:
    """The recorders by name. A second of a kind is named peak2, density2 and so on."""
    sampling = given(args, "of", "every", "after")
    series: dict[str, Any] = {}
    if args.keep_paths is not None:
        series["paths"] = me.Paths(first=args.keep_paths, **sampling)
    if args.moments:
        series["moments"] = me.Moments(**sampling)
    if args.quantiles:
        series["quantiles"] = me.Quantiles(**sampling, **given(args, "levels"))
    repeated: dict[str, list[Any]] = {
        "peak": [me.Peak(of) for of in args.peak],
        "density": _densities(args),
        "threshold": [
            me.Threshold(of, level, below=below, **given(args, "after"))
            for of, level, below in args.threshold
        ],
    }
    numbered = {
        f"{kind}{number if number > 1 else ''}": recorder
        for kind, recorders in repeated.items()
        for number, recorder in enumerate(recorders, start=1)
    }
    final = {"final": me.Final(**given(args, "of"))} if args.final or not (series or numbered) else {}
    for is_used, names, users in (
        (final or series, ["of"], "--final, --keep-paths, --moments or --quantiles"),
        (series or args.density, ["every"], "--keep-paths, --moments, --quantiles or --density"),
        (series or args.density or args.threshold, ["after"], "a recorder that looks through time"),
        (args.quantiles, ["levels"], "--quantiles"),
        (args.density, ["bins", "stationary"], "--density"),
    ):
        if not is_used:
            refuse(args, f"has no effect without {users}", *names)
    return final | series | numbered


def _densities(args: argparse.Namespace) -> list[me.Density]:
    ranges, axes = dict(args.range), [name for of in args.density for name in of]
    for name in ranges:
        if name not in axes:
            raise ValueError(f"--range: {unknown('expression of --density', name, axes)}")
    densities = []
    for of in args.density:
        ends = [ranges[name] for name in of if name in ranges]
        if 0 < len(ends) < len(of):
            raise ValueError(f"give --range for all of {listed(of)}, or for none")
        keywords = given(args, "bins", "every", "after", "stationary")
        densities.append(me.Density(*of, range=ends or None, **keywords))
    return densities
