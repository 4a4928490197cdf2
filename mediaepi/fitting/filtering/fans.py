"""The rows that are still to come: what a forecast records for them, and their quantiles."""

import math
from collections.abc import Sequence

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.fitting.filtering.forecast_record import ForecastRecord
from mediaepi.fitting.filtering.log_densities import reports
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.likelihood.series import Series
from mediaepi.simulation.recorders.paths import Paths, PathsRecord

_MOST_PATHS, _FEWEST_PATHS, _MOST_VALUES = 20_000, 1000, 4e6  # that the quantiles are taken from
_SPAN_OF_ONE_ROW = 10  # a column with a single value is drawn at so many times


class Fans:
    """`texts` are those of `Observed`.

    Attributes:
        recorders: One for each column.
    """

    def __init__(self, problem: Problem, texts: Sequence[str], t_end: float, dt: float) -> None:
        self._problem, self._texts, span = problem, texts, t_end - problem.t_end
        self._periods = [max(_period(one, span), dt) for one in problem.series]
        self.recorders = [
            Paths(
                period,
                int(np.clip(_MOST_VALUES * period / span, _FEWEST_PATHS, _MOST_PATHS)),
                of=[text, spread] if isinstance(spread, str) else text,
            )
            for period, text, spread in zip(self._periods, texts, problem.spreads, strict=True)
        ]

    def record(
        self,
        samples: Sequence[PathsRecord],
        slots: Sequence[Floats],
        levels: Floats,
        rng: np.random.Generator,
    ) -> ForecastRecord:
        """`slots` are those of each column as the paths began, shaped (paths, slots)."""
        problem, fans = self._problem, []
        for index, (one, record) in enumerate(zip(problem.series, samples, strict=True)):
            t, mean, given = record.t, record[self._texts[index]], problem.spreads[index]
            spread = record[given] if isinstance(given, str) else np.full(mean.shape, given)
            if one.holds_totals:
                mean = one.offset + mean - slots[index][: len(mean)]
            elif one.since is not None:  # the steps need not divide the period
                t, mean, spread = t[1:], np.diff(mean) * (self._periods[index] / np.diff(t)), spread[:, 1:]
            repeats = (self.recorders[index].first or 1) // len(mean), 1  # for a smooth fan from few paths
            values = reports(problem.loss, np.tile(mean, repeats), np.tile(spread, repeats), rng)
            fans.append((t, _quantiles(values, levels)))
        (t, values), (data_t, data) = _side_by_side(fans), _side_by_side([(x.t, x.y) for x in problem.series])
        names, labels = (tuple(str(getattr(x, key)) for x in problem.series) for key in ("name", "label"))
        start = "" if problem.rows.origin is None else str(np.datetime_as_string(problem.rows.origin, "auto"))
        return ForecastRecord(names, t, levels, values, data_t, data, labels, start)


def _period(series: Series, span: float) -> float:
    gaps = np.diff(series.t) if series.since is None or series.holds_totals else series.t - series.since
    return float(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else span / _SPAN_OF_ONE_ROW


def _quantiles(values: Floats, levels: Floats) -> Floats:
    """Each is one of the values, so those of counts are whole. Paths that have failed are left out."""
    ranks = np.ceil(levels[:, None] * np.isfinite(values).sum(axis=0)).astype(np.int64) - 1
    return np.take_along_axis(np.sort(values, axis=0), np.maximum(ranks, 0), axis=0)


def _side_by_side(columns: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """All the times, and the values of each column at them along the last axis, or NaN."""
    t = np.unique(np.concatenate([own for own, _ in columns]))
    table = np.full((len(columns), *columns[0][1].shape[:-1], len(t)), math.nan)
    for row, (own, values) in zip(table, columns, strict=True):
        row[..., t.searchsorted(own)] = values
    return t, table
