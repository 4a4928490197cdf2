"""Figures 4 to 6: the two equilibria, and the approach to them."""

from collections.abc import Sequence

import numpy as np

import mediaepi as me
from mediaepi.papers.liu2022.time_series import draw_runs, label
from mediaepi.papers.study import Study

_FIRST_GROUP = {"beta": 0.00021, "lambda0": 0.00073, "alpha": 0.000051}
_FIRST_START = {"S": 4000, "A": 10, "I": 10, "M": 10}
_PRINTED = {"S": "53.96", "A": "3903.48", "I": "2.41", "M": "965.06"}
_SETTLED = 0.1  # of the range of the whole run


def _settles(study: Study, where: str, case: str, run: me.Trajectory, state: str, day: int) -> None:
    """The paper reads these days off its pictures."""
    left = np.ptp(run[state][run.t >= day]) / np.ptp(run[state])
    study.statement(
        where,
        f"{state} after day {day}, {case}",
        "settled",
        f"moves by {left:.1%} of its range",
        left < _SETTLED,
        f"Below {_SETTLED:.0%} counts as settled.",
    )


def disease_free(study: Study, model: me.Model) -> None:
    model = model.replace(_FIRST_GROUP)
    rest, *others = me.equilibria(model)
    r0 = me.r0(model)
    study.statement("Section 5.2", "R0 of group (1)", "below 1", f"{r0:.5g}", r0 < 1)
    study.number("Section 5.2", "S of P1", "3960.39", rest["S"])
    lasting = me.critical_delay(model, at=rest)
    study.statement(
        "Theorem 3.1",
        "P1 in group (1)",
        "the only equilibrium, stable at every tau",
        f"{len(others)} others; "
        + ("stability is never lost" if np.isinf(lasting) else f"lost at {lasting:g}"),
        not others and np.isinf(lasting),
    )
    without = me.r0(model.replace(lambda0=model.parameters["lambda0"] / 100))
    study.statement(
        "Section 5.3",
        "P1 in group (1) with a smaller lambda0",
        "unstable",
        f"R0 = {without:.5g}",
        without > 1,
        "At a hundredth of lambda0. Nobody is vaccinated at P1, so R0 does not depend on it.",
    )

    times = np.geomspace(0.1, 2000, 8000)
    runs = [me.simulate(model.replace(tau=tau), times, _FIRST_START) for tau in (0, 5)]
    draw_runs(study, "4", "The disease dies out in group (1)", runs, by="tau", scale="log")
    _settles(study, "Figure 4(a)", "tau = 0", runs[0], "S", 500)
    days = [run.t[run["S"] < 0.99 * rest["S"]].max() for run in runs]
    what = "The day on which S is back within 1% of P1, at tau = 0 and 5"
    study.statement("Figure 4(b)", what, "later", "{:.0f}, {:.0f}".format(*days), days[1] > days[0])


def endemic(study: Study, hopfs: Sequence[me.HopfPoint]) -> None:
    for hopf in hopfs:
        model, case = hopf.model.replace(tau=0), label(hopf.model)
        r0 = me.r0(model)
        study.statement("Section 5.2", f"R0 of group (2), {case}", "above 1", f"{r0:.5g}", r0 > 1)
        for state, printed in _PRINTED.items():
            study.number("Section 5.2", f"{state} of P2, {case}", printed, hopf.equilibrium[state])
        found = sorted(me.equilibria(model), key=lambda rest: rest.endemic)
        printed = "unstable, stable"
        ours = ", ".join("stable" if rest.stable else "unstable" for rest in found)
        study.statement("Section 5.2", f"P1 and P2 at tau = 0, {case}", printed, ours, ours == printed)


def approach(study: Study, hopfs: Sequence[me.HopfPoint]) -> None:
    times = np.linspace(0, 800, 4001)
    for name, tau, day in (("5", 0, 100), ("6", 1, 400)):
        runs = [me.simulate(hopf.model.replace(tau=tau), times) for hopf in hopfs]
        draw_runs(study, name, f"The approach to P2 at tau = {tau}", runs)
        for run in runs:
            _settles(study, f"Figure {name}", f"tau = {tau}, {label(run.model)}", run, "I", day)
