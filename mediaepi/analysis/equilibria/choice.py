"""The equilibrium that `at=` means."""

from collections.abc import Mapping

import numpy as np

from mediaepi.analysis.equilibria.equilibrium import Equilibrium, equilibrium_of
from mediaepi.analysis.equilibria.search import hidden_endemic, search
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem
from mediaepi.arguments import Floats, Mask, finite
from mediaepi.errors import ModelError, NumericalError, invalid
from mediaepi.model.history import histories
from mediaepi.model.language.structure import blaming
from mediaepi.model.model import Model, check_bounds, parameter_vector, system_of
from mediaepi.model.recollection import at_rest
from mediaepi.numerics.tolerances import TINY

At = Mapping[str, float] | None


def state_vector(model: Model, at: Mapping[str, float], *, check: bool = True) -> Floats:
    """`at` as an array of all states, hidden ones too. Those left out take their initial values."""
    if not hasattr(at, "keys"):
        raise invalid("at", "be an equilibrium or a mapping from states to numbers", at)
    system, named = system_of(model).for_analysis, histories(model, at, "at")
    given = {name: finite(f"at[{name!r}]", value) for name, value in named.items()}
    with blaming("at"):
        check_bounds(model, given if check else {})
    x = at_rest(system, np.array(list({**model.initial, **given}.values())), parameter_vector(model))
    for stages in system.stages:
        if system.state_names[stages[0]] in named.hidden:
            x[list(stages)] = [named.hidden[system.state_names[stage]] for stage in stages]
    return SteadyStateProblem(model).recalled(x) if system.memories else x


def given_states(model: Model, at: Mapping[str, float]) -> Mask:
    """Of all states. Memory follows from the others, so it is never missing."""
    system, named = system_of(model), histories(model, at, "at")
    given = np.ones(len(system.states), dtype=bool)
    for name, stages in zip(model.states, system.stages, strict=True):
        given[list(stages)] = name in named
    return given


def resolve(model: Model, at: At) -> Equilibrium:
    """The equilibrium near `at`; by default the only endemic one."""
    if isinstance(at, Equilibrium) and at.model == model:
        return at
    steady = SteadyStateProblem(model)
    if at is None:
        found = search(steady)
        if (endemic := only_endemic(found)) is None:
            raise ModelError(no_endemic(steady, found))
        return endemic
    steady.require_rest()
    guess, given = state_vector(model, at), given_states(model, at)
    if len(steady.totals):
        steady = _with_totals_of(steady, at, guess, given)
    x = steady.polish(guess)
    if x is not None and steady.allowed(x) and _distance(x, guess, steady) < 0.2:
        return equilibrium_of(steady, x)
    found = search(steady)
    if x is not None and steady.allowed(x):
        found.insert(0, equilibrium_of(steady, x))
    if not found:
        raise NumericalError(
            "Newton's method did not converge from `at`, and the search found no equilibrium"
        )
    return min(found, key=lambda e: _distance(np.where(given, e._x, guess), guess, steady))


def _with_totals_of(
    steady: SteadyStateProblem, at: Mapping[str, float], origin: Floats, given: Mask
) -> SteadyStateProblem:
    """Those that `at` has at the model's own parameters, for each population that it gives whole."""
    model, is_whole = steady.model, _in_whole_populations(steady, given)
    if isinstance(at, Equilibrium):
        is_alike = system_of(at.model).structure == system_of(model).structure
        held = at._steady.moved(steady.p).origin if is_alike else at._origin
        origin = state_vector(model, Equilibrium(at.model, held, held), check=False)
    steady = SteadyStateProblem(model, steady.recalled(np.where(is_whole, origin, steady.origin)))
    has_past = steady.field.lag_nodes or steady.totals.weights[:, steady.field.remembering].any()
    if isinstance(at, Equilibrium) or not has_past or not is_whole[steady.infected].all():
        return steady
    # As a constant history, `at` would put more people in transit at a longer delay.
    emptied = steady.origin_without_cases() if steady.totals.weights[:, steady.infected].any() else None
    return steady if emptied is None else SteadyStateProblem(model, emptied)


def _in_whole_populations(steady: SteadyStateProblem, given: Mask) -> Mask:
    """The given states, less those of any conserved population of which one is missing.

    Totals belong to one population if they share a state, or people in transit through a delay.
    """
    field, weights, probe = steady.field.resting, steady.totals.weights, steady.probe()
    delayed = field.partials(probe, probe[field.lag_states], steady.p)[:, 1 + field.size :]
    parts = np.hstack([weights != 0, steady.totals.carried(delayed)])
    missing = np.append(~given, np.zeros(len(field.lag_states), dtype=bool))
    for _ in range(len(weights)):
        missing |= parts[parts[:, missing].any(axis=1)].any(axis=0)
    return ~missing[: field.size]


def _distance(x: Floats, guess: Floats, steady: SteadyStateProblem) -> float:
    floor = np.where(steady.signed, steady.typical, TINY)
    x, guess, floor = map(steady.field.system.shown, (x, guess, floor))
    return float(np.linalg.norm((x - guess) / (np.abs(x) + np.abs(guess) + floor)))


def only_endemic(found: list[Equilibrium]) -> Equilibrium | None:
    """The equilibrium that a call means by default, if there is one. Raises ModelError for several."""
    endemic = [equilibrium for equilibrium in found if equilibrium.endemic]
    if len(found) == 1 and not found[0].model.infections:
        return found[0]
    if len(endemic) > 1:
        kind = "endemic equilibria" if found[0].model.infections else "equilibria"
        choices = _choices(endemic)
        raise ModelError(f"there are several {kind}, {len(endemic)} in all; choose one with at=: {choices}")
    return endemic[0] if endemic else None


def no_endemic(steady: SteadyStateProblem, found: list[Equilibrium]) -> str:
    cause = f" ({why})" if (why := hidden_endemic(steady, found)) else ""
    if not found:
        return f"no endemic equilibrium was found, nor any other{cause}"
    return f"there is no endemic equilibrium{cause}; choose one of the others with at=: {_choices(found)}"


def _choices(found: list[Equilibrium]) -> str:
    return "; ".join(f"({equilibrium._coordinates()})" for equilibrium in found[:6])
