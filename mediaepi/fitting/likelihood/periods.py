"""The days that a row covers, if it stands for a week or a month."""

import io
import warnings
from typing import Any

import numpy as np

from mediaepi.arguments import Floats


def days_from(cases: Any) -> Floats | None:
    """The days that each row covers from its date on, if `read_cases` has dated it by the first of them.

    pandas keeps `attrs` when the dates are moved or the rows resampled, after which a row ends at its date
    like any other. So the rows are compared with those that were read.
    """
    import pandas as pd

    told = cases.attrs.get("periods")
    if not (isinstance(cases.index, pd.DatetimeIndex) and isinstance(told, dict) and "as_read" in told):
        return None
    read = pd.read_csv(io.StringIO(told["as_read"]), index_col=0, parse_dates=True)
    rows = cases.tz_localize(None).select_dtypes("number").dropna(how="all").sort_index()
    is_week, days = told["unit"] == "week", rows.index
    step = pd.offsets.Week(weekday=read.index[0].weekday()) if is_week else pd.offsets.MonthBegin()
    if rows.empty or not all(map(step.is_on_offset, days)):
        return None
    in_place, moved = (_matches(rows, read.reindex(then)) for then in (days, days - step))
    if not (in_place & ~moved).any():
        is_resampled = len(days) > 1 and not (days[1:] - step == days[:-1]).any()
        if (
            (moved & ~in_place).any()
            or is_resampled
            or (days[0] > read.index[0] and days[-1] > read.index[-1])
        ):
            return None
        if days[0] != read.index[0]:
            spelling = f"W-{(days[0] - pd.Timedelta(days=1)).day_name()[:3].upper()}" if is_week else "M"
            warnings.warn(
                f"the rows were read as {told['unit']}s, but their numbers no longer show whether their "
                "dates were moved, so each count is taken to end at its date. If the dates are still the "
                f"first days, pass cases.to_period({spelling!r})",
                stacklevel=4,
            )
            return None
    return np.full(len(cases), 7.0) if is_week else cases.index.days_in_month.to_numpy(float)


def _matches(rows: Any, read: Any) -> Any:
    """Which pairs of columns agree wherever both have values. Names tell nothing: they may have changed."""
    a, b = rows.to_numpy(float, na_value=np.nan)[:, :, None], read.to_numpy(float)[:, None, :]
    both = ~np.isnan(a + b)
    return both.any(0) & (np.isclose(a, b) | ~both).all(0)
