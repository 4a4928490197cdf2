"""The method of steps on SciPy."""

from bisect import bisect_left
from typing import Any

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.compiler.function import drift_function
from mediaepi.errors import NumericalError
from mediaepi.model.history import Past
from mediaepi.model.model import Model, delay_values, parameter_vector


def integrate(model: Model, past: Past, times: Floats, rtol: float) -> Floats:
    from scipy.integrate import solve_ivp

    f, p, delays = drift_function(model._system), parameter_vector(model), delay_values(model)
    ends: list[float] = []
    pieces: list[Any] = []

    def value(state: int, t: float) -> float:
        if t <= 0 or not ends:
            return past.at(state, min(t, 0))
        return float(pieces[min(bisect_left(ends, t), len(ends) - 1)](t)[state])

    def slope(t: float, y: Floats) -> Floats:
        lags = model._system.lags
        return f(t, y, [value(s, t - delays[d]) if delays[d] else y[s] for _, s, d in lags], p)

    t, y, end = 0.0, past.start, max(times[-1], 1e-9)
    while t < end:
        span = (t, min(end, t + min(delays[delays > 0], default=end)))
        piece = solve_ivp(slope, span, y, "DOP853", rtol=rtol, atol=1e-20, dense_output=True)
        if not piece.success:
            raise NumericalError(piece.message)
        t, y = span[1], piece.y[:, -1]
        ends.append(t)
        pieces.append(piece.sol)
    return np.array([pieces[bisect_left(ends, t)](t) for t in times])
