"""Traces the cases of `[initial]` back to the susceptibles that they were.

The states may be in different units, and an infected state need not be people at all, as with a pathogen in
water. So each case is followed back through its stages, and conserved totals give the rates of exchange.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mediaepi.analysis.equilibria.conservation_laws import conserved
from mediaepi.analysis.equilibria.counters import untimed
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem, without_dust
from mediaepi.analysis.equilibria.vector_field import field_of
from mediaepi.arguments import Floats
from mediaepi.compiler.function import Function
from mediaepi.model.expressions import graph
from mediaepi.model.model import system_of
from mediaepi.model.system import System
from mediaepi.model.transmission import susceptibles
from mediaepi.numerics.tolerances import JUST_ABOVE_ZERO, NEGLIGIBLE, SMALL_STATE

_EQUAL = 1e-6  # of a flow, which is a difference of larger ones
_LEAST_UNIT = 50  # susceptibles lost for each case: more than this means that cases are in a larger unit


class Stage(NamedTuple):
    """An infected state.

    Attributes:
        sources: The susceptible states that its cases may have been in.
        donor: The state that they came from last.
        exchange: How many of the donor one case is, as far as the flow between them shows; 0 if it does not.
        is_sure: Whether that holds even if a conserved total has the donor and not this state.
    """

    sources: frozenset[int]
    donor: int
    exchange: float
    is_sure: bool = True


class FirstCases(NamedTuple):
    """Those of one state: the states that they may have been in, and their number in the first of these."""

    state: int
    sources: list[int]
    people: float


def first_cases(steady: SteadyStateProblem) -> Iterator[FirstCases]:
    flows = _Flows(steady)
    stages = flows.entries()
    while later := flows.next_stages(stages):
        stages |= later
    totals = flows.totals()
    for source in {min(stage.sources) for stage in stages.values()}:
        own = {state: stage for state, stage in stages.items() if min(stage.sources) == source}
        for state, weight in _weights(totals, source, own).items():
            if steady.origin[state] * weight > 0:
                sources = sorted({stages_with(flows.system, met)[0] for met in own[state].sources})
                yield FirstCases(state, sources, float(steady.origin[state] * weight))


def stages_with(system: System, state: int) -> tuple[int, ...]:
    """The stages of the state that this is one of. The first has the position of its name."""
    return next((stages for stages in system.stages if state in stages), (state,))


def _weights(totals: Floats, source: int, stages: dict[int, Stage]) -> dict[int, float]:
    """In the total that has weight 1 on the source. Where the totals leave one open, the flows decide."""
    weights, total = {source: 1.0}, np.zeros(totals.shape[1])
    for state in (source, *stages):
        if state != source:
            weights[state] = weights[stages[state].donor] * stages[state].exchange
        if totals[:, state].any():
            row, totals = _eliminated(totals, state)
            total = _difference(total, (total[state] - weights[state]) * row)
        elif total[state] > 0 or (
            state != source and total[stages[state].donor] and not stages[state].is_sure
        ):
            weights[state] = total[state]
    return {state: weights[state] for state in stages}


def _eliminated(totals: Floats, column: int) -> tuple[Floats, Floats]:
    """A combination of the rows with 1 in this column, and all those with 0."""
    best = np.abs(totals[:, column]).argmax()
    row, others = totals[best] / totals[best, column], np.delete(totals, best, axis=0)
    return row, _difference(others, np.outer(others[:, column], row))


def _difference(a: Floats, b: Floats) -> Floats:
    return without_dust(a - b, NEGLIGIBLE * np.abs(b))


class _Flows:
    """The model's flows, measured by emptying some states of a point that has a few cases of each kind."""

    def __init__(self, steady: SteadyStateProblem) -> None:
        self.steady, self.system = steady, untimed(system_of(steady.model).for_analysis)
        self.field, self.infected = field_of(self.system), sorted(self.system.infections)
        self.owners = self.field.input_states
        self.is_case = np.isin(self.owners, self.infected)
        cases = steady.origin[self.infected]
        point = steady.probe()
        point[self.infected] = SMALL_STATE * np.where(cases > 0, cases, cases[cases > 0].min())
        self.point = point[self.owners]
        self.is_present = np.arange(len(self.owners)) < self.field.size

    def _rates(self, inputs: Floats) -> Floats:
        """The drift of each state, and then its new infections."""
        return np.array(np.split(_rates(self.system)(inputs, self.steady.p), 2, axis=-1))

    def _contact(self, source: int) -> tuple[Floats, Floats]:
        """What the cases do to each state, and how many they infect, by meeting this source."""
        gone = self.owners == source
        points = self.point * np.array([np.ones(len(gone)), ~(gone & self.is_present), ~gone])
        without_cases = np.where(self.is_case, JUST_ABOVE_ZERO, points)
        drift, new = self._rates(np.vstack([points, without_cases]))
        by_cases = drift[:3] - drift[3:]
        # Cases that return after a delay hide the loss, unless the present source alone is emptied.
        effect = min(by_cases[0] - by_cases[1:], key=lambda effect: effect[source])
        return effect, _difference(new[0], new[2])

    def entries(self) -> dict[int, Stage]:
        """The states that new cases enter. An empty source is passed over if another is not empty."""
        contacts = {source: self._contact(source) for source in sorted(susceptibles(self.system))}
        uninfected = ~self.is_case[self.is_present] & ~self.system.adding_up
        stages = {}
        for state in self.infected:
            sources = [met for met, (effect, new) in contacts.items() if new[state] > 0 > effect[met]]
            if sources := [source for source in sources if self.steady.origin[source] > 0] or sources:
                effect, new = contacts[sources[0]]
                # Cases may also move susceptibles to another class, as by making them aware.
                losses = np.array([-effect[sources[0]], -effect[uninfected].sum()]) / new[new > 0].sum()
                is_share = 1 < losses[0] < _LEAST_UNIT  # The others who are infected never transmit.
                exchange = 1.0 if is_share or (np.abs(losses - 1) < _EQUAL).any() else losses[0]
                stages[state] = Stage(frozenset(sources), sources[0], exchange)
        return stages

    def next_stages(self, known: dict[int, Stage]) -> dict[int, Stage]:
        """The infected states that the known ones fill."""
        prompt = self.is_present & np.isin(self.owners, list(susceptibles(self.system)))
        empty = np.where(self.is_case, JUST_ABOVE_ZERO, self.point * ~prompt)  # nobody is infected now
        effects = self._rates(empty + np.diag(self.point * self.is_case))[0] - self._rates(empty)[0]
        donors, found = sorted(known, key=lambda donor: min(known[donor].sources)), {}
        for state in (state for state in self.infected if state not in known):
            # Each flow has a donor, and an input that drives it.
            flows = np.argwhere((effects[:, donors] < 0).T & (effects[:, state] > 0)).tolist()
            if flows:
                donor, driver = donors[flows[0][0]], flows[0][1]
                sources = frozenset().union(*(known[donors[other]].sources for other, _ in flows))
                found[state] = Stage(
                    sources, donor, *self._moves_people(donor, state, driver, effects[driver])
                )
        return found

    def _moves_people(self, donor: int, state: int, driver: int, effect: Floats) -> tuple[bool, bool]:
        """Whether they do, and whether that is sure. Shedding has a rate of its own, or a factor."""
        gain, loss = (set(graph.leaves([self.field.partial_nodes[i][driver]])) for i in (state, donor))
        rates, gains = gain.intersection(self.system.parameters), effect[self.infected]
        if rates and rates <= loss:
            return effect[state] <= -(1 + _EQUAL) * effect[donor], True
        is_handed_over = abs(gains.sum()) <= -_EQUAL * effect[donor]
        return is_handed_over and (not rates or (gains > 0).sum() > 1), False

    def totals(self) -> Floats:
        """The weights of those conserved totals of which no part is ever in transit."""
        steady, size = self.steady, self.field.size
        totals = conserved(self.field, steady.p, steady.typical, np.ones(size, dtype=bool))
        delayed = self.field.partials(self.point[:size], self.point[size:], steady.p)[:, 1 + size :]
        weights = np.hstack([totals.weights, totals.weights @ delayed * totals.carried(delayed)])
        for column in range(size, weights.shape[1]):
            if weights[:, column].any():
                weights = _eliminated(weights, column)[1]
        return weights[:, :size]


@lru_cache(maxsize=128)
def _rates(system: System) -> Function:
    new = [system.infections.get(state, graph.ZERO) for state in range(len(system.states))]
    return Function([[*system.states, *system.lag_nodes], system.parameters], [*system.drift, *new])
