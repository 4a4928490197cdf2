"""Counts the characteristic roots to the right of a vertical line, by the argument principle."""

from typing import NamedTuple

import numpy as np

from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.arguments import Complexes, Floats
from mediaepi.errors import NumericalError
from mediaepi.numerics.tolerances import HAIR, JUST_ABOVE_ZERO

_MOST_SAMPLES = 400_000
_SMALL_GAIN = 0.95
_FINEST = 1e-13  # of the frequency: a root that needs closer samples lies on the line


class RootCount(NamedTuple):
    """
    Attributes:
        total: The number of roots to the right of the line; None if one lies on it.
        top: No root on or near the line has a larger imaginary part.
        hints: Rough places of the roots near the line.
    """

    total: int | None
    top: float
    hints: Complexes


def in_chunks(block: Linearisation, z: Complexes) -> list[Complexes]:
    """Pieces of z for which a matrix each takes little memory."""
    return np.array_split(z, 1 + len(z) * block.size**2 // 500_000)


def loops(block: Linearisation, z: Complexes) -> Complexes:
    """(z - A_0)^-1 A_k among the delayed states, shaped (z, delay, state, state)."""
    n, states = block.size, block.delayed_states
    inputs = np.concatenate(block.matrices[1:, :, states], axis=1)
    response = np.linalg.solve(z[:, None, None] * np.eye(n) - block.matrices[0], inputs[None])[:, states]
    return response.reshape(len(z), len(states), -1, len(states)).transpose(0, 2, 1, 3)


def loop_gain(block: Linearisation, z: Complexes) -> Floats:
    """A bound on the gain round the delayed loops. Where it is below 1, z is a root only if A_0 has it."""
    fading = np.exp(-z.real[:, None] * block.delays[1:])
    gains = (np.abs(loops(block, z)) * fading[:, :, None, None]).sum(axis=1)
    vector = np.ones((*gains.shape[:2], 1))
    for _ in range(0 if gains.shape[1] == 1 else 12):
        vector = vector + gains @ vector
        vector = np.maximum(vector / vector.max(axis=1, keepdims=True), JUST_ABOVE_ZERO)
    return (gains @ vector / vector).max(axis=(1, 2))


def top_frequency(block: Linearisation, line: float) -> float:
    """A frequency above which the loop gain stays below 1 on the line."""
    norms = np.abs(block.matrices).sum(axis=2).max(axis=1)
    ceiling = 1.1 * float(norms @ np.exp(-line * block.delays))
    floor = min(0.01 / block.delays[-1], ceiling / 2)
    count = 2 + int(8 * np.log(ceiling / floor))
    resonances = block.poles.imag[block.poles.imag > floor] * (1 + HAIR)
    omega = np.sort(np.concatenate([floor * (ceiling / floor) ** np.linspace(0, 1, count), resonances]))
    gains = np.concatenate([loop_gain(block, z) for z in in_chunks(block, line + 1j * omega)])
    loud = np.flatnonzero(~(gains < _SMALL_GAIN))
    return float(omega[min(loud[-1] + 1, len(omega) - 1)] * 1.05 if len(loud) else floor)


def logarithm(block: Linearisation, z: Complexes) -> tuple[Complexes, Complexes]:
    """log det Delta and its derivative."""
    logs, slopes = [], []
    for part in in_chunks(block, z):
        matrix = block.characteristic(part)
        sign, size = np.linalg.slogdet(matrix)
        matrix[sign == 0] = np.eye(block.size)
        logs.append(size + 1j * np.angle(sign))
        slopes.append(np.einsum("zii->z", np.linalg.solve(matrix, block.slope(part))))
    return np.concatenate(logs), np.concatenate(slopes)


def count_roots(block: Linearisation, line: float) -> RootCount:
    """For a block with delays. Raises NumericalError if more roots lie near the line than can be resolved."""
    top = top_frequency(block, line) if -line * block.delays[-1] < 600 else np.inf
    if top * block.delays[-1] > _MOST_SAMPLES / 4:
        raise NumericalError(
            f"too many characteristic roots to resolve: the delay {block.delays[-1]:g} is over "
            f"{_MOST_SAMPLES // 4:,} times the fastest time scale of the delayed feedback"
        )
    even = np.linspace(0, top, 12 + int(1.5 * top * block.delays[-1]))
    omega = np.concatenate([[0], even[1] * 0.5 ** np.arange(8, 0, -1), even[1:]])
    logs, slopes = logarithm(block, line + 1j * omega)
    for _ in range(40):
        width, turn = np.diff(omega), _wrapped(np.diff(logs.imag))
        surprise = np.diff(logs.real) + 1j * turn - 0.5j * width * (slopes[1:] + slopes[:-1])
        rough = np.flatnonzero(~(np.abs(surprise) < 0.2) | (width * np.abs(np.diff(slopes)) > 1.5))
        if not len(rough):
            winding = block.size / 2 - (turn.sum() + _turn_beyond(block, line + 1j * top)) / np.pi
            return RootCount(round(winding), top, _hints(line + 1j * omega, slopes))
        if len(omega) > _MOST_SAMPLES or (width[rough] < _FINEST * omega[rough]).any():
            break
        added = (omega[rough, None] + width[rough, None] * [0.25, 0.5, 0.75]).ravel()
        order = np.argsort(np.concatenate([omega, added]))
        new = logarithm(block, line + 1j * added)
        omega = np.concatenate([omega, added])[order]
        logs, slopes = np.concatenate([logs, new[0]])[order], np.concatenate([slopes, new[1]])[order]
    return RootCount(None, top, np.zeros(0, dtype=complex))


def _wrapped(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _turn_beyond(block: Linearisation, z: complex) -> float:
    """The turn of det Delta = det(z - A_0) det(I - loops) from z upwards, where the loops are weak."""
    delayed = np.tensordot(np.exp(-z * block.delays[1:]), loops(block, np.array([z]))[0], 1)
    undelayed = np.angle(1j / (z - block.poles)).sum()
    return float(undelayed - np.angle(1 - np.linalg.eigvals(delayed)).sum())


def _hints(z: Complexes, slopes: Complexes) -> Complexes:
    """A root near the line is a pole of the slope, so it shows as a peak in the slope's change."""
    change = np.abs(np.diff(slopes) / np.diff(z))
    padded = np.concatenate([[0], change, [0]])
    peaks = np.flatnonzero((change >= padded[:-2]) & (change > padded[2:]))
    distance = 1 / np.sqrt(change[peaks])
    return np.concatenate([z[peaks] + distance, z[peaks] - distance])
