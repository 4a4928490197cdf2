"""The curve that an equilibrium traces as parameters change."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from mediaepi import arguments
from mediaepi.analysis.equilibria import kinks
from mediaepi.analysis.equilibria.conservation_laws import ConservationLaws
from mediaepi.analysis.equilibria.equilibrium import Equilibrium, equilibrium_of
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem, flows, moved_to, with_fixed_start
from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.arguments import Floats, Range
from mediaepi.errors import ModelError, NumericalError, unknown
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional
from mediaepi.model.model import Model, check_names, check_values, require_model, system_of
from mediaepi.numerics.arclength import Limits, Point, begin, follow, turned
from mediaepi.numerics.tolerances import DIFFERENCE_STEP, HAIR, JUST_ABOVE_ZERO, NEGLIGIBLE, SMALL_STATE, TINY
from mediaepi.results import read_only

_EMPTY_STRIDE = 1e-5  # of the level at which its flows would balance: the stride of an empty population
_NEAR_KINK = 1e-4  # of the terms of a switch's condition
_VANISHED, _RUN_AWAY = 1e-60, 1e30  # of a state's size at the start
_SHORTEST_MEMORY = 1e-4  # of its length: a shorter one is stiff, and all but the present
_CLOSEST_IN_TRANSIT, _STILL = 1e-6, 1e-11  # of the parameter, and of its stride: a step that moves it less


def parameter_index(model: Model, name: str) -> int:
    if not isinstance(name, str) or name not in require_model(model).parameters:
        if dict(system_of(model).structure.parameters).get(str(name).partition("[")[0]):
            check_names(model, "parameter", [name])
        raise ModelError(unknown("parameter", name, model.parameters))
    return list(model.parameters).index(name)


def parameter_range(model: Model, name: str, ends: object) -> Range:
    parameter_index(model, name)
    low, high = arguments.interval(f"the range of {name}", ends)
    check_values(with_fixed_start(model), {name: np.array([low, high])})
    return low, high


def inner_range(model: Model, name: str, ends: Range) -> Range:
    """The range less a hair at 0 or at a bound, where a model often loses a flow or gains a total."""
    special, hair = (0.0, *model.bounds.get(name, ())), HAIR * (ends[1] - ends[0])
    return ends[0] + hair * (ends[0] in special), ends[1] - hair * (ends[1] in special)


def memory_range(steady: SteadyStateProblem, name: str, size: float) -> Range:
    """The values of a parameter of about this size that leave every memory some length."""
    system, value = steady.field.system, steady.model.parameters[name]
    spans = [m.spans[0] if m.kind == "erlang" else m.spans[1] - m.spans[0] for m in steady.field.memories]
    inputs = dict(zip(system.parameters, steady.p, strict=True))
    slopes = graph.evaluate(directional(spans, {system.names[name]: graph.ONE}), inputs)
    low, high = -np.inf, np.inf
    for span, slope in zip(graph.evaluate(spans, inputs), slopes, strict=True):
        if abs(slope) * size > NEGLIGIBLE * span:
            edge = value - span / slope + np.sign(slope) * _SHORTEST_MEMORY * min(size, abs(span / slope))
            low, high = (max(low, edge), high) if slope > 0 else (low, min(high, edge))
    return float(low), float(high)


class EquilibriumPath:
    """A `Curve` through an equilibrium. The unknowns are its states, then the parameters in `ranges`.

    Populations that are empty and have no inflow stay out of it, so a disease-free path runs straight
    through its thresholds. A path that heads for such a threshold ends there.
    """

    def __init__(self, seed: Equilibrium, ranges: Mapping[str, Range]) -> None:
        if seed._spare:
            raise ModelError(
                f"the equilibria are not isolated, even with the conserved totals held, so {seed!r} cannot "
                "be followed in a parameter; births and deaths, or waning immunity, would single one out"
            )
        self.seed, self.steady, self.names = seed, seed._steady.pivoted_at(seed._x), tuple(ranges)
        self.indices = [parameter_index(seed.model, name) for name in ranges]
        self.ranges = np.array(list(ranges.values()))
        x, signed = seed._x, self.steady.signed
        _, size, slopes = self.steady.field.steady(x, self.steady.p)
        flow = flows(x, size, slopes)
        self.active = signed | (x != 0) | (flow > 0)
        if (remembering := self.steady.field.remembering).any():  # A memory of the empty is empty too.
            probe = self.steady.probe() * self.active
            self.active &= ~remembering | (self.steady.moved(self._elsewhere()).recalled(probe) != 0)
        self.count = int(self.active.sum())
        natural = flow / np.where(np.diag(slopes) != 0, np.abs(np.diag(slopes)), np.inf)
        natural = np.where(natural > 0, natural, self.steady.typical)
        # A long stride can leap to a neighbouring curve, and `[initial]` may be far from them all.
        usual = self.steady.typical * np.where(
            x == 0, 1, np.clip(np.abs(x) / self.steady.typical, SMALL_STATE, 1)
        )
        floor = np.where(signed, 0.3 * np.maximum(natural, usual), _EMPTY_STRIDE * natural * (x == 0))
        self._floor, self._signed = floor[self.active], signed[self.active]
        self.start = np.concatenate([x[self.active], self.steady.p[self.indices]])
        self._totals_move = bool(len(self.steady.totals)) and self._weights_differ()

    def _elsewhere(self) -> Floats:
        p = self.steady.p.copy()
        p[self.indices] += 0.0137 * (self.ranges @ [0.6, 0.4] - p[self.indices])
        return p

    def _weights_differ(self) -> bool:
        p = self._elsewhere()
        own, other = self.steady.totals.weights, self._totals_at(p, self.steady.totals.pivots).weights
        return not np.allclose(own, other, rtol=NEGLIGIBLE, atol=0)

    def _totals_at(self, p: Floats, pivots: np.ndarray) -> ConservationLaws:
        totals = self.steady.moved(p).totals
        if len(totals) != len(pivots):
            raise ModelError(
                f"the model conserves a total only for special values of {' and '.join(self.names)}; "
                "start from another value"
            )
        return totals.with_pivots(pivots)

    def _moved(self, steady: SteadyStateProblem, p: Floats) -> SteadyStateProblem:
        return steady.moved(
            p, self._totals_at(p, steady.totals.pivots) if self._totals_move else steady.totals
        )

    def unpack(self, y: Floats) -> tuple[SteadyStateProblem, Floats]:
        x, p = np.zeros(len(self.active)), self.steady.p.copy()
        x[self.active], p[self.indices] = y[: self.count], y[self.count :]
        return self._moved(self.steady, p), x

    def equations(self, y: Floats) -> tuple[Floats, Floats]:
        steady, x = self.unpack(y)
        steady = steady.pivoted_at(x)
        residual, _, slopes = steady.equations(x)
        columns = [self._by_parameter(steady, x, k) for k in range(len(self.indices))]
        return residual[self.active], np.column_stack([slopes[:, self.active], *columns])[self.active]

    def _by_parameter(self, steady: SteadyStateProblem, x: Floats, k: int) -> Floats:
        index = self.indices[k]
        column = steady.field.by_parameter(index)(x, steady.p)
        if len(steady.totals):
            step = np.zeros(len(steady.p))
            step[index] = DIFFERENCE_STEP * (abs(steady.p[index]) or np.ptp(self.ranges[k]))
            above, below = (self._moved(steady, steady.p + sign * step).equations(x)[0] for sign in (1, -1))
            column[steady.totals.pivots] = (above - below)[steady.totals.pivots] / (2 * step[index])
        return column

    def stride(self, y: Floats) -> Floats:
        states = np.maximum(np.abs(y[: self.count]) * np.where(self._signed, 0.3, 0.6), self._floor)
        low, high = self.ranges.T
        values = y[self.count :]
        widths = high - low + np.abs(values - np.clip(values, low, high))
        near_zero = np.where((low > 0) | (high < 0), 0.0, widths / 200)
        return np.concatenate([states, np.minimum(widths / 20, 0.25 * np.abs(values) + near_zero)]) + TINY

    def linear(self, y: Floats) -> Linearisation:
        steady, x = self.unpack(y)
        return steady.linearise(x, check_kinks=False)

    @cached_property
    def _first_rate(self) -> float:
        return self.linear(self.start).rate

    def deflated(self, y: Floats) -> tuple[Linearisation, int]:
        """`linear` with the zero roots of the totals moved to the left, and how many could not be.

        A root that comes near such a zero loses half its digits. A pull of each total back to its value
        moves the zero alone, unless part of the total is in transit. The zeros of windows stay too.
        """
        steady, x = self.unpack(y)
        linear, totals = steady.linearise(x, check_kinks=False), steady.totals
        windows = steady.field.windows
        if not len(totals) or totals.in_transit(linear.matrices[1:]) or totals.weights[:, windows].any():
            return linear, steady.zero_roots
        matrices = linear.matrices.copy()
        matrices[0, totals.pivots] -= 0.618 * max(linear.rate, self._first_rate) * totals.weights
        return Linearisation(linear.delays, matrices), len(windows)

    def equilibrium(self, y: Floats) -> Equilibrium:
        steady, x = self.unpack(y)
        steady.model = moved_to(steady.model, dict(zip(self.names, y[self.count :].tolist(), strict=True)))
        return equilibrium_of(steady, np.where(steady.signed, x, np.maximum(x, 0)))

    def columns(self, states: Floats) -> dict[str, Floats]:
        """The states that users see, by name, from a row of the active ones for each point."""
        x = np.zeros((len(states), len(self.active)))
        x[:, self.active] = states
        return dict(zip(self.steady.model.states, map(read_only, self.steady.shown(x).T.copy()), strict=True))

    def place(self, y: Floats) -> str:
        return ", ".join(f"{name} = {v:.8g}" for name, v in zip(self.names, y[self.count :], strict=True))

    def kink(self, y: Floats) -> str | None:
        """The description of a kink beside y."""
        steady, x = self.unpack(y)
        near = kinks.switching(
            steady.field, np.where(x == 0, JUST_ABOVE_ZERO, x), steady.p, within=_NEAR_KINK
        )
        return kinks.describe(steady.field, near[0][0]) if near else None

    def has_left(self, y: Floats) -> bool:
        """Whether a population is negative, or a state has all but vanished or run away."""
        states, first = y[: self.count], np.abs(self.start[: self.count])
        negative = (states < -0.01 * self._floor) & ~self._signed
        vanished = np.abs(states) + self._floor < _VANISHED * first
        return bool((negative | vanished | (np.abs(states) > _RUN_AWAY * (first + self._floor))).any())

    def _onwards(self, first: Point, limits: Limits) -> Iterator[Point]:
        last, still = first, 0
        # Nearer to a threshold, its root cannot be told from the zero of a total in transit.
        closest = _CLOSEST_IN_TRANSIT if self.deflated(first.y)[1] else HAIR
        try:
            for point in follow(self, first, limits):
                if self.has_left(point.y):
                    return
                yield point
                # Towards a threshold the states shrink by a factor each step, and the parameter converges.
                shares = np.abs((point.y - last.y) / self.stride(last.y))
                moved = abs(point.y[-1] - last.y[-1]) > closest * abs(last.y[-1]) and shares[-1] > _STILL
                full = shares.max() > 0.05
                still, last = 0 if moved else still + full, point
                if still == 3:
                    return
        except NumericalError as error:
            if (kink := self.kink(last.y)) is None:
                raise NumericalError(f"{error} at {self.place(last.y)}") from None
            warnings.warn(f"{kink} at {self.place(last.y)}, where the equilibrium ends", stacklevel=2)

    def trace(self, ends: Range) -> list[Point]:
        """Points both ways from the seed, which lies within `ends`, as far as the path stays there."""
        first, limits = begin(self, self.start), {-1: ends}
        first.y[-1] = np.clip(first.y[-1], *ends)
        ahead = list(self._onwards(first, limits))
        if ahead and ahead[-1] is first:
            return [first, *ahead]
        behind = [turned(point) for point in self._onwards(turned(first), limits)]
        return [*reversed(behind), first, *ahead]

    def reach(self, value: float) -> Point | None:
        """Where the path, setting out towards this value of its parameter, arrives there; if it does."""
        first = begin(self, self.start)
        own = self.start[-1]
        first.y[-1] = own
        ends = (min(own, value), max(own, value))
        points = list(self._onwards(first if value > own else turned(first), {-1: ends}))
        return points[-1] if points and points[-1].y[-1] == value else None
