"""The peak of one solution that can be read at any times. Zooming suits a kink or a jump too."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.compiler.function import Function
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi.model.history import History, resolve_past
from mediaepi.model.model import Model, parameter_vector, system_of
from mediaepi.model.system import System
from mediaepi.simulation.step_choice.forcing import clocks, start_of
from mediaepi.simulation.trajectories.time_switches import END, START, time_switches
from mediaepi.sweeps.outcomes.peak_interpolation import PLATEAU

Curve = Callable[[Floats], Floats]
Found = tuple[float, float, bool]

_EARLY = np.geomspace(1e-6, 4, 48)  # in samples: the fastest events tend to come first
_SAMPLES_PER_CREST, _MOST_SAMPLES = 12, 2**19
_WINDOW, _WINDOW_AMONG_MANY, _MANY = np.linspace(0, 1, 129), np.linspace(0, 1, 17), 16
_MOST_ZOOMS = 8
_MARGIN = 0.05
_PARTS, _ROUNDS = 64, 5  # a power of 2, so that the shares of the run are exact
_MOST_INTERVALS = 4096
_RIPPLE = 1e-5  # of the largest value: a smaller change is no wave


def refined_peak(curve: Curve, t_end: float, samples: int, switches: Floats, rtol: float) -> Found:
    """Its size, its time, and whether the curve is still rising at the end."""
    times, values = _survey(curve, t_end, samples, switches)
    if not np.isfinite(values).all():
        return np.nan, np.nan, False
    size, time = _highest(curve, times, values, rtol)
    level = size - PLATEAU * abs(size)
    if time > 0 and values[-1] >= level and not values[0] >= level:
        return size, t_end, True
    on_top = times[values >= level]
    if len(on_top) and np.ptp(on_top) > t_end / samples:  # a plateau, on which rounding would choose the time
        time = _first_reach(curve, times, values, level)
    return size, time, False


def _survey(curve: Curve, t_end: float, samples: int, switches: Floats) -> tuple[Floats, Floats]:
    """Samples that are close enough to show every wave."""
    while True:
        times = np.union1d(np.linspace(0, t_end, samples), np.append(switches, t_end / samples * _EARLY))
        values = curve(times)
        changes = np.diff(values)
        rises = changes[np.abs(changes) > _RIPPLE * np.abs(values).max()] > 0
        if _SAMPLES_PER_CREST * np.count_nonzero(rises[:-1] > rises[1:]) < samples or samples > _MOST_SAMPLES:
            return times, values
        samples = 4 * samples + 2


def _highest(curve: Curve, times: Floats, values: Floats, rtol: float) -> tuple[float, float]:
    """Zooms on every crest at first, and then on those that may still turn out highest."""
    t_end = times[-1]
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    best = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    low, high = times[np.maximum(best - 1, 0)], times[np.minimum(best + 1, len(times) - 1)]
    for _ in range(_MOST_ZOOMS):
        window = _WINDOW if len(low) < _MANY else _WINDOW_AMONG_MANY
        times = np.minimum(low[:, None] + (high - low)[:, None] * window, high[:, None])
        values = _read(curve, times, t_end)
        rows, best = np.arange(len(times)), values.argmax(axis=1)
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, len(window) - 1)
        tops = values[rows, best]
        bounds = 2 * tops - np.minimum(values[rows, left], values[rows, right])
        winner = tops.argmax()
        size, time = tops[winner], times[winner, best[winner]]
        contenders = ~(bounds < size)
        low, high = times[rows, left][contenders], times[rows, right][contenders]
        is_placed = (high - low).max() <= _MARGIN * rtol * max(time, t_end / 100)
        if is_placed and bounds.max() - size <= _MARGIN * rtol * abs(size):
            break
    return size, time


def _first_reach(curve: Curve, times: Floats, values: Floats, level: float) -> float:
    t_end = times[-1]
    for _ in range(4):
        first = int((values >= level).argmax())
        times = np.linspace(times[max(first - 1, 0)], times[first], len(_WINDOW))
        values = _read(curve, times, t_end)
    return times[(values >= level).argmax()]


def _read(curve: Curve, times: Floats, t_end: float) -> Floats:
    """Every run goes to the end, so that all take the same steps."""
    return curve(np.append(times, t_end))[:-1].reshape(times.shape)


def switch_times(model: Model, of: str, t_end: float, history: History | None = None) -> Floats:
    """Times close around each switch and pulse in t or a clock, which could hide between even samples."""
    enclosure = _enclosure(system_of(model), of)
    if enclosure is None:
        return np.empty(0)
    values = parameter_vector(model), resolve_past(model, history).start
    starts, width = np.zeros(1), 1.0
    found: list[Floats] = []
    while len(found) < _ROUNDS and len(starts) <= _MOST_INTERVALS:
        width /= _PARTS
        starts = (starts[:, None] + width * np.arange(_PARTS)).ravel()
        ends = enclosure(t_end * starts, t_end * (starts + width), *values)
        starts = starts[(ends[:, ::2] != ends[:, 1::2]).any(axis=1)]
        found.append(np.concatenate([starts, starts + width]))
    return t_end * np.concatenate(found)


@lru_cache(maxsize=128)
def _enclosure(system: System, of: str) -> Function | None:
    sharp, smooth = time_switches(timed_terms(system, of))
    ends = [end for pair in (*sharp, *smooth) for end in pair]
    starts = [start_of(state.value) for state in system.states]
    return Function([START, END, system.parameters, starts], ends) if ends else None


def timed_terms(system: System, of: str) -> list[Node]:
    """The drift and then the outcome, with each clock state written in t."""
    return graph.substitute([*system.drift, system.parse(of, "expression", delays=True)], clocks(system))
