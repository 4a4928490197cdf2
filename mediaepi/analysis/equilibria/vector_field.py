"""The drift of a model and its first derivatives, compiled once for all values of the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from mediaepi.analysis.equilibria.transit import in_transit
from mediaepi.arguments import Floats
from mediaepi.compiler.function import Function
from mediaepi.errors import ModelError
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional, jacobian
from mediaepi.model.expressions.functions import delayed
from mediaepi.model.expressions.graph import TIME, ZERO, Node, apply
from mediaepi.model.language.events import refuse_events
from mediaepi.model.system import System


class CompiledMatrix:
    """A compiled matrix of expressions. Entries that are identically zero cost nothing."""

    def __init__(self, inputs: Sequence[Sequence[Node]], rows: Sequence[Sequence[Node]]) -> None:
        entries = [node for row in rows for node in row]
        self._shape = (len(rows), len(rows[0]))
        self._places = np.array([i for i, node in enumerate(entries) if node is not ZERO] or [0])
        self._function = Function(inputs, [entries[i] for i in self._places])

    def __call__(self, *groups: Floats) -> Floats:
        values = self._function(*groups)
        dense = np.zeros((*values.shape[:-1], self._shape[0] * self._shape[1]))
        dense[..., self._places] = values
        return dense.reshape(*values.shape[:-1], *self._shape)


def gross(roots: Sequence[Node]) -> list[Node]:
    """Each root with its terms added by absolute value: the yardstick for 'this sum is zero'."""
    moving = graph.of_states(roots)
    sizes: dict[Node, Node] = {}
    for node in graph.walk(roots):
        parts = [sizes[arg] for arg in node.args]
        if node not in moving or node.op not in ("add", "sub", "neg", "mul", "div"):
            sizes[node] = apply("abs", node)
        elif node.op == "mul":
            sizes[node] = parts[0] * parts[1]
        elif node.op == "div":
            sizes[node] = parts[0] / apply("abs", node.args[1])
        else:
            sizes[node] = graph.total(parts)
    return [sizes[root] for root in roots]


class VectorField:
    """Functions of states `x` and parameters `p`, with any leading axes. "Steady" means x(t - delay) = x.

    A window's equation, W' = (x(t - a) - x(t - b))/(b - a), would let it rest at any value. So all that is
    steady comes from `resting`, and the true linearisation has a spurious zero root for each window.

    Attributes:
        memories: Those of `erlang` and `window` that are not held.
        remembering: Their states.
        windows: The positions of those of `window`.
    """

    def __init__(self, system: System, drift: Sequence[Node] | None = None) -> None:
        self.system, self.drift = system, system.drift if drift is None else tuple(drift)
        self.size, held = len(system.states), system.structure.held
        self.memories = [m for m in system.memories if m.kind != "total" and m.states[0] not in held]
        self.remembering = np.isin(np.arange(self.size), [i for m in self.memories for i in m.states])
        self.windows = [m.states[0] for m in self.memories if m.kind == "window"]
        self.lag_nodes = system.lag_nodes
        self.lag_states = np.array([lag.state for lag in system.lags], dtype=np.intp)
        self.lag_delays = np.array([lag.delay for lag in system.lags], dtype=np.intp)
        self.input_states = np.append(np.arange(self.size), self.lag_states)  # for each state, then each lag
        self._inputs = [system.states, system.parameters]
        self._by_parameter: dict[int, Function] = {}

    @cached_property
    def resting(self) -> VectorField:
        """With each window as a fading memory of the same mean age.

        It has the equilibria of the model, and holds as many people in transit, but has other roots.
        """
        drift = list(self.drift)
        for memory in (memory for memory in self.memories if memory.kind == "window"):
            (newest, oldest), own = memory.spans, self.system.states[memory.states[0]]
            (of,) = graph.without_dots(self.system.without_noise([memory.of]))
            drift[own.value] = 2 / (oldest - newest) * (delayed(memory.name, of, TIME - newest) - own)
        return self if tuple(drift) == self.drift else VectorField(self.system, drift)

    @cached_property
    def steady_drift(self) -> list[Node]:
        return self.system.steadied(self.resting.drift)

    def recalled(self, x: Floats, p: Floats) -> Floats:
        """x with each memory equal to what it remembers."""
        return self._recalled(x, p) if self.memories else x

    @cached_property
    def _recalled(self) -> Function:
        system, values = self.system, dict[Node, Node]()
        for memory in self.memories:
            of = graph.without_dots(system.steadied(system.without_noise([memory.of])))
            values |= dict.fromkeys(map(graph.state, memory.states), graph.substitute(of, values)[0])
        return Function(self._inputs, [values.get(state, state) for state in system.states])

    @cached_property
    def _gross(self) -> list[Node]:
        return gross(self.steady_drift)

    @cached_property
    def _steady(self) -> CompiledMatrix:
        slopes = jacobian(self.steady_drift, self.system.states)
        rows = zip(self.steady_drift, self._gross, slopes, strict=True)
        return CompiledMatrix(self._inputs, [[rate, size, *row] for rate, size, row in rows])

    def steady(self, x: Floats, p: Floats) -> tuple[Floats, Floats, Floats]:
        """The steady drift, the gross size of its terms, and its Jacobian."""
        table = self._steady(x, p)
        return table[..., 0], table[..., 1], table[..., 2:]

    @cached_property
    def gross_jacobian(self) -> CompiledMatrix:
        return CompiledMatrix(self._inputs, jacobian(self._gross, self.system.states))

    def by_parameter(self, index: int) -> Function:
        """The derivative of the steady drift by one parameter."""
        if index not in self._by_parameter:
            slopes = directional(self.steady_drift, {self.system.parameters[index]: graph.ONE})
            self._by_parameter[index] = Function(self._inputs, slopes)
        return self._by_parameter[index]

    @cached_property
    def partial_nodes(self) -> list[list[Node]]:
        """Rows by equation; columns by state, then by lag."""
        return jacobian(self.drift, [*self.system.states, *self.lag_nodes])

    @cached_property
    def partials(self) -> CompiledMatrix:
        """Of (x, lagged values, p): a column of the drift, then those of `partial_nodes`."""
        return self._with_slopes(self.drift, self.partial_nodes)

    @cached_property
    def transit(self) -> CompiledMatrix | None:
        """As `partials`, for what `in_transit` gives."""
        if (held := in_transit(self.system, self.resting.drift)) is None:
            return None
        return self._with_slopes(held, jacobian(held, [*self.system.states, *self.lag_nodes]))

    def _with_slopes(self, values: Sequence[Node], slopes: list[list[Node]]) -> CompiledMatrix:
        rows = [[value, *row] for value, row in zip(values, slopes, strict=True)]
        return CompiledMatrix([self.system.states, self.lag_nodes, self.system.parameters], rows)

    @cached_property
    def delays(self) -> Function:
        """Of p: zero, then the system's delays."""
        return Function([self.system.parameters], [ZERO, *self.system.delays])

    @cached_property
    def delay_names(self) -> list[str]:
        """The parameters that enter a delay, or the length of a memory."""
        return self.system.parameters_in([*self.system.delays, *(x for m in self.memories for x in m.spans)])

    def by_delay(self, columns: Floats) -> Floats:
        """Columns by state and lag, as a matrix by state for each of `delays`."""
        matrices = np.zeros((len(self.system.delays) + 1, len(columns), self.size), dtype=columns.dtype)
        matrices[0] = columns[:, : self.size]
        matrices[self.lag_delays + 1, :, self.lag_states] = columns[:, self.size :].T
        return matrices

    def leaf_values(self, x: Floats, p: Floats) -> dict[Node, float]:
        """For `graph.evaluate`, at a steady state."""
        leaves = (*self.system.states, *self.lag_nodes, *self.system.parameters)
        return dict(zip(leaves, (*x, *x[self.lag_states], *p), strict=True))


@lru_cache(maxsize=128)
def field_of(system: System) -> VectorField:
    refuse_events(system.certain_events, "the model has no equilibria to analyse")
    if system.depends_on_time:
        rates = zip(system.state_names, system.drift, strict=True)
        name = next(name for name, rate in rates if TIME in graph.leaves([rate]))
        raise ModelError(
            f"the equation for {name} depends on t, so the model has no equilibria to analyse; "
            "replace the term in t by a parameter"
        )
    return VectorField(system)
