"""Judges whether states that underflow has set to zero would have grown again.

So near zero their equations are linear. Each group of states that feed each other then grows at the rate of
its leading eigenvalue, and the integral of that rate says whether it comes back.
"""

from collections.abc import Callable, Mapping

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.compiler.function import drift_function
from mediaepi.model.model import Model, delay_values, parameter_vector, system_of
from mediaepi.numerics.tolerances import JUST_ABOVE_ZERO, NEAR_UNDERFLOW, UNDERFLOW

_FAINT = 1e-200  # absolute: a state below it is on its way to or from underflow
_RETURN = np.log(NEAR_UNDERFLOW / UNDERFLOW)  # the growth, in e-folds, that counts as a return
_FEWEST_SAMPLES, _SAMPLES_A_STEP, _MOST_ENTRIES = 512, 4, 4_000_000


def returning(
    model: Model, lost: Mapping[int, float], end: float, steps: int, solve: Callable[[Floats], Floats]
) -> dict[int, float]:
    """The part of `lost`, which is that of `Solver.lost`, that would be back by `end`.

    `solve` repeats the run, which took `steps` steps, and gives the states at the times that it is passed.
    """
    from scipy.sparse.csgraph import connected_components

    system = system_of(model)
    affordable = max(16, _MOST_ENTRIES // (len(lost) ** 2 + len(model.states) * (1 + len(system.delays))))
    count = min(max(_FEWEST_SAMPLES, _SAMPLES_A_STEP * steps), affordable)
    edges, width = np.linspace(min(lost.values()), end, count + 1, retstep=True)
    times = edges[1:] - width / 2
    values, lagged = _sampled(model, times, solve)
    is_faint = np.abs(values) < _FAINT
    states = np.array([state for state in lost if is_faint[:, state].any()], dtype=np.int64)
    rates = _rates(model, times, values, lagged, states)
    groups, group_of = connected_components(rates.any(axis=0), connection="strong")
    found = {}
    for group in range(groups):
        members = np.flatnonzero(group_of == group)
        losses = {int(state): lost[state] for state in states[members] if lost[state] < end}
        if not losses:
            continue
        gone = is_faint[:, states[members]].all(axis=1) & (times > min(losses.values()))
        growth = np.zeros(count)
        growth[gone] = np.linalg.eigvals(rates[np.ix_(gone, members, members)]).real.max(axis=1) * width
        # Delays were taken as 0, which overstates a fall. A state that was refilled has no fall to make up.
        is_delayed = any(lag.state in states[members] for lag in system.lags)
        if _largest_rise(growth, from_any_time=is_delayed or np.diff(gone, prepend=False).sum() > 2) > _RETURN:
            found |= losses
    return found


def _sampled(model: Model, times: Floats, solve: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """The present and the delayed states. The start stands in for the history."""
    moments = np.maximum(times - np.append(0, delay_values(model))[:, None], 0)
    wanted, place = np.unique(moments.ravel(), return_inverse=True)
    present, *earlier = solve(wanted)[place.reshape(moments.shape)]
    lagged = [earlier[lag.delay][:, lag.state] for lag in system_of(model).lags]
    return present, np.reshape(lagged, (len(lagged), len(times))).T


def _rates(model: Model, times: Floats, values: Floats, lagged: Floats, states: Integers) -> Floats:
    """The Jacobian among `states` at each time, with the delayed effects added to the present ones."""
    system, parameters = system_of(model), parameter_vector(model)
    drift, sources = drift_function(system), np.array([lag.state for lag in system.lags], dtype=np.int64)
    plain = drift(times, values, lagged, parameters)
    rates = np.empty((len(times), len(states), len(states)))
    for column, state in enumerate(states):
        trace = JUST_ABOVE_ZERO * (np.arange(len(model.states)) == state)
        change = drift(times, values + trace, lagged + trace[sources], parameters) - plain
        rates[:, :, column] = change[:, states] / JUST_ABOVE_ZERO
    return np.nan_to_num(rates, posinf=0.0, neginf=0.0)


def _largest_rise(growth: Floats, from_any_time: bool) -> float:
    level = np.cumsum(np.append(0, growth))
    return float((level - np.minimum.accumulate(level) if from_any_time else level).max())
