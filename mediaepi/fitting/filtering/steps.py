"""A step that meets every row: chosen, or checked if it was given."""

import dataclasses
import math
from fractions import Fraction

import numpy as np

from mediaepi.arguments import Floats, Mask
from mediaepi.errors import remedy
from mediaepi.fitting.filtering.problem import Problem
from mediaepi.fitting.likelihood.series import times_of
from mediaepi.parallel.pool import Pool
from mediaepi.simulation.recorders.moments import Moments
from mediaepi.simulation.step_choice.advice import DEFAULT_ACCURACY, step_for
from mediaepi.simulation.step_choice.grid import as_fraction, common_divisor
from mediaepi_kernels.codegen.tape import LANES

_ON_A_STEP = 1e-9  # of the last time. Subtracting `start` from day numbers such as 45000.1 loses digits.
_FINEST, _FINEST_WISH = 1e-6, 1e-4  # of the last time: rows that only a shorter step meets are irregular
_TRIAL_PATHS, _FEWEST_SAMPLES = 32 * LANES, 10


def are_on_steps(times: Floats, dt: float, t_end: float) -> Mask:
    return abs(times - np.rint(times / dt) * dt) <= _ON_A_STEP * t_end


def needed_times(problem: Problem) -> Floats:
    """Those that the steps must meet."""
    return np.union1d(times_of(problem.series), [problem.t_end])


def with_step(
    problem: Problem,
    x: Floats,
    threads: int,
    accuracy: float = DEFAULT_ACCURACY,
    wishes: Floats | None = None,
) -> Problem:
    """With the step that `ensemble` would choose for these free values, or a little less.

    It meets the `wishes` too, if they are regular.
    """
    open_ended, gap = dataclasses.replace(problem, dt=None), _common_gap(problem)
    for t in () if wishes is None else wishes.tolist():
        if (common := common_divisor(gap, as_fraction(t, _ON_A_STEP))) > _FINEST_WISH * problem.t_end:
            gap = common
    observed, every = problem.observed(), gap / math.ceil(_FEWEST_SAMPLES * gap / problem.t_end)
    record = {"states": Moments(float(every), of=[*problem.model.states, *observed.texts])}
    request = open_ended.request(observed, x, _TRIAL_PATHS, record=record, seed=0)
    with Pool(threads) as pool:
        longest = step_for(request, [pool], True, accuracy, {}).dt
    return dataclasses.replace(problem, dt=float(gap / math.ceil(gap / longest * (1 - _ON_A_STEP))))


def check_step(problem: Problem) -> None:
    """If one was given."""
    if (dt := problem.dt) is None:
        return
    times = needed_times(problem)
    if (missed := times[~are_on_steps(times, dt, problem.t_end)]).size:
        t, gap = float(missed[0]), _common_gap(problem)
        is_row = np.isclose(problem.rows.t, t, _ON_A_STEP, 0).any()
        what = problem.rows.named(t) if is_row else f"t = {t:g}, at which the period of a count begins,"
        counts = range(least := math.ceil(gap / dt * (1 - _FINEST)), 2 * least + 1)
        # A step that is short to write, if one is near.
        count = next((n for n in counts[:100] if (gap / n * 10**6).denominator == 1), least)
        cure = remedy("; {dt} meets all the rows", dt=float(gap / count))
        raise ValueError(f"{what} lies between two steps of {dt:.10g}" + cure)


def _common_gap(problem: Problem) -> Fraction:
    gap, t_end = Fraction(0), problem.t_end
    for t in needed_times(problem).tolist():
        if not are_on_steps(np.array(t), float(gap) or t_end * 2, t_end):
            gap = common_divisor(gap, as_fraction(t, _ON_A_STEP * t_end / t))
        if 0 < gap < _FINEST * t_end:
            raise ValueError(
                f"no step of a sane length meets both {problem.rows.named(t)} and the earlier rows. Round "
                "the times of the rows, and of the periods, to multiples of the step that you want"
            )
    return gap
