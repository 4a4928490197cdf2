"""Ensembles under the two readings of the paper's noise."""

from collections.abc import Mapping

import mediaepi as me

# The authors' scheme is defined by its step. The Ito equation takes a step that is small enough.
MODELS = {"seaqvr_stepwise": ("euler", 0.01), "seaqvr": ("heun", 0.05)}


def halfway(rest: me.Equilibrium) -> dict[str, float]:
    """The authors start each state at a random share of its equilibrium. This is the mean of such starts."""
    return {state: value / 2 for state, value in rest.items()}


def noisy_run(
    name: str,
    values: Mapping[str, float],
    paths: int,
    window: tuple[float, float],
    history: Mapping[str, float] | None = None,
) -> me.Ensemble:
    """Every run has the same recorders, so that each model is compiled once."""
    (method, dt), (start, end) = MODELS[name], window
    record = {
        "paths": me.Paths(every=1.0, first=1000, of="Q", after=start),
        "moments": me.Moments(every=1.0, of="Q", after=start),
        "density": me.Density("S", "Q", bins=96, after=start, every=1.0, stationary=False),
    }
    model = me.load(name).replace(values)
    return me.ensemble(model, paths, end, dt, method=method, seed=2023, history=history, record=record)
