"""Figure 2: the model against the daily reports of Shanghai in April 2022."""

from pathlib import Path

import numpy as np
import pandas as pd

import mediaepi as me
from mediaepi.papers import fits
from mediaepi.papers.study import Study
from mediaepi.papers.wang2023.control import susceptibles

_CONFIRMED, _ASYMPTOMATIC, _RECLASSIFIED = _COLUMNS = ["新增本土确诊", "新增本土无症状", "转归病例"]
NEEDS = (
    "Shanghai's daily reports for 1 to 30 April 2022, with a column of dates and the columns "
    f"{_CONFIRMED} (new local confirmed), {_ASYMPTOMATIC} (new local asymptomatic) and {_RECLASSIFIED} "
    "(asymptomatic turned confirmed)."
)
# The five values that table 1 marks as fitted.
_FREE = {"beta1": (0, 1e-6), "beta2": (0, 1e-6), "epsilon": (0, 1), "theta1": (0.01, 5), "k": (0, 1)}
_TURNING = {"beta2": (0, 1e-6), "rho": (0, 1), "E": (0, 1e6)}


def read(path: Path) -> pd.DataFrame:
    """New local infections by day, each counted once."""
    try:
        cases = fits.counts_between(me.read_cases(path), _COLUMNS, "2022-04-01", "2022-04-30")
    except ValueError as error:
        raise ValueError(f"the data file does not suit figure 2: {error}. It must hold {NEEDS}") from None
    return (cases[_CONFIRMED] + cases[_ASYMPTOMATIC] - cases[_RECLASSIFIED]).to_frame("new")


def refit(study: Study, model: me.Model, cases: pd.DataFrame) -> None:
    at, days = susceptibles(model), fits.days_of(cases)
    # Table 1 follows the daily reports with the stock Q, although they are the flow into Q.
    stock = fits.fitted(study, model, cases, {"new": "Q"}, _FREE, r0_at=at)
    isolated = {"new": me.Counts("theta1*A + theta2*I", period=1)}
    flow, turning = (
        fits.fitted(study, model, cases, isolated, free, r0_at=at, start="2022-03-31", intervals=None)
        for free in (_FREE, _TURNING)
    )

    title = "Figure 2. New local infections in Shanghai"
    with study.figure("2", title, columns=2, sharey=True, figsize=(10, 4.6)) as (left, right):
        for ax, reading in ((left, "the stock Q"), (right, "the daily flow into Q")):
            ax.plot(days + 1, cases["new"], "o", color="black", markersize=4, label="reported")
            ax.set(xlabel="day of April 2022", ylabel="people", title=f"Read as {reading}")
        t = np.linspace(0, days[-1], 300)
        left.plot(t + 1, me.simulate(model, t)["Q"], "--", color="tab:red", label="table 1")
        left.plot(t + 1, me.simulate(stock.model, t)["Q"], label="its five values fitted again")
        for fit, label in ((flow, "its five values fitted again"), (turning, "beta2, rho and E(0) fitted")):
            right.plot(fit.series["new"].t, fit.series["new"].predicted, label=label)
        for ax in (left, right):
            ax.legend(loc="lower center")
        left.set_ylim(bottom=0)

    misfit = np.sqrt(np.mean((me.simulate(model, days)["Q"] - cases["new"]) ** 2))
    study.statement(
        "Figure 2",
        "RMS misfit of Q to the daily reports",
        "-",
        f"{misfit:.0f} for table 1, {stock.series['new'].rmse:.0f} fitted again",
        None,
        f"The {len(cases)} reports have a standard deviation of {cases['new'].std(ddof=0):.0f}.",
    )
    fits.judge_r0(study, "Figure 2", "Rc of that fit", "0.5266", stock, "Judged by the interval.")
    for name, bounds in _FREE.items():
        (low, high), printed = stock.intervals[name], model.parameters[name]
        undetermined = high - low > 0.99 * (bounds[1] - bounds[0])
        study.statement(
            "Table 1",
            f"Fitted {name}",
            f"{printed:g}",
            fits.estimate_text(stock.values[name], (low, high)),
            None if undetermined else low <= printed <= high,
            "The data allow the whole range searched." if undetermined else "Judged by the interval.",
        )
    for fit, free in ((flow, "the same five values"), (turning, "beta2, rho and E(0)")):
        study.statement(
            "Figure 2",
            f"The reports as the flow into Q, with {free} free",
            "-",
            f"Rc {fit.r0:.3g}, RMS misfit {fit.series['new'].rmse:.0f}",
            None,
            fits.doubts(fit),
        )
