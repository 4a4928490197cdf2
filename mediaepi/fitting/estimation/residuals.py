"""What a fit leaves over, and how the fit itself has shaped that, to first order."""

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.fitting.estimation.objective import Objective, Point

FLAT = 1e-5  # a singular value, of sensitivities that are scaled to length 1
_MET = 1e-6  # the share of a row's variance that the fit leaves in its residual
_HARMLESS_CORRELATION, _BY_CHANCE = 0.2, 2.5  # between neighbours; and standard errors of that
_LEAST_FREEDOM = 5


class Residuals:
    """All series end to end, in units of the standard deviations that the loss assumes.

    Attributes:
        deviations: Those standard deviations.
        values: Data less model (Pearson's residuals).
        design: The derivatives of the model's means by the coordinates.
        basis: Orthonormal columns that span the design.
        left: The share of each row's variance that stays in its residual: one less its leverage.
    """

    def __init__(self, objective: Objective, best: Point) -> None:
        self.deviations = np.sqrt(objective.loss.variances(best.mean, best.spread))
        self.values = (objective.loss.y - best.mean) / self.deviations
        self.design = objective.means.jacobian(best.u, central=True) / self.deviations[:, None]
        self.basis = orthonormal(self.design)
        self.left = np.maximum(1 - np.sum(self.basis**2, axis=1), _MET)

    def mean_square(self, part: slice) -> float:
        """The variance of the errors, allowing for what the fit has absorbed."""
        return float(np.sum(self.values[part] ** 2) / self.left[part].sum())

    def mixed(self, variances: Floats, part: slice) -> Floats:
        """For each column of variances of the errors, what `values**2 / left` is expected to be.

        The fit spreads each error over the other rows, so each row holds a weighted mean of all variances.
        """
        basis, left = self.basis[part], self.left[part]

        def expected(variance: Floats) -> Floats:
            spread = np.sum(basis @ (basis.T * variance @ basis) * basis, axis=1)
            return np.maximum((2 * left - 1) * variance + spread, 0)

        columns = np.column_stack([expected(variance) for variance in variances.T])
        return columns / np.maximum(expected(np.ones(len(left))), _MET**2)[:, None]

    def are_serial(self, part: slice, variances: Floats) -> bool:
        """Whether each error resembles the one before, beyond chance and enough to matter."""
        # As if the fit had known the variances: otherwise the largest errors leave a pattern in the rest.
        basis = orthonormal(self.design[part] / np.sqrt(variances)[:, None])
        r = self.values[part] / np.sqrt(variances)
        r = r - basis @ (basis.T @ r)
        freedom = len(r) - basis.shape[1]
        if freedom < _LEAST_FREEDOM or not r.any():
            return False
        products = r[1:] * r[:-1] / (r @ r)
        absorbed = np.sum(basis[1:] * basis[:-1]) / freedom
        error = max(float(np.linalg.norm(products)), 1 / np.sqrt(freedom + 3))
        return bool(products.sum() + absorbed > max(_HARMLESS_CORRELATION, _BY_CHANCE * error))


def orthonormal(design: Floats) -> Floats:
    """Columns that span those of `design`, less the directions in which it is flat."""
    lengths = np.linalg.norm(design, axis=0)
    basis, singular, _ = np.linalg.svd(design / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return basis[:, singular > FLAT]
