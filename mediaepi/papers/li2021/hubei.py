"""Figure 4: the model against the confirmed cases of January 2020."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mediaepi as me
from mediaepi.papers import fits
from mediaepi.papers.li2021.peaks import UNAWARE
from mediaepi.papers.study import Study

_HUBEI = {"province": "湖北省", "city": ""}
_NEWS = "news_items"
NEEDS = (
    "the running total of confirmed cases for 10 to 29 January 2020, with a column of dates and the column "
    f"confirmed. From a file with the columns province and city, the rows of Hubei ({_HUBEI['province']}, "
    f"city empty) are taken. A column {_NEWS}, if there is one, is fitted too."
)
_PRINTED_R0 = "3.25"
# The paper takes I2, as a share of the people of Wuhan, for the confirmed. But people recover from I2 and
# never leave a running total, so we also count the entries into I2.
_STOCK = "11081000*I2"
_ENTRIES = "11081000*(alpha*B*I1 + sigma_S*force*S2)"
_FREE = {"beta": (0.1, 3), "I1": (1e-7, 1e-3), "alpha": (1e-7, 0.1)}
_FIRST_DAY = 10


def read(path: Path) -> pd.DataFrame:
    try:
        headers = me.read_cases(path, repeated="first").columns
        cases = me.read_cases(path, where={name: _HUBEI[name] for name in _HUBEI if name in headers} or None)
        columns = ["confirmed", _NEWS] if _NEWS in cases else ["confirmed"]
        cases = fits.counts_between(cases, columns, "2020-01-10", "2020-01-29")
        if (np.diff(cases["confirmed"]) < 0).any():
            raise ValueError("its column confirmed falls, so it is not a running total")
    except ValueError as error:
        raise fits.unsuitable("4", error, NEEDS) from None
    return cases


def refit(study: Study, model: me.Model, cases: pd.DataFrame) -> None:
    def fit(observe: dict[str, Any], free: dict[str, tuple[float, float]], **options: Any) -> me.Fit:
        tied = {"S1": "1 - S2 - I1 - I2"}
        return fits.fitted(study, model, cases, observe, _FREE | free, tied=tied, r0_at=UNAWARE, **options)

    news, rho = ({_NEWS: "B"}, {"rho": (1e2, 1e8)}) if _NEWS in cases else ({}, {})
    # Running totals share their errors, so these two fits have no honest intervals.
    stock, totals = (
        fit({"confirmed": reading} | news, rho, intervals=None)
        for reading in (_STOCK, me.Cumulative(_ENTRIES, totals=True))
    )
    held, loose = (
        fit({"confirmed": me.Cumulative(_ENTRIES)}, free, loss="negative_binomial")
        for free in ({}, {"gamma": (0.05, 1.0)})
    )
    _draw(study, cases, model, stock.model, totals.model, held.model)

    printed = _run(model, cases, fits.days_of(cases))
    misfits = [np.sqrt(np.mean((printed[reading] - cases["confirmed"]) ** 2)) for reading in (_STOCK, "C")]
    study.statement(
        "Figure 4",
        f"Confirmed by {cases.index[-1].day} January, for table 1",
        "-",
        f"{printed[_STOCK][-1]:.0f} in I2, {printed['C'][-1]:.0f} entries into I2",
        None,
        f"The file has {cases['confirmed'].iloc[-1]:.0f}. RMS misfits {misfits[0]:.0f} and {misfits[1]:.0f}.",
    )
    for one, how in (
        (stock, "least squares, with the total read as I2"),
        (totals, "least squares, with the total read as the entries into I2"),
        (held, "a negative binomial fit to the daily increases"),
        (loose, "the same, with gamma free"),
    ):
        fits.judge_r0(study, "Figure 4", f"R0 by {how}", _PRINTED_R0, one)


def _run(model: me.Model, cases: pd.DataFrame, t: np.ndarray) -> me.Trajectory:
    """With a state C, which counts the entries into I2 on from the first report."""
    keys = model.to_dict()
    keys["equations"]["C"], keys["initial"]["C"] = _ENTRIES, float(cases["confirmed"].iloc[0])
    return me.simulate(me.Model(**keys), t)


def _draw(study: Study, cases: pd.DataFrame, *models: me.Model) -> None:
    days = fits.days_of(cases)
    t = np.linspace(0, days[-1], 200)
    printed, stock, totals, increases = (_run(model, cases, t) for model in models)
    squares = "least squares"
    entries = {squares: totals, "fit to daily increases": increases}
    panels = [
        ("Read as I2", "confirmed", "confirmed cases, running total", _STOCK, {squares: stock}),
        ("Read as the entries into I2", "confirmed", "confirmed cases, running total", "C", entries),
    ]
    if _NEWS in cases:
        panels.append(("News", _NEWS, "news items, B", "B", {"read as I2": stock, "as entries": totals}))
    with study.figure("4", "Figure 4. The reports of January 2020", columns=len(panels)) as axes:
        for ax, (title, column, name, reading, runs) in zip(axes, panels, strict=True):
            ax.plot(days + _FIRST_DAY, cases[column], "o", color="black", markersize=4, label="reported")
            ax.plot(t + _FIRST_DAY, printed[reading], "--", color="tab:red", label="table 1")
            for label, run in runs.items():
                ax.plot(t + _FIRST_DAY, run[reading], label=label)
            ax.set(xlabel="day of January 2020", ylabel=name, xticks=range(10, 30, 3), title=title)
            ax.legend(loc="upper left", ncols=2 if column == _NEWS else 1)
            if column == _NEWS:
                ax.set_yscale("symlog", linthresh=1)  # a file may count news on quite another scale
                ax.set_ylim(0, 100 * max(printed[reading].max(), cases[column].max()))
