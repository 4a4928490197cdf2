"""Standard errors from independent groups of paths, which hold however a path's samples are related."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mediaepi.arguments import Floats

GROUPS = 16
"""Path n is counted in group n % GROUPS."""

FEWEST_GROUPS = 3
"""Two groups often agree by chance: their error is then zero, or far too small."""


@dataclass(frozen=True)
class Shares:
    """The share of the samples in each cell.

    Attributes:
        mean: Over all groups.
        deviations: A row for each group that has paths. For any linear function of the shares, the squares
            of its values on these rows sum to an unbiased estimate of its variance.
        weights: The share of the samples in each of those groups.
        samples: The number of samples, or fewer if that many cannot be independent.
    """

    mean: Floats
    deviations: Floats
    weights: Floats
    samples: float

    @staticmethod
    def of(counts: NDArray[Any], sizes: NDArray[Any]) -> "Shares":
        """`counts` is (groups, ...), and `sizes` has the number of samples of each group."""
        counts, sizes = counts[sizes > 0], sizes[sizes > 0]
        samples = int(sizes.sum())
        mean, weights = counts.sum(axis=0) / (samples or np.nan), sizes / (samples or np.nan)
        column = weights.reshape(-1, *[1] * mean.ndim)
        scale = 1 / np.sqrt(1 - column) if len(sizes) > 1 else np.nan
        return Shares(mean, (counts / (samples or np.nan) - column * mean) * scale, weights, samples)

    @property
    def groups(self) -> int:
        return len(self.weights)

    def within(self, box: tuple[slice, ...]) -> "Shares":
        return Shares(self.mean[box], self.deviations[:, *box], self.weights, self.samples)

    def replicates(self) -> Floats:
        """Shares that scatter about the mean as other runs would: for what is not linear in them."""
        from scipy.linalg import hadamard

        return self.mean + np.tensordot(hadamard(GROUPS)[:, : self.groups], self.deviations, 1)


def standard_error(deviations: Floats) -> Floats:
    """NaN for fewer than two groups."""
    return np.sqrt(np.square(deviations).sum(axis=0)) * (1.0 if len(deviations) > 1 else np.nan)


def reported_error(deviations: Floats) -> Floats:
    """The standard error for those who will not allow for its own uncertainty. NaN for too few groups."""
    return standard_error(deviations) * (1.0 if len(deviations) >= FEWEST_GROUPS else np.nan)


def critical_ratio(groups: int, chance: float) -> float:
    """The multiple of its standard error that noise exceeds, in either direction, with this chance."""
    from scipy.special import stdtrit

    return -float(stdtrit(groups - 1, chance / 2))
