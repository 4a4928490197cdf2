"""R0 for the many neighbouring models that an interval needs."""

from collections.abc import Callable, Mapping

import numpy as np

from mediaepi.analysis.equilibria.disease_free import emptied, settle
from mediaepi.analysis.outbreaks.r0 import r0, r0_at
from mediaepi.arguments import Floats
from mediaepi.model.model import Model


class TrackedR0:
    """Settling to the disease-free state is most of the cost of R0.

    So where that state is isolated, Newton's method follows it, for as long as it moves little.
    """

    def __init__(self, model_at: Callable[[Floats], Model], at: Mapping[str, float] | None) -> None:
        self._model_at, self._at = model_at, at
        self._anchor: Floats | None = None
        self._follow = at is None

    def __call__(self, x: Floats) -> Floats:
        model = self._model_at(x)
        if not self._follow:
            return np.array([r0(model, self._at)])
        steady = emptied(model)
        if self._anchor is not None:
            state = steady.polish(self._anchor, iterations=8)
            if state is not None and np.allclose(state, self._anchor, rtol=0.5, atol=0):
                return np.array([r0_at(steady, state)])
        value = r0(model)
        self._anchor = settle(steady)
        self._follow = not (
            self._anchor is None
            or np.array_equal(self._anchor, steady.origin)  # nothing to settle
            or steady.spare_dimensions(self._anchor)
        )
        return np.array([value])
