"""What the fit figures share: checking the user's case file, and judging a printed estimate."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import mediaepi as me
from mediaepi.errors import listed
from mediaepi.papers.study import Study

_FEWEST_DAYS = 15
_WITHOUT_INTERVAL = 0.05  # the tolerance for an estimate that has no interval
_WIDEST = 3  # an interval that spans a larger factor confirms nothing


def counts_between(cases: pd.DataFrame, columns: list[str], first: str, last: str) -> pd.DataFrame:
    """The complete rows of `columns` from the first day, which is t = 0, to the last."""
    if lacking := [name for name in columns if name not in cases]:
        raise ValueError(f"it has no column {listed(lacking)}")
    if not isinstance(cases.index, pd.DatetimeIndex):
        raise ValueError("it has day numbers in place of dates")
    kept = cases.loc[first:last, columns].dropna()
    if len(kept) < _FEWEST_DAYS or kept.index[0] != pd.Timestamp(first):
        raise ValueError(
            f"it has counts for {len(kept)} days from {first} to {last}, "
            f"and the fit needs at least {_FEWEST_DAYS}, with the first among them"
        )
    for name in columns:
        if not pd.api.types.is_numeric_dtype(kept[name]) or (kept[name] < 0).any():
            raise ValueError(f"its column {name} holds text or negative numbers")
    return kept


def unsuitable(figure: str, error: ValueError, needs: str) -> ValueError:
    """Without the remedy that `read_cases` gives, whose arguments cannot be passed from here."""
    cause = str(error).partition("; ")[0]
    return ValueError(f"the data file does not suit figure {figure}: {cause}. It must hold {needs}")


def days_of(cases: pd.DataFrame) -> np.ndarray:
    return np.asarray((cases.index - cases.index[0]) / pd.Timedelta(days=1))


def fitted(study: Study, *arguments: Any, **options: Any) -> me.Fit:
    """`me.fit`. Its warnings stay in the result, from which they go into the table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", me.FitWarning)
        return me.fit(*arguments, seed=1, starts=study.size(None, 4), **options)


def summary(fit: me.Fit) -> str:
    """The fitted values, the misfits, and the cause that each warning names."""
    values = ", ".join(
        f"{name}{'(0)' * (name in fit.model.states)} = {x:.3g}" for name, x in fit.values.items()
    )
    misfits = " and ".join(f"{one.rmse:.0f} in {one.label}" for one in fit.series.values())
    causes = [text.replace(";", ":").partition(":")[0] for text in fit.warnings]
    return f"{values}. RMS misfit {misfits}." + (f" Warnings: {'; '.join(causes)}." if causes else "")


def judge(
    study: Study, where: str, what: str, printed: str, value: float, ends: tuple[float, float], note: str = ""
) -> None:
    """A printed estimate agrees if it lies in our interval, and that is narrow enough to mean something."""
    low, high = ends
    inside = low <= float(printed) <= high
    vague = inside and high > _WIDEST * low
    reason = "Inside the interval, which is too wide to confirm it." if vague else "Judged by the interval."
    ours = f"{value:.4g} (95%: {low:.3g} to {high:.3g})"
    study.statement(where, what, printed, ours, None if vague else inside, f"{reason} {note}".strip())


def judge_r0(study: Study, where: str, what: str, printed: str, fit: me.Fit) -> None:
    if fit.r0 is None:
        study.statement(where, what, printed, "none", None, summary(fit))
    elif fit.r0_interval is None:
        study.number(where, what, printed, fit.r0, _WITHOUT_INTERVAL, summary(fit))
    else:
        judge(study, where, what, printed, fit.r0, fit.r0_interval, summary(fit))
