"""A function of time as polynomials on intervals, for one path or for many."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mediaepi.arguments import Floats

# As many as the adaptive solver's polynomials have terms.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_ENDS = np.array([-1, 1]) * (1 - 1e-10)  # just inside, so that a jump on an edge costs nothing
FAR = 1000.0
"""Times its own span, to which a past goes on: a fixed step reads a little beyond the longest delay."""
_FIRST_PIECES, _MOST_PIECES, _HALVINGS = 64, 20_000, 36
_ERROR = 1e-12  # that one piece may leave in the integral, relative to the function's size


def gauss_points(edges: Floats) -> tuple[Floats, Floats]:
    """The times and weights of a quadrature of order 16, shaped (intervals, 8)."""
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (1 + _NODES), halves * _WEIGHTS


@dataclass(frozen=True, eq=False)
class Pieces:
    """It is constant beyond its ends, and takes the later value at a jump.

    Attributes:
        coefficients: Shaped (paths, intervals, powers), of a variable that runs from -1 to 1 in each.
    """

    edges: Floats
    coefficients: Floats

    @staticmethod
    def through(edges: Floats, values: Floats) -> Pieces:
        """From the values at the `gauss_points`."""
        return Pieces(edges, values @ _FROM_VALUES)

    @staticmethod
    def linear(edges: Floats, values: Floats) -> Pieces:
        """From the values at the edges, shaped (paths, edges)."""
        return Pieces(edges, np.stack([values[:, 1:] + values[:, :-1], np.diff(values)], axis=-1) / 2)

    @staticmethod
    def fitted(function: Callable[[Floats], Any], span: float) -> Pieces:
        """From -span to 0. Intervals are halved towards each kink and jump."""
        edges = np.linspace(-span, 0, _FIRST_PIECES + 1)
        for _ in range(_HALVINGS):
            middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
            times = middles[:, None] + halves[:, None] * np.append(_NODES, _ENDS)
            values = np.atleast_2d(function(times.ravel()) + np.zeros(times.size)).reshape(-1, *times.shape)
            pieces = Pieces.through(edges, values[..., :-2])
            misses = np.abs(pieces.coefficients @ np.vander(_ENDS, len(_NODES), True).T - values[..., -2:])
            allowed = _ERROR * span * np.abs(values).max(axis=(1, 2), keepdims=True)
            is_rough = (misses * halves[:, None] > allowed).any(axis=(0, 2))
            if not is_rough.any() or len(edges) > _MOST_PIECES:
                break
            edges = np.union1d(edges, middles[is_rough])
        return pieces

    @staticmethod
    def joined(parts: Sequence[Pieces]) -> Pieces:
        """The paths of all, one after the other."""
        edges, shapes = (
            reduce(np.union1d, [part.edges for part in parts]),
            {p.coefficients.shape[1:] for p in parts},
        )
        if shapes == {(len(edges) - 1, parts[0].coefficients.shape[2])}:
            return Pieces(edges, np.concatenate([part.coefficients for part in parts]))
        times = gauss_points(edges)[0]
        values = np.concatenate([part.many(times.ravel()) for part in parts])
        return Pieces.through(edges, values.reshape(-1, *times.shape))

    def of_paths(self, paths: Any) -> Pieces:
        return Pieces(self.edges, self.coefficients[paths])

    def integral(self) -> Pieces:
        """The one that is 0 at the last edge, which is at t = 0."""
        powers = np.arange(1, self.coefficients.shape[-1] + 1)
        edges = np.append(FAR * self.edges[0], self.edges)
        earlier = self.many(self.edges[:1])[..., None] * (powers == 1)
        terms = np.hstack([earlier, self.coefficients]) / powers * (np.diff(edges)[:, None] / 2)
        later = np.cumsum((terms @ (1 - (-1.0) ** powers))[:, ::-1], axis=1)[:, ::-1]
        return Pieces(edges, np.concatenate([(-later - terms @ (-1.0) ** powers)[..., None], terms], -1))

    def many(self, times: Floats) -> Floats:
        """Shaped (paths, times). The times may differ by path."""
        edges = self.edges
        index = edges[1:-1].searchsorted(times, side="right")
        x = np.clip(2 * (times - edges[index]) / (edges[index + 1] - edges[index]) - 1, -1, 1)
        terms = self.coefficients[np.arange(len(self.coefficients))[:, None], index]
        return np.asarray(np.polynomial.polynomial.polyval(x, np.moveaxis(terms, -1, 0), tensor=False))

    @cached_property
    def _lists(self) -> tuple[list[float], list[list[float]]]:
        return self.edges.tolist(), self.coefficients[0, :, ::-1].tolist()

    def __call__(self, t: float) -> float:
        """Of the first path. The solver asks for one time after another, at which NumPy is slow."""
        edges, coefficients = self._lists
        index, value = bisect_right(edges, t, 1, len(edges) - 1) - 1, 0.0
        x = min(max(2 * (t - edges[index]) / (edges[index + 1] - edges[index]) - 1, -1.0), 1.0)
        for coefficient in coefficients[index]:
            value = value * x + coefficient
        return value
