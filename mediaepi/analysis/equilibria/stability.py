"""The rightmost characteristic roots of an equilibrium."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mediaepi import arguments
from mediaepi.analysis.equilibria.equilibrium import Equilibrium
from mediaepi.analysis.equilibria.search import At, resolve
from mediaepi.analysis.spectrum.rootfinding import in_order, rightmost, without_neutral
from mediaepi.model.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Roots(np.ndarray):
    """A complex array that can draw itself. Arithmetic on it gives plain arrays."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the roots in the complex plane."""
        from mediaepi.analysis.bifurcations.plots import draw_roots

        return draw_roots(np.asarray(self), ax)


def roots(model: Model, at: At = None, count: int = 10) -> Roots:
    """The rightmost roots of the characteristic equation at an equilibrium.

    The argument principle confirms that no root further right is missing.

    Args:
        model: The model.
        at: An equilibrium, or a mapping near one. By default the only endemic equilibrium.
        count: How many. The last root may come without its conjugate. There are fewer if no delay feeds
            back, since the roots are then as many as the states.

    Returns:
        A complex array, rightmost first, with conjugates and repeats. Each conserved total, and each
        further dimension of a continuum of equilibria, gives a root of exactly 0.

    Raises:
        ModelError: If `at` is needed to choose the equilibrium, or the equations have a kink there.
        NumericalError: If the roots cannot be resolved.
    """
    count = arguments.whole("count", count, 1, 2000)
    return roots_of(resolve(model, at), count)


def roots_of(equilibrium: Equilibrium, count: int) -> Roots:
    neutral = equilibrium._neutral
    found = rightmost(equilibrium._linear, count + neutral)
    zeros = np.zeros(min(neutral, int((np.abs(found) < 1e-6 * equilibrium._linear.rate).sum())))
    ordered = in_order(np.concatenate([without_neutral(found, len(zeros)), zeros]))[:count].view(Roots)
    ordered.flags.writeable = False
    return ordered
