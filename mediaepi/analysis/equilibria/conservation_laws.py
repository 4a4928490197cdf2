"""Conserved totals: weighted sums of the states whose steady drift vanishes everywhere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mediaepi.analysis.equilibria.vector_field import VectorField
from mediaepi.arguments import Floats, Mask
from mediaepi.numerics.tolerances import LAST_DIGITS, NEGLIGIBLE, SAME

_ROUNDING = 2e-14  # of the terms of the drift at each probe
_NO_WEIGHT = 1e-11  # of that of the pivot


@dataclass(frozen=True)
class ConservationLaws:
    """
    Attributes:
        weights: A row for each total, with 1 at its own pivot and 0 at those of the others.
        pivots: The states whose equations follow from the rest, and give way to the totals.
    """

    weights: Floats
    pivots: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.pivots)

    def with_pivots(self, pivots: NDArray[np.intp]) -> ConservationLaws:
        """The same totals, recombined so that their pivots are on these states."""
        return ConservationLaws(np.linalg.solve(self.weights[:, pivots], self.weights).astype(float), pivots)

    def pivoted_on(self, sizes: Floats) -> ConservationLaws:
        """The same totals, each with its pivot on a state that holds much of it.

        A state too small to show in a total is fixed by its own equation alone, so it must keep that.
        """
        weights, pivots = self.weights, self.pivots.copy()
        for row in range(len(pivots)):
            shares = np.abs(weights[row]) * sizes
            if shares[pivots[row]] < 0.1 * shares.max():
                pivots[row] = shares.argmax()
                weights = np.linalg.solve(weights[:, pivots], weights).astype(float)
                weights[np.abs(weights) < LAST_DIGITS * np.abs(weights).max(axis=1, keepdims=True)] = 0
        return ConservationLaws(weights, pivots)

    def carried(self, delayed: Floats) -> Mask:
        """For each total and each column of these Jacobians, whether that delayed term holds part of it."""
        return np.abs(self.weights @ delayed) > NEGLIGIBLE * (np.abs(self.weights) @ np.abs(delayed))

    def moves_with(self, delayed: Floats, rates: Floats) -> bool:
        """Whether the part in transit changes as the delays with these Jacobians grow at these rates."""
        net, gross = (np.tensordot(rates, matrices, 1) for matrices in (delayed, np.abs(delayed)))
        return bool((np.abs(self.weights @ net) > NEGLIGIBLE * (np.abs(self.weights) @ gross)).any())

    def in_transit(self, delayed: Floats) -> bool:
        """Whether delays with these Jacobians hold part of a total."""
        return bool(self.carried(delayed).any())

    def excess(
        self, field: VectorField, x: Floats, origin: Floats, p: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The totals of the constant history x less those of `origin`; their gross size; their Jacobian.

        A flow that leaves now and arrives after a delay is in transit meanwhile, and counts in the total.
        """
        n, field = field.size, field.resting
        held, size = x - origin, np.abs(x) + np.abs(origin)
        slopes = np.broadcast_to(np.eye(n), (*x.shape, n)).copy()
        past = origin[field.lag_states]
        if field.transit is not None:
            before = field.transit(origin, past, p)[:, 0]
            table = field.transit(x, x[..., field.lag_states], p)
            held, size = held + table[..., 0] - before, size + np.abs(table[..., 0]) + np.abs(before)
            slopes += table[..., 1:] @ np.eye(n)[field.input_states]
        elif len(past):  # Each term has one delay at most, so each delay can be taken alone.
            before = field.partials(origin, past, p)[:, 0]
            for index, delay in enumerate(field.delays(p)[1:]):
                own = field.lag_delays == index
                table = field.partials(origin, np.where(own, x[..., field.lag_states], past), p)
                transit = delay * (table[..., 0] - before)
                held, size = held + transit, size + np.abs(transit)
                slopes[..., field.lag_states[own]] += delay * table[..., 1 + n :][..., own]
        return held @ self.weights.T, size @ np.abs(self.weights.T), self.weights @ slopes


@lru_cache(maxsize=32)
def _probes(size: int) -> Floats:
    """Points on many scales, so that every term is the largest of its equation somewhere."""
    rng = np.random.default_rng(0)
    count = 2 * size + 40
    spread = 10 ** rng.uniform(-1, 1, (count, size)) ** rng.choice([1, 3], (count, 1))
    return spread * 10 ** np.linspace(-6, 6, count)[:, None]


def conserved(field: VectorField, p: Floats, typical: Floats, free: Mask) -> ConservationLaws:
    """The totals that hold while the states outside `free` are zero."""
    return _conserved(field, tuple(p.tolist()), tuple(typical.tolist()), tuple(free.tolist()))


@lru_cache(maxsize=16)  # One call of an analysis asks for the same several times.
def _conserved(
    field: VectorField, p: tuple[float, ...], typical: tuple[float, ...], free: tuple[bool, ...]
) -> ConservationLaws:
    columns = np.flatnonzero(free)
    drift, size, _ = field.steady(_probes(field.size) * typical * free, np.array(p))
    usable = np.isfinite(size[:, columns]).all(axis=1)
    drift, size = drift[usable][:, columns], size[usable][:, columns]
    if len(drift) <= len(columns) or not len(columns):
        return ConservationLaws(np.zeros((0, field.size)), np.zeros(0, dtype=np.intp))
    units = np.ones(len(columns))
    for _ in range(3):
        rows = 1 / _or_one((size * units).max(axis=1, keepdims=True))
        units = 1 / _or_one((size * rows).max(axis=0))
    _, singular, vectors = np.linalg.svd(drift * rows * units, full_matrices=False)
    basis, pivots = _echelon(vectors[singular < _ROUNDING * np.sqrt(len(drift))])
    weights = np.zeros((len(basis), field.size))
    weights[:, columns] = basis * units / units[pivots, None]
    whole = np.round(weights)
    weights = np.where(np.abs(weights - whole) < SAME * np.abs(whole), whole, weights)
    return ConservationLaws(weights, columns[pivots])


def _or_one(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)


def _echelon(basis: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Gauss-Jordan elimination with full pivoting."""
    basis, pivots = basis.copy(), np.zeros(len(basis), dtype=np.intp)
    for row in range(len(basis)):
        best, pivots[row] = np.unravel_index(np.abs(basis[row:]).argmax(), basis[row:].shape)
        pair = row + np.array([0, best])
        basis[pair] = basis[pair[::-1]]
        lead = basis[row] / basis[row, pivots[row]]
        basis -= np.outer(basis[:, pivots[row]], lead)
        basis[row] = lead
    return np.where(np.abs(basis) < _NO_WEIGHT, 0.0, basis), pivots
