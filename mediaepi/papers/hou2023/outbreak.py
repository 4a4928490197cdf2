"""The first wave from one exposed person, with the noise off: its peak, and its picture."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.polynomial import Polynomial

import mediaepi as me
from mediaepi.arguments import Floats

_DAYS = np.arange(1501.0)
_NEAR = np.linspace(-10, 10, 2001)


@dataclass(frozen=True)
class Outbreak:
    model: me.Model
    Q: Floats  # day by day
    size: float
    time: float

    @classmethod
    def of(cls, model: me.Model, k: float, tau: float) -> "Outbreak":
        model = model.replace(k=k, tau=tau)
        Q = me.simulate(model, _DAYS, rtol=1e-10)["Q"]
        # At a high k the top has ripples less than two days apart, which daily values cannot rank.
        near = me.simulate(model, Q.argmax() + _NEAR, rtol=1e-10)
        top = near["Q"].argmax()
        crest = Polynomial.fit(near.t[top - 1 : top + 2], near["Q"][top - 1 : top + 2], 2)
        (time,) = crest.deriv().roots()
        return cls(model, Q, float(crest(time)), float(time))

    @property
    def script_time(self) -> float:
        """The authors' scripts spend the first tau days on the history, and start the outbreak then."""
        return self.time + self.model.parameters["tau"]


def draw(whole: Axes, top: Axes, outbreaks: Sequence[Outbreak], title: str) -> None:
    """The whole wave, and its peak on both clocks."""
    population = outbreaks[0].model.parameters["N"]
    for index, one in enumerate(outbreaks):
        k, tau = (one.model.parameters[name] for name in ("k", "tau"))
        colour, share = f"C{index}", one.Q / population
        whole.plot(_DAYS, share, color=colour, label=f"k = {k:g}, tau = {tau:g}")
        for shift, line, fill in ((0, "-", colour), (tau, ":", "white")):
            top.plot(_DAYS + shift, share, line, color=colour)
            top.plot(one.time + shift, one.size / population, "o", color=colour, markerfacecolor=fill)
    top.plot([], [], "-o", color="grey", label="start at t = 0")
    top.plot([], [], ":o", color="grey", markerfacecolor="white", label="start at t = tau, as in the scripts")

    sizes = np.array([one.size for one in outbreaks]) / population
    margin = 0.2 * np.ptp(sizes) + 3e-5
    top.set(
        xlim=(min(one.time for one in outbreaks) - 25, max(one.script_time for one in outbreaks) + 25),
        ylim=(sizes.min() - 3 * margin, sizes.max() + margin),
    )
    for ax, name in ((whole, title), (top, "The peak, enlarged")):
        ax.set(xlabel="t (days)", ylabel="Q/N", title=name)
        ax.ticklabel_format(useOffset=False)
    whole.legend(loc="upper left", fontsize="small")
    top.legend(loc="lower left", fontsize="small", framealpha=0.95)


def series(values: Iterable[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
