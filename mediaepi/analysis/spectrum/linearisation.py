"""A linear delay equation: x' = sum of A_k x(t - delay_k)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mediaepi.arguments import Complexes, Floats, Mask
from mediaepi.numerics.tolerances import LAST_DIGIT

_OFF_ROOT, _LEAST_ENTRY = 1e-13, 1e-80  # to keep a matrix regular: of the root, and absolute
_SERIES = 3e-3  # below this a series is more exact than a difference


@dataclass(frozen=True, eq=False)
class Linearisation:
    """
    Attributes:
        delays: Zero, then the delays; from `linearise`, those of `System.delays`, which may be zero too.
        matrices: The Jacobian for each.
    """

    delays: Floats
    matrices: Floats

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    def without(self, states: Mask) -> Linearisation:
        """The equation of the other states, which do not read these."""
        return Linearisation(self.delays, self.matrices[:, ~states][:, :, ~states]) if states.any() else self

    def _weighted(self, weights: NDArray[Any]) -> Complexes:
        flat = weights @ self.matrices.reshape(len(self.delays), -1)
        return flat.reshape(*weights.shape[:-1], self.size, self.size)

    def characteristic(self, z: ArrayLike) -> Complexes:
        """Delta(z) = z I - sum of A_k exp(-z delay_k), for a number or an array of them."""
        at = np.asarray(z, dtype=complex)[..., None]
        return at[..., None] * np.eye(self.size) - self._weighted(np.exp(-at * self.delays))

    def slope(self, z: ArrayLike) -> Complexes:
        """The derivative of Delta by z."""
        at = np.asarray(z, dtype=complex)[..., None]
        return np.eye(self.size) + self._weighted(self.delays * np.exp(-at * self.delays))

    def eigenvectors(self, root: complex) -> tuple[Complexes, Complexes]:
        """Right q and left p of a simple root, with |q| = 1 and p Delta'(root) q = 1 (no conjugate)."""
        units = _balance(np.abs(self.matrices).sum(axis=0))
        matrix = self.characteristic(root + _OFF_ROOT * (abs(root) or self.rate)) * units / units[:, None]
        slope = self.slope(root) * units / units[:, None]
        right = left = np.exp(1j * np.arange(self.size))
        for _ in range(3):
            right = solve_near_root(matrix, (slope @ right)[:, None])[:, 0]
            left = solve_near_root(matrix.T, (left @ slope)[:, None])[:, 0]
            right, left = right / np.linalg.norm(right), left / np.linalg.norm(left)
        right, left = right * units, left / units
        right /= np.linalg.norm(right) * np.exp(1j * np.angle(right[np.abs(right).argmax()]))
        return right, left / (left @ self.slope(root) @ right)

    @cached_property
    def groups(self) -> tuple[Floats, ...]:
        """`matrices` for each group of states that feed back on each other, in balanced units.

        The characteristic determinant is the product of those of the groups.
        """
        strength = np.abs(self.matrices).sum(axis=0)
        linked = (strength > 0) | np.eye(self.size, dtype=bool)
        for _ in range(self.size.bit_length()):
            linked = linked.astype(np.float32) @ linked.astype(np.float32) > 0
        leader = (linked & linked.T).argmax(axis=1)
        groups = []
        for first in np.flatnonzero(leader == np.arange(self.size)):
            states = np.flatnonzero(leader == first)
            units = _balance(strength[states[:, None], states])
            groups.append(self.matrices[:, states[:, None], states] * units / units[:, None])
        return tuple(groups)

    @cached_property
    def blocks(self) -> tuple[Linearisation, ...]:
        """The groups, each with those delays that act in it, distinct and ascending."""
        blocks = []
        for matrices in self.groups:
            delays = np.array(sorted({0.0, *self.delays[matrices.any(axis=(1, 2))]}))
            merged = np.array([matrices[self.delays == delay].sum(axis=0) for delay in delays])
            blocks.append(Linearisation(delays, merged))
        return tuple(blocks)

    @cached_property
    def rate(self) -> float:
        """The size of the fastest rate, whatever the units of the states."""
        return float(np.abs(np.linalg.eigvals(np.abs(self.matrices).sum(axis=0))).max()) or 1.0

    @cached_property
    def poles(self) -> Complexes:
        """The eigenvalues of the undelayed part."""
        return np.linalg.eigvals(self.matrices[0]).astype(complex)

    @cached_property
    def delayed_states(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.matrices[1:].any(axis=(0, 1)))

    @cached_property
    def deflated(self) -> Deflated:
        gross = np.abs(self.matrices).sum(axis=0)
        cancel = (np.abs(self.matrices.sum(axis=0)) <= 4 * LAST_DIGIT * gross).all(axis=1)
        return Deflated(self.delays, self.matrices, np.flatnonzero(cancel))


@dataclass(frozen=True, eq=False)
class Deflated(Linearisation):
    """Delta without the zero root of each equation whose terms cancel at rest, as a window's do.

    Those `rows` are divided by z. Another root at or near zero would otherwise lose half its digits.
    """

    rows: NDArray[np.intp]

    def characteristic(self, z: ArrayLike) -> Complexes:
        matrix = super().characteristic(z)
        if len(self.rows):
            means = self._weighted(self.delays * self._mean_decay(z)[1]) + np.eye(self.size)
            matrix[..., self.rows, :] = means[..., self.rows, :]
        return matrix

    def slope(self, z: ArrayLike) -> Complexes:
        matrix = super().slope(z)
        if len(self.rows):
            u, mean = self._mean_decay(z)
            is_small = np.abs(u) < _SERIES
            series = np.polynomial.polynomial.polyval(u, [-1 / 2, 1 / 3, -1 / 8, 1 / 30])
            slopes = np.where(is_small, series, (np.exp(-u) - mean) / np.where(is_small, 1, u))
            matrix[..., self.rows, :] = self._weighted(self.delays**2 * slopes)[..., self.rows, :]
        return matrix

    def _mean_decay(self, z: ArrayLike) -> tuple[Complexes, Complexes]:
        """For each delay: u = z delay, and the mean of exp(-s) from 0 to u."""
        u = np.asarray(z, dtype=complex)[..., None] * self.delays
        return u, np.where(u == 0, 1, -np.expm1(-u) / np.where(u == 0, 1, u))


def solve_near_root(matrix: Complexes, target: Complexes) -> Complexes:
    """`np.linalg.solve` for inverse iteration, where rounding can leave a matrix exactly singular.

    Those get a change in their last digits, and NaN if even that does not help.
    """
    try:
        return np.linalg.solve(matrix, target)
    except np.linalg.LinAlgError:
        pass
    size = matrix.shape[-1]
    noise = LAST_DIGIT * np.exp(1j * np.arange(1, size**2 + 1) ** 2).reshape(size, size)
    with np.errstate(all="ignore"):
        singular = (np.linalg.slogdet(matrix)[0] == 0)[..., None, None]
        matrix = matrix + singular * noise * np.maximum(np.abs(matrix), _LEAST_ENTRY)
        singular = (np.linalg.slogdet(matrix)[0] == 0)[..., None, None]
    return np.where(singular, np.nan, np.linalg.solve(np.where(singular, np.eye(size), matrix), target))


def _balance(strength: Floats) -> Floats:
    """Units for the states, powers of two, in which the couplings are of like size."""
    if len(strength) == 1:
        return np.ones(1)
    from scipy.linalg.lapack import dgebal

    return dgebal(strength, scale=1, permute=0)[3]
