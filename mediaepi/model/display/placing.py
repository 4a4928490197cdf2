"""Puts the states of a diagram on a grid. A cell is column + 1j*row, and the main chain lies in row 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pair = tuple[int, int]
Points = NDArray[np.complex128]

# What a layout costs, in lengths of one cell.
_CROSSING, _THROUGH_A_BOX, _BACKWARDS, _UPRIGHT, _SLANTED, _OFF_THE_CHAIN = 2.0, 4.0, 2.5, 0.7, 0.3, 0.05
_TEMPERATURES = (0, 1.5, 1.2, 1, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0, 0)
_MOST_TRIALS, _STATES_IN_ALL_TRIALS = 6, 40


def returning(pairs: Sequence[Pair]) -> set[Pair]:
    """The flows that close a circle with those written before them."""
    later: dict[int, set[int]] = {state: {state} for pair in pairs for state in pair}
    found = set()
    for source, target in pairs:
        if source in later[target]:
            found.add((source, target))
            continue
        for own in later.values():
            own |= later[target] if source in own else set()
    return found


def _main_chain(onward: Sequence[Pair]) -> list[int]:
    """The longest. Among equals, a state that collects from many is better placed beside the chain."""
    chains = {state: [state] for pair in onward for state in pair}
    for _ in chains:
        for source, target in onward:
            chains[target] = max(chains[target], [*chains[source], target], key=len)
    sources = [target for _, target in onward]
    return max(chains.values(), key=lambda chain: (len(chain), -sources.count(chain[-1])), default=[0])


def on_grid(count: int, pairs: Sequence[Pair]) -> Points:
    """Anneals the places of the states beside the main chain, by drawing each from all free cells in turn."""
    back = returning(pairs)
    onward = [pair for pair in pairs if pair not in back]
    chain = _main_chain([pair for pair in onward if pair[::-1] not in back] or onward)
    others = [state for state in range(count) if state not in chain]
    # How much each wants to point to the right. Two states that exchange may well stand above each other.
    weights = {pair: 0.3 if pair[::-1] in back else 1.0 for pair in onward}
    reach = min(len(others), 2 + len(others) // 8)
    grid = np.add.outer(np.arange(-reach, len(chain) + reach), 1j * np.arange(-reach, reach + 1)).ravel()
    random, trials = np.random.default_rng(0), []
    for trial in range(min(_MOST_TRIALS, _STATES_IN_ALL_TRIALS // max(len(others), 1)) or 1):
        cells = np.full(count, np.nan, dtype=complex)
        cells[chain] = range(len(chain))
        for temperature in _TEMPERATURES if trial else (0, 0, 0) if len(others) <= 20 else _TEMPERATURES:
            for state in others:
                cells[state] = np.nan
                free = grid[~np.isin(grid, cells)]
                costs = _costs(state, free, cells, weights)
                cells[state] = free[np.argmin(costs - temperature * random.gumbel(size=len(free)))]
        trials.append((_total(others, cells.copy(), weights), cells))
    return min(trials, key=lambda trial: round(trial[0], 6))[1]


def _total(states: Sequence[int], cells: Points, weights: dict[Pair, float]) -> float:
    total = 0.0
    for state in states:
        own, cells[state] = cells[[state]], np.nan
        total += _costs(state, own, cells, weights)[0]
    return total


def _costs(state: int, free: Points, cells: Points, weights: dict[Pair, float]) -> NDArray[Any]:
    """Of each free cell for one state, among those that are placed."""
    is_placed = ~np.isnan(cells)
    rest = np.array([pair for pair in weights if is_placed[list(pair)].all()], dtype=int).reshape(-1, 2)
    starts, ends, here = cells[rest[:, 0]], cells[rest[:, 1]], free[:, None]
    costs = _OFF_THE_CHAIN * (np.abs(free.imag) + (free.imag > 0) / 2)
    costs += _THROUGH_A_BOX * _passes(starts, ends, here).sum(axis=1)
    for (source, target), weight in weights.items():
        other = target if state == source else source
        if state not in (source, target) or not is_placed[other]:
            continue
        there = cells[other]
        step = there - free if state == source else free - there
        costs += np.abs(step) + _SLANTED * (step.real * step.imag != 0)
        costs += weight * (_BACKWARDS * (step.real < 0) + _UPRIGHT * (step.real == 0))
        costs += _THROUGH_A_BOX * _passes(here, there, cells[is_placed]).sum(axis=1)
        apart = _side(here, there, starts) * _side(here, there, ends) < 0
        costs += _CROSSING * (apart & (_side(starts, ends, here) * _side(starts, ends, there) < 0)).sum(
            axis=1
        )
    return costs


def _side(start: Any, end: Any, point: Any) -> Any:
    return ((point - start) * np.conj(end - start)).imag


def _passes(start: Any, end: Any, point: Any) -> Any:
    seen = (point - start) / (end - start)
    return (np.abs(seen.real - 0.5) < 0.49) & (np.abs(seen.imag * np.abs(end - start)) < 0.3)
