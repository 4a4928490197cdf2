"""The columns of a table as the values to fit, each with the times that it covers."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediaepi import arguments
from mediaepi.arguments import Floats, Mask
from mediaepi.case_files.spelling import dates, numerals
from mediaepi.case_files.spelling.words import names_time
from mediaepi.errors import invalid, quoted, remedy, unknown
from mediaepi.fitting.likelihood.observations import Counts, Cumulative, Observation
from mediaepi.fitting.likelihood.periods import days_from
from mediaepi.numerics.tolerances import NEGLIGIBLE

_WHOLE = 1e-6  # a count's distance from a whole number


@dataclass(frozen=True)
class Series:
    """
    Attributes:
        t, y: The times and values of the rows that take part.
        since: For a flow, the time from which each value is counted.
        offset: What a running total held before that time.
    """

    name: str
    observation: Observation
    t: Floats
    y: Floats
    since: Floats | None = None
    offset: float = 0.0

    def until(self, end: float) -> Series:
        kept = self.t <= end
        since = None if self.since is None else self.since[kept]
        return replace(self, t=self.t[kept], y=self.y[kept], since=since)

    @property
    def expression(self) -> str:
        return self.observation if isinstance(self.observation, str) else self.observation.flow

    @property
    def holds_totals(self) -> bool:
        return isinstance(self.observation, Cumulative) and self.observation.totals

    @property
    def rows_unlike_counts(self) -> Mask:
        return (self.y < 0) | (abs(self.y - self.y.round()) > _WHOLE)

    @property
    def holds_counts(self) -> bool:
        return not self.rows_unlike_counts.any()

    @property
    def label(self) -> str:
        increases = isinstance(self.observation, Cumulative) and not self.holds_totals
        return f"increase of {self.name}" if increases else str(self.name)


def times_of(series: Sequence[Series]) -> Floats:
    """Of all their rows and the starts of their periods, each once and in order."""
    return np.unique(np.concatenate([t for one in series for t in (one.t, one.since) if t is not None]))


def beginnings(series: Sequence[Series], least: int) -> list[list[Series]]:
    """The data up to ever later times, without series that have fewer than `least` values by then."""
    times = np.unique(np.concatenate([one.t for one in series]))
    parts = []
    for share in (27, 9, 3):
        end = times[len(times) // share]
        cut = [one.until(end) for one in series]
        parts.append([one for one in cut if len(one.y) >= least and one.y.any()])
    return [part for part in parts if part]


class Rows(NamedTuple):
    """All the rows of a table, those without values too.

    Attributes:
        t: Their times, once for each column. A week begins for a present value, and ends for a count.
        origin: The date of t = 0, if they have dates.
    """

    index: Any
    t: Floats
    origin: np.datetime64 | None

    def named(self, t: float) -> str:
        """The nearest to a time, for a message."""
        label = self.index[abs(self.t - t).min(axis=0).argmin()]
        if isinstance(label, float | np.number):
            return f"the row at t = {t:g}" if label == t else f"the row {label:g} (t = {t:g})"
        return f"the row for {str(label).removesuffix(' 00:00:00')} (t = {t:g})"


def series_of(cases: Any, observe: Mapping[str, Observation], start: object) -> tuple[list[Series], Rows]:
    """The observed columns."""
    import pandas as pd

    t, origin = _timeline(cases, start)
    if not isinstance(observe, Mapping) or not observe:
        raise invalid("observe", "map columns to expressions, as {'cases': 'I'}", observe)
    flows = [isinstance(observation, Counts | Cumulative) for observation in observe.values()]
    ends, lengths = t, days_from(cases) if any(flows) else None
    if lengths is not None:
        ends = t + lengths - 1
        if start is None and all(flows):  # as for days, t = 0 is the end of the first row
            ends, origin = ends - ends.min(), origin + np.timedelta64(int(ends.min()), "D")
    elif isinstance(cases.index, pd.PeriodIndex):
        days = ((cases.index + 1).to_timestamp() - cases.index.to_timestamp()).days.to_numpy(float)
        lengths = days if days.min() >= 28 and np.ptp(days) else None  # months have no usual spacing
    if (earliest := ends if all(flows) else t).min() < 0:
        advice = remedy("{earlier_rows:drop it}, or move {start}")
        raise ValueError(f"the row for {cases.index[earliest.argmin()]} lies before t = 0; " + advice)
    every = []
    for is_flow, (name, observation) in zip(flows, observe.items(), strict=True):
        series = _series(name, observation, ends if is_flow else t, _column(cases, name), lengths)
        if not len(series.y):
            raise ValueError(f"column {quoted(name)} has no value that can be fitted")
        every.append(series)
    return every, Rows(cases.index, np.array([ends if is_flow else t for is_flow in flows]), origin)


def _timeline(cases: Any, start: object) -> tuple[Floats, Any]:
    import pandas as pd

    if not isinstance(cases, pd.DataFrame):
        raise invalid(
            "cases", f"be a pandas DataFrame, as from mediaepi.read_cases, not {type(cases).__name__}"
        )
    index = cases.index.infer_objects()
    if not len(index) or index.nlevels > 1 or index.hasnans:
        raise ValueError("cases needs rows, and an index that gives each of them one date or time")
    if not index.is_unique:
        raise ValueError(f"cases has several rows for {index[index.duplicated()][0]}; keep one for each time")
    if index.inferred_type in ("datetime64", "datetime", "date", "period"):
        t, origin = _days_since(index, start)
    else:
        if isinstance(index, pd.TimedeltaIndex):
            index = index / pd.Timedelta(days=1)
        else:
            _check_numeric_index(cases)
        t, origin = arguments.finite_array("the index of cases", index), None
        t = t - (0.0 if start is None else arguments.finite("start", start))
    return t, origin


def _days_since(index: Any, start: object) -> tuple[Floats, np.datetime64]:
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        # A count covers the time up to its row, so a week or a month stands at its last day.
        first, last = index.to_timestamp(), index.to_timestamp(how="end").normalize()
        index = first.where(first >= last, last)
    # Wall-clock time, so that a change to summer time does not shorten a day.
    days = pd.DatetimeIndex(index).tz_localize(None)
    given = days.min() if start is None else _date("start", start)
    return np.asarray((days - given) / pd.Timedelta(days=1), dtype=np.float64), given.to_datetime64()


def _date(argument: str, given: object) -> Any:
    import pandas as pd

    try:
        return pd.Timestamp.fromisoformat(str(given)).tz_localize(None)
    except ValueError:
        raise invalid(argument, "be a date such as '2020-01-31'", given) from None


def days_between(origin: Any, date: object, argument: str) -> float:
    return float((_date(argument, date).to_datetime64() - origin) / np.timedelta64(1, "D"))


def _check_numeric_index(cases: Any) -> None:
    index = cases.index.infer_objects()
    if index.dtype.kind not in "fiu":
        raise ValueError(
            f"the index of cases must hold dates or numbers, not {quoted(index[0])}; "
            "convert it with pandas.to_datetime or pandas.to_numeric"
        )
    if index.dtype.kind == "f" or index.name is not None:
        return
    # Row numbers stay behind when a table is filtered or sorted, and then look like times.
    for name, column in cases.items():
        first = column.iloc[0]
        dated = isinstance(first, datetime.date) or (isinstance(first, str) and dates.readings(first))
        if (dated or names_time(str(name))) and list(column) != list(index):
            raise ValueError(
                f"the index of cases seems only to count the rows; if column {quoted(name)} holds the times, "
                f"pass cases.set_index({quoted(name)}), and if the index does, cases.rename_axis('t')"
            )


def _column(cases: Any, name: str) -> Floats:
    if name not in cases.columns:
        raise ValueError(f"observe: {unknown('column', name, map(str, cases.columns))}")
    column = cases[name]
    if column.ndim > 1:
        raise ValueError(f"cases has several columns named {quoted(name)}")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        values: Floats = column.to_numpy(dtype=np.float64)
    else:
        present = column.dropna().astype(object).infer_objects()
        if len(present) and present.dtype.kind not in "fiu":
            cell = next((cell for cell in present if not numerals.is_number(str(cell))), present.iloc[0])
            raise ValueError(
                f"column {quoted(name)} must hold numbers, not the {type(cell).__name__} {quoted(cell)}"
            )
        values = column.astype(object).to_numpy(dtype=np.float64, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"column {quoted(name)} holds an infinite value")
    return values


def _series(name: str, observation: Observation, t: Floats, values: Floats, lengths: Floats | None) -> Series:
    order = np.argsort(t)
    rows = order[~np.isnan(values[order])]
    if isinstance(observation, str) or (isinstance(observation, Counts | Cumulative) and not len(rows)):
        return Series(name, observation, t[rows], values[rows])
    if isinstance(observation, Counts):
        since = _period_starts(name, observation, t, rows, lengths)
        rows = rows[since[rows] > -NEGLIGIBLE * t.max()]
        return Series(name, observation, t[rows], values[rows], np.maximum(since[rows], 0))
    if not isinstance(observation, Cumulative):
        raise ValueError(
            f"observe: column {quoted(name)} needs an expression as text, Counts(...) or Cumulative(...), "
            f"not {quoted(observation)}"
        )
    first, later = rows[0], rows[1:]
    if observation.totals:
        since = np.full(len(later), t[first])
        return Series(name, observation, t[later], values[later], since, values[first])
    return Series(name, observation, t[later], np.diff(values[rows]), t[rows[:-1]])


def _period_starts(
    name: str, counts: Counts, t: Floats, filled: NDArray[np.intp], lengths: Floats | None
) -> Floats:
    if counts.period == "gaps":
        order, since = np.argsort(t), np.zeros(len(t))
        since[order[1:]] = t[order[:-1]]
        since[order[0]] = -np.inf
        return since
    if counts.period is not None:
        return t - float(counts.period)
    if lengths is not None:
        return t - lengths
    step = _usual_step(t[filled])
    # A weekly column in a daily table could hold either the count of a week or that of a day.
    if step is None or step > 1.001 * np.diff(np.sort(t)).min():
        raise ValueError(
            f"the values of column {quoted(name)} are spaced unevenly or unlike the rows, so the time that "
            + remedy("each covers is not clear; pass {period:Counts(..., period=)} with a number or 'gaps'")
        )
    return t - step


def _usual_step(t: Floats) -> float | None:
    """The spacing of times that are even but for some that are missing."""
    gaps = np.diff(t)
    if not len(gaps):
        return None
    steps = gaps / gaps.min()
    even = np.allclose(steps, steps.round()) and np.mean(steps.round() == 1) > 0.5
    return float(gaps.min()) if even else None
