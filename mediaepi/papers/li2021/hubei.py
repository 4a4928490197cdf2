"""Figure 4: the model against the confirmed cases of January 2020."""

from pathlib import Path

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
# The paper's I2 are the confirmed among the people of Wuhan, so a new case is an entry into I2.
_CONFIRMED = "11081000*(alpha*B*I1 + sigma_S*force*S2)"
_FREE = {"beta": (0.1, 3), "I1": (1e-7, 1e-3), "alpha": (1e-7, 0.1)}
_FIRST_DAY = 10


def read(path: Path) -> pd.DataFrame:
    try:
        cases = me.read_cases(path, repeated="first")
        cases = me.read_cases(path, where=_HUBEI if "province" in cases else None)
        columns = ["confirmed", _NEWS] if _NEWS in cases else ["confirmed"]
        cases = fits.counts_between(cases, columns, "2020-01-10", "2020-01-29")
        if (np.diff(cases["confirmed"]) < 0).any():
            raise ValueError("its column confirmed falls, so it is not a running total")
    except ValueError as error:
        raise ValueError(f"the data file does not suit figure 4: {error}. It must hold {NEEDS}") from None
    return cases


def _counting(model: me.Model, first: float) -> me.Model:
    """With a state C for the running total."""
    keys = model.to_dict()
    keys["equations"]["C"], keys["initial"]["C"] = _CONFIRMED, first
    return me.Model(**keys)


def refit(study: Study, model: me.Model, cases: pd.DataFrame) -> None:
    shared = {"tied": {"S1": "1 - S2 - I1 - I2"}, "r0_at": UNAWARE}
    observe: dict[str, str | me.Cumulative] = {"confirmed": me.Cumulative(_CONFIRMED, totals=True)}
    free = dict(_FREE)
    if _NEWS in cases:
        observe[_NEWS], free["rho"] = "B", (1e2, 1e8)
    totals = fits.fitted(study, model, cases, observe, free, intervals=None, **shared)
    increases = {"confirmed": me.Cumulative(_CONFIRMED)}
    held, loose = (
        fits.fitted(study, model, cases, increases, names, loss="negative_binomial", **shared)
        for names in (_FREE, _FREE | {"gamma": (0.05, 1)})
    )
    models = {"table 1": model, "least squares on totals": totals.model, "fit to daily increases": held.model}
    counting = {label: _counting(one, float(cases["confirmed"].iloc[0])) for label, one in models.items()}
    _draw(study, counting, cases)

    printed = me.simulate(counting["table 1"], fits.days_of(cases))["C"]
    study.statement(
        "Figure 4",
        f"Confirmed by {cases.index[-1].day} January, for table 1",
        "-",
        f"{printed[-1]:.0f}",
        None,
        f"The file has {cases['confirmed'].iloc[-1]:.0f}. The paper fitted the counts of mainland China.",
    )
    misfit = np.sqrt(np.mean((printed - cases["confirmed"]).iloc[1:] ** 2))
    study.number(
        "Figure 4",
        "R0 by least squares on the totals, with gamma held",
        "3.25",
        np.nan if totals.r0 is None else totals.r0,
        rtol=0.05,
        note=f"RMS misfit {totals.series['confirmed'].rmse:.0f}, against {misfit:.0f} for table 1. "
        f"{fits.doubts(totals)}",
    )
    for fit, gamma in ((held, "held"), (loose, "free")):
        note = f"Negative binomial; judged by the interval. RMS misfit {fit.series['confirmed'].rmse:.0f}."
        fits.judge_r0(
            study, "Figure 4", f"R0 from the daily increases, with gamma {gamma}", "3.25", fit, note
        )


def _draw(study: Study, models: dict[str, me.Model], cases: pd.DataFrame) -> None:
    days = fits.days_of(cases)
    t = np.linspace(0, days[-1], 200)
    runs = {label: me.simulate(model, t) for label, model in models.items()}
    panels = ("confirmed", "C", "confirmed cases, running total"), (_NEWS, "B", "news items, B")
    with study.figure("4", "Figure 4. Confirmed cases and news", columns=2) as axes:
        for ax, (column, state, name) in zip(axes, panels, strict=True):
            if column in cases:
                ax.plot(days + _FIRST_DAY, cases[column], "o", color="black", markersize=4, label="reported")
            else:
                ax.set_title("The file has no news to compare")
            for label, run in runs.items():
                ax.plot(t + _FIRST_DAY, run[state], "--" if label == "table 1" else "-", label=label)
            ax.set(xlabel="day of January 2020", ylabel=name, xticks=range(10, 30, 3))
            ax.legend()
        axes[1].set_yscale("log")
