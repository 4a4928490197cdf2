"""The final size of an outbreak."""

import warnings

import numpy as np

from mediaepi.arguments import Floats, Mask
from mediaepi.errors import ModelError, NumericalError, invalid, listed
from mediaepi.model.expressions import graph
from mediaepi.model.history import History, resolve_past
from mediaepi.model.model import Model, system_of
from mediaepi.simulation.trajectories.integration import integrate, switches_between
from mediaepi.simulation.trajectories.settling import SETTLED, at_rest, dies_away, grows, horizons
from mediaepi.simulation.trajectories.trajectory import series, warn_of

_RTOL = 1e-11  # of each state, in a step of the solver
# Dense near the start, where the outbreak is when the run is long.
_FRACTIONS = np.union1d(np.linspace(0, 1, 257), np.geomspace(1e-6, 1, 256))
_LATE = _FRACTIONS >= 0.5
_OVERTIME = np.array([4, 16])  # longer runs still, for an outbreak that a response holds near its threshold
_REGAINED = 1e-6  # of the fall of the susceptibles


def final_size(model: Model, susceptible: str, history: History | None = None) -> float:
    """How far the susceptibles have fallen, from t = 0, once the outbreak is over.

    The model is run until its infected states have died away and `susceptible` has settled.

    Args:
        model: The model. Without `[infections]`, any state that dies away is taken for infected.
        susceptible: A state, or an expression such as `"S + V"`. All that leaves it counts.
        history: The state for t <= 0, as for `simulate`.

    Raises:
        ModelError: If the infection becomes endemic.
        NumericalError: If the outbreak recurs, or the susceptibles do not settle.

    Warns:
        RuntimeWarning: If the susceptibles are replenished, so that their fall is less than the outbreak.
    """
    system, past = system_of(model), resolve_past(model, history)
    if graph.TIME in graph.leaves([system.parse(susceptible, "susceptible")]):
        raise invalid("susceptible", "not depend on t")
    lengths = horizons(model, past)
    for horizon in [*lengths, *(lengths[-1] * _OVERTIME)]:
        if switches_between(model, horizon, lengths[-1]):
            continue
        times = horizon * _FRACTIONS
        values, dips = integrate(model, past, times, _RTOL)
        remaining, infected = series(model, times, values, susceptible), _infected(model, values)
        if not np.isfinite(remaining).all():
            raise ValueError(f"susceptible, {susceptible}, is not finite all through the outbreak")
        is_over = infected.any() and dies_away(values, _LATE)[infected].all()
        if is_over and _has_settled(remaining) and not grows(values, _LATE)[infected].any():
            warn_of(dips)
            _warn_if_replenished(susceptible, remaining)
            return float(remaining[0] - remaining[-1])
        if not is_over and _rests(model, values) and not system.depends_on_time:
            raise ModelError(_endemic(model, values[-1], infected))
        if horizon >= lengths[-1] and (is_over or not _is_ebbing(values[:, infected])):
            break
    what = f"{susceptible} has not settled" if is_over else "the infection has not died out"
    raise NumericalError(f"there is no final size: {what} by t = {horizon:.3g}")


def _infected(model: Model, values: Floats) -> Mask:
    if model.infections:
        # A stage of fixed length keeps for ever what its initial value lacks or has to spare.
        declared = np.array([state in model.infections for state in model.states])
        acting = declared & ~system_of(model).unread
        return acting if acting.any() else declared
    return dies_away(values, _LATE) & values.any(axis=0) & _rests(model, values)


def _rests(model: Model, values: Floats) -> bool:
    return at_rest(values[:, ~system_of(model).adding_up], _LATE)


def _is_ebbing(infected: Floats) -> bool:
    total = infected[_LATE].sum(axis=1)
    return bool((np.diff(total) < 0).all() and total[-1] < 0.8 * total[0])


def _has_settled(remaining: Floats) -> bool:
    return np.ptp(remaining[_LATE]) <= SETTLED * np.ptp(remaining) + 10 * _RTOL * abs(remaining[-1])


def _endemic(model: Model, end: Floats, infected: Mask) -> str:
    shown = np.flatnonzero(infected) if infected.any() else np.flatnonzero(~system_of(model).adding_up)
    levels = listed([f"{model.states[index]} = {end[index]:.4g}" for index in shown])
    return f"there is no final size: the outbreak never ends, but becomes endemic at {levels}"


def _warn_if_replenished(susceptible: str, remaining: Floats) -> None:
    regained = (remaining - np.minimum.accumulate(remaining)).max()
    if regained > _REGAINED * np.ptp(remaining) + 100 * _RTOL * np.abs(remaining).max():
        warnings.warn(
            f"{susceptible} rises again by {regained:.4g}, so its fall understates the outbreak; "
            "to count all infections, add a state whose equation is their rate",
            RuntimeWarning,
            stacklevel=3,
        )
