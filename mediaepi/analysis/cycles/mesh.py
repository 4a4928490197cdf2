"""Periodic piecewise polynomials on [0, 1], held as their values at the Radau points of each interval.

Radau's points rather than Gauss's, because collocation at them damps fast modes as the equations do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray

from mediaepi.arguments import Floats

DEGREE = 7
FEWEST_INTERVALS = 6

# On [-1, 1]: the left end, which belongs to the interval before, and then the Radau points.
_NODES = np.array([-1, *np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real)[:-1], 1])
_BASIS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_BASIS_SLOPES = polynomial.polyder(_BASIS)
_QUADRATURE = np.diff(polynomial.polyval([-1, 1], polynomial.polyint(_BASIS)))[1:, 0] / 2


class Stencil(NamedTuple):
    """How values and slopes at some phases follow from the nodes; a row for each phase.

    The numbers of the nodes run on beyond one period: they are negative at and before phase 0.
    """

    nodes: NDArray[np.intp]
    weights: Floats
    slope_weights: Floats

    def values(self, profile: Floats) -> Floats:
        return profile[self.nodes[:, 0] % len(profile)] + self._apply(self.weights, profile)

    def slopes(self, profile: Floats) -> Floats:
        return self._apply(self.slope_weights, profile)

    def _apply(self, weights: Floats, profile: Floats) -> Floats:
        near = profile[self.nodes % len(profile)]
        return np.einsum("ij,ij...->i...", weights, near - near[:, :1])  # a small swing keeps its digits


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Floats

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def phases(self) -> Floats:
        return (self.edges[:-1, None] + self.widths[:, None] * (_NODES[1:] + 1) / 2).ravel()

    @cached_property
    def quadrature(self) -> Floats:
        return np.outer(self.widths, _QUADRATURE).ravel()

    @cached_property
    def own(self) -> Stencil:
        """At the nodes themselves."""
        intervals = np.arange(len(self.widths))
        return self._stencil(intervals.repeat(DEGREE), np.tile(_NODES[1:], len(intervals)))

    def at(self, phases: Floats) -> Stencil:
        turns = np.ceil(phases).astype(np.intp) - 1
        within = phases - turns
        intervals = np.searchsorted(self.edges[1:-1], within)
        local = 2 * (within - self.edges[intervals]) / self.widths[intervals] - 1
        return self._stencil(intervals + turns * len(self.widths), local)

    def _stencil(self, intervals: NDArray[np.intp], local: Floats) -> Stencil:
        powers = polynomial.polyvander(local, DEGREE)
        slopes = powers[:, :-1] @ _BASIS_SLOPES * (2 / self.widths[intervals % len(self.widths), None])
        return Stencil(DEGREE * intervals[:, None] + np.arange(-1, DEGREE), powers @ _BASIS, slopes)

    def errors(self, profile: Floats) -> Floats:
        """By interval and state. The jump in slope at the left end is the largest defect of the interval."""
        count = len(self.widths)
        leaving = self._stencil(np.arange(count), -np.ones(count)).slopes(profile)
        arriving = np.roll(self._stencil(np.arange(count), np.ones(count)).slopes(profile), 1, axis=0)
        return np.abs(leaving - arriving) * self.widths[:, None] / DEGREE**2

    def split(self, parts: NDArray[np.intp] | int) -> Mesh:
        """Each interval in so many equal parts."""
        counted = np.append(0, np.broadcast_to(parts, self.widths.shape).cumsum())
        return Mesh(np.interp(np.arange(counted[-1] + 1), counted, self.edges))

    def spread(self, shares: Floats) -> Mesh:
        """A new mesh, in which each of these intervals is worth so many, not always a whole number."""
        counted = np.append(0, shares.cumsum())
        count = max(int(np.ceil(counted[-1])), FEWEST_INTERVALS)
        return Mesh(np.interp(np.linspace(0, counted[-1], count + 1), counted, self.edges))


def uniform_mesh(intervals: int) -> Mesh:
    return Mesh(np.linspace(0, 1, intervals + 1))
