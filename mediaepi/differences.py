"""Whether two descriptions of a call agree. Another node's BLAS or libm may move each number a little."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mediaepi.errors import listed

_ROUNDING = 1e-12  # of each number by itself, so that a few cases never hide beside millions of people


def alike(ours: Any, theirs: Any, tolerance: float = _ROUNDING) -> bool:
    if ours is theirs:  # spares the copies that comparing a large array makes
        return True
    if isinstance(ours, float | np.ndarray) and isinstance(theirs, float | np.ndarray):
        return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, rtol=tolerance, atol=0)
    if isinstance(ours, list | tuple) and isinstance(theirs, list | tuple):
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(alike(one, other, tolerance) for one, other in pairs)
    if isinstance(ours, Mapping) and isinstance(theirs, Mapping):
        return ours.keys() == theirs.keys() and all(alike(ours[key], theirs[key], tolerance) for key in ours)
    return not isinstance(ours, np.ndarray) and not isinstance(theirs, np.ndarray) and bool(ours == theirs)


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any], tolerance: float = _ROUNDING) -> str:
    """The keys whose values differ by more than rounding, or an empty text."""
    return listed([key for key in ours if not alike(ours[key], theirs.get(key), tolerance)])
