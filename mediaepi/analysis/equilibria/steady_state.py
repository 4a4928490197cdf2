"""The equations of an equilibrium, and Newton's method on them at any scale of the states."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mediaepi.analysis.equilibria.conservation_laws import ConservationLaws, conserved
from mediaepi.analysis.equilibria.counters import counters_of, held
from mediaepi.analysis.equilibria.kinks import smooth_side
from mediaepi.analysis.equilibria.vector_field import field_of
from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.arguments import Floats, Mask
from mediaepi.errors import ModelError
from mediaepi.model.model import Model, following, parameter_vector, signed_states, system_of
from mediaepi.model.recollection import at_rest
from mediaepi.numerics.newton import Step, newton
from mediaepi.numerics.tolerances import (
    LAST_DIGIT,
    LAST_DIGITS,
    NEGLIGIBLE,
    ROUNDING,
    SAME,
    SMALL_STATE,
    TINY,
)

BALANCED = 1e-12  # an equation holds if its terms cancel to this share of their size
_LEAST_STATE = 1e-150  # products of smaller states underflow, and every equation seems to hold
_CANCELLED = 1e-11  # of a state: what is left of it after a step to zero
_DUST, _PROBE, _MOVED, _INDEPENDENT = 1e-13, 1e-3, 3e-4, 1e-4  # of the change that upsets an equation


class SteadyStateProblem:
    """Drift = 0, where each conserved total takes the place of one equation that it makes redundant.

    Args:
        origin: The constant history that fixes the totals; by default the model's initial state.

    Attributes:
        origin: Like every x, it has all states of `System.for_analysis`, the hidden ones too.
        free: The states that may differ from zero: all, unless it is `restricted`.
        counters: The states that are set aside. In `field` they never move, so each is one of the `totals`.
    """

    def __init__(self, model: Model, origin: Floats | None = None) -> None:
        system, self.model, self.p = system_of(model).for_analysis, model, parameter_vector(model)
        initial = np.array(list(model.initial.values()))
        self._start_from(np.nan_to_num(at_rest(system, initial, self.p)) if origin is None else origin)
        self.free = np.ones(len(system.states), dtype=bool)
        self.counters = counters_of(system, self.p, self.typical)
        self.field = field_of(held(system, self.counters))
        self.signed = np.isin(system.state_names, signed_states(model))
        self.infected = np.isin(np.arange(len(system.states)), list(system.infections)) & ~self.counters

    def _start_from(self, origin: Floats) -> None:
        self.origin, self._start, sizes = origin, (self.p, origin), np.abs(origin)
        self.typical = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        if (system := system_of(self.model)).memories:  # These need not count people.
            first = system.memories[0].states[0]
            usual = np.abs(at_rest(system.for_analysis, system.shown(self.typical), self.p))[first:]
            np.copyto(
                self.typical[first:], usual, where=(sizes[first:] == 0) & (usual > 0) & (usual < np.inf)
            )

    @cached_property
    def origin(self) -> Floats:
        """Once `moved`: it has moved as far as the initial values that follow the parameters."""
        p, origin = self._start
        before, after = self._following(p), self._following(self.p)
        return self.recalled(np.where(origin == before, after, origin + (after - before)))

    def _following(self, p: Floats) -> Floats:
        """The initial values that are expressions of parameters, and 0 for all others."""
        model = self.model
        if not (values := following(model)):
            return np.zeros(self.field.size)
        pairs = zip(model.parameters.items(), p, strict=True)
        values |= following(model, {name: new for (name, old), new in pairs if new != old})
        return self.field.system.spread(values.get(name, 0.0) for name in model.states)

    def recalled(self, x: Floats) -> Floats:
        """x with each free memory equal to what it remembers. Leading axes are a batch."""
        return np.where(self.free, self.field.recalled(x, self.p), x) if self.field.memories else x

    def shown(self, x: Floats) -> Floats:
        """The states that users see, along the last axis. One that is set aside is NaN."""
        return self.field.system.shown(np.where(self.counters, np.nan, x))

    def require_rest(self) -> None:
        for memory in self.field.system.memories:
            if memory.kind == "total" and not self.counters[memory.states[0]]:
                raise ModelError(
                    f"the equations read {memory.name}, which adds up from t = 0 and so never rests; "
                    "use window or erlang for a memory that fades, or make it a state with an equation"
                )

    def restricted(
        self, origin: Floats, free: Mask, totals: ConservationLaws | None = None
    ) -> SteadyStateProblem:
        """The same for some of the states, from another origin."""
        other = self.moved(self.p, totals)
        other._start_from(origin)
        other.free = free
        return other

    @cached_property
    def totals(self) -> ConservationLaws:
        totals = conserved(self.field, self.p, self.typical, self.free)
        return totals.pivoted_on(self._lasting(np.abs(self.origin) + SMALL_STATE * self.typical))

    @property
    def own_totals(self) -> int:
        """How many totals the model itself conserves."""
        return len(self.totals) - int((self.counters & self.free).sum())

    @property
    def zero_roots(self) -> int:
        """How many the totals and the windows give to `linearise`."""
        return len(self.totals) + len(self.field.windows)

    @property
    def first_infected(self) -> str:
        """What a picture shows by default. Without infected states, the first that is no counter."""
        states = self.model.states
        order = (*self.field.system.infections, *range(len(states)))
        return next(states[i] for i in order if i < len(states) and not self.counters[i])

    def probe(self) -> Floats:
        """A point of typical size with no relation among its states, at which to see what depends on what."""
        return self.typical * np.linspace(0.7, 1.3, self.field.size)

    def _lasting(self, x: Floats) -> Floats:
        """The sizes of the states, discounted for those that vanish at a threshold. Memory has none."""
        return np.abs(x) * np.where(self.infected, NEGLIGIBLE, 1) * ~self.field.remembering

    def pivoted_at(self, x: Floats) -> SteadyStateProblem:
        """The same, with the totals in place of the equations of states that are large at x."""
        if not len(self.totals):
            return self
        return self.moved(self.p, self.totals.pivoted_on(self._lasting(x)))

    def moved(self, p: Floats, totals: ConservationLaws | None = None) -> SteadyStateProblem:
        """The same for other parameters. The totals are found anew unless they are given."""
        other = copy.copy(self)
        other.p = p
        vars(other).pop("totals", None)
        if p is not self.p:
            vars(other).pop("origin", None)
        if totals is not None:
            other.totals = totals
        return other

    def equations(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Residuals, the gross size of their terms, and the Jacobian. Leading axes are a batch."""
        residual, size, slopes = self.field.steady(x, self.p)
        if len(self.totals):
            rows = self.totals.pivots
            excess = self.totals.excess(self.field, x, self.origin, self.p)
            residual[..., rows], size[..., rows], slopes[..., rows, :] = excess
        return residual, size, slopes

    def imbalance(self, x: Floats) -> Floats:
        """The largest residual as a share of its equation's flows; infinite where one is not defined."""
        with np.errstate(all="ignore"):
            residual, size, slopes = self.equations(x)
            share = np.where(residual == 0, 0.0, np.abs(residual) / flows(x, size, slopes))
        return np.where(np.isnan(share), np.inf, share)[..., self.free].max(axis=-1, initial=0.0)

    def polish(self, start: Floats, iterations: int = 60) -> Floats | None:
        """The equilibrium that Newton's method reaches, if any. In a continuum it takes the shortest way."""
        x = self.pivoted_at(start)._newton(start, iterations)
        if x is None or not len(self.totals):
            return x
        return self.pivoted_at(x)._newton(x, iterations)

    def _newton(self, start: Floats, iterations: int) -> Floats | None:
        found = newton(self._step, self.recalled(without_dust(start, _LEAST_STATE)), iterations)
        return None if found is None else self._cleaned(*found)

    def _step(self, x: Floats, _: float) -> Step[Floats, tuple[Floats, Floats]] | None:
        residual, size, slopes = self.equations(x)
        flow = flows(x, size, slopes)
        live = self.free & ((x != 0) | (flow > 0) | (self.signed & (residual != 0).any()))
        if not (np.isfinite(flow).all() and np.isfinite(slopes[np.ix_(live, live)]).all()):
            return None
        reach = self._reach(x, flow, slopes)
        if not residual[self.free].any():
            return Step(x, solution=(x, reach))
        matrix, weight = _equilibrated(slopes[np.ix_(live, live)] * reach[live], flow[live])
        step = np.zeros_like(x)
        step[live] = np.linalg.lstsq(matrix, -residual[live] * weight, rcond=LAST_DIGITS)[0] * reach[live]
        new = without_dust(x + step, _CANCELLED * np.abs(x) + LAST_DIGIT * reach * (x == 0) + _LEAST_STATE)
        new = self.recalled(new)
        balanced = (np.abs(residual) <= BALANCED * flow)[self.free].all()
        if not (balanced and (np.abs(step) <= SAME * reach).all()):
            return Step(new)
        # Among close equilibria the equations balance long before the states have settled.
        settled = (np.abs(step) <= SAME * np.abs(x)).all() or (np.abs(residual) <= LAST_DIGIT * flow).all()
        return Step(new, solution=(new, reach), can_improve=not settled)

    def _cleaned(self, x: Floats, reach: Floats) -> Floats | None:
        """x with exact zeros for the states that only rounding has left, if the equations hold."""
        return next((y for y in (without_dust(x, _DUST * reach), x) if self.imbalance(y) <= BALANCED), None)

    def _reach(self, x: Floats, flow: Floats, slopes: Floats) -> Floats:
        """For each state, the change that upsets some equation altogether."""
        ratios = np.where((flow[:, None] > 0) & (slopes != 0), flow[:, None] / np.abs(slopes), np.inf)
        reach = np.where(np.isnan(ratios), np.inf, ratios)[self.free].min(axis=0)
        return np.where(np.isfinite(reach) & (reach > 0), reach, np.where(x != 0, np.abs(x), self.typical))

    def linearise(self, x: Floats, *, check_kinks: bool = True, resting: bool = False) -> Linearisation:
        """At the equilibrium x. Raises ModelError where the equations have no derivative."""
        field = self.field.resting if resting else self.field
        if check_kinks:
            x = smooth_side(field, x, self.p, self.signed)
        columns = field.partials(x, x[field.lag_states], self.p)[:, 1:]
        if not np.isfinite(columns).all():
            name = field.system.state_names[np.isfinite(columns).all(axis=1).argmin()]
            raise ModelError(
                f"the equation for {name} has no finite derivative at the equilibrium, so there is no "
                "linearisation; look for a root, a power below 1 or a division by a state that is zero"
            )
        return Linearisation(field.delays(self.p), field.by_delay(columns))

    def origin_without_cases(self) -> Floats | None:
        """A constant history with the same totals, in which the infected are empty as far as those allow.

        Nobody is in transit there, so its totals are the same for any delays.
        """
        pivots = self.totals.pivots

        def step_from(x: Floats, _: float) -> Step[Floats, Floats]:
            excess, size, slopes = self.totals.excess(self.field, x, self.origin, self.p)
            new = x.copy()
            new[pivots] = without_dust(
                x[pivots] - np.linalg.solve(slopes[:, pivots], excess), ROUNDING * size
            )
            return (
                Step(x, solution=x) if (np.abs(excess) <= ROUNDING * size).all() else Step(self.recalled(new))
            )

        return newton(step_from, self.recalled(self.origin * ~self.infected), 20)

    def allowed(self, x: Floats) -> bool:
        return bool((x[~self.signed] >= 0).all())

    def spare_dimensions(self, x: Floats) -> int:
        """The dimension of the continuum of equilibria through x that remains once the totals are held."""
        with np.errstate(all="ignore"):
            _, size, slopes = self.pivoted_at(x).equations(x)
            if not np.isfinite(slopes).all():
                return 0
            flow = flows(x, size, slopes)
            reach = self._reach(x, flow, slopes)
        matrix, _ = _equilibrated(slopes * reach, flow)
        _, singular, vectors = np.linalg.svd(matrix[np.ix_(self.free, self.free)])
        moves = []
        # A singular Jacobian may also mean a fold or a threshold, so see whether the neighbours exist.
        for vector in vectors[singular < ROUNDING]:
            direction = np.zeros_like(x)
            direction[self.free] = without_dust(vector, NEGLIGIBLE)
            for sign in (_PROBE, -_PROBE):
                other = self.polish(x + sign * direction * reach, iterations=12)
                if other is not None and np.linalg.norm((other - x) / reach) > _MOVED:
                    moves.append((other - x) / reach)
                    break
        return int(np.linalg.matrix_rank(np.array(moves), tol=_INDEPENDENT)) if moves else 0


def flows(x: Floats, size: Floats, slopes: Floats) -> Floats:
    """What each equation's residual is measured by: its terms, and their response to the states."""
    return size + np.where(x[..., None, :] == 0, 0.0, np.abs(slopes * x[..., None, :])).sum(axis=-1)


def without_dust(x: Floats, dust: Floats | float) -> Floats:
    return np.where(np.abs(x) <= dust, 0.0, x)


def _equilibrated(matrix: Floats, flow: Floats) -> tuple[Floats, Floats]:
    largest = np.maximum(np.abs(matrix).max(axis=1, initial=0.0), flow)
    weight = 1 / np.where(largest > TINY, largest, 1.0)
    return matrix * weight[:, None], weight


def with_fixed_start(model: Model) -> Model:
    """Where no total rests on the initial values, they need not follow a parameter out of their range."""
    is_free = following(model) and not SteadyStateProblem(model).own_totals
    return model.replace(model.initial) if is_free else model


def moved_to(model: Model, values: Mapping[str, float]) -> Model:
    try:
        return model.replace(values)
    except ModelError:
        return with_fixed_start(model).replace(values)
