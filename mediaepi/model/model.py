"""The model that users hold: equations, with values for their parameters and initial states."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeGuard

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.errors import ModelError, invalid, listed, type_name, unknown
from mediaepi.model import fields, graph, limits
from mediaepi.model.system import Structure, System, parsed
from mediaepi.results import Named

CALCULI = ("ito", "stratonovich", "stepwise")
# A negative population is a solver's error around zero if it is below both of these in size.
_DUST = 1e-7  # of the largest population
_MOST_DUST = 0.1  # absolute: where states count people, -1 is a mistake among any number of them


class Model:
    """A system of delay equations with noise. It is immutable, and can be pickled and compared.

    The arguments are the keys of a model file, and each is also an attribute.

    Args:
        equations: The time derivative of each state, in the order of the states.
        parameters: Numbers, or constant expressions such as `"1/14"`.
        initial: The same for the states at t = 0. A state that is left out starts at 0.
        definitions: Named expressions, in any order.
        infections: The infected states, each with its inflow of new infections. For R0.
        bounds: `[low, high]` for any parameter. A value outside is refused.
        noise: Names of independent unit white noises.
        calculus: `"ito"`, `"stratonovich"` or `"stepwise"`.
        signed: States that may be negative. All others are populations.
        name: A short label.
        title: A longer one.
        source: Where the model comes from.

    Attributes:
        states: The names of the states.

    Raises:
        ModelError: With the equation or the key at fault.
    """

    states: tuple[str, ...]
    parameters: Mapping[str, float]
    initial: Mapping[str, float]
    equations: Mapping[str, str]
    definitions: Mapping[str, str]
    infections: Mapping[str, str]
    bounds: Mapping[str, tuple[float, float]]
    noise: tuple[str, ...]
    calculus: str
    signed: tuple[str, ...]
    name: str
    title: str
    source: str
    _system: System

    def __init__(
        self,
        equations: Mapping[str, str | float] | None = None,
        parameters: Mapping[str, str | float] | None = None,
        initial: Mapping[str, str | float] | None = None,
        *,
        definitions: Mapping[str, str | float] | None = None,
        infections: Mapping[str, str | float] | None = None,
        bounds: Mapping[str, Sequence[str | float]] | None = None,
        noise: Sequence[str] = (),
        calculus: str = "ito",
        signed: Sequence[str] = (),
        name: str = "",
        title: str = "",
        source: str = "",
        **misspelt: object,
    ) -> None:
        fields.known("model", misspelt, "key", fields.LIST_AND_TEXT_KEYS + fields.TABLE_KEYS)
        values, starts = fields.table("parameters", parameters), fields.table("initial", initial)
        ranges, signed = fields.table("bounds", bounds), fields.names("signed", signed)
        structure = Structure(
            equations=fields.expressions("equations", equations),
            definitions=fields.expressions("definitions", definitions),
            infections=fields.expressions("infections", infections),
            parameters=tuple(values),
            noise=fields.names("noise", noise),
        )
        _check_structure(structure)
        states = dict(structure.equations)
        fields.known("initial", starts, "state", states)
        fields.known("signed", signed, "state", states)
        fields.known("bounds", ranges, "parameter", values)
        fields.known("calculus", [fields.label("calculus", calculus)], "calculus", CALCULI)
        vars(self).update(
            states=tuple(states),
            equations=Named("state", states),
            definitions=Named("definition", structure.definitions),
            infections=Named("infected state", structure.infections),
            bounds=Named(
                "bounded parameter", {key: fields.bounds(key, ends) for key, ends in ranges.items()}
            ),
            noise=structure.noise,
            calculus=calculus,
            signed=signed,
            initial={},
            name=fields.label("name", name),
            title=fields.label("title", title),
            source=fields.label("source", source),
            _system=parsed(structure),
        )
        self._set_values(values, {state: starts.get(state, 0.0) for state in states})

    def _set_values(self, parameters: Mapping[str, object], initial: Mapping[str, object]) -> None:
        def constants(role: str, given: Mapping[str, object], remedy: str = "") -> dict[str, float]:
            return {
                name: value if _is_finite_float(value) else fields.constant(f"{role} {name}", value, remedy)
                for name, value in given.items()
            }

        vars(self).update(
            parameters=Named("parameter", constants("parameter", parameters, "; move it to [definitions]")),
            initial=Named("state", without_negative_dust(self, constants("initial value of", initial))),
        )
        check_values(self, values_of(self))

    def replace(self, values: Mapping[str, str | float] | None = None, /, **named: str | float) -> Model:
        """A copy with other values for parameters or initial states. Nothing is compiled again.

        Args:
            values: For names that Python does not allow as keywords: `replace({"lambda": 0.1})`.
            **named: New values by name: `replace(tau=15, I=10)`.
        """
        parameters: dict[str, object] = dict(self.parameters)
        initial: dict[str, object] = dict(self.initial)
        for name, value in {**fields.table("replace", values), **named}.items():
            if name not in parameters and name not in initial:
                name = _as_spelt_in(name, [*parameters, *initial])
            (parameters if name in parameters else initial)[name] = value
        copy = object.__new__(Model)
        vars(copy).update(vars(self))
        copy._set_values(parameters, initial)
        return copy

    def to_dict(self) -> dict[str, Any]:
        """The keys of the model as plain data, such that `Model(**model.to_dict()) == model`."""
        plain = {key: getattr(self, key) for key in fields.LIST_AND_TEXT_KEYS}
        plain |= {key: dict(getattr(self, key)) for key in fields.TABLE_KEYS}
        plain["bounds"] = {name: list(ends) for name, ends in self.bounds.items()}
        return plain | {"noise": list(self.noise), "signed": list(self.signed)}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a model cannot be changed; model.replace(...) makes a changed copy")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_dict, (self.to_dict(),)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model)
            and (self.states, self.noise) == (other.states, other.noise)
            and self.to_dict() == other.to_dict()
        )

    def __hash__(self) -> int:
        return hash((self.states, frozenset(self.parameters.items()), tuple(self.initial.values())))

    def __repr__(self) -> str:
        values = listed([f"{name}={value:g}" for name, value in self.parameters.items()], limit=24)
        values = values or "no parameters"
        noise = f"; {self.calculus} noise {listed(self.noise)}" if self.noise else ""
        return f"<Model {self.name or '(unnamed)'}: states {listed(self.states)}; {values}{noise}>"


def _as_spelt_in(keyword: str, names: Sequence[str]) -> str:
    """Python folds the variants of a letter in a keyword, such as the micro sign into the Greek mu."""
    matches = [name for name in names if unicodedata.normalize("NFKC", name) == keyword]
    if len(matches) != 1:
        raise ModelError(unknown("parameter or state", keyword, names))
    return matches[0]


def _is_finite_float(value: object) -> TypeGuard[float]:
    return type(value) is float and abs(value) < np.inf


def _from_dict(keys: dict[str, Any]) -> Model:
    return Model(**keys)


def _check_structure(structure: Structure) -> None:
    states = dict(structure.equations)
    if not states:
        raise ModelError("a model needs [equations]: the time derivative of at least one state")
    texts = (*structure.equations, *structure.definitions, *structure.infections)
    limits.check("states", len(states), limits.STATES)
    limits.check("parameters", len(structure.parameters), limits.PARAMETERS)
    limits.check("noises", len(structure.noise), limits.NOISES)
    limits.check("characters", sum(len(text) for _, text in texts), limits.CHARACTERS)
    fields.distinct(
        {
            "a state": states,
            "a parameter": structure.parameters,
            "a definition": dict(structure.definitions),
            "a noise": structure.noise,
        }
    )
    fields.known("infections", dict(structure.infections), "state", states)


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        hint = f"; use mediaepi.load({model!r})" if isinstance(model, str) else ""
        raise invalid("model", f"be a mediaepi.Model, not {type_name(model)}{hint}")
    return model


def system_of(model: Model) -> System:
    """The one way into a model's equations. Code that needs no values takes the system, not the model."""
    return require_model(model)._system


