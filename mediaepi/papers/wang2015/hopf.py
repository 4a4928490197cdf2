"""Section 4 on values of our own, since the paper gives no example of a Hopf point."""

import numpy as np
from matplotlib.axes import Axes

import mediaepi as me
from mediaepi.arguments import Floats
from mediaepi.papers.study import Study
from mediaepi.papers.wang2015.characteristic import Characteristic
from mediaepi.papers.wang2015.endemic import endemic_state
from mediaepi.papers.wang2015.stability import intervals_text

_VALUES = {"d": 0.005, "epsilon": 0.01, "gamma": 0.5, "beta1": 0.003, "beta2": 0.0003}
_LONGEST_DELAY = 250


def case_with_hopf_points(study: Study, model: me.Model) -> None:
    model = model.replace(_VALUES)
    points = me.hopf_points(model, "tau", (0, _LONGEST_DELAY))
    values = ", ".join(f"{name} = {value:g}" for name, value in _VALUES.items())

    with study.figure("hopf", f"A case with Hopf points: {values}", 2, 2) as ((places, growth), runs):
        points.plot(places)
        places.set_ylim(top=1.4 * places.get_ylim()[1])  # room for the legend
        _draw_growth(growth, model, np.linspace(0, _LONGEST_DELAY**0.5, study.size(150, 25)) ** 2)
        for ax, factor in zip(runs, (0.8, 1.4), strict=True):
            rest = endemic_state(model.replace(tau=round(factor * points[0].value)))
            run = me.simulate(rest.model, np.linspace(0, 600, 2401), rest, {"I": 1.1 * rest["I"]})
            run.plot(ax, show="I").set_title(f"tau = {rest.model.parameters['tau']:g}, from 1.1 I*")

    first = points[0]
    met = Characteristic.at(first.equilibrium).theorems["4.2"]
    study.statement(
        "Theorem 4.2",
        "The Hopf case loses stability",
        "at a Hopf point",
        f"at tau = {first.value:.6g}, {first.direction}",
        met and first.crossing > 0,
        f"The condition {'holds' if met else 'fails'} there. The case is ours: {values}.",
    )
    study.statement(
        "Proof of 4.2",
        f"Beyond that point, up to tau = {_LONGEST_DELAY}",
        "unstable",
        f"{len(points)} Hopf points; stable on {intervals_text(points.stable_intervals)}",
        all(low < first.value for low, _ in points.stable_intervals),
        "The proof holds B1, B2 and B3 fixed, but they move with tau.",
    )
    _formulas(study, Characteristic.at(first.equilibrium), first.omega, first.crossing)
    _condition_without_delay(study, model.replace(A=8))


def _draw_growth(ax: Axes, model: me.Model, delays: Floats) -> None:
    equilibria = [endemic_state(model.replace(tau=tau)) for tau in delays]
    rates = np.array([me.roots(rest.model, rest, count=1)[0].real for rest in equilibria])
    met = np.array([Characteristic.at(rest).theorems["4.2"] for rest in equilibria])
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.plot(delays, rates, color="black")
    ax.plot(delays[met], rates[met], ".", color="tab:red", label="meets the condition of theorem 4.2")
    ax.set(xlabel="tau", ylabel="largest Re λ")
    ax.legend(loc="upper right")
    ax.set_ylim(top=1.4 * rates.max())


def _formulas(study: Study, printed: Characteristic, omega: float, crossing: float) -> None:
    squares = [z.real for z in printed.G.roots().astype(complex) if z.imag == 0 and z.real > 0]
    study.statement(
        "Proof of 4.2",
        "Positive roots of G at the first Hopf point",
        "1",
        f"{len(squares)}",
        len(squares) == 1,
        f"Their square roots are {' and '.join(f'{z**0.5:.6g}' for z in squares)}; our omega is {omega:.6g}.",
    )
    angle = np.arcsin(-omega * printed.B1 / printed.B3)
    study.statement(
        "Proof of 4.2",
        "The first critical delay, by the arcsine",
        f"{angle / omega:.6g}",
        f"{printed.tau:.6g}",
        np.isclose(angle / omega, printed.tau, rtol=1e-6),
        f"The branch pi - arcsin gives {(np.pi - angle) / omega:.6g}.",
    )
    study.statement(
        "Equation (24)",
        "d(Re lambda)/d(tau) there",
        f"{printed.crossing(omega):.4g}",
        f"{crossing:.4g}",
        np.isclose(printed.crossing(omega), crossing, rtol=1e-3),
        "Ours lets the equilibrium and exp(-d tau) move with tau.",
    )


def _condition_without_delay(study: Study, model: me.Model) -> None:
    met = Characteristic.at(endemic_state(model.replace(tau=0))).theorems["4.1"]
    points = me.hopf_points(model, "tau", (0, 20))
    study.statement(
        "Theorem 4.1",
        f"The Hopf case with A = {model.parameters['A']:g}, if the condition is tested at tau = 0 alone",
        "stable for every tau",
        f"a Hopf point at tau = {points[0].value:.6g}" if points else "no Hopf point",
        not points if met else None,
        f"The condition {'holds' if met else 'fails'} at tau = 0.",
    )
