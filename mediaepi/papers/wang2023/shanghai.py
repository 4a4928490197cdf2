"""Figure 2: the model against the daily reports of Shanghai in April 2022."""

from pathlib import Path

import numpy as np
import pandas as pd

import mediaepi as me
from mediaepi.papers import fits
from mediaepi.papers.study import Study
from mediaepi.papers.wang2023.control import susceptibles

_CONFIRMED, _ASYMPTOMATIC, _RECLASSIFIED = _COLUMNS = ["新增本土确诊", "新增本土无症状", "转归病例"]
_NEW = "new_cases"
_DAYS = "2022-04-01", "2022-04-30"
NEEDS = (
    "Shanghai's daily reports for 1 to 30 April 2022, with a column of dates and the columns "
    f"{_CONFIRMED} (new local confirmed), {_ASYMPTOMATIC} (new local asymptomatic) and {_RECLASSIFIED} "
    f"(asymptomatic turned confirmed), or one column {_NEW} in place of the three."
)
_PRINTED_RC = "0.5266"
# The five values that table 1 marks as fitted.
_FREE = {"beta1": (0, 1e-6), "beta2": (0, 1e-6), "epsilon": (0, 1), "theta1": (0.01, 5), "k": (0, 1)}
# A falling flow needs susceptibles to be taken away, and rho is the only rate that can do so.
_TURNING = {"beta2": (0, 1e-6), "rho": (0, 1), "E": (0, 1e6)}


def read(path: Path) -> pd.DataFrame:
    """New local infections by day, each counted once."""
    try:
        cases = me.read_cases(path)
        if _NEW not in cases:
            cases = fits.counts_between(cases, _COLUMNS, *_DAYS)
            cases = (cases[_CONFIRMED] + cases[_ASYMPTOMATIC] - cases[_RECLASSIFIED]).to_frame(_NEW)
        return fits.counts_between(cases, [_NEW], *_DAYS)
    except ValueError as error:
        raise fits.unsuitable("2", error, NEEDS) from None


def refit(study: Study, model: me.Model, cases: pd.DataFrame) -> None:
    at, days = susceptibles(model), fits.days_of(cases)
    # Table 1 follows the daily reports with the stock Q, although they are the flow into Q.
    stock = fits.fitted(study, model, cases, {_NEW: "Q"}, _FREE, r0_at=at)
    isolated = {_NEW: me.Counts("theta1*A + theta2*I", period=1)}
    flow, turning = (
        fits.fitted(study, model, cases, isolated, free, r0_at=at, start="2022-03-31", intervals=None)
        for free in (_FREE, _TURNING)
    )

    title = "Figure 2. New local infections in Shanghai"
    with study.figure("2", title, columns=2, sharey=True, figsize=(10, 4.6)) as (left, right):
        for ax, reading in ((left, "the stock Q"), (right, "the daily flow into Q")):
            ax.plot(days + 1, cases[_NEW], "o", color="black", markersize=4, label="reported")
            ax.set(xlabel="day of April 2022", ylabel="people", title=f"Read as {reading}")
        t = np.linspace(0, days[-1], 300)
        left.plot(t + 1, me.simulate(model, t)["Q"], "--", color="tab:red", label="table 1")
        left.plot(t + 1, me.simulate(stock.model, t)["Q"], label="its five values fitted again")
        for fit, label in ((flow, "the same five fitted"), (turning, "beta2, rho and E(0) fitted")):
            right.plot(fit.series[_NEW].t, fit.series[_NEW].predicted, label=label)
        for ax in (left, right):
            ax.legend(loc="lower center")
        left.set_ylim(bottom=0)

    misfit = np.sqrt(np.mean((me.simulate(model, days)["Q"] - cases[_NEW]) ** 2))
    spread = f"The {len(cases)} reports have a standard deviation of {cases[_NEW].std(ddof=0):.0f}."
    study.statement("Figure 2", "RMS misfit of Q for table 1", "-", f"{misfit:.0f}", None, spread)
    fits.judge_r0(study, "Figure 2", "Rc with the reports read as Q", _PRINTED_RC, stock)
    for name, value in stock.values.items():
        printed = f"{model.parameters[name]:g}"
        fits.judge(study, "Table 1", f"{name} in that fit", printed, value, stock.intervals[name])
    for fit, free in ((flow, "the same five values"), (turning, "beta2, rho and E(0)")):
        what = f"Rc with the reports read as the flow into Q, and {free} free"
        fits.judge_r0(study, "Figure 2", what, _PRINTED_RC, fit)
