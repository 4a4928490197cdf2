"""Newton's method on the collocation equations, with the mesh refined until the orbit is resolved."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mediaepi.analysis.cycles.collocation import Orbit, PeriodicEquations
from mediaepi.analysis.cycles.mesh import DEGREE, FEWEST_INTERVALS, Mesh
from mediaepi.arguments import Floats
from mediaepi.errors import NumericalError
from mediaepi.numerics.newton import Step, newton
from mediaepi.numerics.tolerances import DIFFERENCE_STEP

_TOLERANCE = 1e-8  # of each state's swing
_MOST_UNKNOWNS = 150_000
_MOST_REFINEMENTS = 25
_MOST_ITERATIONS = 12
_CONVERGED, _ROUNDED = 1e-6, 1e-4  # Newton's step: of each swing, and of the period
_MOST_LEAK = 1e-4  # likewise
_BORDER = 1e-3  # the size of the dense rows, of that of the others


class Solution(NamedTuple):
    """`tangent` is the direction of the branch, scaled to a product of 1 with the normal that was given."""

    orbit: Orbit
    tangent: Orbit


def pairing(normal: Orbit, direction: Orbit) -> float:
    """A normal acts on a direction by an integral over the profile, and by products for the rest."""
    profile = normal.mesh.quadrature @ (normal.profile * direction.on(normal.mesh).profile)
    return float(profile.sum() + normal.period * direction.period + normal.value * direction.value)


def solve(equations: PeriodicEquations, guess: Orbit, normal: Orbit | None = None) -> Solution:
    """The orbit near `guess`: in the plane through it across `normal`, or else for its parameter.

    Raises:
        NumericalError: If Newton's method or the refinement does not converge.
    """
    normal = normal or Orbit(guess.mesh, np.zeros_like(guess.profile), 0.0, 1.0)
    for _ in range(_MOST_REFINEMENTS):
        solution = newton(partial(_step, equations, guess, normal.on(guess.mesh)), guess, _MOST_ITERATIONS)
        if solution is None:
            raise NumericalError("Newton's method did not converge")
        orbit = solution.orbit
        needed = intervals_needed(equations, orbit)
        if needed.max() <= 1:
            return solution
        guess = orbit.on(orbit.mesh.split(np.where(needed > 0.9, np.ceil(needed).clip(2, 4), 1).astype(int)))
        if guess.profile.size > _MOST_UNKNOWNS:
            break
    raise NumericalError(f"the orbit is not resolved by {len(orbit.mesh.widths)} intervals")


def fitting_mesh(equations: PeriodicEquations, orbit: Orbit) -> Mesh:
    """A mesh with the error spread evenly, and room for the orbit to change."""
    needed = intervals_needed(equations, orbit)
    needed = np.maximum(needed, (np.roll(needed, 1) + np.roll(needed, -1)) / 2)  # an error may vanish by luck
    return orbit.mesh.spread(np.maximum(1.25 * needed.clip(0.5, 4), FEWEST_INTERVALS * orbit.mesh.widths))


def intervals_needed(equations: PeriodicEquations, orbit: Orbit) -> Floats:
    """Into how many each interval must be split for the orbit to be resolved; not a whole number."""
    scales = equations.scales(orbit.profile)
    allowed = _TOLERANCE * np.where(equations.logarithmic, np.minimum(scales, 1), scales)
    return (orbit.mesh.errors(orbit.profile) / allowed).max(axis=1) ** (1 / (DEGREE + 1))


def _step(
    equations: PeriodicEquations, guess: Orbit, normal: Orbit, orbit: Orbit, last: float
) -> Step[Orbit, Solution] | None:
    step, tangent, leak = _linear_solve(equations, orbit, normal)
    length = max(
        np.abs(step.profile / equations.scales(orbit.profile)).max(), abs(step.period / orbit.period)
    )
    orbit = orbit.plus(1, step)
    # The mean may have far to go for its swing, so only the shape shows that Newton has lost its way.
    if not (step.swing < 3 * guess.swing + 0.1 * equations.magnitudes(guess.profile)).all():
        return None
    if not 0.3 < orbit.period / guess.period < 3 or not (orbit.swing > 0.05 * guess.swing).any():
        return None
    if length < _CONVERGED or last / 2 < length < _ROUNDED:  # in the second case only rounding is left
        return None if leak > _MOST_LEAK else Step(orbit, solution=Solution(orbit, tangent))
    return Step(orbit, length)


def _linear_solve(equations: PeriodicEquations, orbit: Orbit, normal: Orbit) -> tuple[Orbit, Orbit, float]:
    """Newton's step, the tangent, and the largest leak.

    A conserved total or a window makes one equation redundant. So each is a further equation, matched by a
    further unknown: a steady leak from one of its states, which comes out as zero.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    (count, n), weights = orbit.profile.shape, orbit.mesh.quadrature[:, None]
    scales = equations.scales(orbit.profile)
    linear = equations.linearise(orbit)
    excess, total_rows, excess_by_period = equations.excess(orbit)
    by_value, excess_by_value = _by_value(equations, orbit)
    leaks = [np.tile(np.eye(n)[pivot] * scales, count) for pivot in equations.leaking]
    columns = np.column_stack([linear.by_period.ravel(), by_value.ravel(), *leaks])
    phase = weights * orbit.mesh.own.slopes(orbit.profile) / scales**2
    rows = np.vstack([(weights * normal.profile).ravel(), phase.ravel(), total_rows])
    corner = np.zeros((len(rows), len(rows)))
    corner[0, :2] = normal.period, normal.value
    corner[2:, 0], corner[2:, 1] = excess_by_period, excess_by_value

    places = linear.rows, linear.nodes % count * n + linear.states
    inner = sparse.coo_array((linear.entries, places), shape=(count * n, count * n))
    column_units = np.concatenate([np.tile(scales, count), [orbit.period, 1], np.ones(len(leaks))])
    matrix = sparse.block_array([[inner, columns], [rows, corner]], format="csr")
    # The dense rows are kept small, so that pivoting leaves them to the end and the factors stay sparse.
    border = np.abs(np.hstack([rows, corner]) * column_units).sum(axis=1)
    row_units = np.concatenate([(weights / scales).ravel(), _BORDER / border])
    matrix = sparse.diags_array(row_units) @ matrix @ sparse.diags_array(column_units)
    targets = np.zeros((matrix.shape[0], 2))
    targets[:, 0], targets[count * n, 1] = -np.concatenate([linear.residual.ravel(), [0, 0], excess]), 1
    if not (np.isfinite(matrix.data).all() and np.isfinite(targets).all()):
        raise NumericalError("the equations or their derivatives are not finite along the orbit")
    try:
        answers = splu(matrix.tocsc()).solve(targets * row_units[:, None]).T * column_units
    except RuntimeError:
        raise NumericalError("the orbit is not isolated") from None
    step, tangent = (
        Orbit(orbit.mesh, a[: count * n].reshape(count, n), *a[count * n :][:2]) for a in answers
    )
    return step, tangent, np.abs(answers[0, count * n + 2 :]).max(initial=0)


def _by_value(equations: PeriodicEquations, orbit: Orbit) -> tuple[Floats, Floats | float]:
    """By central differences. Their error slows Newton's method a little, but does not move the solution."""
    if equations.index is None:
        return np.zeros_like(orbit.profile), 0.0
    gap = DIFFERENCE_STEP * max(abs(orbit.value), 1e-2 * equations.span)
    above, below = replace(orbit, value=orbit.value + gap), replace(orbit, value=orbit.value - gap)
    return (
        (equations.residual(above) - equations.residual(below)) / (2 * gap),
        (equations.excess(above)[0] - equations.excess(below)[0]) / (2 * gap),
    )
