"""Figure 13 and the sensitivity k0: the first wave when the delay is kept at its threshold."""

import numpy as np
from scipy.optimize import minimize_scalar

import mediaepi as me
from mediaepi.papers.hou2023.outbreak import Outbreak, draw
from mediaepi.papers.hou2023.peaks import lower_and_later
from mediaepi.papers.study import Study

# (k, tau). The text leaves these out; they are from the legends in the authors' script.
_PANELS = {
    "(a) More publicity, from a low level": ((0.001, 27), (0.008, 7)),
    "(b) Less publicity": ((0.02, 4), (0.003, 13)),
    "(c) High sensitivity": ((0.25, 1.09), (0.3, 0.99), (0.35, 0.92), (0.4, 0.85), (0.45, 0.8), (0.5, 0.75)),
}


def strategies(study: Study, model: me.Model) -> None:
    panels = [[Outbreak.of(model, k, tau) for k, tau in pairs] for pairs in _PANELS.values()]
    with study.figure(
        "13", "Figure 13. The first wave with tau near tau0(k)", 3, 2, figsize=(11, 11)
    ) as axes:
        for (whole, top), outbreaks, title in zip(axes, panels, _PANELS, strict=True):
            draw(whole, top, outbreaks, title)

    (low, raised), (high, lowered), sensitive = panels
    study.number(
        "Figure 13(a)",
        "Days by which the peak comes sooner, as k goes from 0.001 to 0.008",
        "20",
        low.time - raised.time,
        rtol=0.1,
        note="A negative value means later.",
    )
    study.number(
        "Figure 13(a)",
        "The same, started at t = tau",
        "20",
        low.script_time - raised.script_time,
        rtol=0.1,
        note="The two delays themselves differ by 20 days.",
    )
    what = "The rise in the peak of Q, as k goes from 0.02 to 0.003"
    study.number("Figure 13(b)", what, "600", lowered.size - high.size, rtol=0.1)
    lower_and_later(study, "Figure 13(c)", "as k goes from 0.25 to 0.5", sensitive)


def turning_point(study: Study, model: me.Model, rest: me.Equilibrium, curve: dict[float, float]) -> None:
    """k0 is where more publicity stops bringing the peak forward. `curve` is tau0 by ascending k."""
    ks = np.array(list(curve))
    outbreaks = [Outbreak.of(model, k, tau) for k, tau in curve.items()]
    sizes, times, script_times = np.array([(one.size, one.time, one.script_time) for one in outbreaks]).T

    def script_time(k: float) -> float:
        return Outbreak.of(model, k, me.critical_delay(model.replace(k=k), at=rest)).script_time

    least = int(np.clip(script_times.argmin(), 1, len(ks) - 2))
    k0 = minimize_scalar(script_time, bounds=ks[[least - 1, least + 1]], options={"xatol": 1e-6})

    with study.figure("k0", "The peak of the first wave along tau = tau0(k)", columns=2) as (size, time):
        size.semilogx(ks, sizes, color="black")
        size.set(xlabel="k", ylabel="peak of Q (people)")
        time.semilogx(ks, times, color="black", label="start at t = 0")
        time.semilogx(ks, script_times, ":", color="tab:red", label="start at t = tau, as in the scripts")
        time.plot(k0.x, k0.fun, "o", color="tab:red", label=f"k0 = {k0.x:.3g}")
        time.set(xlabel="k", ylabel="day of the peak")
        time.legend(loc="upper left")

    span = f"as k goes from {ks[0]:g} to {ks[-1]:g} along tau0(k)"
    study.statement(
        "Section 5",
        f"The peak of Q, {span}",
        "falls",
        f"{sizes[0]:.0f} to {sizes[-1]:.0f}",
        (np.diff(sizes) < 0).all(),
        f"Checked from each of {len(ks)} values to the next.",
    )
    ever_sooner = (np.diff(times) < 0).any()
    study.statement(
        "Section 5",
        "k0, below which more publicity brings the peak sooner",
        "exists",
        f"near {ks[times.argmin()]:.2g}" if ever_sooner else "none",
        ever_sooner,
        f"The day of the peak goes from {times[0]:.1f} to {times[-1]:.1f}, {span}.",
    )
    study.statement(
        "Section 5",
        "k0, started at t = tau",
        "exists",
        f"{k0.x:.3g}",
        k0.fun < min(script_times[0], script_times[-1]),
        f"The peak is then earliest, on day {k0.fun:.1f}. The shift by tau0(k) makes this minimum.",
    )
