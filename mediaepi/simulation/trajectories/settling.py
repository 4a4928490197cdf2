"""Judges from samples of a run whether it has come to rest.

`values` is shaped (times, states), and `late` marks the samples in the second half of the run.
"""

import numpy as np

from mediaepi.arguments import Floats, Mask
from mediaepi.model.history import Past
from mediaepi.model.model import Model, delay_values
from mediaepi.numerics.tolerances import NEAR_UNDERFLOW
from mediaepi.simulation.trajectories.integration import time_scale

SETTLED = 1e-9  # the change over the second half of a run, as a share of what is measured
_EXTINCT = 1e-12  # of the peak


def horizons(model: Model, past: Past) -> Floats:
    """Ever longer runs, up to a million times the fastest time scale."""
    unit = max(time_scale(model, past), delay_values(model).max(initial=0) / 16)
    return unit * 64 * 4.0 ** np.arange(8)


def dies_away(values: Floats, late: Mask) -> Mask:
    sizes = np.abs(values)
    return sizes[late].max(axis=0) <= _EXTINCT * sizes.max(axis=0)


def grows(values: Floats, late: Mask) -> Mask:
    """From however little: the trough between two waves can be very deep."""
    first, second = (part.max(axis=0) for part in np.array_split(np.abs(values[late]), 2))
    return second > np.maximum(2 * first, NEAR_UNDERFLOW)


def at_rest(values: Floats, late: Mask) -> bool:
    still = np.ptp(values[late], axis=0) <= SETTLED * np.abs(values[-1])
    return bool((still | (dies_away(values, late) & ~grows(values, late))).all())
