"""Judges whether states that underflow has set to zero would have grown again.

So near zero their equations are linear. Each group of states that feed each other then grows at the rate of
its leading eigenvalue, and the integral of that rate says whether it comes back.
"""

from collections.abc import Callable, Mapping

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.compiler.function import drift_function
from mediaepi.model.model import Model, delay_values, parameter_vector, system_of
from mediaepi.numerics.tolerances import JUST_ABOVE_ZERO

_FAINT = 1e-200  # absolute: a state below it is on its way to or from underflow
_RETURN = 100  # the growth, in e-folds, that counts as a return; 670 lead from underflow to 1
_TURNED = 1e-3  # the same for a growth that has begun and does not pause
_FEWEST_SAMPLES, _SAMPLES_A_STEP, _MOST_ENTRIES = 512, 4, 4_000_000


def returning(
    model: Model, lost: Mapping[int, float], end: float, steps: int, solve: Callable[[Floats], Floats]
) -> dict[int, float]:
    """The part of `lost`, which is that of `Solver.lost`, that would be back, or on its way, by `end`.

    `solve` repeats the run, which took `steps` steps, and gives the states at the times that it is passed.
    """
    from scipy.sparse.csgraph import connected_components

    system = system_of(model)
    times = _middles(
        min(lost.values()), end, _SAMPLES_A_STEP * steps, len(system.states) * (1 + len(system.delays))
    )
    values, lagged = _sampled(model, times, solve)
    states = np.flatnonzero((np.abs(values) < _FAINT).any(axis=0))
    every = 1 + len(times) * len(states) ** 2 // _MOST_ENTRIES
    times, values, lagged = times[::every], values[::every], lagged[::every]
    is_faint, width = np.abs(values) < _FAINT, (end - min(lost.values())) / len(times)
    rates = _rates(model, times, values, lagged, states)
    groups, group_of = connected_components(rates.any(axis=0), connection="strong")
    found: dict[int, float] = {}
    for group in range(groups):
        members = np.flatnonzero(group_of == group)
        losses = {int(state): lost[state] for state in states[members] if state in lost}
        if not losses:
            continue
        gone = is_faint[:, states[members]].all(axis=1) & (times > min(losses.values()))
        growth = np.zeros(len(times))
        growth[gone] = np.linalg.eigvals(rates[np.ix_(gone, members, members)]).real.max(axis=1) * width
        # Delays were taken as 0, which overstates a fall. A state that was refilled has no fall to make up.
        is_delayed = any(lag.state in states[members] for lag in system.lags)
        was_refilled = np.diff(gone, prepend=False).sum() > 2
        if _returns(growth, from_any_time=is_delayed or was_refilled):
            found |= losses
    return found


def _middles(start: float, end: float, wanted: int, entries: int) -> Floats:
    """Of about `wanted` equal intervals, as far as memory allows with so many `entries` for each."""
    count = max(_FEWEST_SAMPLES, min(wanted, _MOST_ENTRIES // entries))
    return start + (end - start) * (np.arange(count) + 0.5) / count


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
        trace = JUST_ABOVE_ZERO * (np.arange(len(system.states)) == state)
        change = drift(times, values + trace, lagged + trace[sources], parameters) - plain
        rates[:, :, column] = change[:, states] / JUST_ABOVE_ZERO
    return np.nan_to_num(rates, posinf=0.0, neginf=0.0)


def _returns(growth: Floats, from_any_time: bool) -> bool:
    """Whether these e-folds, one for each sample, bring a state back, or have turned to do so for good."""
    level = np.cumsum(np.append(0, growth))
    rises = level - np.minimum.accumulate(level)
    has_turned = rises[-1] > _TURNED and bool((np.diff(rises) >= 0).all())
    return has_turned or bool((rises if from_any_time else level).max() > _RETURN)
