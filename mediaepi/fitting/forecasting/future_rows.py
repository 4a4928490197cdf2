"""The rows that a column would have next: at its usual spacing from its last row, or by the calendar."""

from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.fitting.likelihood.series import Series
from mediaepi.numerics.tolerances import NEGLIGIBLE
from mediaepi.parallel.resources import require_memory

_ROWS_AFTER_ONE = 10  # a present value with a single row has no spacing
_ROW_BYTES = 5e4  # of the paths that a fan keeps
_DAY, _SHORTEST_MONTH, _MEAN_MONTH, _LONGEST_MONTH = np.timedelta64(1, "D"), 28, 30.44, 31


class FutureRows(NamedTuple):
    """As in `Series`."""

    t: Floats
    since: Floats | None


def future_rows(series: Series, origin: np.datetime64 | None, now: float, t_end: float) -> FutureRows:
    """Those after `now`, up to `t_end`. Running totals that are fitted as such have no `since`."""
    period = None if series.since is None or series.holds_totals else _usual(series.t - series.since)
    last, gap = series.t[-1], _usual(np.diff(series.t)) if len(series.t) > 1 else period
    if gap is None:
        last, gap = now, (t_end - now) / _ROWS_AFTER_ONE
    require_memory({f"the rows of {series.name!r} up to t_end": _ROW_BYTES * (t_end - last) / gap})
    span = min(gap, period) if period and period >= _SHORTEST_MONTH else gap  # some months may be missing
    marks = None if origin is None or span < _SHORTEST_MONTH else _by_months(series.t, span, origin, t_end)
    covers_months = marks is not None and abs((period or span) - span) <= _LONGEST_MONTH - _SHORTEST_MONTH
    if marks is None:  # to 15 digits, so that columns agree on a time
        marks = np.array([float(f"{last + gap * row:.15g}") for row in range(int((t_end - last) / gap) + 2)])
    is_due = (marks[1:] > now + NEGLIGIBLE * t_end) & (marks[1:] <= t_end * (1 + NEGLIGIBLE))
    t = np.minimum(marks[1:][is_due], t_end)
    return FutureRows(t, None if period is None else marks[:-1][is_due] if covers_months else t - period)


def _usual(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def _by_months(t: Floats, gap: float, origin: np.datetime64, t_end: float) -> Floats | None:
    """From the last time up to `t_end`, if all stand at the first day of a month, or all at the last."""
    for days_before in (0, 1):
        dates = origin + (t + days_before).round().astype(int) * _DAY
        months = dates.astype("datetime64[M]")
        if (dates == months).all() and (t == t.round()).all():
            later = np.arange(0, int((t_end - t[-1]) / _SHORTEST_MONTH) + 2, round(gap / _MEAN_MONTH))
            return ((months[-1] + later).astype("datetime64[D]") - origin) / _DAY - days_before
    return None
