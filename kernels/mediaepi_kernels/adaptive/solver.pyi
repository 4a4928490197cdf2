from collections.abc import Container, Sequence
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from mediaepi_kernels.adaptive.program import Program

Status = Literal["done", "undefined", "singular", "stiff", "crawling", "chattering", "endless", "bad jump"]

class Past(Protocol):
    """The history of a state is `before + slopes*t`, or `at(state, t)` if it is among `functions`."""

    @property
    def before(self) -> NDArray[np.float64]: ...
    @property
    def start(self) -> NDArray[np.float64]: ...
    @property
    def slopes(self) -> NDArray[np.float64] | None: ...
    @property
    def functions(self) -> Container[int]: ...
    @property
    def breaks(self) -> Sequence[float]: ...
    def at(self, state: int, t: float) -> float: ...

class Solver:
    """One run from t = 0."""

    log_from: float
    t: float
    h: float
    attempts: int
    steps: int

    def __init__(
        self,
        program: Program,
        parameters: Sequence[float],
        delays: Sequence[float],
        past: Past,
        rtol: float,
        atol: Sequence[float],
        most_firings: int,
    ) -> None: ...
    def run(self, times: NDArray[np.float64], out: NDArray[np.float64]) -> Status:
        """Fills `out` with the states at the ascending `times`."""

    def culprit(self) -> tuple[int, float, float]:
        """The state that made the run fail, with its value and slope."""

    def negatives(self) -> list[tuple[int, float, float]]:
        """The states that fell below zero by more than their error, with the lowest value and its time."""

    def firings(self) -> bytes:
        """Two doubles for each time that an event fired: its position, and the time."""

    def step_ends(self) -> bytes:
        """A double for the end of each step after `log_from`."""

    def lost(self) -> dict[int, float]:
        """The states that underflow set to zero, with the times. Empty if none could have grown again."""
