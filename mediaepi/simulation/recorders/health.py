"""The probe that every run has: which paths went negative or non-finite, and which landed on zero."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mediaepi.arguments import Integers
from mediaepi.compiler.binomial import OVERDRAWN, overdrafts
from mediaepi.compiler.jumps import ENDLESS, MISCOUNTED, miscounts
from mediaepi.compiler.stepper import LOWEST, has_landed
from mediaepi.compiler.walls import possible_walls
from mediaepi.errors import Message, NumericalError, remedy
from mediaepi.model.expressions import limits
from mediaepi.model.expressions.graph import Node
from mediaepi.model.language.events import Event, endless, miscount
from mediaepi.model.language.flows import overdraft
from mediaepi.model.system import System
from mediaepi.results import Named, read_only
from mediaepi.simulation.recorders.base import Batch, Probe, Setting, Shapes, Totals
from mediaepi.simulation.recorders.time_grid import Schedule

_OF_THE_STEP = "_a_shorter_step_may_cope"


class Health(NamedTuple):
    failed: Integers
    negative: Integers
    lowest: float
    reached_zero: dict[str, Integers]


class HealthProbe(Probe):
    """A step only ever adds to a state, so one that turns non-finite stays so, and the end tells."""

    pools_paths = False

    def __init__(self, setting: Setting, walls: tuple[int, ...]) -> None:
        self._faults = faults_of(setting.system)
        self.values = [setting.is_sound, LOWEST, *map(has_landed, walls), *self._faults]
        self._landings = {f"landed{wall}": possible_walls(setting.system)[wall].name for wall in walls}
        self._flags = ("failed", "negative", *self._landings)
        self.schedule = Schedule.at_end(setting.clock)

    def shapes(self, paths: range) -> Shapes:
        return {**dict.fromkeys(self._flags, ((len(paths),), bool)), "lowest": ((1,), float)}

    def absorb(self, totals: Totals, batch: Batch) -> None:
        finite, lowest, *landed = batch.by_path()[:, :, 0]
        for error in reversed(self._faults.values()):
            if (marks := landed.pop()).any():
                raise error(int(marks.max()) - 1)
        span = slice(batch.first_path, batch.first_path + batch.paths)
        for flag, raised in zip(self._flags, [finite == 0, lowest < 0, *landed], strict=True):
            totals[flag][span] = raised
        totals["lowest"][0] = min(totals["lowest"][0], lowest.min())

    def merge(self, totals: Totals, part: Totals, paths: range) -> None:
        for flag in self._flags:
            totals[flag][paths.start : paths.stop] = part[flag]
        totals["lowest"][0] = min(totals["lowest"][0], part["lowest"][0])

    def filled(self, totals: Totals, paths: int) -> Totals:
        return totals | {flag: totals[flag][:paths] for flag in self._flags}

    def record(self, totals: Totals) -> Health:
        failed, negative = np.flatnonzero(totals["failed"]), np.flatnonzero(totals["negative"])
        landed = {name: np.flatnonzero(totals[flag]) for flag, name in self._landings.items()}
        return Health(failed, negative, float(totals["lowest"][0]), landed)


@lru_cache(maxsize=64)
def faults_of(system: System) -> dict[Node, Callable[[int], Exception]]:
    """The marks that end a run, each with the error for the position that it holds."""
    found: dict[Node, Callable[[int], Exception]] = {}
    if system.events:
        found[ENDLESS] = lambda position: _endless(system.events[position])
    if pairs := miscounts(system):
        found[MISCOUNTED] = lambda position: miscount(*pairs[position])
    if (people := system.people) and overdrafts(system, people):
        found[OVERDRAWN] = lambda position: overdraft(people.flows[position], system.state_names)
    return found


def _endless(event: Event) -> NumericalError:
    often = f"more than {limits.FIRINGS_A_STEP:,} times in one step"
    if event.trigger == "when":
        return NumericalError(endless([event.name], "at one step"))
    advice = remedy("take a smaller {dt:dt}, or write it as a flow")
    error = NumericalError(f"the event {event.name} fires {often}; " + advice)
    vars(error)[_OF_THE_STEP] = True
    return error


def is_fault_of_the_step(error: NumericalError) -> bool:
    return _OF_THE_STEP in vars(error)


def reached_zero(paths: Mapping[str, Integers]) -> Mapping[str, Integers]:
    """As a result holds them."""
    return Named("population with square-root noise", {name: read_only(paths[name]) for name in paths})


def cure_for_failures(system: System) -> str:
    cure = "Try a smaller dt or weaker noise, and see that no root or logarithm is given a negative number"
    if system.people:
        cure = "See that the rate of no flow turns negative, divides by 0 or grows without bound"
    return cure + (", and that the rate of no event turns negative." if system.has_random_events else ".")


def complaint(health: Health, paths: int, system: System) -> str:
    """One message for all that went wrong, or an empty one."""

    def some(numbers: Integers) -> str:
        shown = ", ".join(map(str, numbers[:3])) + ", ..." * (len(numbers) > 3)
        return f"{len(numbers)} of {paths} paths ({shown})"

    parts: list[str] = []
    if len(health.failed):
        fault = remedy(" went non-finite and are left out of the statistics{failed:; see .failed}. ")
        parts.append(some(health.failed) + fault + cure_for_failures(system))
    if len(health.negative):
        parts.append(
            f"{some(health.negative)} had a population go negative, down to {health.lowest:.3g}, and "
            + remedy("were not clipped{negative:; see .negative}. Try a smaller dt, make its outflows ")
            + "and its noise vanish with it, as in gamma*I and sqrt(I)*xi, or list it under `signed` if it "
            + "may be negative."
        )
    return parts[0] + " " + parts[1] if len(parts) > 1 else Message(*parts)  # `join` would keep only the text
