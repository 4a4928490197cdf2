"""The state that a model settles to once its infected states are emptied."""

import warnings

import numpy as np

from mediaepi.analysis.equilibria.first_cases import FirstCases, first_cases, stages_with
from mediaepi.analysis.equilibria.mean_delays import MeanDelays, mean_delays, with_mean_delays
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem, without_dust
from mediaepi.arguments import Floats
from mediaepi.model.expressions import graph
from mediaepi.model.model import Model, system_of, with_system
from mediaepi.model.transmission import susceptibles
from mediaepi.numerics.tolerances import LAST_DIGIT, NEGLIGIBLE, ROUNDING, SAME

_RTOL, _EMPTY, _NEAR = 1e-10, 1e-11, 1e-4  # of a state: the solver's error; and two shares of its peak


def emptied(model: Model) -> SteadyStateProblem:
    """The equations of the uninfected states, from the initial state as it was before its first cases.

    Its model has mean delays in place of memory.
    """
    return before_the_outbreak(SteadyStateProblem(with_mean_delays(model)))[0]


def before_the_outbreak(full: SteadyStateProblem) -> tuple[SteadyStateProblem, list[FirstCases]]:
    """`emptied`, and the cases that it leaves out since they may have been in several classes."""
    system = mean_delays(system_of(full.model))
    if isinstance(system, MeanDelays) and system is not system_of(full.model):
        return _with_memory_at_rest(full, system)
    steady = full.restricted(_drained(full), ~full.infected)
    sources = list(susceptibles(full.field.system))
    has_cases = (full.origin[list(full.field.system.infections)] > 0).any()
    if not (has_cases and steady.totals.weights[:, sources].any()):
        return steady, []  # An open population forgets how many it started with.
    origin, untraced = _recovered(full, steady), []
    if origin is None:
        origin = steady.origin.copy()
        for cases in first_cases(full):
            if len(cases.sources) == 1:
                stages = list(stages_with(full.field.system, cases.sources[0]))
                origin[stages] += cases.people / len(stages)
            else:
                untraced.append(cases)
    return steady.restricted(origin, steady.free, steady.totals), untraced


def _with_memory_at_rest(
    full: SteadyStateProblem, system: MeanDelays
) -> tuple[SteadyStateProblem, list[FirstCases]]:
    steady, untraced = before_the_outbreak(SteadyStateProblem(with_system(full.model, system)))
    x = steady.origin if (settled := settle(steady)) is None else settled
    values = steady.field.leaf_values(x, steady.p) | {graph.TIME: 0.0}
    values |= {leaf: x[leaf.value[0]] for leaf in graph.leaves(system.stand_ins) if leaf.op == "lagged"}
    return full.restricted(np.array(graph.evaluate(system.stand_ins, values)), ~full.infected), untraced


def _recovered(full: SteadyStateProblem, steady: SteadyStateProblem) -> Floats | None:
    """A start without cases and with the totals of `full`, if these alone decide where it settles."""
    totals = full.totals
    if len(totals) != len(steady.totals) or full.infected[totals.pivots].any():
        return None
    if (full.infected & full.field.system.adding_up).any():  # Cases stay there for good.
        return None
    origin = full.origin_without_cases()
    return origin if origin is not None and full.allowed(origin) else None


def _drained(full: SteadyStateProblem) -> Floats:
    """`[initial]` without its cases, and without what their history has put into stages of fixed length."""
    origin = full.origin * ~full.infected
    if len(full.field.lag_nodes) and full.origin[full.infected].any():
        totals = full.totals
        excess, size, _ = totals.excess(full.field, origin, full.origin, full.p)
        for weights, stage, gone, gross in zip(totals.weights, totals.pivots, excess, size, strict=True):
            if np.count_nonzero(weights) == 1 and gone > 0 and not full.signed[stage]:
                origin[stage] = origin[stage] - gone if origin[stage] - gone > SAME * gross else 0.0
    return origin


def settle(steady: SteadyStateProblem) -> Floats | None:
    """The equilibrium that the free states reach from `steady.origin` with the delays left out, if any."""
    x, free = steady.origin, steady.free
    drift, _, slopes = steady.field.steady(x, steady.p)
    if not drift[free].any():
        return x
    if not np.isfinite(drift[free]).all():
        return None
    inner = np.ix_(free, free)
    elsewhere = steady.field.steady(steady.typical * free * np.linspace(1.3, 2.9, len(x)), steady.p)[2]
    if np.array_equal(slopes[inner], elsewhere[inner]) and (found := steady.polish(x)) is not None:
        rates = np.linalg.eigvals(slopes[inner])
        if rates.real.max() <= ROUNDING * np.abs(rates).max():
            return found  # Linear equations that decay have one end.
    rate = np.abs(np.nan_to_num(np.diag(slopes)[free], posinf=0.0, neginf=0.0)).max() or 1.0
    return _integrate(steady, 1 / rate)


def _integrate(steady: SteadyStateProblem, time_unit: float) -> Floats | None:
    from scipy.integrate import LSODA

    free, x = steady.free, steady.origin.copy()

    def evaluate(y: Floats) -> tuple[Floats, Floats, Floats]:
        x[free] = y
        return steady.field.steady(x, steady.p)

    solver = LSODA(
        lambda t, y: evaluate(y)[0][free],
        0.0,
        x[free],
        1e18 * time_unit,
        rtol=_RTOL,
        atol=LAST_DIGIT * steady.typical[free],
        jac=lambda t, y: evaluate(y)[2][np.ix_(free, free)],
    )
    check, peak = time_unit, np.abs(x)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for _ in range(20_000):
            if solver.step() is not None or solver.status != "running" or not np.isfinite(solver.y).all():
                break
            if solver.t >= check:
                check, x[free] = 2 * solver.t, solver.y
                peak = np.maximum(peak, np.abs(x))
                found = steady.polish(without_dust(x, _EMPTY * peak), iterations=8)
                if found is not None and _has_arrived(steady, x, found, peak):
                    return found
    return None


def _has_arrived(steady: SteadyStateProblem, x: Floats, found: Floats, peak: Floats) -> bool:
    """Where the totals leave one equilibrium, being near will do. In a continuum the whole way counts."""
    distance = (np.abs(found - x) / np.where(peak > 0, peak, steady.typical)).max()
    if steady.own_totals and len(steady.field.lag_nodes) and not steady.spare_dimensions(found):
        # Flows in transit shift the totals, so the run without delays ends beside the true end.
        return bool(np.abs(steady.field.steady(x, steady.p)[0])[steady.free].max() < NEGLIGIBLE * peak.max())
    return bool(distance < _RTOL or (distance < _NEAR and not steady.spare_dimensions(found)))
