"""The exponent of one block to a tolerance, by refining the worst of the step, the length and the paths."""

from __future__ import annotations

import math
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from mediaepi.analysis.stochastic.irreducible_blocks import Block
from mediaepi.analysis.stochastic.lyapunov_paths import MOST_BATCHES, LyapunovPaths
from mediaepi.arguments import Floats
from mediaepi.errors import NumericalError
from mediaepi.numerics.tolerances import NEGLIGIBLE
from mediaepi.parallel.pool import Pool
from mediaepi_kernels.codegen.tape import LANES

_DEFAULT_SHARE = 3e-3  # the error to reach: of the exponent's size plus the noise's intensity
_FIRST_BATCHES = 4
_MOST_PATH_STEPS, _MOST_PATH_STEPS_ON_REQUEST = 4e9, 1e11
_SIGNIFICANT = 2.5  # standard errors
_CLEAR_SIGN = 6
_LEAST_PACE = 3e-4  # of the leading root


class Mean(NamedTuple):
    value: float
    error: float

    @staticmethod
    def of(samples: Floats, control: Floats) -> Mean:
        """Less what `control`, whose true mean is zero, explains."""
        centred = control - control.mean()
        slope = np.clip((centred * samples).sum() / ((centred**2).sum() or 1.0), 0, 1.5)
        rest = samples - slope * control
        return Mean(float(rest.mean()), float(rest.std(ddof=2) / math.sqrt(len(rest))))

    def less(self, other: Mean) -> Mean:
        return Mean(self.value - other.value, math.hypot(self.error, other.error))

    def times(self, factor: float) -> Mean:
        return Mean(self.value * factor, self.error * factor)

    @property
    def certain(self) -> float:
        """The size that chance does not explain."""
        return max(abs(self.value) - _SIGNIFICANT * self.error, 0.0)


class Level(NamedTuple):
    """The run at one step size. `spread` is the variance that log N gains in unit time."""

    dt: float
    rate: Mean
    transient: Mean
    spread: float


class ExponentEstimate(NamedTuple):
    """`levels` run from coarse to fine. `goal` is the error that was aimed at."""

    value: float
    error: float
    goal: float
    levels: tuple[Level, ...]


class _Run:
    """The batches at one step size and length."""

    def __init__(self, paths: LyapunovPaths, pool: Pool) -> None:
        self._paths, self._pool = paths, pool
        self._step_error = pool.submit(paths.step_error)
        self._batches: list[Future[Floats]] = []

    def extend(self, batches: int) -> None:
        for batch in range(len(self._batches), batches):
            self._batches.append(self._pool.submit(self._paths.run, batch))

    def level(self) -> Level:
        """The first quarter is dropped. A transient shows as a change of rate, or as norms that disagree."""
        marks, span = np.dstack([b.result() for b in self._batches]), self._paths.quarter * self._paths.dt
        weighted, plain, martingale = np.diff(marks, axis=1) / span
        change = np.array([[1], [-0.5], [-0.5]]) / 2
        transient = Mean.of((weighted * change).sum(axis=0), (martingale * change).sum(axis=0))
        hidden = Mean.of((plain - weighted)[1:].mean(axis=0), np.zeros(marks.shape[-1]))
        return Level(
            self._paths.dt,
            # Under weak noise the step's error is nearly all that of the drift, which is known.
            Mean.of(weighted.mean(axis=0) - self._step_error.result(), martingale.mean(axis=0)),
            hidden if hidden.certain > abs(transient.value) else transient,
            float(weighted.var(axis=1).mean() * span),
        )


class Estimator:
    """Paths are numbered and batches run whole, so the result does not depend on the threads."""

    def __init__(self, block: Block, seed: int, pool: Pool) -> None:
        self._block, self._seed, self._pool = block, seed, pool
        root, delays = block.leading.root, block.drift.delays
        self._floor = _LEAST_PACE * max(
            abs(root), 0.1 * block.drift.rate * (root == 0 and block.intensity == 0)
        )
        pace = max(abs(root.real) + block.intensity, self._floor)
        gaps = [gap for gap in root.real - block.roots.real if gap > NEGLIGIBLE * abs(root)]
        settling = min(10 / gaps[0], 100 / pace) if gaps else 0
        rate = max(
            block.drift.rate * block.drift.matrices.any(), abs(root), 10 * block.intensity, self._floor
        )
        dt = 0.5 / rate
        # A delay of whole steps needs no interpolation, whose error would change erratically with the step.
        self._coarsest = delays[-1] / math.ceil(delays[-1] / dt) if delays[-1] > dt / 4 else dt
        self._quarter = math.ceil(max(3 / pace, settling, 8 * delays[-1]) / self._coarsest)
        self._halvings, self._batches = 0, _FIRST_BATCHES
        self._runs: dict[tuple[int, int], _Run] = {}

    def _path_steps(self) -> float:
        return 7 * 2**self._halvings * 4 * self._quarter * self._batches * LANES

    def _levels(self) -> list[Level]:
        keys = [(self._halvings + extra, self._quarter) for extra in range(3)]
        for key in reversed(keys):
            if key not in self._runs:
                seed = int(np.random.SeedSequence([self._seed, *key]).generate_state(1, np.uint64)[0])
                paths = LyapunovPaths(self._block, self._coarsest / 2 ** key[0], key[1] << key[0], seed)
                self._runs[key] = _Run(paths, self._pool)
            self._runs[key].extend(self._batches)
        with np.errstate(invalid="ignore"):
            return [self._runs[key].level() for key in keys]

    def estimate(self, tolerance: float | None, *, sign_only: bool = False) -> ExponentEstimate:
        """Stops short of the goal if the work is too great. `sign_only` stops once the sign is clear."""
        budget, best = _MOST_PATH_STEPS if tolerance is None else _MOST_PATH_STEPS_ON_REQUEST, None
        while self._path_steps() <= budget and self._batches <= MOST_BATCHES:
            coarse, middle, fine = levels = self._levels()
            # For order 1 both are the step's error, and for order 2 they exceed it.
            changes = fine.rate.less(middle.rate), fine.rate.less(coarse.rate).times(1 / 3)
            bias = max(changes, key=lambda change: abs(change.value))
            error = math.hypot(fine.rate.error, bias.value, fine.transient.value)
            if not np.isfinite([level.rate for level in levels]).all():
                self._halvings += 1
                continue
            goal = tolerance or _DEFAULT_SHARE * max(abs(fine.rate.value) + fine.spread, self._floor)
            best = ExponentEstimate(fine.rate.value, error, goal, tuple(levels))
            if error <= goal or (sign_only and abs(best.value) > _CLEAR_SIGN * error):
                break
            self._refine(fine, bias, goal)
        if best is None:
            raise NumericalError(
                "the linearised equation is too stiff to measure: it needs steps below "
                f"{self._coarsest / 4:.2g} over a time of {4 * self._quarter * self._coarsest:.2g}. "
                "If the noise is weak, use roots or amplitude_equation"
            )
        return best

    def _refine(self, fine: Level, bias: Mean, goal: float) -> None:
        if max(bias.certain, fine.transient.certain) == 0 and fine.rate.error > goal / 5:
            self._batches *= 4 if fine.rate.error > goal else 2
        elif (bias.certain, abs(bias.value)) >= (fine.transient.certain, abs(fine.transient.value)):
            self._halvings += 1
        else:
            self._quarter *= 3
