from collections.abc import Callable, Container, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.adaptive.program import Program

Status = Literal["done", "undefined", "singular", "stiff", "crawling", "chattering"]

class Solver:
    """One run from t = 0.

    `before` is the history of each state, but for the states in `functions` it is `history(state, t)`.
    """

    t: float
    h: float
    attempts: int
    steps: int

    def __init__(
        self,
        program: Program,
        parameters: Sequence[float],
        delays: Sequence[float],
        before: Sequence[float],
        start: Sequence[float],
        functions: Container[int],
        history: Callable[[int, float], float],
        rtol: float,
        atol: Sequence[float],
    ) -> None: ...
    def run(self, times: NDArray[np.float64], out: NDArray[np.float64]) -> Status:
        """Fills `out` with the states at the ascending `times`."""

    def culprit(self) -> tuple[int, float, float]:
        """The state that made the run fail, with its value and slope."""

    def negatives(self) -> list[tuple[int, float, float]]:
        """The states that fell below zero by more than their error, with the lowest value and its time."""

    def lost(self) -> dict[int, float]:
        """The states that underflow set to zero, with the times. Empty if none could have grown again."""
