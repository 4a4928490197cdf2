"""Where a periodic orbit passes a kink of the equations, such as that of `clip`."""

import numpy as np

from mediaepi.analysis.cycles.collocation import Orbit, PeriodicEquations
from mediaepi.analysis.cycles.mesh import Mesh
from mediaepi.arguments import Floats, Mask
from mediaepi.simulation.trajectories.solver_programs import compiled_for

_MARGIN = 1e-8  # of the period, on each side of a kink


def around_kinks(equations: PeriodicEquations, orbit: Orbit, mesh: Mesh) -> Mesh:
    """The mesh with a sliver for each kink, so that no other interval has a jump in the Jacobian."""
    if not compiled_for(equations.steady.field.system).program.modes:
        return mesh
    phases = np.append(0, mesh.phases)
    sides = _sides(equations, orbit, phases)
    before, switch = np.nonzero(sides[1:] != sides[:-1])
    low, high, each = phases[before], phases[before + 1], np.arange(len(before))
    while (high - low > _MARGIN / 10).any():
        middle = (low + high) / 2
        is_before = _sides(equations, orbit, middle)[each, switch] == sides[before, switch]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    edges = np.sort(np.concatenate([mesh.edges[1:], (low - _MARGIN) % 1, (high + _MARGIN) % 1]))
    return Mesh(np.append(0, edges[np.diff(edges, append=2) > _MARGIN / 10]))


def _sides(equations: PeriodicEquations, orbit: Orbit, phases: Floats) -> Mask:
    """The side of each switch, with a row for each phase."""
    program, functions = compiled_for(equations.steady.field.system)
    states, lagged = equations.arguments_at(orbit, phases)
    p = np.tile(equations.parameters(orbit), (len(phases), 1))
    sides = np.zeros((len(phases), program.modes), dtype=bool)
    for _ in range(program.modes):  # a guard can depend on the sides of others
        guards = functions["guards"](0, states, lagged, np.hstack([p, sides]))
        last, sides = sides, guards[:, : program.modes] > 0
        if np.array_equal(sides, last):
            break
    return sides
