"""Writes a linear equation with noise as a model for the ensemble kernel.

One more state sums the martingale part of log N, for the norm N^2 = |z|^2 + `PLAIN` |x|^2, in which z is the
amplitude of the leading mode. That sum has mean zero and follows nearly all the scatter of log N, so it is a
control variate: it can remove variance, but add no bias.
"""

import math
from collections.abc import Iterable

import numpy as np

from mediaepi.analysis.stochastic.irreducible_blocks import Block
from mediaepi.arguments import Floats
from mediaepi.model.model import Model

PLAIN = 0.01
_MOST_NODES = 16
_MOST_TAPS = 200


class _Writer:
    """Numbers become parameters, so that one compiled kernel serves for all values."""

    def __init__(self) -> None:
        self.parameters: dict[str, float] = {}
        self._delays: dict[float, str] = {}

    def _number(self, value: float) -> str:
        name = f"c{len(self.parameters)}"
        self.parameters[name] = float(value)
        return name

    def _state(self, index: int, delay: float) -> str:
        if delay and delay not in self._delays:
            self._delays[delay] = self._number(delay)
        return f"x{index}(t - {self._delays[delay]})" if delay else f"x{index}"

    def combination(self, delays: Floats, weights: Floats) -> str:
        """The sum of weights[k, i] x_i(t - delays[k])."""
        terms = (
            f"{self._number(weights[k, i])}*{self._state(i, delays[k])}" for k, i in np.argwhere(weights)
        )
        return _sum(terms)


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(terms) or "0"


def _amplitude_weights(block: Block) -> tuple[Floats, np.ndarray]:
    """z as a combination of delayed states: its integrals over the past by Gauss's rule."""
    root, _, (left,) = block.leading
    delays, weights = [0.0], [left]
    most = max(min(_MOST_NODES, _MOST_TAPS // (block.drift.matrices[1:].any(axis=1).sum() or 1)), 1)
    for delay, matrix in zip(block.drift.delays[1:], block.drift.matrices[1:], strict=True):
        nodes, shares = np.polynomial.legendre.leggauss(min(math.ceil(abs(root) * delay / 2) + 2, most))
        for age, share in zip(delay * (nodes + 1) / 2, shares, strict=True):
            delays.append(age)
            weights.append(share * delay / 2 * np.exp(root * (age - delay)) * (left @ matrix))
    return np.array(delays), np.array(weights)


def model_of(block: Block) -> Model:
    """Its states are those of the block, then the martingale."""
    writer, size, delays = _Writer(), block.drift.size, block.drift.delays
    noises, left = range(len(block.gains)), block.leading.left[0]
    kicks = [(j, i) for j in noises for i in range(size) if block.gains[j, :, i].any()]
    ages, weights = _amplitude_weights(block)
    definitions = {f"g{j}_{i}": writer.combination(delays, block.gains[j, :, i]) for j, i in kicks}
    for name, part in (("re", np.real), ("im", np.imag)):
        definitions[name] = writer.combination(ages, part(weights))
    for i in {i for _, i in kicks}:
        definitions[f"slope{i}"] = f"re*p{i} + im*q{i} + {PLAIN}*x{i}"
    projector = {
        f"{name}{i}": part(left[i]) for i in range(size) for name, part in (("p", np.real), ("q", np.imag))
    }
    equations = {
        f"x{i}": _sum(
            [writer.combination(delays, block.drift.matrices[:, i])]
            + [f"g{j}_{i}*w{j}" for j, state in kicks if state == i]
        )
        for i in range(size)
    }
    squares = _sum(f"x{i}*x{i}" for i in range(size))
    definitions["inverse"] = f"1/(re*re + im*im + {PLAIN}*({squares}) + 1e-300)"
    equations["martingale"] = _sum(
        f"({_sum(f'slope{i}*g{j}_{i}' for noise, i in kicks if noise == j)})*inverse*w{j}" for j in noises
    )
    return Model(
        equations,
        writer.parameters | projector,
        definitions=definitions,
        noise=[f"w{j}" for j in noises],
        signed=list(equations),
    )
