"""Several rows for one date: why they clash, their count, and their sum."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mediaepi.case_files.cells import cells_of, clean, has
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import numerals
from mediaepi.case_files.totals import total_among
from mediaepi.errors import listed, quoted, remedy

_SAMPLED_ROWS = 10_000  # of whole dates, among which a total is sought
_MOST_DAYS = 10**6


def clash(table: pd.DataFrame, time: str, times: pd.Index) -> ValueError:
    def is_label(name: str) -> bool:
        count, column = len(cells_of(rows[name])), table[name]
        return count > 1 and (count == column.nunique() or not has(column, numerals.is_number).any())

    rows = table[times == times[times.duplicated().argmax()]]
    labels = [name for name in table if name != time and is_label(name)]
    lines = listed(list(map(str, rows.index)), limit=4)
    message = f"there are several rows for {quoted(clean(rows[time].iloc[0]))} (lines {lines})"
    if labels:
        example = {name: str(clean(rows[name].iloc[0])) for name in labels[:4]}
        message += f", which differ in {listed(list(map(quoted, labels)))}; "
        message += remedy("choose with {where}", where=example)
    else:
        message += remedy("; choose among them with {where}")
    ways = ", or combine them with {repeated:repeated='sum', 'first', 'last' or 'count'}"
    return ValueError(message + remedy(ways, repeated=("sum", "first", "last", "count")))


def dated_cases(column: pd.Series, request: Request) -> pd.Series:
    """The times in a line list. A cell such as "unknown" is none."""
    dated = has(column, lambda cell: re.search(r"\d", cell) and cell not in request.missing)
    if not dated.any():
        raise ValueError(f"no row has a date in column {quoted(column.name)}; " + remedy("check {date}"))
    if not dated.all():
        request.notes.append(
            f"{(~dated).sum()} of {len(dated)} rows had no date in column {quoted(column.name)} and were not "
            f"counted, the first in line {column.index[dated.argmin()]}"
        )
    return column[dated]


def counted(times: pd.Index, unit: str) -> pd.DataFrame:
    """The number of rows on each day, week or month from the first to the last."""
    if times.dtype.kind == "M":
        times, step = times.normalize(), {"week": "7D", "month": "MS"}.get(unit, "D")
        every = pd.date_range(times.min(), times.max(), freq=step, unit=times.unit)
    elif np.any(times % 1) or times.max() - times.min() > _MOST_DAYS:
        raise ValueError(remedy("{repeated} needs dates or whole day numbers", repeated="count"))
    else:
        every = np.arange(times.min(), times.max() + 1)
    return times.value_counts().reindex(every, fill_value=0).rename_axis(times.name).to_frame("count")


def summed(
    numbers: Iterable[tuple[str, Any]], labels: pd.DataFrame, times: pd.Index, notes: list[str]
) -> pd.DataFrame:
    """`numbers` gives one column at a time, to spare memory. Any column of `labels` may mark a total."""
    codes, days = pd.factorize(times)
    groups, sizes = pd.Categorical.from_codes(codes, range(len(days))), np.bincount(codes)
    step = min(len(codes) // _SAMPLED_ROWS + 1, max(len(days) // 5, 1))
    sampled, sums, samples = (np.arange(len(days)) % step == 0)[codes], {}, {}
    for name, values in numbers:
        has_gap = np.bincount(codes[np.isnan(values)], minlength=len(days)) > 0
        sums[name] = pd.Series(values).groupby(groups, observed=False).sum().mask(has_gap)
        samples[name] = np.nan_to_num(values[sampled])
    if not sums:
        advice = remedy("if each row is one case, pass {repeated}", repeated="count")
        raise ValueError(remedy("{repeated} finds no column of numbers to add; ", repeated="sum") + advice)
    sampled_labels, sampled_days = labels[sampled], codes[sampled] // step
    for name in sorted(labels, key=samples.__contains__):  # a column of counts is the last resort
        others = [values for other, values in samples.items() if other != name]
        if (total := total_among(sampled_labels[name], sampled_days, others)) is not None:
            advice = remedy("keep those alone with {where}, or list the others", where={name: total})
            marked = f"rows marked {quoted(total)} in column {quoted(name)}"
            notes.append(f"the sums include {marked}, which seem to count the others again; " + advice)
            break
    if sizes.min() < sizes.max():
        notes.append(
            f"the sums are over {sizes.min()} to {sizes.max()} rows a date; "
            "where a row is absent and not zero, the sum is too low"
        )
    return pd.DataFrame(sums).set_axis(days.rename(times.name))
