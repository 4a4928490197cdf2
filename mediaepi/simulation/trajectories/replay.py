"""Repeats a run to find what it did not keep: delayed values, further memory, and its end as a history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.model.history import Histories, Past, extended_past
from mediaepi.model.model import Model, delay_values, system_of
from mediaepi.model.pieces import Pieces, gauss_points
from mediaepi.simulation.trajectories.integration import solve

_LEAST_SHARE = 1 / 64  # of a run, whose steps are kept at first


@dataclass(frozen=True)
class Replay:
    """`values` has all states at the times `t`."""

    model: Model
    past: Past
    rtol: float
    atol: Sequence[float]
    t: Floats
    values: Floats

    def __call__(self, states: Sequence[int], times: Floats) -> Floats:
        """Each of these states at its row of times up to the end of the run, which may be negative."""
        values, before = np.empty(times.shape), times < 0
        rows = np.broadcast_to(np.array(states)[:, None], times.shape)
        values[before] = list(map(self.past.at, rows[before].tolist(), times[before].tolist()))
        again, place = self._again(times[~before])
        values[~before] = again[place, rows[~before]]
        return values

    @property
    def _may_change(self) -> bool:
        """Whether the history holds a user's function. Ours take many times at once."""
        return not all(hasattr(function, "many") for function in self.past.functions.values())

    def _again(self, times: Floats) -> tuple[Floats, Integers]:
        """The states at some times, and the place of each of these times among those."""
        wanted, place = np.unique(np.concatenate([self.t, times]), return_inverse=True)
        again = solve(self.model, self.past, wanted, self.rtol, self.atol)[0]
        if self._may_change and not np.array_equal(again[place[: len(self.t)]], self.values):
            raise ValueError(
                "a function in `history` has changed since this run, so its delayed values are lost; "
                "call simulate again"
            )
        return again, place[len(self.t) :]

    def for_model(self, model: Model) -> Replay:
        """The same run of a model that watches more."""
        if self._may_change:
            self._again(np.empty(0))
        past = extended_past(model, self.past)
        atol = [*self.atol, *[0.0] * (len(past.start) - len(self.atol))]
        return Replay(model, past, self.rtol, atol, self.t, solve(model, past, self.t, self.rtol, atol)[0])

    def as_history(self, jumps: Floats) -> Histories:
        system, end, tail = system_of(self.model), float(self.t[-1]), _Tail(self)
        shown = {
            name: _Earlier(tail, own) for name, own in zip(self.model.states, system.stages, strict=True)
        }
        hidden = {
            name: _Earlier(tail, (i,)) for i, name in enumerate(system.state_names) if name not in shown
        }
        return Histories(shown, hidden, tuple((np.union1d(self.past.breaks, jumps) - end).tolist()))

    def steps(self, span: float) -> list[Pieces]:
        """Each state over the last `span`, as exactly as the solver has it, with the end as t = 0."""
        end = self.t[-1]
        ends = np.frombuffer(
            solve(self.model, self.past, self.t, self.rtol, self.atol, end - span)[1].step_ends()
        )
        edges = np.unique(np.clip([end - span, *ends, end], 0, end) - end)
        times = gauss_points(edges)[0]
        again, place = self._again(np.clip(end + times.ravel(), 0, end))
        return [Pieces.through(edges, values.reshape(1, *times.shape)) for values in again[place].T]


class _Tail:
    """The end of a run. A long one has too many steps to keep, so it reaches back as far as it is read."""

    def __init__(self, replay: Replay) -> None:
        self.replay, self.length = replay, float(replay.t[-1])
        self._kept: tuple[float, list[Pieces]] = 0.0, []

    def back_to(self, t: float) -> list[Pieces]:
        span, pieces = self._kept
        if span < min(-t, self.length):
            span = max(-2 * t, 2 * delay_values(self.replay.model).max(initial=0), _LEAST_SHARE * self.length)
            self._kept = span, pieces = span, self.replay.steps(min(span, self.length))
        return pieces


@dataclass(frozen=True)
class _Earlier:
    """The sum of some states of a run, as a function of the time since its end."""

    tail: _Tail
    states: tuple[int, ...]

    def __call__(self, t: float) -> float:
        run, length = self.tail.replay, self.tail.length
        if t >= 0:
            return float(sum(run.values[-1, state] for state in self.states))
        if t < -length:
            return sum(run.past.at(state, t + length) for state in self.states)
        pieces = self.tail.back_to(t)
        return sum(pieces[state](t) for state in self.states)

    def many(self, times: Floats) -> Floats:
        values, within = np.empty(times.shape), (-self.tail.length <= times) & (times < 0)
        values[~within] = list(map(self, times[~within].tolist()))
        if within.any():
            pieces = self.tail.back_to(times[within].min())
            values[within] = sum(pieces[state].many(times[within])[0] for state in self.states)
        return values
