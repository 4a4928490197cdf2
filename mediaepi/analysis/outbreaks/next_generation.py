"""The next-generation matrix (van den Driessche and Watmough 2002), extended to delays.

Near the disease-free state the infected follow x' = (F - V) x, where F holds all transmission and V the
rest. With delays both act on the past, and become F(s) and V(s) on solutions that grow as exp(s t). Each
generation is then K(s) = (s + V(s))^-1 F(s) times the last, and R0 is the spectral radius of K(0). In a stage
of fixed length V(0) is singular, and K(0) is the limit.
"""

from functools import lru_cache

import numpy as np

from mediaepi.analysis.equilibria.kinks import smooth_side
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem
from mediaepi.analysis.equilibria.vector_field import CompiledMatrix, VectorField
from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.analysis.spectrum.rootfinding import rightmost
from mediaepi.arguments import Complexes, Floats
from mediaepi.errors import ModelError
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.expressions.graph import Node
from mediaepi.model.transmission import transmission
from mediaepi.numerics.tolerances import JUST_ABOVE_ZERO, LAST_DIGITS, NEGLIGIBLE, ROUNDING

# A rate of leaving a state, of 1 / the longest delay. Below it, 1 - exp(-rate tau) loses digits.
_SLOW = 1e-4
_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
_RADII = 8.0 ** -np.arange(1, 8)  # of 1 / the longest delay
_GROWTH_RATES = 2.0 ** np.arange(-6, 3)  # likewise
_NO_POLE = 1e-8  # the terms in 1/s on a circle, of the constant one


@lru_cache(maxsize=128)
def generation_nodes(field: VectorField) -> list[list[Node]]:
    """The rows of F and then of V; a column for each infected state, and then for each of `System.lags`."""
    system, infected = field.system, sorted(field.system.infections)
    new = [transmission(system)[i] for i in infected]
    leaving = [inflow - system.drift[i] for inflow, i in zip(new, infected, strict=True)]
    return jacobian([*new, *leaving], [*(system.states[i] for i in infected), *system.lag_nodes])


@lru_cache(maxsize=128)
def _table(field: VectorField) -> CompiledMatrix:
    system = field.system
    return CompiledMatrix(
        [system.states, system.parameters], list(map(system.steadied, generation_nodes(field)))
    )


class Generation:
    """F and V at the state x.

    Attributes:
        infected: The positions of the infected states.
        delays: Zero, and then those of the system.
        new, leaving: F and V, with a matrix for each delay.
    """

    def __init__(self, steady: SteadyStateProblem, x: Floats) -> None:
        field, self.infected = steady.field, sorted(steady.field.system.infections)
        self.names, size = [field.system.state_names[i] for i in self.infected], len(self.infected)
        self.delays = field.delays(steady.p)
        columns = np.zeros((2 * size, len(field.input_states)))
        columns[:, [*self.infected, *range(field.size, columns.shape[1])]] = _slopes(steady, x)
        matrices = field.by_delay(columns)[..., self.infected]
        if not np.isfinite(matrices).all():
            name = self.names[np.isfinite(matrices).all(axis=(0, 2)).argmin() % size]
            raise ModelError(
                f"the flows of {name} have no finite derivative at this state, so R0 is not defined"
            )
        self.new, self.leaving = np.split(matrices, 2, axis=1)
        self._largest = float(np.abs(matrices).max())
        self._rates = np.linalg.eigvals(self.leaving.sum(axis=0)).real
        self._longest = float(self.delays[matrices.any(axis=(1, 2))].max(initial=0.0))
        self._unit = 1 / self._longest if self._longest else float(np.abs(self._rates).max()) or 1.0

    @property
    def is_singular(self) -> bool:
        """Whether some state does not empty of itself."""
        return bool(self._rates.min() <= LAST_DIGITS * self._largest)

    def matrix(self) -> Floats:
        """K(0), among the states that transmit."""
        if self._rates.min() >= -LAST_DIGITS * self._largest:
            is_sound = not self.is_singular and not 0 < self._rates.min() * self._longest < _SLOW
            if not is_sound and (limit := self._limit()) is not None:
                return limit
            if not self.is_singular:
                return self._transmitting(np.linalg.solve(self.leaving.sum(axis=0), self.new.sum(axis=0)))
        raise ModelError(
            "R0 is not defined: even without new infections the infected states do not empty. "
            "Each needs a way out, and [infections] must hold all inflows of new infections"
        )

    def _transmitting(self, matrices: np.ndarray) -> np.ndarray:
        """The other columns are zero, so their rows have no part in the next generation."""
        states = self.new.any(axis=(0, 1))
        return matrices[..., states, :][..., states]

    def _at(self, s: Complexes | Floats) -> Complexes:
        ages = np.exp(-np.outer(s, self.delays))
        leaving = s[:, None, None] * np.eye(len(self.infected)) + np.tensordot(ages, self.leaving, 1)
        return self._transmitting(np.linalg.solve(leaving, np.tensordot(ages, self.new, 1)))

    def _limit(self) -> Floats | None:
        """By Cauchy's formula: the mean on a circle round 0 that has no pole inside it or near it."""
        for radius in self._unit * _RADII:
            values = self._at(radius * _CIRCLE)
            mean, *poles = (np.tensordot(_CIRCLE**order, values, 1) / len(_CIRCLE) for order in range(4))
            size = np.abs(mean)
            if spectral_radius(size + np.abs(poles).sum(axis=0) / _NO_POLE) <= 2 * spectral_radius(size):
                return mean.real
        return None

    def is_overdrawn(self, r0: float) -> bool:
        """Whether a case counts for less than none late in its course, so that discounting it raises R0."""
        if not (self.new[1:] < 0).any():
            return False
        discounted = np.linalg.eigvals(self._at(self._unit * _GROWTH_RATES)).real.max()
        return bool(discounted > (1 + NEGLIGIBLE) * r0 + ROUNDING)

    def last_mode(self) -> complex:
        """The rightmost root without new infections; -1 unless cases leave by their earlier number."""
        if not (np.einsum("dii->di", self.leaving[1:]) > 0).any():
            return -1
        linear = Linearisation(self.delays, -self.leaving)
        roots = rightmost(linear, len(self.infected) + 1)
        return complex(roots[np.abs(roots) > NEGLIGIBLE * linear.rate][0])

    def arrivals(self) -> Floats:
        """F summed up to each delay: the cases that have entered each state by then, less those that left."""
        is_past = self.delays <= (1 + ROUNDING) * self.delays[:, None]
        return np.tensordot(is_past, self.new, 1)


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def _slopes(steady: SteadyStateProblem, x: Floats) -> Floats:
    """Just beside x if a factor has no derivative there although its term has, as in I/(1 + sqrt(I))."""
    table = _table(steady.field)
    slopes = table(smooth_side(steady.field, x, steady.p, steady.signed), steady.p)
    if np.isfinite(slopes).all():
        return slopes
    empty = (x == 0) & ~steady.signed
    near, nearer = (table(np.where(empty, JUST_ABOVE_ZERO**power, x), steady.p) for power in (1, 2))
    with np.errstate(invalid="ignore"):
        has_settled = np.abs(near - nearer) <= ROUNDING * np.abs(near).max()
    return np.where(np.isfinite(slopes) | ~has_settled, slopes, nearer)
