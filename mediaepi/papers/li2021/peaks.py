"""R0 of table 1, and figures 5 and 6: how information moves the peak."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study

_INFECTED = "I1 + I2"
# The text does not give the paper's values. These are ours, around those of table 1.
_FACTORS = {"alpha": (0.5, 1, 2, 4), "q": (1, 10, 50, 100), "sigma_I": (0.5, 1, 2, 3), "rho": (0.5, 1, 2, 4)}
_SPANS = {"alpha": (0.7, 1.5), "q": (1, 100), "sigma_I": (0.5, 3), "rho": (0.7, 1.5)}
_SIGNS = {"alpha": -1, "q": 1, "sigma_I": 1, "rho": -1}
_DAYS = 100

UNAWARE = {"S1": 1.0, "S2": 0.0, "B": 0.0}  # the disease-free state at which the paper takes R0


def reproduction_number(study: Study, model: me.Model) -> None:
    r0, p = me.r0(model, at=UNAWARE), model.parameters
    study.number("Section 5", "R0 for table 1", "3.25", r0)
    printed = p["rho"] / (p["mu"] + p["gamma"])
    study.statement(
        "Section 4",
        "The formula for R0",
        f"rho/(mu + gamma) = {printed:.3g}",
        f"{me.r0_formula(model, at=UNAWARE)} = {r0:.3g}",
        np.isclose(printed, r0),
    )


def _direction(steps: np.ndarray) -> str:
    return "rises" if (steps > 0).all() else "falls" if (steps < 0).all() else "neither"


def _printed(name: str) -> str:
    return "rises" if _SIGNS[name] > 0 else "falls"


def one_at_a_time(study: Study, model: me.Model) -> None:
    t = np.linspace(0, _DAYS, 2001)
    with study.figure("5", "Figure 5. The infected share. Black: table 1", 2, 2) as axes:
        for ax, panel, (name, factors) in zip(axes.flat, "abcd", _FACTORS.items(), strict=True):
            values, peaks = model.parameters[name] * np.array(factors), []
            for factor, value in zip(factors, values, strict=True):
                curve = me.simulate(model.replace({name: value}), t)[_INFECTED]
                ax.plot(t, curve, color="black" if factor == 1 else None, label=f"{name} = {value:.3g}")
                peaks.append(curve.max())
            ax.set(xlabel="day", ylabel=_INFECTED, title=f"({panel})")
            ax.set_ylim(top=1.45 * max(peaks))  # room for the legend
            ax.legend(ncols=2, fontsize="small", loc="upper center")
            ours = _direction(np.diff(peaks))
            study.statement(
                f"Figure 5({panel})",
                f"The peak as {name} goes from {values[0]:.3g} to {values[-1]:.3g}",
                _printed(name),
                f"{ours}, from {peaks[0]:.3g} to {peaks[-1]:.3g}",
                ours == _printed(name),
            )


def contours(study: Study, model: me.Model) -> None:
    count, outcome = study.size(80, 12), {"peak": me.PeakSize(_INFECTED)}
    with study.figure("6", "Figure 6. The peak of I1 + I2", columns=2, figsize=(11.5, 4.4)) as axes:
        for ax, panel, names in zip(axes, "ab", (("alpha", "rho"), ("sigma_I", "q")), strict=True):
            grid = {name: model.parameters[name] * np.linspace(*_SPANS[name], count) for name in names}
            peaks = me.sweep(model, grid, outcome, t_end=_DAYS)
            peaks.plot(ax).set_title(f"({panel}) Over {_DAYS} days")
            steps = [np.diff(peaks.values["peak"], axis=axis) for axis in (0, 1)]
            printed, ours = ", ".join(map(_printed, names)), ", ".join(map(_direction, steps))
            study.statement(
                f"Figure 6({panel})",
                f"The peak along {names[0]}, and along {names[1]}",
                printed,
                ours,
                printed == ours,
                f"Checked between all neighbours of a {count} x {count} grid.",
            )