def values_of(model: Model) -> dict[str, float]:
    """The parameters, and then the initial states."""
    return {**model.parameters, **model.initial}


def check_names(model: Model, argument: str, names: Collection[str]) -> None:
    fields.known(argument, names, "parameter or state", values_of(model))


def parameter_vector(model: Model) -> Floats:
    return np.array(list(model.parameters.values()), dtype=np.float64)


def parameter_inputs(model: Model, changed: Mapping[str, Any] | None = None) -> dict[graph.Node, Any]:
    """The values of the parameters by leaf, for `graph.evaluate`."""
    values = {**model.parameters, **(changed or {})}
    return {model._system.names[name]: values[name] for name in model.parameters}


def delay_values(model: Model) -> Floats:
    """The values of `System.delays`."""
    return np.array(graph.evaluate(model._system.delays, parameter_inputs(model)), dtype=np.float64)


def without_negative_dust(model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """`values`, with 0 for each population that is negative by no more than a solver's error."""
    if min(values.values(), default=0) >= 0:
        return dict(values)
    populations = set(model.states) - set(model.signed)
    sizes = [value for name, value in (*model.initial.items(), *values.items()) if name in populations]
    dust = min(_DUST * max(sizes, default=0), _MOST_DUST)
    return {
        name: 0.0 if name in populations and -dust < value < 0 else value for name, value in values.items()
    }


def check_bounds(model: Model, changed: Mapping[str, Any]) -> None:
    """Refuses values, or arrays of them, that the model does not allow for its parameters and states."""
    numbers = {name: value for name, value in changed.items() if isinstance(value, float)}
    for name, value in {**changed, **without_negative_dust(model, numbers)}.items():
        low, high = model.bounds.get(name, (-np.inf, np.inf))
        least, most = (value, value) if isinstance(value, float) else (np.min(value), np.max(value))
        if least < low or most > high:
            shown = least if least < low else most
            raise ModelError(f"parameter {name} = {shown:.10g} is outside its bounds [{low:g}, {high:g}]")
        if least < 0 and name in model.initial and name not in model.signed:
            raise ModelError(
                f"{name} = {least:g} is negative, but {name} is a population; "
                "give 0 if that is a solver's error, or list it under `signed` if it may be negative"
            )


def check_values(model: Model, changed: Mapping[str, Any]) -> list[Any]:
    """Checks the bounds and all that follows from the values. Returns what they make of `System.delays`."""
    check_bounds(model, changed)
    system, inputs = model._system, parameter_inputs(model, changed)
    delays = graph.evaluate(system.delays, inputs)
    for index, delay in enumerate(delays):
        allowed = np.isfinite(delay) & (delay >= 0)
        if not allowed.all():
            state = next(model.states[lag.state] for lag in system.lags if lag.delay == index)
            names = system.parameters_in([system.delays[index]])
            raise ModelError(
                f"the delay of {state}, from {listed(names)}, is {np.extract(~allowed, delay)[0]:g}; "
                "it must be finite and not negative"
            )
    for knots in system.knots:
        if not all(np.all(before < after) for before, after in pairwise(graph.evaluate(knots, inputs))):
            used = listed(system.parameters_in(knots))
            raise ModelError(f"the times of interp must increase, and do not for these values of {used}")
    return delays
