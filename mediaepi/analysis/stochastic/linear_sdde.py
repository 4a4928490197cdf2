"""A model with noise, linearised at an equilibrium and put in Ito's form."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mediaepi.analysis.equilibria.equilibrium import Equilibrium
from mediaepi.analysis.equilibria.vector_field import CompiledMatrix, VectorField, gross
from mediaepi.analysis.spectrum.linearisation import Linearisation
from mediaepi.arguments import Complexes, Floats
from mediaepi.errors import ModelError
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import jacobian
from mediaepi.model.language.events import refuse_events
from mediaepi.model.model import Model, system_of
from mediaepi.numerics.tolerances import JUST_ABOVE_ZERO, SAME

_VANISHES = 1e-10  # as a share of the terms that cancel
_NEAR, _FAR = 1e-8, 1e-5  # relative distances at which to test the derivative
_NO_SLOPE = 1e-45  # absolute: what `JUST_ABOVE_ZERO` leaves behind


@dataclass(frozen=True, eq=False)
class LinearNoise:
    """dx = sum over k of (A_k dt + sum over j of G_jk dW_j) x(t - delay_k), in Ito's sense.

    Attributes:
        drift: The delays, of which only the first is zero, and A.
        gains: G, shaped (noises, delays, states, states). Noises that are switched off are left out.
        conversion: The part of A that came from converting Stratonovich's calculus.
    """

    drift: Linearisation
    gains: Floats
    conversion: Floats

    def gains_at(self, z: complex | Complexes) -> Complexes:
        """G_j on histories that grow as exp(z t), shaped (..., noises, states, states)."""
        return np.einsum("...k,jkab->...jab", self.ages_at(z), self.gains)

    def ages_at(self, z: complex | Complexes) -> Complexes:
        return np.exp(-np.multiply.outer(z, self.drift.delays) + 0j)


def require_noise(model: Model) -> None:
    refuse_events(system_of(model).events, "the model has no linearisation with white noise alone")
    if not model.noise:
        raise ModelError("the model has no noise; roots and hopf_points describe it in full")
    if model.calculus == "stepwise":
        raise ModelError(
            'calculus = "stepwise" defines no stochastic equation, since its noise depends on dt; '
            'use "ito" or "stratonovich"'
        )
    if graph.TIME in graph.leaves(node for row in system_of(model).diffusion for node in row):
        raise ModelError("the noise depends on t; replace the term in t by a parameter")


def linear_noise(equilibrium: Equilibrium) -> LinearNoise:
    """Raises ModelError unless the noise vanishes at the equilibrium and has a derivative there."""
    model, field, linear = equilibrium.model, equilibrium._steady.field, equilibrium._linear
    require_noise(model)
    read = graph.leaves(field.system.steadied([node for row in field.system.diffusion for node in row]))
    for state in np.flatnonzero(equilibrium._steady.counters):
        if field.system.states[state] in read:
            name = field.system.state_names[state]
            raise ModelError(f"the noise reads {name}, which only adds up, so it has no steady intensity")
    for memory in (memory for memory in field.memories if memory.kind == "window"):
        if any(leaf.op == "noise" for leaf in graph.leaves([memory.of])):
            raise ModelError(
                f"{memory.name} remembers a white noise, which then acts again later, and this analysis does "
                "not cover that; use erlang, or remember the term without its noise"
            )
    gains = np.array([field.by_delay(columns) for columns in _diffusion_slopes(equilibrium)])
    delays = np.unique(linear.delays)
    merge = np.equal.outer(delays, linear.delays).astype(float)
    matrices = np.einsum("dk,kab->dab", merge, linear.matrices)
    gains = np.einsum("dk,jkab->jdab", merge, gains)
    conversion = np.zeros_like(matrices)
    if model.calculus == "stratonovich":
        # Only the present state shares this instant's noise, so the outer factor is the undelayed one.
        conversion = np.einsum("jab,jkbc->kac", gains[:, 0], gains) / 2
    return LinearNoise(
        Linearisation(delays, matrices + conversion), gains[gains.any(axis=(1, 2, 3))], conversion
    )


@lru_cache(maxsize=128)
def _diffusion_table(field: VectorField) -> CompiledMatrix:
    """A row for each noise and state: the diffusion, the gross size of its terms, and its derivatives."""
    system, leaves = field.system, [*field.system.states, *field.lag_nodes]
    entries = [node for column in zip(*system.diffusion, strict=True) for node in column]
    rows = zip(entries, gross(entries), jacobian(entries, leaves), strict=True)
    return CompiledMatrix(
        [leaves, system.parameters], [[entry, size, *slopes] for entry, size, slopes in rows]
    )


def _diffusion_slopes(equilibrium: Equilibrium) -> Floats:
    """Shaped (noises, states, states + lags)."""
    steady, system = equilibrium._steady, equilibrium._steady.field.system
    owners = steady.field.input_states
    x, table = equilibrium._x[owners], _diffusion_table(steady.field)
    empty = (x == 0) & ~steady.signed[owners]
    inside = np.where(empty, JUST_ABOVE_ZERO, x)
    direction = np.where(x == 0, steady.typical[owners], x) * (1.5 + np.cos(np.arange(len(x)) ** 2)) / 2

    def refuse(rows: np.ndarray, fault: str) -> None:
        if rows.any():
            noise, state = divmod(int(rows.argmax()), len(system.states))
            place = f"{system.noise_names[noise]} in the equation for {system.state_names[state]}"
            raise ModelError(f"the noise {place} {fault}")

    (value, size), slopes = table(x, steady.p)[:, :2].T, table(inside, steady.p)[:, 2:]
    refuse(
        np.abs(value) > _VANISHES * (size + np.abs(np.nan_to_num(slopes)) @ np.abs(x)),
        "does not vanish at the equilibrium. The equilibrium is then no solution, and has neither an "
        "exponent nor a sharp bifurcation; study the distribution with ensemble and Density",
    )
    for way in (direction, np.where(empty, direction, -direction)):
        with np.errstate(invalid="ignore"):
            near, far = (np.abs(table(inside + d * way, steady.p)[:, 2:] - slopes) for d in (_NEAR, _FAR))
        smooth = np.isfinite(slopes) & (near <= far / 2 + SAME * np.abs(slopes))
        refuse(
            ~smooth.all(axis=1) | ~np.isfinite(value),
            "has no derivative at the equilibrium, so there is no linearisation; look for a root or a kink",
        )
    slopes = np.where(np.abs(slopes) < _NO_SLOPE, 0.0, slopes)
    return slopes.reshape(len(system.noises), len(system.states), -1)
