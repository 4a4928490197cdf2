"""Times close around each switch and pulse in t, where a peak could hide between even samples."""

from functools import lru_cache

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.compiler.function import Function
from mediaepi.model.model import Model, parameter_vector, system_of
from mediaepi.model.system import System
from mediaepi.simulation.trajectories.time_switches import END, START, time_switches

_PARTS, _ROUNDS = 64, 5  # a power of 2, so that the shares of the run are exact
_MOST_INTERVALS = 4096


def switch_times(model: Model, of: str, t_end: float) -> Floats:
    enclosure = _enclosure(system_of(model), of)
    if enclosure is None:
        return np.empty(0)
    starts, width = np.zeros(1), 1.0
    found: list[Floats] = []
    while len(found) < _ROUNDS and len(starts) <= _MOST_INTERVALS:
        width /= _PARTS
        starts = (starts[:, None] + width * np.arange(_PARTS)).ravel()
        ends = enclosure(t_end * starts, t_end * (starts + width), parameter_vector(model))
        starts = starts[(ends[:, ::2] != ends[:, 1::2]).any(axis=1)]
        found.append(np.concatenate([starts, starts + width]))
    return t_end * np.concatenate(found)


@lru_cache(maxsize=128)
def _enclosure(system: System, of: str) -> Function | None:
    sharp, smooth = time_switches([*system.drift, system.parse(of, "expression")])
    ends = [end for pair in (*sharp, *smooth) for end in pair]
    return Function([START, END, system.parameters], ends) if ends else None
