"""Draw the records of a result file, or the trajectory of a model."""

from __future__ import annotations

import argparse
import math
import warnings
from typing import Any

import mediaepi as me
from mediaepi.cli import files, simulate
from mediaepi.cli.flags import options
from mediaepi.cli.messages import Messages
from mediaepi.errors import unknown

EXAMPLES = ("plot run.nc --out run.png", "plot saim --set tau=2 --t-end 300 --show I --out saim.png")

_MOST_PANELS = 24

Panel = tuple[str, dict[str, str]]  # the name of a record, and the arguments of its plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="SOURCE", help="a result file, a catalogue name or a model file")
    parser.add_argument(
        "--out", metavar="FILE", type=files.picture_path, required=True, help="PNG, PDF or SVG"
    )
    options.add_expressions(parser, "--show", "the states or expressions to draw (default: all)")
    result = parser.add_argument_group("for a result file")
    options.add_repeated(result, "--record", "NAME", "a record to draw (default: all)")
    model = parser.add_argument_group("for a model")
    options.add_changes(model)
    simulate.add_trajectory(model, required=False)


def run(args: argparse.Namespace, messages: Messages) -> None:
    files.check_outputs(args, args.out)
    if options.is_result(args.model):
        for_models = "set", "drop_event", "t_end", "every", "history", "initial", "rtol", "atol"
        options.refuse(args, "applies to a model, not to a result file", *for_models)
        _draw_records(me.open(args.model), args)
        return
    model = options.model_of(args)
    options.refuse(args, "applies to a result file, not to a model", "record")
    if args.t_end is None:
        raise ValueError("to draw a model, give the last time with --t-end")
    simulate.draw(simulate.solve(model, args), args.show, args.out)


def _panels(result: me.Ensemble, records: list[str], show: list[str]) -> list[Panel]:
    """One for each quantity of a record, since their sizes can differ by any factor."""
    from mediaepi.results import entries_of

    panels: list[Panel] = []
    recorded: list[str] = []
    for name in records or result:
        record = result[name]
        quantities = record.names if hasattr(record, "names") else [record.of]
        recorded += quantities
        shown = [*show, *(entry for bare in show for entry in entries_of(bare, quantities).flat)]
        wanted = [quantity for quantity in quantities if not show or quantity in shown]
        by_quantity = me.FinalRecord, me.PathsRecord, me.MomentsRecord, me.QuantilesRecord, me.ForecastRecord
        if isinstance(record, by_quantity):
            panels += [(name, {"of": quantity}) for quantity in wanted]
        elif wanted:
            panels.append((name, {}))
    for quantity in show:
        if quantity not in recorded and not entries_of(quantity, recorded).size:
            raise ValueError(f"--show: {unknown('recorded quantity', quantity, dict.fromkeys(recorded))}")
    if len(panels) > _MOST_PANELS:
        warnings.warn(
            f"only {_MOST_PANELS} of {len(panels)} panels are drawn; choose with --record or --show",
            stacklevel=2,
        )
    return panels[:_MOST_PANELS]


def _draw_records(result: me.Ensemble, args: argparse.Namespace) -> None:
    panels = _panels(result, args.record, args.show)
    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = files.new_figure(1.6 + 4.8 * columns, 1 + 3.8 * rows)
    figure.suptitle(f"{result.model.name or 'A model'}, {result.paths:,} paths", parse_math=False)
    # Each in a figure of its own, so that one with a colour bar does not squeeze its neighbours.
    cells: Any = figure.subfigures(rows, columns, squeeze=False)
    for cell, (name, keywords) in zip(cells.flat, panels, strict=False):
        cell.suptitle(name, parse_math=False)
        result[name].plot(cell.subplots(), **keywords)
    files.save_figure(figure, args.out)
