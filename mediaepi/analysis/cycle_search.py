"""Guesses at a periodic orbit, from the end of ever longer runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mediaepi.analysis.periodic_equations import Orbit, PeriodicEquations
from mediaepi.analysis.periodic_mesh import uniform_mesh
from mediaepi.analysis.settling import at_rest, horizons
from mediaepi.analysis.steady import Steady
from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, listed
from mediaepi.model.history import Past
from mediaepi.simulation.integration import integrate

_SAMPLES = 8192
# The period is not known, so each run is sampled on three windows before its end.
_WINDOWS = [np.linspace(1 - share, 1, _SAMPLES) for share in (1 / 2, 1 / 32, 1 / 512)]
_FRACTIONS, _PLACES = np.unique(np.concatenate([np.geomspace(1e-6, 0.5, 64), *_WINDOWS]), return_inverse=True)
_MOST_CROSSINGS = 100  # in a window that still shows their shapes
_MOST_LOOPS = 32  # of one period
_MISMATCH = 0.02  # between the last two periods, as a share of the swing


class Search:
    """Iterates over equations with a guess for them. `obstacle` says why the last run gave no guess."""

    def __init__(self, steady: Steady, past: Past) -> None:
        self.steady, self.past = steady, replace(past, start=_nudged(steady, past.start))
        self.obstacle = ""

    def __iter__(self) -> Iterator[tuple[PeriodicEquations, Orbit]]:
        model = self.steady.model
        for horizon in horizons(model, self.past):
            values, _ = integrate(model, self.past, horizon * _FRACTIONS, 1e-10)
            if at_rest(values, _FRACTIONS >= 0.5):
                rest = listed([f"{name}={x:.6g}" for name, x in zip(model.states, values[-1], strict=True)])
                raise ModelError(
                    f"no cycle was found: the solution settles to the equilibrium {rest}. Another `history` "
                    "may reach one; cycle_branch also finds those that are unstable"
                )
            self.obstacle = f"by t = {horizon:.3g} the solution neither oscillates nor settles"
            for window, places in zip(_WINDOWS, _PLACES[64:].reshape(len(_WINDOWS), -1), strict=True):
                states = _without_the_dying(self.steady, values[places])
                equations = PeriodicEquations.around(self.steady, states)
                times, profile = horizon * window, equations.profile_of(states)
                crossings = _crossings(
                    times, profile, np.ptp(profile, axis=0) / equations.magnitudes(profile)
                )
                if len(crossings) <= _MOST_CROSSINGS:
                    yield from (
                        (equations, guess) for guess in self._guesses(equations, times, profile, crossings)
                    )
                    break

    def _guesses(
        self, equations: PeriodicEquations, times: Floats, profile: Floats, crossings: Floats
    ) -> Iterator[Orbit]:
        """The last few loops, for the two smallest numbers of loops after which the solution repeats."""
        from scipy.interpolate import CubicSpline

        spline, found, closest = CubicSpline(times, profile), 0, np.inf
        for loops in range(1, min(_MOST_LOOPS, (len(crossings) - 1) // 2) + 1):
            start, mesh = crossings[-1 - loops], uniform_mesh(16 * loops)
            period = crossings[-1] - start
            last, before = (spline(start + period * (mesh.phases - back)) for back in (0, 1))
            mismatch = np.abs(last - before).max(axis=0) / equations.scales(last)
            if mismatch.max() < closest:
                closest, name = mismatch.max(), self.steady.model.states[mismatch.argmax()]
                self.obstacle = (
                    f"by t = {times[-1]:.3g} the solution oscillates, but {name} does not repeat. It may be "
                    "chaotic, have two periods, or only accumulate"
                )
            if mismatch.max() < _MISMATCH:
                yield Orbit(mesh, last, period)
                if (found := found + 1) == 2:
                    return


def _nudged(steady: Steady, start: Floats) -> Floats:
    """Off any unstable equilibrium or plane of symmetry, with the conserved totals unchanged."""
    sizes = np.where(steady.signed & (start == 0), steady.typical, np.abs(start))
    pattern, weights = np.cos(1 + np.arange(len(start)) ** 2), steady.totals.weights * sizes
    return start + 1e-4 * sizes * (pattern - np.linalg.pinv(weights) @ weights @ pattern)


def _without_the_dying(steady: Steady, states: Floats) -> Floats:
    """A state that dies out, such as a losing strain, is zero on the cycle."""
    first, second = (part.max(axis=0) for part in np.array_split(np.abs(states), 2))
    return np.where(
        (second < 1e-12 * steady.typical) & ((second < 0.5 * first) | (second < 1e-280)), 0.0, states
    )


def _crossings(times: Floats, profile: Floats, swings: Floats) -> Floats:
    """When a state rises through the middle of its late range: of those that swing, the one that does most."""
    late = profile[len(profile) // 2 :]
    above = profile - (late.min(axis=0) + late.max(axis=0)) / 2
    rises = (above[:-1] < 0) & (above[1:] >= 0)
    state = (swings * (rises.sum(axis=0) >= 3)).argmax()
    at = np.flatnonzero(rises[:, state])
    return times[at] + (times[1] - times[0]) * above[at, state] / (above[at, state] - above[at + 1, state])
