"""Guesses at a periodic orbit, from the end of ever longer runs."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mediaepi.analysis.cycles.collocation import Orbit, PeriodicEquations
from mediaepi.analysis.cycles.mesh import uniform_mesh
from mediaepi.analysis.cycles.solver import intervals_needed
from mediaepi.analysis.equilibria.equilibrium import equilibrium_of
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem
from mediaepi.arguments import Floats, Mask
from mediaepi.errors import ModelError, NumericalError, listed
from mediaepi.model.history import Past
from mediaepi.model.model import with_system
from mediaepi.numerics.tolerances import NEAR_UNDERFLOW, ROUNDING, UNDERFLOW
from mediaepi.simulation.trajectories.integration import integrate
from mediaepi.simulation.trajectories.settling import at_rest, dies_away, horizons

_SAMPLES = 8192
# The period is not known, so each run is sampled on three windows before its end.
_WINDOWS = [np.linspace(1 - share, 1, _SAMPLES) for share in (1 / 2, 1 / 32, 1 / 512)]
_FRACTIONS, _PLACES = np.unique(np.concatenate([np.geomspace(1e-6, 0.5, 64), *_WINDOWS]), return_inverse=True)
_MOST_CROSSINGS = 100  # in a window that still shows their shapes
_MOST_LOOPS = 32  # of one period
_MISMATCH = 0.02  # between the last two periods, as a share of the swing
_ROUGH = 2  # how much wider the intervals of a guess may be than those of a solution
_MOST_RERUNS, _HALVINGS, _MOST_INTERVALS = 3, 5, 500  # to sharpen a guess
_RTOL, _SAME_REST, _NUDGE = 1e-10, 1e-6, 1e-4  # of each state


class Guess(NamedTuple):
    equations: PeriodicEquations
    orbit: Orbit


class Search:
    """Iterates over the guesses of each run. `obstacle` says why the last run gave none."""

    def __init__(self, steady: SteadyStateProblem, past: Past) -> None:
        self.steady, self.past = steady, replace(past, start=_nudged(steady, past.start))
        self.obstacle = ""
        self._model = with_system(steady.model, steady.field.system)  # in which counters never move
        self._is_blurred = False  # whether the run is too long for even the last window to show its loops
        self._last_rest = np.full(len(past.start), np.nan)

    def __iter__(self) -> Iterator[Iterator[Guess]]:
        for horizon in horizons(self._model, self.past):
            values = self._run(horizon * _FRACTIONS)
            earlier = self.obstacle
            self.obstacle = f"by t = {horizon:.3g} the solution neither oscillates nor settles"
            if at_rest(values, _FRACTIONS >= 0.5):
                self._leave(values[-1], dies_away(values, _FRACTIONS >= 0.5))
            else:
                yield self._guesses(horizon, values)
                if self._is_blurred:
                    self.obstacle = earlier
                    return

    def _run(self, times: Floats) -> Floats:
        return integrate(self._model, self.past, times, _RTOL)[0]

    def _leave(self, rest: Floats, is_gone: Mask) -> None:
        """A run can come so close to an unstable equilibrium that it seems to stay. It is nudged off."""
        is_unstable = _is_unstable(self.steady, rest)
        if is_unstable and not np.allclose(rest, self._last_rest, rtol=_SAME_REST, atol=0):
            self.past = Past(self.past.states, rest, _nudged(self.steady, rest), {})
            self._last_rest = rest
            return
        shown = zip(self.steady.model.states, self.steady.shown(np.where(is_gone, 0.0, rest)), strict=True)
        levels = listed([f"{name}={level:.6g}" for name, level in shown if not np.isnan(level)])
        remedy = (
            ", though that is unstable. A population may be empty from the start, or fall below 1e-290"
            if is_unstable
            else ". Another `history` may reach one; cycle_branch also finds those that are unstable"
        )
        raise ModelError(f"no cycle was found: the solution settles to the equilibrium {levels}{remedy}")

    def _guesses(self, horizon: float, values: Floats) -> Iterator[Guess]:
        for window, places in zip(_WINDOWS, _PLACES[64:].reshape(len(_WINDOWS), -1), strict=True):
            states = _without_the_dying(self.steady, values[places])
            equations = PeriodicEquations.around(self.steady, states)
            times, profile = horizon * window, equations.profile_of(states)
            crossings = _crossings(times, profile, np.ptp(profile, axis=0) / equations.magnitudes(profile))
            if len(crossings) <= _MOST_CROSSINGS:
                for start, orbit in islice(self._repeats(equations, times, profile, crossings), 2):
                    yield Guess(equations, orbit)
                    if _unresolved(equations, orbit).any():
                        yield Guess(equations, self._sharpened(equations, start, orbit, times[1] - times[0]))
                return
        self._is_blurred = True

    def _repeats(
        self, equations: PeriodicEquations, times: Floats, profile: Floats, crossings: Floats
    ) -> Iterator[tuple[float, Orbit]]:
        """When the last few loops start, and their shape, for each number of loops that repeats."""
        from scipy.interpolate import CubicSpline

        spline, closest = CubicSpline(times, profile), np.inf
        for loops in range(1, min(_MOST_LOOPS, (len(crossings) - 1) // 2) + 1):
            start, mesh = crossings[-1 - loops], uniform_mesh(16 * loops)
            period = crossings[-1] - start
            last, before = (spline(start + period * (mesh.phases - back)) for back in (0, 1))
            # A front that is sharper than the samples differs at a few phases however well it repeats.
            mismatch = np.quantile(np.abs(last - before), 0.95, axis=0) / equations.scales(last)
            if mismatch.max() < closest:
                closest, name = mismatch.max(), self.past.states[mismatch.argmax()]
                self.obstacle = (
                    f"by t = {times[-1]:.3g} the solution oscillates, but {name} does not repeat. It may be "
                    "chaotic, have two periods, or only accumulate"
                )
            if mismatch.max() < _MISMATCH:
                yield start, Orbit(mesh, last, period)

    def _sharpened(self, equations: PeriodicEquations, start: float, orbit: Orbit, gap: float) -> Orbit:
        """The same stretch of the run, on a mesh that resolves fronts within the `gap` between samples."""
        from scipy.interpolate import CubicSpline

        def sampled(offsets: Floats) -> Floats:
            states = self._run(start + offsets) * orbit.profile.any(axis=0)
            return equations.profile_of(
                np.where(equations.logarithmic, np.maximum(states, UNDERFLOW), states)
            )

        periods = orbit.period + gap * np.linspace(-2, 2, _SAMPLES)
        ends = sampled(np.append(0, periods))
        period = periods[
            np.linalg.norm((ends[1:] - ends[0]) / equations.scales(orbit.profile), axis=1).argmin()
        ]
        for _ in range(_MOST_RERUNS):
            phases = np.append(0, orbit.mesh.split(2**_HALVINGS).phases)
            spline = CubicSpline(phases, sampled(period * phases))
            for _ in range(_HALVINGS):
                mesh = orbit.mesh.split(1 + _unresolved(equations, orbit))
                orbit = Orbit(mesh, spline(mesh.phases), period)
            if not _unresolved(equations, orbit).any() or len(mesh.widths) > _MOST_INTERVALS:
                break
        return orbit


def _unresolved(equations: PeriodicEquations, orbit: Orbit) -> Mask:
    return intervals_needed(equations, orbit) > _ROUGH


def _is_unstable(steady: SteadyStateProblem, rest: Floats) -> bool:
    x = steady.polish(rest)
    try:
        return x is not None and not equilibrium_of(steady, x).stable
    except (ModelError, NumericalError):  # as at a kink, where the run is the only evidence
        return False


def _nudged(steady: SteadyStateProblem, start: Floats) -> Floats:
    """Off any unstable equilibrium or plane of symmetry, with the conserved totals unchanged."""
    sizes = np.where(steady.signed & (start == 0), steady.typical, np.abs(start))
    sizes[steady.field.remembering] = 0  # a window would never forget it
    pattern, weights = np.cos(1 + np.arange(len(start)) ** 2), steady.totals.weights * sizes
    return start + _NUDGE * sizes * (pattern - np.linalg.pinv(weights) @ weights @ pattern)


def _without_the_dying(steady: SteadyStateProblem, states: Floats) -> Floats:
    """A state that dies out, such as a losing strain, is zero on the cycle."""
    first, second = (part.max(axis=0) for part in np.array_split(np.abs(states), 2))
    is_falling = (second < 0.5 * first) | (second < NEAR_UNDERFLOW)
    return np.where((second < ROUNDING * steady.typical) & is_falling, 0.0, states)


def _crossings(times: Floats, profile: Floats, swings: Floats) -> Floats:
    """When a state rises through the middle of its late range: of those that swing, the widest."""
    late = profile[len(profile) // 2 :]
    above = profile - (late.min(axis=0) + late.max(axis=0)) / 2
    rises = (above[:-1] < 0) & (above[1:] >= 0)
    state = (swings * (rises.sum(axis=0) >= 3)).argmax()
    at = np.flatnonzero(rises[:, state])
    return times[at] + (times[1] - times[0]) * above[at, state] / (above[at, state] - above[at + 1, state])
