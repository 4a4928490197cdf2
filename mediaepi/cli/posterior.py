"""Fit a model with its noise on to a file of case counts, and forecast from it."""

from __future__ import annotations

import argparse
import csv
import dataclasses
import datetime
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mediaepi as me
from mediaepi import atomic
from mediaepi.cli import files, streams
from mediaepi.cli.flags import case_file, observations, options, priors
from mediaepi.cli.flags.options import add_pairs
from mediaepi.cli.messages import Messages

EXAMPLES = (
    "posterior sir.toml cases.csv --observe in_bed=I --spread 5 --free 'beta=expon(scale=2)' --plot beta.png",
    "posterior sir.toml cases.csv --counts new=infection --loss poisson --free beta=0:5 --method binomial "
    "--dt 0.25 --forecast 2030-06-01 --scenario beta=beta/2",
)

Fans = dict[str, "me.ForecastRecord"]  # by scenario

_AS_FITTED = "as fitted"
_NUMBERS = {
    "draws": "that each chain keeps (default: 1000)",
    "chains": "(default: 4)",
    "warmup": "steps to drop (default: 400, and 200 for each free value)",
    "particles": "(default: chosen)",
    "seed": "(default: drawn, and printed)",
    "threads": "(default: all that are allowed)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    files.add_cases(parser)
    options.add_json(parser)
    parser.add_argument("--plot", metavar="FILE", type=files.picture_path, help="draw the posterior")
    parser.add_argument(
        "--out", metavar="FILE", type=files.result_path, help="the draws, as NetCDF for ArviZ"
    )

    observations.add_arguments(parser)

    what = parser.add_argument_group("what to fit (at least one --free)")
    add_pairs(what, "--free", "NAME=PRIOR", priors.prior, "LOW:HIGH, or from SciPy as in 'expon(scale=2)'")
    observations.add_ties_and_loss(what)
    options.add_repeated(what, "--spread", "[COLUMN=]EXPR", "the standard deviation, or k; it may be free")
    what.add_argument("--level", metavar="P", type=options.number, help="of their intervals (default: 0.95)")

    how = parser.add_argument_group("how to run")
    how.add_argument("--dt", metavar="T", type=options.number, help="the step (default: chosen by trials)")
    options.add_method(how)
    for name, words in _NUMBERS.items():
        how.add_argument(f"--{name}", metavar="N", type=options.whole, help=words)
    files.add_checkpoint(how)
    options.add_progress(how)

    ahead = parser.add_argument_group("what to forecast")
    ahead.add_argument("--forecast", metavar="WHEN", help="go on to this date or day number")
    ahead.add_argument("--paths", metavar="N", type=options.whole, help="of each forecast (default: 1000)")
    options.add_repeated(
        ahead, "--scenario", "NAME=EXPR,...", "also forecast with these parameters", type=priors.scenario
    )
    ahead.add_argument(
        "--forecast-plot", metavar="FILE", type=files.picture_path, help="draw the data and the fans"
    )
    ahead.add_argument(
        "--forecast-out", metavar="FILE", type=files.table_path, help="their quantiles, as CSV"
    )
    case_file.add_arguments(parser)


def run(args: argparse.Namespace, messages: Messages) -> None:
    model = options.model_of(args)
    observations.check(args)
    if args.forecast is None:
        options.refuse(
            args, "has no effect without --forecast", "paths", "scenario", "forecast_plot", "forecast_out"
        )
    files.check_outputs(args, args.plot, args.out, args.checkpoint, args.forecast_plot, args.forecast_out)
    cases = case_file.read(args)
    call = observations.arguments(args, cases)
    call |= options.given(args, *_NUMBERS, "dt", "method", "checkpoint", "progress")
    call["spread"] = priors.spreads(args.spread, call["observe"], cases)
    t_end, scenarios = _end_of_forecast(args, cases, call["start"]), {_AS_FITTED: {}, **dict(args.scenario)}
    for changes in scenarios.values():
        priors.check_scenario(model, changes, call["free"])
    post, fans = me.posterior(model, cases, **call), {}
    try:
        _write_posterior(post, args)
        how = options.given(args, "paths", "threads", "progress")
        for name, changes in scenarios.items() if args.forecast else ():
            fans[name] = post.forecast(t_end, replace=changes, seed=post.seed, **how)["forecast"]
        if args.forecast_out:
            with files.text_output(args.forecast_out) as output:
                csv.writer(output, lineterminator="\n").writerows(_table(fans, call["start"]))
        if args.forecast_plot:
            _draw(fans, args.forecast_plot)
    finally:  # a full disk must not lose the numbers
        if args.json:
            streams.show_json(_report(post, fans, messages.warnings))
        else:  # the warnings are on standard error already
            streams.show(repr(dataclasses.replace(post, warnings=())), *_last_rows(fans, call["start"]))


def _end_of_forecast(args: argparse.Namespace, cases: Any, start: Any) -> Any:
    """A day number counts as in the file."""
    if (end := case_file.time_in(cases, "--forecast", args.forecast)) is None:
        return None
    if cases.index[-1] >= (end if isinstance(end, float) else datetime.datetime.fromisoformat(end)):
        raise ValueError(f"--forecast must be later than the last row, {cases.index[-1:].astype(str)[0]}")
    return end - (start or 0) if isinstance(end, float) else end


def _rows(fan: me.ForecastRecord, start: Any) -> Iterator[tuple[str, float, str, list[float]]]:
    """A column, a time, its date or day number as in the file, and the quantiles."""
    import numpy as np

    from mediaepi.plotting import on_the_calendar

    if fan.start:
        dates = [str(streams.date_text(date)) for date in on_the_calendar(fan.t, np.datetime64(fan.start))]
    else:
        dates = [f"{t + (start or 0):.12g}" for t in fan.t]
    for column in fan:
        for t, date, quantiles in zip(fan.t.tolist(), dates, fan[column].T, strict=True):
            if np.isfinite(quantiles).all():
                yield column, t, date, quantiles.tolist()


def _table(fans: Fans, start: Any) -> Iterator[list[Any]]:
    yield ["scenario", "column", "t", "date", *(f"{100 * level:g}%" for level in fans[_AS_FITTED].levels)]
    for name, fan in fans.items():
        for column, t, date, quantiles in _rows(fan, start):
            yield [files.as_cell(name), files.as_cell(column), t, date, *quantiles]


def _last_rows(fans: Fans, start: Any) -> Iterator[str]:
    for name, fan in fans.items():
        yield f"Forecast {name if name == _AS_FITTED else 'with ' + name}, median and 95% interval:"
        last = dict.fromkeys(fan, " has no row by then")
        for column, _, date, (low, _, median, _, high) in _rows(fan, start):
            last[column] = f" on {'' if fan.start else 'day '}{date}: {median:.6g} ({low:.6g} to {high:.6g})"
        yield from (f"  {column}{words}" for column, words in last.items())


def _draw(fans: Fans, target: Path) -> None:
    columns = fans[_AS_FITTED].names
    figure = files.new_figure(7.5, 1.4 + 3.4 * len(columns))
    for ax, column in zip(figure.subplots(len(columns), squeeze=False)[:, 0], columns, strict=True):
        for name, fan in fans.items():
            fan.plot(ax, of=column, label=name if len(fans) > 1 else None)
    files.save_figure(figure, target)


def _write_posterior(post: me.Posterior, args: argparse.Namespace) -> None:
    if args.out:
        with TemporaryDirectory() as folder, atomic.replacing(args.out) as file:
            post.to_xarray().to_netcdf(draft := Path(folder, "draws.nc"), engine="h5netcdf")
            file.write(draft.read_bytes())
    if args.plot:
        files.draw_without_display()
        figure: Any = post.plot().figure
        files.save_figure(figure, args.plot)


def _report(post: me.Posterior, fans: Fans, warnings: list[str]) -> dict[str, Any]:
    keys = "medians", "intervals", "level", "r_hat", "ess", "acceptance", "particles", "error", "dt", "method"
    return {
        "model": post.model.name,
        **{key: getattr(post, key) for key in (*keys, "seed")},
        "start": streams.date_text(post.start),
        "forecasts": {
            name: {
                "t": fan.t.tolist(),
                "levels": fan.levels.tolist(),
                "quantiles": {key: fan[key].tolist() for key in fan},
            }
            for name, fan in fans.items()
        },
        "warnings": warnings,
    }
