"""The basic reproduction number, by the next-generation matrix (van den Driessche and Watmough 2002)."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mediaepi.analysis.equilibria.disease_free import emptied, settle
from mediaepi.analysis.equilibria.kinks import smooth_side
from mediaepi.analysis.equilibria.search import At, state_vector
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem
from mediaepi.analysis.equilibria.vector_field import CompiledMatrix, VectorField
from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, NumericalError, remedy
from mediaepi.model.derivatives import jacobian
from mediaepi.model.graph import Node, leaves
from mediaepi.model.model import Model
from mediaepi.numerics.tolerances import LAST_DIGITS, ROUNDING

if TYPE_CHECKING:
    import sympy


_USE_AT = remedy("give the state for R0 with {r0_at:at=}")


def r0(model: Model, at: At = None) -> float:
    """The basic reproduction number: the spectral radius of the next-generation matrix.

    Args:
        model: A model with `[infections]`.
        at: The state to evaluate it at, used as given; states left out take their initial values, or 0
            if they are infected. By default the disease-free state that the model settles to once the
            infected states of `[initial]` are emptied.

    Raises:
        ModelError: If `[infections]` is missing or unsound, or there is no disease-free state.
    """
    steady, x = _point(model, at)
    return _radius(steady, x)


def r0_formula(model: Model, at: At = None) -> sympy.Expr:
    """The basic reproduction number as a SymPy expression, in plain symbols named as the parameters.

    Conserved totals enter as numbers, from `[initial]`. A state whose disease-free value has no closed
    form stays as a symbol of its own name.

    Args:
        model: A model with `[infections]`.
        at: Numbers for the states, as in `r0`.

    Raises:
        ModelError: As `r0` does, or if there is no closed form of a useful size.
    """
    from mediaepi.analysis.outbreaks.r0_formula import reproduction_formula

    steady, x = _point(model, at)
    value = _radius(steady, x)
    return reproduction_formula(steady, x, _generation_nodes(steady.field), value, solve=at is None)


def _point(model: Model, at: At) -> tuple[SteadyStateProblem, Floats]:
    steady = emptied(model)
    if not model.infections:
        raise ModelError("R0 needs [infections]: the infected states, each with its inflow of new infections")
    if at is not None:
        x = state_vector(model, at)
        return steady, np.where([name in at for name in model.states], x, steady.origin)
    settled = settle(steady)
    counters = steady.field.system.counters
    if settled is None and counters.any():  # They may grow for ever, and R0 does not mind.
        steady = SteadyStateProblem(model, steady.origin, steady.free & ~counters)
        settled = settle(steady)
    if settled is None or not steady.allowed(settled):
        raise NumericalError(
            "without infection the model does not settle to a non-negative equilibrium; " + _USE_AT
        )
    leak = steady.field.steady(settled, steady.p)[0] * steady.infected
    if (np.abs(leak) > 0).any():
        raise ModelError(
            f"there is no disease-free state: {model.states[np.abs(leak).argmax()]} has an inflow even "
            "when all infected states are empty; " + _USE_AT
        )
    return steady, settled


@lru_cache(maxsize=128)
def _generation_nodes(field: VectorField) -> list[list[Node]]:
    """The rows of F, then those of V. A delay shifts a generation in time, and leaves its size alone."""
    infected = sorted(field.system.infections)
    new = field.system.steadied([field.system.infections[i] for i in infected])
    leaving = [inflow - field.steady_drift[i] for inflow, i in zip(new, infected, strict=True)]
    return jacobian([*new, *leaving], [field.system.states[i] for i in infected])


@lru_cache(maxsize=128)
def _generation_table(field: VectorField) -> CompiledMatrix:
    return CompiledMatrix([field.system.states, field.system.parameters], _generation_nodes(field))


def _radius(steady: SteadyStateProblem, x: Floats) -> float:
    names = np.array(steady.model.states)[steady.infected]
    inside = smooth_side(steady.field, x, steady.p, steady.signed)
    table = _generation_table(steady.field)(inside, steady.p)
    if not np.isfinite(table).all():
        name = names[np.isfinite(table).all(axis=1).argmin() % len(names)]
        raise ModelError(f"the flows of {name} have no finite derivative at this state, so R0 is not defined")
    new, leaving = np.split(table, 2)
    if not x[steady.infected].any() and (new < -ROUNDING * np.abs(new).max()).any():
        name = names[new.min(axis=1).argmin()]
        raise ModelError(f"the new infections of {name} are negative; [infections] must hold inflows only")
    if not x[steady.infected].any():
        _check_all_listed(steady, x)
        _check_handovers(new, leaving, names)
    _check_inflows_arrive(steady.field)
    rates = np.linalg.eigvals(leaving).real
    if rates.min() <= LAST_DIGITS * np.abs(table).max():
        raise ModelError(
            "R0 is not defined: even without new infections the infected states do not empty. "
            "Each needs a way out, and [infections] must hold all inflows of new infections"
        )
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(leaving, new))).max())


def _check_all_listed(steady: SteadyStateProblem, x: Floats) -> None:
    """An empty state that the infected fill, and that fills them, is infected too. F V^-1 needs it."""
    slopes = steady.field.steady(x, steady.p)[2]
    feeds = (slopes > 0) & (x == 0)[:, None] & (x == 0)
    reached = steady.infected
    while (more := feeds[:, reached].any(axis=1) & ~reached).any():
        reached = reached | more
    missing = reached & ~steady.infected & feeds[steady.infected].any(axis=0)
    if missing.any():
        name = steady.model.states[missing.argmax()]
        raise ModelError(
            f"{name} carries the infection but is not in [infections]. List every infected state with its "
            f'inflow of new infections, or as {name} = "0" if it is only entered from another infected state'
        )


@lru_cache(maxsize=128)  # Fits and sweeps ask for R0 of the same equations thousands of times.
def _check_inflows_arrive(field: VectorField) -> None:
    """An inflow listed under a state that it does not enter would count as an outflow too."""
    system = field.system
    uninfected = {leaf for index, leaf in enumerate(system.states) if index not in system.infections}
    for index, inflow in system.infections.items():
        sources = uninfected.intersection(leaves(field.system.steadied([inflow])))
        if sources and sources.isdisjoint(leaves([field.steady_drift[index]])):
            name = system.state_names[index]
            raise ModelError(
                f"the inflow of {name} in [infections] is not in its equation. List each inflow under the "
                f'state that it enters, and {name} = "0" if it is only entered from another infected state'
            )


def _check_handovers(new: Floats, leaving: Floats, names: np.ndarray) -> None:
    """E' = f - f(t - tau) hands infections on without reference to E, so F V^-1 loses sight of them."""
    for row, column in np.argwhere((leaving > 0) & (new > 0) & ~np.eye(len(new), dtype=bool)):
        if not np.delete(new[:, column], row).any():
            raise ModelError(
                f"the outflow of {names[row]} does not depend on {names[row]}, as with a fixed latency, "
                "so its infections cannot be traced; in [infections], give that flow to the state it enters"
            )
