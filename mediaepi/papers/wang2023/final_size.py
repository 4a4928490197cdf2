"""The final-size relation of section 2.2, and figure 4: the final size under each measure."""

import numpy as np
from scipy.optimize import brentq

import mediaepi as me
from mediaepi.papers.study import Study
from mediaepi.papers.wang2023.scenarios import unvaccinated

_PRINTED_RATIO = 1.08


def relation(study: Study, model: me.Model) -> None:
    reduced = model.replace(rho=0, V=0)  # model (2.2)
    rates = np.linspace(0.1, 0.8, study.size(29, 8))
    solved = me.sweep(reduced, {"theta1": rates}, {"size": lambda variant: me.final_size(variant, "S")})
    sizes = solved.values["size"]

    def by_relation(thetas: np.ndarray, sign: int) -> np.ndarray:
        return np.array([_root_of_relation(reduced.replace(theta1=theta), sign) for theta in thetas])

    with study.figure("final-size", "The final-size relation of section 2.2, without vaccination") as ax:
        fine = np.linspace(rates[0], rates[-1], 281)
        ax.plot(fine, by_relation(fine, 1), label="relation with +E(0)/S(0)")
        ax.plot(fine, by_relation(fine, -1), "--", label="relation as printed, with -E(0)/S(0)")
        ax.plot(rates, sizes, "o", color="black", markersize=4, label="simulation")
        ax.set(xlabel="theta1", ylabel="S(0) - S(∞)", yscale="log")
        ax.legend()

    for theta1 in (model.parameters["theta1"], 0.2):
        variant = reduced.replace(theta1=theta1)
        ours, printed = me.final_size(variant, "S"), _root_of_relation(variant, -1)
        study.statement(
            "Section 2.2",
            f"S(0) - S(inf) by the relation, at theta1 = {theta1:g}",
            f"{printed:.0f}",
            f"{ours:.0f}",
            np.isclose(ours, printed, rtol=1e-6),
            f"Ours is simulated. With the sign of E(0) turned, the relation gives "
            f"{_root_of_relation(variant, 1):.0f}.",
        )
    error = np.abs(by_relation(rates, 1) / sizes - 1).max()
    study.statement(
        "Section 2.2",
        "The relation with +E(0)/S(0): largest relative difference from simulation",
        "-",
        "below 1e-6" if error < 1e-6 else f"{error:.2g}",
        None,
        f"Over {len(rates)} values of theta1 from {rates[0]:g} to {rates[-1]:g}.",
    )


def _root_of_relation(model: me.Model, sign: int) -> float:
    """S(0) - S(inf), with `sign` on the term E(0)/S(0). The paper prints -1."""
    p, start = model.parameters, model.initial
    masks = np.exp(-p["k"] * p["p"])
    from_I = masks * p["beta1"] / (p["gamma2"] + p["theta2"])
    from_A = masks * p["beta2"] / (p["gamma1"] + p["theta1"])
    rc0 = start["S"] * (p["q"] * from_I + (1 - p["q"]) * from_A)
    seeds = sign * rc0 * start["E"] / start["S"] + from_I * start["I"] + from_A * start["A"]
    exposure = brentq(lambda x: seeds - rc0 * np.expm1(-x) - x, 0, rc0 + seeds, xtol=1e-16)
    return -start["S"] * np.expm1(-exposure)


def _infected_before(model: me.Model) -> float:
    return sum(model.initial[name] for name in "EAIQR")


def _ever_infected(model: me.Model) -> float:
    """The paper's N - S(inf), which counts those who were infected before t = 0."""
    return me.final_size(model, "S + V") + _infected_before(model)


def measures(study: Study, model: me.Model) -> None:
    vaccinated, bare = model.replace(k=0), unvaccinated(model).replace(k=0)
    neither, vaccination = _ever_infected(bare), _ever_infected(vaccinated)
    # The paper does not give its k. One printed number fixes it, which leaves the other as a check.
    k = brentq(lambda k: vaccination / _ever_infected(bare.replace(k=k)) - _PRINTED_RATIO, 0, 1, xtol=1e-6)
    sizes = {
        "no measure": neither,
        "vaccination": vaccination,
        "media": _ever_infected(bare.replace(k=k)),
        "both": _ever_infected(vaccinated.replace(k=k)),
    }
    with study.figure("4", f"Figure 4. The final size under each measure (media: k = {k:.3f})") as ax:
        ax.bar_label(ax.bar(list(sizes), list(sizes.values())), fmt="{:.0f}")
        ax.set(xlabel="measure", ylabel="people ever infected")
        ax.margins(y=0.1)

    largest = max(sizes, key=sizes.__getitem__)
    listing = ", ".join(f"{name} {size:.0f}" for name, size in sizes.items())
    study.statement(
        "Figure 4", "The largest final size", "no measure", largest, largest == "no measure", f"{listing}."
    )
    study.statement(
        "Figure 4",
        "Final size with vaccination alone, over that with media alone",
        f"{_PRINTED_RATIO}",
        f"reached at k = {k:.4f}",
        None,
        "Not a check: the paper gives no k for this figure, so we take it from this number.",
    )
    what = "Share of the final size that media remove"
    earlier = _infected_before(model)
    note = (
        f"The sizes count the {earlier:.0f} people infected before day 0. "
        f"Without them the share at this k is {(neither - sizes['media']) / (neither - earlier):.2f}."
    )
    study.number("Figure 4", f"{what}, at that k", "0.26", 1 - sizes["media"] / neither, note=note)
    share = 1 - _ever_infected(unvaccinated(model)) / neither
    study.statement(
        "Figure 4",
        f"{what}, at the k of table 1",
        "0.26",
        f"{share:.1g}",
        abs(share - 0.26) < 0.01,
        f"The fitted k is {model.parameters['k']:g}.",
    )
