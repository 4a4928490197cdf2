"""Splits a linear equation with noise into groups of states that feed back on each other.

The groups form a triangular system, whose Lyapunov exponent is the largest of theirs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.analysis.spectrum.rootfinding import rightmost_besides
from mediaepi.analysis.stochastic.linear_sdde import LinearNoise
from mediaepi.arguments import Complexes, Floats
from mediaepi.numerics.tolerances import NEGLIGIBLE

_NULL = 1e-11  # a singular value: of the fastest rate, or of the largest gain
_DEFECTIVE = 1e4  # the length of a left eigenvector, of that of the right


class Eigenmode(NamedTuple):
    """Columns of right eigenvectors and rows of left ones, with left Delta'(root) right = I."""

    root: complex
    right: Complexes
    left: Complexes


@dataclass(frozen=True, eq=False)
class Block:
    """One group, in units that balance it and without idle delays or noises.

    Attributes:
        drift, gains: As for `LinearNoise`.
        in_family: Whether the equilibrium is one of a continuum, which gives zero roots.
    """

    drift: Linearisation
    gains: Floats
    in_family: bool

    @cached_property
    def neutral(self) -> Eigenmode | None:
        """The zero roots that noise leaves at zero: it vanishes along the family, or conserves the totals."""
        if not self.in_family or not len(self.gains):
            return None
        from scipy.linalg import null_space

        size, still = self.drift.size, self.drift.matrices.sum(axis=0) / self.drift.rate
        gains = self.gains / np.abs(self.gains).max(axis=(1, 2, 3), keepdims=True)

        def null(*rows: Floats) -> Floats:
            stacked = np.vstack([part.reshape(-1, size) for part in rows])
            return null_space(stacked, _NULL / max(float(np.linalg.norm(stacked, 2)), _NULL))

        along, conserved = null(still, gains.sum(axis=1)), null(still.T, gains.swapaxes(2, 3)).T
        right, left = (
            (along, null(still.T).T) if along.shape[1] >= len(conserved) else (null(still), conserved)
        )
        pairing = left @ self.drift.slope(0).real @ right
        if not pairing.size or np.linalg.svd(pairing, compute_uv=False).min() < NEGLIGIBLE:
            return None
        if along.shape[1] >= len(conserved):
            left = np.linalg.pinv(pairing) @ left
        else:
            right = right @ np.linalg.pinv(pairing)
        return Eigenmode(0, right.astype(complex), left.astype(complex))

    @property
    def neutral_count(self) -> int:
        return 0 if self.neutral is None else len(self.neutral.left)

    @cached_property
    def roots(self) -> Complexes:
        """The rightmost roots of the drift, less the neutral ones."""
        return rightmost_besides(self.drift, 3, self.neutral_count)[0]

    @cached_property
    def leading(self) -> Eigenmode:
        """The mode that dominates under weak noise. Its left vector is zero if the root is defective."""
        root = complex(self.roots[0])
        with np.errstate(all="ignore"):
            right, left = self.drift.eigenvectors(root)
        usable = np.linalg.norm(left) < _DEFECTIVE
        return Eigenmode(root, right[:, None], left[None] if usable else np.zeros((1, len(left)), complex))

    @cached_property
    def intensity(self) -> float:
        """Roughly the variance that the noise adds to the logarithm of a solution in unit time."""
        return float(
            (np.abs(np.linalg.eigvals(self.gains.sum(axis=1))).max(axis=1) ** 2).sum() + self._on_mode
        )

    @property
    def _on_mode(self) -> float:
        root, right, left = self.leading
        ages = np.exp(-1j * root.imag * self.drift.delays)
        kicks = np.tensordot(self.gains, ages, (1, 0)) @ right
        # A nearly defective root has a huge left vector, but its mode is then nothing special.
        most = (np.linalg.norm(self.gains, 2, axis=(2, 3)).sum(axis=1) ** 2).sum()
        return min(float((np.abs(left @ kicks) ** 2 + np.abs(left @ kicks.conj()) ** 2).sum() / 2), most)


def blocks_of(linear: LinearNoise, in_family: bool) -> list[Block]:
    from scipy.linalg import matrix_balance
    from scipy.sparse.csgraph import connected_components

    coupling = np.abs(linear.drift.matrices).sum(axis=0)
    coupling += np.sqrt(linear.drift.rate) * np.abs(linear.gains).sum(axis=(0, 1))
    count, labels = connected_components(coupling > 0, connection="strong")
    blocks = []
    for label in range(count):
        own = np.flatnonzero(labels == label)
        links = coupling[own[:, None], own] * (1 - np.eye(len(own)))
        units = matrix_balance(links, permute=False, separate=True)[1][0]
        matrices = linear.drift.matrices[:, own[:, None], own] * units / units[:, None]
        gains = linear.gains[:, :, own[:, None], own] * units / units[:, None]
        used = matrices.any(axis=(1, 2)) | gains.any(axis=(0, 2, 3)) | (linear.drift.delays == 0)
        drift = Linearisation(linear.drift.delays[used], matrices[used])
        blocks.append(Block(drift, gains[gains.any(axis=(1, 2, 3))][:, used], in_family))
    return blocks
