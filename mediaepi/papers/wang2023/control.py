"""The control reproduction number, and figure 3: what it depends on."""

import numpy as np

import mediaepi as me
from mediaepi.papers.study import Study

_POPULATION = 24_894_300
_SIGNS = {"theta1": -1, "gamma1": -1, "beta2": 1, "q": 1, "beta1": 1, "k": -1, "epsilon": -1}
# The paper gives no ranges. Those of k and epsilon are from its figures 5 and 6.
_SCENARIO_RANGES = {"k": (0.01, 0.5), "epsilon": (0.5, 0.9)}
_SPREAD = 0.25
_SIGNIFICANT = 0.01


def susceptibles(model: me.Model) -> dict[str, float]:
    """The state at which the paper takes Rc."""
    return {name: model.initial[name] for name in ("S", "V")}


def rc(model: me.Model) -> float:
    return me.r0(model, at=susceptibles(model))


def reproduction_number(study: Study, model: me.Model) -> None:
    share = rc(model.replace(beta2=0)) / rc(model)
    note = f"Cases with symptoms cause {100 * share:.2g}% of it."
    study.number("Section 2.1", "Rc at the initial S and V", "0.5266", rc(model), note=note)
    study.number(
        "Section 2.1",
        "Rc at the disease-free equilibrium, where the paper defines it",
        "0.5266",
        me.r0(model),
        note="The initial S and V are not at rest.",
    )
    total = sum(model.initial.values())
    study.number("Section 3", "N, against the sum of the initial values", f"{_POPULATION}", total, rtol=0.01)


def sensitivity(study: Study, model: me.Model) -> None:
    names = ("beta1", "beta2", "q", "theta1", "theta2", "gamma1", "gamma2")
    ranges = {name: tuple(model.parameters[name] * (1 + np.array([-_SPREAD, _SPREAD]))) for name in names}
    samples = study.size(5000, 1000)
    found = me.prcc(model, ranges | _SCENARIO_RANGES, {"Rc": rc}, samples=samples, seed=1)
    grid = {name: np.linspace(*ends, study.size(41, 9)) for name, ends in _SCENARIO_RANGES.items()}
    with study.figure("3", "Figure 3. What Rc depends on", columns=2, figsize=(10.5, 4.4)) as (bars, plane):
        found.plot(bars).set_title(f"(a) {samples} points of a Latin hypercube")
        me.sweep(model, grid, {"Rc": rc}).plot(plane).set_title("(b) Behaviour change and vaccine efficacy")

    coefficient, p_value = found.coefficient["Rc"], found.p_value["Rc"]
    for name, sign in _SIGNS.items():
        significant = p_value[name] < _SIGNIFICANT
        change = rc(model.replace({name: (ranges | _SCENARIO_RANGES)[name][1]})) / rc(model) - 1
        study.statement(
            "Figure 3",
            f"PRCC of {name} with Rc",
            "positive" if sign > 0 else "negative",
            f"{coefficient[name]:.3f}",
            sign * coefficient[name] > 0 if significant else None,
            ("" if significant else f"Too small to tell from 0 (p = {p_value[name]:.2f}). ")
            + f"At the top of its range Rc changes by {100 * change:+.2g}%.",
        )
    largest, strongest = (
        max(names, key=coefficient.__getitem__),
        max(names, key=lambda n: abs(coefficient[n])),
    )
    study.statement(
        "Figure 3",
        "The largest positive PRCC",
        "beta2",
        largest,
        largest == "beta2",
        f"The text lists beta2 as positive and then calls it negative. The largest in size is {strongest}.",
    )
