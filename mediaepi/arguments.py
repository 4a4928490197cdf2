"""The types of arrays, and checks of the numbers that users pass. Each error names the argument."""

import math
import numbers
import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mediaepi.errors import invalid

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Range = tuple[float, float]
Complexes = NDArray[Any]  # NumPy's stubs lose the complex type in arithmetic and in solvers.

_DRAWN_SEED_BITS = 48  # R and spreadsheets hold numbers as doubles, and write them with 15 digits


def finite(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise invalid(name, "be a number", value)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise invalid(name, f"be finite, not {number}")
    return number


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise invalid(name, f"be positive, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise invalid(name, f"not be negative, but is {number:g}")
    return number


def probability(name: str, value: object) -> float:
    number = finite(name, value)
    if not 0 < number < 1:
        raise invalid(name, f"lie between 0 and 1, such as 0.95, not {number:g}")
    return number


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """An integer within limits. A float such as 1e6 will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise invalid(name, "be a whole number", value)
    number = int(value)
    if number < least:
        raise invalid(name, f"be at least {least}", number)
    if most is not None and number > most:
        raise invalid(name, f"be at most {most}", number)
    return number


def finite_array(name: str, values: object) -> Floats:
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "fiuO":
            raise TypeError
        array = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise invalid(name, "hold real numbers", values) from None
    if not np.isfinite(array).all():
        raise invalid(name, f"be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array


def interval(name: str, ends: object) -> Range:
    array = finite_array(name, ends)
    if array.shape != (2,) or not array[0] < array[1]:
        raise invalid(name, "be (low, high) with low < high", ends)
    return float(array[0]), float(array[1])


def seed_or_drawn(seed: object) -> int:
    return secrets.randbits(_DRAWN_SEED_BITS) if seed is None else whole("seed", seed, 0, 2**64 - 1)
