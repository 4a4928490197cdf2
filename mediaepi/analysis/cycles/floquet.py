"""Floquet multipliers: the eigenvalues of the linearised map from a history to the one a period later."""

from itertools import pairwise

import numpy as np

from mediaepi.analysis.cycles.collocation import Orbit, PeriodicEquations
from mediaepi.analysis.cycles.kinks import around_kinks
from mediaepi.arguments import Complexes
from mediaepi.errors import NumericalError

_FEWEST = 10
_AGREEMENT = 1e-4  # between two meshes: of a multiplier, or of 1 if that is larger
_CLUSTER, _DIVIDES = 0.05, 1e-6  # absolute: the distance from 1, and the coefficients of a remainder
_MOST_HALVINGS = 4
_LARGEST_DENSE = 400
_EIGENVALUE_ERROR = 1e-10  # of each


def multipliers(equations: PeriodicEquations, orbit: Orbit) -> Complexes:
    """The largest ten, and more if they are not all stable, once two meshes agree on them.

    The mesh that resolves the orbit need not resolve its disturbances, which is why it is halved.
    """
    meshes = (around_kinks(equations, orbit, orbit.mesh.split(2**i)) for i in range(1 + _MOST_HALVINGS))
    for coarse, fine in pairwise(_of_the_model(equations, orbit.on(mesh)) for mesh in meshes):
        leading = fine[: max(_FEWEST, np.sum(np.abs(fine) > 0.99) + 1)]
        allowed = _AGREEMENT * np.maximum(np.abs(leading), 1)
        agree = (np.abs(leading[:, None] - coarse).min(axis=1) <= allowed).all()
        if agree and np.abs(leading - 1).min() < 3 * _AGREEMENT:
            return leading
    raise NumericalError("the Floquet multipliers did not converge")


def _of_the_model(equations: PeriodicEquations, orbit: Orbit) -> Complexes:
    """Less the multiplier of 1 that each counter and each window brings.

    A window's forms a Jordan block with the neutral ones. Errors split such a block far more than they move
    the coefficients of its polynomial, so all of them are divided out of that.
    """
    found, steady = _eigenvalues(equations, orbit), equations.steady
    found, windows = nontrivial(found, steady.counters.sum()), len(steady.field.windows)
    is_near, neutral = np.abs(found - 1) < _CLUSTER, 1 + steady.own_totals
    if windows and is_near.sum() >= neutral + windows:
        quotient, rest = np.split(np.poly(found[is_near] - 1).real, [-neutral - windows])
        if np.abs(rest).max() < _DIVIDES:
            return _in_order(np.concatenate([found[~is_near], np.ones(neutral), 1 + np.roots(quotient)]))
    return _in_order(nontrivial(found, windows))


def nontrivial(found: Complexes, neutral: int) -> Complexes:
    """All but the `neutral` nearest to 1: those of a shift in time and of the conserved totals."""
    return found[np.argsort(np.abs(found - 1))[neutral:]]


def _eigenvalues(equations: PeriodicEquations, orbit: Orbit) -> Complexes:
    from scipy import sparse
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

    (count, n), linear = orbit.profile.shape, equations.linearise(orbit)
    scales = np.where(equations.logarithmic, 1, equations.scales(orbit.profile))
    entries = linear.entries * scales[linear.states] / scales[linear.rows % n]
    entries *= orbit.mesh.quadrature[linear.rows // n]
    # The history holds each state from the earliest node at which it is read, up to node -1.
    earliest = np.zeros(n, dtype=np.intp)
    np.minimum.at(earliest, linear.states, linear.nodes)
    grid = np.arange(earliest.min() * n, 0)
    held = grid[grid // n >= earliest[grid % n]]
    places = linear.nodes * n + linear.states
    columns = np.where(places < 0, np.searchsorted(held, places), places + len(held))
    matrix = sparse.csc_array((entries, (linear.rows, columns)), shape=(count * n, len(held) + count * n))
    later = held + count * n
    kept = np.where(later < 0, np.searchsorted(held, later), later + len(held))
    factors, inflow = splu(matrix[:, len(held) :], permc_spec="NATURAL"), matrix[:, : len(held)]

    def one_period(history: np.ndarray) -> np.ndarray:
        return np.concatenate([history, -factors.solve(inflow @ history)])[kept]

    size, wanted = len(held), 2 * _FEWEST
    while size > max(_LARGEST_DENSE, 4 * wanted):
        try:
            operator = LinearOperator((size, size), one_period, dtype=float)
            found = eigs(
                operator, wanted, v0=np.cos(np.arange(size)), tol=_EIGENVALUE_ERROR, return_eigenvectors=False
            )
        except ArpackError:
            break
        if np.abs(found).min() < 0.9:
            return _in_order(found)
        wanted *= 2
    return _in_order(np.linalg.eigvals(one_period(np.eye(size))))


def _in_order(found: Complexes) -> Complexes:
    return found[np.lexsort((-found.imag, -np.abs(found)))].astype(complex)
