"""Figures 5 to 7. The paper does not say who counts as infected; we take Q, which meets its figure 6."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.study import Study
from mediaepi.papers.wang2023.control import rc

_ABOUT = 0.1  # the tolerance for numbers that were read off a figure
_BEHAVIOUR = (0.01, 0.1, 0.3, 0.5)


class _Peak(NamedTuple):
    size: float
    day: float


def unvaccinated(model: me.Model) -> me.Model:
    """The same population, with the vaccinated among the susceptible."""
    return model.replace(rho=0, V=0, S=model.initial["S"] + model.initial["V"])


def _run(model: me.Model, days: int = 30) -> me.Trajectory:
    return me.simulate(model, np.linspace(0, days, 3001))


def _peak(run: me.Trajectory) -> _Peak:
    return _Peak(run["Q"].max(), run.t[run["Q"].argmax()])


def _family(ax: Axes, model: me.Model, name: str, values: Sequence[float], days: int = 30) -> list[_Peak]:
    runs = [_run(model.replace({name: value}), days) for value in values]
    for run, value in zip(runs, values, strict=True):
        ax.plot(run.t, run["Q"], label=f"{name} = {value:g}")
    ax.set(xlabel="day", ylabel="infected in quarantine, Q")
    ax.legend()
    return [_peak(run) for run in runs]


def media(study: Study, model: me.Model) -> None:
    title = "Figure 5. Behaviour change under media coverage"
    with study.figure("5", title, columns=2, sharey=True) as (left, right):
        without = _family(left, unvaccinated(model), "k", _BEHAVIOUR)
        with_vaccine = _family(right, model, "k", _BEHAVIOUR)
        left.set_title("(a) Without vaccination")
        right.set_title("(b) With vaccination")

    dropped = [_peak(_run(model.replace(rho=0, V=0, k=k))) for k in _BEHAVIOUR]
    other_reading = "If the vaccinated are dropped instead of counted as susceptible:"
    what = "Fall of the peak of Q as k goes from 0.01 to 0.5"
    note = f"{other_reading} {dropped[0].size - dropped[-1].size:.0f}."
    fall = without[0].size - without[-1].size
    study.number("Figure 5(a)", f"{what}, without vaccination", "5000", fall, _ABOUT, note)
    fall = with_vaccine[0].size - with_vaccine[-1].size
    study.number("Figure 5(b)", f"{what}, with vaccination", "4000", fall, _ABOUT)
    gain = without[0].size - with_vaccine[0].size
    study.statement(
        "Figure 5",
        "Fall of the peak of Q through vaccination, at k = 0.01",
        "more than 2000",
        f"{gain:.0f}",
        gain > 2000,
        f"{other_reading} {dropped[0].size - with_vaccine[0].size:.0f}.",
    )


def efficacy(study: Study, model: me.Model) -> None:
    with study.figure("6", "Figure 6. The efficacy of the vaccine") as ax:
        weak, *_, strong = _family(ax, model, "epsilon", (0.5, 0.7, 0.9))
    change = "as epsilon goes from 0.5 to 0.9"
    share, note = 1 - strong.size / weak.size, "Compared to one unit of the last digit."
    study.number("Figure 6", f"Relative fall of the peak of Q {change}", "0.07", share, note=note)
    study.number("Section 4", f"Fall of the peak of Q {change}", "2000", weak.size - strong.size, _ABOUT)
    days = f"{weak.day:.2f} to {strong.day:.2f}"
    study.statement("Figure 6", f"Day of the peak {change}", "earlier", days, strong.day < weak.day)


def isolation(study: Study, model: me.Model) -> None:
    rates = (0.3, 0.4, 0.5, 0.7, 0.9)
    with study.figure("7", "Figure 7. The isolation of cases without symptoms", columns=2) as (month, year):
        in_april = _family(month, model, "theta1", rates)
        peaks = dict(zip(rates, _family(year, model, "theta1", rates, days=365), strict=True))
        month.set_title("30 days")
        year.set_title("A year")
        year.legend().remove()

    study.statement(
        "Figure 7",
        "Q at theta1 = 0.3, over 30 days",
        "keeps rising",
        f"largest on day {in_april[0].day:.0f}",
        in_april[0].day == 30,
        f"Rc is {rc(model.replace(theta1=0.3)):.3f}.",
    )
    day = peaks[0.3].day
    study.statement(
        "Figure 7", "Q at theta1 = 0.3, over a year", "keeps rising", f"largest on day {day:.0f}", day == 365
    )
    latest = max(peak.day for rate, peak in peaks.items() if rate >= 0.5)
    study.statement(
        "Figure 7", "Q at theta1 = 0.5, 0.7 and 0.9", "turns down", f"by day {latest:.1f}", latest < 30
    )
    threshold = brentq(lambda rate: rc(model.replace(theta1=rate)) - 1, 0, 1)
    study.statement(
        "Figure 7",
        "The threshold in theta1",
        "between 0.3 and 0.5",
        f"{threshold:.4f}",
        0.3 < threshold <= 0.5,
        "Ours is where Rc = 1.",
    )
