"""What a forecast records for the rows that are still to come, and their quantiles."""

import math
from collections.abc import Sequence

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import quoted
from mediaepi.fitting.filtering.log_densities import Spread, reports
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.forecasting.future_rows import FutureRows, future_rows
from mediaepi.fitting.forecasting.record import ForecastRecord
from mediaepi.fitting.likelihood.observed import text_of
from mediaepi.fitting.likelihood.series import Series
from mediaepi.model.model import system_of
from mediaepi.numerics.tolerances import NEGLIGIBLE
from mediaepi.results import unused
from mediaepi.simulation.recorders.paths import PathsAt, PathsRecord

_MOST_PATHS, _FEWEST_PATHS, _MOST_VALUES = 20_000, 1000, 4e6  # that the quantiles are taken from


class Fan:
    """One column. A count is a difference of totals, or a window if its period has begun already."""

    def __init__(self, problem: Problem, series: Series, spread: Spread, t_end: float) -> None:
        self.series, self._spread, self._loss, now = series, spread, problem.loss, problem.t_end
        self.rows: FutureRows = future_rows(series, problem.rows.origin, now, t_end)
        (t, since), system = self.rows, system_of(problem.model)
        self._begun = 0 if since is None else int(np.sum(since < now - NEGLIGIBLE * t_end))
        self._texts = [text_of(system, series)]
        if since is not None and self._begun:  # these have one length
            window, length = unused("window", system.written_names), float(t[0] - since[0])
            self._texts.append(f"{window}({series.expression}, 0, {length!r})")
        self._times = np.unique(np.concatenate([[now], t, [] if since is None else since.clip(now)]))
        self.recorder = PathsAt(
            tuple(self._times.tolist()),
            int(np.clip(_MOST_VALUES / len(self._times), _FEWEST_PATHS, _MOST_PATHS)),
            (*self._texts, spread) if isinstance(spread, str) else tuple(self._texts),
        )

    def draws(self, record: PathsRecord, slots: Floats, rng: np.random.Generator) -> tuple[Floats, int]:
        """Rows as they might be reported, and how many paths lack some. `slots` are those at the start."""
        (t, since), values = self.rows, record[self._texts[0]]
        ends = self._times.searchsorted(t)
        mean = values[:, ends]
        if self.series.holds_totals:
            mean = self.series.offset + mean - slots[: len(mean)]
        elif since is not None:
            begun, starts = self._begun, self._times.searchsorted(since)
            with np.errstate(all="ignore"):  # the mean rate, since the steps need not divide the period
                mean = (mean - values[:, starts]) / (record.t[ends] - record.t[starts])
            mean[:, :begun] = record[self._texts[-1]][:, ends[:begun]]
            mean *= t - since
        spread = (
            record[self._spread][:, ends]
            if isinstance(self._spread, str)
            else np.full(mean.shape, self._spread)
        )
        repeats = self.recorder.first // len(mean), 1  # for a smooth fan from few paths
        drawn = reports(self._loss, np.tile(mean, repeats), np.tile(spread, repeats), rng)
        return drawn, int(np.isnan(drawn[: len(mean)]).any(axis=1).sum())


def forecast_record(
    problem: Problem,
    fans: Sequence[Fan],
    samples: Sequence[PathsRecord],
    slots: Sequence[Floats],
    levels: Floats,
    rng: np.random.Generator,
) -> tuple[ForecastRecord, list[str]]:
    """With its warnings."""
    columns, notes = [], []
    for fan, record, own in zip(fans, samples, slots, strict=True):
        draws, lacking = fan.draws(record, own, rng)
        columns.append((fan.rows.t, _quantiles(draws, levels)))
        if lacking:
            notes.append(
                f"on {lacking:,} paths the prediction for {quoted(fan.series.label)} is not finite or its "
                "spread is not positive, and those are left out of its fan"
            )
    (t, values), (data_t, data) = _side_by_side(columns), _side_by_side([(x.t, x.y) for x in problem.series])
    names, labels = (tuple(str(getattr(x, key)) for x in problem.series) for key in ("name", "label"))
    start = "" if problem.rows.origin is None else str(np.datetime_as_string(problem.rows.origin, "auto"))
    return ForecastRecord(names, t, levels, values, data_t, data, labels, start), notes


def _quantiles(values: Floats, levels: Floats) -> Floats:
    """Each is one of the values, so those of counts are whole. NaN is left out."""
    ranks = np.ceil(levels[:, None] * np.isfinite(values).sum(axis=0)).astype(np.int64) - 1
    return np.take_along_axis(np.sort(values, axis=0), np.maximum(ranks, 0), axis=0)


def _side_by_side(columns: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """All the times, and the values of each column at them along the last axis, or NaN."""
    t = np.unique(np.concatenate([own for own, _ in columns]))
    table = np.full((len(columns), *columns[0][1].shape[:-1], len(t)), math.nan)
    for row, (own, values) in zip(table, columns, strict=True):
        row[..., t.searchsorted(own)] = values
    return t, table
