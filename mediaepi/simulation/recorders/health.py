"""The probe that every run has: which paths went negative or non-finite."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Integers
from mediaepi.compiler.stepper import LOWEST
from mediaepi.errors import Message, remedy
from mediaepi.model import graph
from mediaepi.model.graph import Node
from mediaepi.simulation.recorders.base import Batch, Probe, Setting, Shapes, Totals
from mediaepi.simulation.recorders.time_grid import Schedule


@lru_cache(maxsize=64)
def is_finite(*nodes: Node) -> Node:
    return graph.apply("eq", graph.total(node - node for node in nodes), 0)


class Health(NamedTuple):
    failed: Integers
    negative: Integers
    lowest: float


class HealthProbe(Probe):
    """A step only ever adds to a state, so one that turns non-finite stays so, and the end tells."""

    pools_paths = False

    def __init__(self, setting: Setting) -> None:
        self.values = (is_finite(*setting.system.states), LOWEST)
        self.schedule = Schedule.at(setting.clock, setting.clock.t_end)

    def shapes(self, paths: range) -> Shapes:
        return {"failed": ((len(paths),), bool), "negative": ((len(paths),), bool), "lowest": ((1,), float)}

    def absorb(self, totals: Totals, batch: Batch) -> None:
        finite, lowest = batch.by_path()[:, :, 0]
        span = slice(batch.first_path, batch.first_path + batch.paths)
        totals["failed"][span], totals["negative"][span] = finite == 0, lowest < 0
        totals["lowest"][0] = min(totals["lowest"][0], lowest.min())

    def merge(self, totals: Totals, part: Totals, paths: range) -> None:
        for flag in ("failed", "negative"):
            totals[flag][paths.start : paths.stop] = part[flag]
        totals["lowest"][0] = min(totals["lowest"][0], part["lowest"][0])

    def record(self, totals: Totals) -> Health:
        failed, negative = np.flatnonzero(totals["failed"]), np.flatnonzero(totals["negative"])
        return Health(failed, negative, float(totals["lowest"][0]))


def complaint(health: Health, paths: int) -> str:
    """One message for all that went wrong, or an empty one."""

    def some(numbers: Integers) -> str:
        shown = ", ".join(map(str, numbers[:3])) + ", ..." * (len(numbers) > 3)
        return f"{len(numbers)} of {paths} paths ({shown})"

    parts: list[str] = []
    if len(health.failed):
        parts.append(
            some(health.failed)
            + remedy(" went non-finite and are left out of the statistics{failed:; see .failed}. Try a ")
            + "smaller dt or weaker noise, and guard roots and logarithms, as in sqrt(max(I, 0))."
        )
    if len(health.negative):
        parts.append(
            f"{some(health.negative)} had a population go negative, down to {health.lowest:.3g}, and "
            + remedy("were not clipped{negative:; see .negative}. Try a smaller dt or noise that vanishes ")
            + "with the state, or list the state under `signed` if it may be negative."
        )
    return parts[0] + " " + parts[1] if len(parts) > 1 else Message(*parts)  # `join` would keep only the text
