"""Fit a model to a file of case counts."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

import mediaepi as me
from mediaepi.cli import files, models, streams
from mediaepi.cli.flags import case_file, observations, options
from mediaepi.cli.flags.options import add_pairs
from mediaepi.cli.messages import Messages

EXAMPLES = (
    "fit sir.toml cases.csv --observe in_bed=I --free beta=0:10 --free gamma=0:5 --plot fit.png",
    "fit sir.toml cases.csv --counts 'new=beta*S*I/N' --free beta=0:10 --loss negative_binomial",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    files.add_cases(parser)
    options.add_json(parser)
    parser.add_argument(
        "--plot", metavar="FILE", type=files.picture_path, help="draw the fit: PNG, PDF or SVG"
    )
    parser.add_argument("--save-model", metavar="FILE", type=files.path, help="write the fitted model")

    observations.add_arguments(parser)

    search = parser.add_argument_group("what to fit (at least one --free), and how")
    add_pairs(search, "--free", "NAME=LOW:HIGH", options.span, "a parameter or initial value to fit")
    observations.add_ties_and_loss(search)
    add_pairs(search, "--weights", "COLUMN=WEIGHT", str, "a factor on a column's squares")
    search.add_argument(
        "--seed", metavar="N", type=options.whole, help="of the search (default: drawn, and printed)"
    )
    search.add_argument("--starts", metavar="N", type=options.whole, help="the number of local searches")
    search.add_argument(
        "--intervals", choices=("profile", "bootstrap", "none"), default="profile", help="(default: profile)"
    )
    search.add_argument("--level", metavar="P", type=options.number, help="of the intervals (default: 0.95)")
    search.add_argument("--replicates", metavar="N", type=options.whole, help="bootstrap fits (default: 400)")
    options.add_r0_at(search)
    case_file.add_arguments(parser)


def run(args: argparse.Namespace, messages: Messages) -> None:
    model = options.model_of(args)
    observations.check(args)
    if args.intervals != "bootstrap":
        options.refuse(args, "has no effect without --intervals bootstrap", "replicates")
    files.check_outputs(args, args.plot, args.save_model)
    cases = case_file.read(args)
    result = me.fit(
        model,
        cases,
        intervals=None if args.intervals == "none" else args.intervals,
        weights=_weights(args, cases) or None,
        r0_at=dict(args.r0_at) or None,
        **observations.arguments(args, cases),
        **options.given(args, "starts", "replicates"),
    )
    try:
        _write_files(result, args)
    finally:  # a full disk must not lose the numbers
        if args.json:
            streams.show_json(_report(result, messages.warnings))
        else:  # the warnings are on standard error already
            streams.show(repr(dataclasses.replace(result, warnings=())), f"Seed {result.seed}")


def _weights(args: argparse.Namespace, cases: Any) -> dict[str, float]:
    try:
        return {column: options.number(text) for column, text in case_file.by_column(args.weights, cases)}
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--weights: {error}") from None


def _write_files(result: me.Fit, args: argparse.Namespace) -> None:
    if args.save_model:
        with files.text_output(args.save_model) as output:
            output.write(models.as_toml(result.model))
    if args.plot:
        files.draw_without_display()
        figure: Any = result.plot().figure
        files.save_figure(figure, args.plot)


def _report(result: me.Fit, warnings: list[str]) -> dict[str, Any]:
    return {
        "model": result.model.name,
        "parameters": result.model.parameters,
        "initial": result.model.initial,
        "values": result.values,
        "intervals": result.intervals,
        "level": result.level,
        "r0": result.r0,
        "r0_interval": result.r0_interval,
        "loss": result.loss,
        "log_likelihood": result.log_likelihood,
        "aic": result.aic,
        "start": streams.date_text(result.start),
        "seed": result.seed,
        "series": {
            column: {"rmse": series.rmse, "spread": series.spread}
            | {key: getattr(series, key).tolist() for key in ("t", "observed", "predicted")}
            for column, series in result.series.items()
        },
        "warnings": warnings,
    }
