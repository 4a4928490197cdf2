"""What the fit figures share: checking the user's case file, and judging a printed value by an interval."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import mediaepi as me
from mediaepi.errors import listed
from mediaepi.papers.study import Study

_FEWEST_DAYS = 15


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


def days_of(cases: pd.DataFrame) -> np.ndarray:
    return np.asarray((cases.index - cases.index[0]) / pd.Timedelta(days=1))


def fitted(study: Study, *arguments: Any, **options: Any) -> me.Fit:
    """`me.fit`. Its warnings stay in the result, from which they go into the table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", me.FitWarning)
        return me.fit(*arguments, seed=1, starts=study.size(None, 4), **options)


def doubts(fit: me.Fit) -> str:
    """The cause that each warning names, without its advice."""
    causes = [text.replace(";", ":").partition(":")[0] for text in fit.warnings]
    return f"Warnings: {'; '.join(causes)}." if causes else ""


def estimate_text(value: float, interval: tuple[float, float]) -> str:
    return f"{value:.4g} (95%: {interval[0]:.3g} to {interval[1]:.3g})"


def judge_r0(study: Study, where: str, what: str, printed: str, fit: me.Fit, note: str) -> None:
    if fit.r0 is None or fit.r0_interval is None:
        study.statement(where, what, printed, "none", None, doubts(fit))
        return
    low, high = fit.r0_interval
    ours = estimate_text(fit.r0, fit.r0_interval)
    study.statement(
        where, what, printed, ours, low <= float(printed) <= high, f"{note} {doubts(fit)}".strip()
    )
