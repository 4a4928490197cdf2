"""Solve a model with its noise off, and write CSV."""

from __future__ import annotations

import argparse
import csv
import math
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

import mediaepi as me
from mediaepi.cli import files
from mediaepi.cli.flags import options, start
from mediaepi.cli.messages import Messages

EXAMPLES = (
    "simulate sirb --t-end 60 --every 1 --show I1+I2,B",
    "simulate seaqvr --set tau=15 --history endemic --initial Q=71667 --t-end 600 --out run.csv",
)

_INTERVALS = 1000
_MOST_ROWS = 10_000_000

Column = tuple[str, Any]  # a name, and its values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    add_trajectory(parser, required=True)
    options.add_expressions(parser, "--show", "states or expressions for the columns (default: all states)")
    parser.add_argument(
        "--out", metavar="FILE", type=files.text_path, help="the CSV file (default: standard output)"
    )
    parser.add_argument(
        "--events", metavar="FILE", type=files.path, help="a second CSV file, for the times of the events"
    )
    parser.add_argument(
        "--plot", metavar="FILE", type=files.picture_path, help="also draw it: PNG, PDF or SVG"
    )


def add_trajectory(flags: options.Flags, required: bool) -> None:
    flags.add_argument("--t-end", metavar="T", type=options.number, required=required, help="the last time")
    flags.add_argument(
        "--every", metavar="T", type=options.number, help="the time between values (default: t-end / 1000)"
    )
    start.add_arguments(flags)
    flags.add_argument(
        "--rtol", metavar="TOL", type=options.number, help="the relative error of a step (default: 1e-8)"
    )
    flags.add_argument(
        "--atol", metavar="TOL", type=options.number, help="an absolute error on top (default: 0)"
    )


def run(args: argparse.Namespace, messages: Messages) -> None:
    model = options.model_of(args)
    files.check_outputs(args, args.out, args.events, args.plot)
    if not model.events:
        options.refuse(args, "has no effect, since the model has no events", "events")
    trajectory = solve(model, args)
    if args.plot:
        draw(trajectory, args.show, args.plot)
    columns = _columns(trajectory, args.show)
    if args.events:
        with files.text_output(args.events) as output:
            _write_events(trajectory, output)
    with files.text_output(args.out) as output:
        _write_csv([("t", trajectory.t), *columns], output)


def solve(model: me.Model, args: argparse.Namespace) -> me.Trajectory:
    times = _times(args.t_end, args.every)
    if args.show:
        first = me.simulate(model, [0.0])
        for expression in args.show:  # a misspelt one is reported before the run
            first[expression]
    return me.simulate(model, times, **start.chosen(model, args), **options.given(args, "rtol", "atol"))


def _times(end: float, every: float | None) -> list[float]:
    """Multiples in decimal, so that the fourth is 0.3 and not 0.30000000000000004. The last is the end."""
    for flag, value in (("--t-end", end), ("--every", every)):
        if value is not None and value <= 0:
            raise ValueError(f"{flag} must be positive, not {value:g}")
    step = Decimal(repr(end)) / _INTERVALS if every is None else Decimal(repr(every))
    count = math.ceil(Decimal(repr(end)) / step * (1 - Decimal("1e-12")))
    if count > _MOST_ROWS:
        raise ValueError(f"--every {every:g} gives more than {_MOST_ROWS:,} rows; make it longer")
    return [*(float(row * step) for row in range(count)), end]


def draw(trajectory: me.Trajectory, show: list[str], target: Path) -> None:
    figure = files.new_figure(7.5, 4.8)
    ax = trajectory.plot(figure.subplots(), show=show or None)
    ax.set_title(trajectory.model.name, parse_math=False)
    files.save_figure(figure, target)


def _columns(trajectory: me.Trajectory, show: list[str]) -> list[Column]:
    """What is per group has one for each entry."""
    from mediaepi.model.model import system_of

    columns: list[Column] = []
    for text in show or trajectory.model.states:
        values, system = trajectory[text], system_of(trajectory.model)
        names = (
            [text] if values.ndim == 1 else system.watching([text]).parse_each(text, "--show", delays=True)
        )
        columns += zip(names, values.reshape(len(values), -1).T, strict=True)
    return columns


def _write_csv(columns: list[Column], output: TextIO) -> None:
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(files.as_cell(name) for name, _ in columns)
    writer.writerows(zip(*(map(float, values) for _, values in columns), strict=True))


def _write_events(trajectory: me.Trajectory, output: TextIO) -> None:
    """A row for each firing, in order of time. An event that is per group goes by its entries."""
    from mediaepi.model.model import system_of

    names = [event.name for event in system_of(trajectory.model).certain_events]
    rows = [(t, name) for name in names for t in trajectory.events[name].tolist()]
    csv.writer(output, lineterminator="\n").writerows([("t", "event"), *sorted(rows, key=lambda row: row[0])])
