"""Checks the form of each key of a model: tables, names, constants, groups, events and bounds."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mediaepi import arguments
from mediaepi.errors import ModelError, listed, quoted, unknown
from mediaepi.model.expressions import limits
from mediaepi.model.expressions.functions import RESERVED
from mediaepi.model.expressions.groups import ENTRY, entry_name, nodes_of, split_entry
from mediaepi.model.expressions.parser import WORDS, Parser
from mediaepi.model.expressions.tokens import NAME, tokenise
from mediaepi.model.language.events import TRIGGERS
from mediaepi.model.language.structure import Structure, Texts, WrittenEvent, blaming

KEYS = (
    *("name", "title", "source", "groups", "noise", "calculus", "signed"),
    *(
        "parameters",
        "bounds",
        "definitions",
        "flows",
        "stages",
        "equations",
        "events",
        "infections",
        "initial",
    ),
)
# The keys whose names may be those of entries.
_BY_ENTRY = ("signed", "bounds", "infections", "initial", "set", "replace", "r0_at")


def label(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{key} must be text, not {quoted(value)}")
    return value


def _name(key: str, name: object) -> str:
    if isinstance(name, str) and ENTRY.fullmatch(name) and name.endswith("]"):
        bare, labels = split_entry(name)
        if key in _BY_ENTRY or (key == "noise" and labels == ("",)):
            return entry_name(_name(key, bare), labels)
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise ModelError(
            f"{key}: {quoted(name)} is not a name: use letters, digits and _, and start with a letter"
        )
    if name in RESERVED:
        raise ModelError(f"{key}: {quoted(name)} is part of the expression language; choose another name")
    return str(name)


def names(key: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ModelError(f'{key} must be a list of names, such as ["x"], not {quoted(value)}')
    return tuple(_name(key, name) for name in value)


def table(key: str, value: object) -> dict[str, object]:
    if value is None:
        return {}
    if not hasattr(value, "items") or not hasattr(value, "get"):  # a pandas Series is no Mapping
        raise ModelError(f"{key} must be a table of names and values, not {quoted(value)}")
    for name in ("noise", "signed", "calculus", "groups"):
        entry = value.get(name)
        is_names = isinstance(entry, list) and all(isinstance(one, str) and NAME.match(one) for one in entry)
        if key != "bounds" and (is_names or str(entry) in ("ito", "stratonovich", "stepwise")):
            raise ModelError(f"{name} stands under [{key}]; move it above the first table of the file")
    return {_name(key, name): entry for name, entry in value.items()}


def known(key: str, used: Collection[str], kind: str, allowed: Collection[str]) -> None:
    for name in used:
        if name not in allowed:
            raise ModelError(f"{key}: {unknown(kind, name, allowed)}")


def expressions(key: str, value: object) -> Texts:
    with_names = table(key, value).items()
    with blaming(key):
        return tuple((name, _text(name, entry)) for name, entry in with_names)


def _text(name: str, entry: object) -> str:
    return entry if isinstance(entry, str) else repr(arguments.finite(f"the value of {name}", entry))


def names_in(text: str, taken: Collection[str] = ()) -> list[str]:
    """Those that are no words of the language, or that the model has `taken` for its own."""
    used = (token.text for token in tokenise(text) if token.kind == "name")
    return [name for name in used if name not in WORDS or name in taken]


def constant(place: str, value: object, remedy: str = "", taken: Collection[str] = ()) -> float:
    """A number, or text such as "1/14"."""
    if type(value) is float and abs(value) < math.inf:
        return value
    with blaming(place):
        if not isinstance(value, str):
            return arguments.finite("the value", value)
        for name in names_in(value, taken):
            raise ModelError(
                f"expected a number or a constant expression, but {quoted(value)} uses the name "
                f"{quoted(name)}{remedy}"
            )
        return float(nodes_of(Parser({}).parse(value))[0].value)


def groups(value: object) -> tuple[str, ...]:
    """A count names them 0, 1, ..."""
    if not is_list(value):
        if not isinstance(value, numbers.Real):
            raise ModelError(
                f'groups must be a count or a list of names, such as ["a", "b"], not {quoted(value)}'
            )
        with blaming("groups"):
            return tuple(map(str, range(arguments.whole("their count", value, 1, limits.STATES))))
    labels = [str(one) if isinstance(one, str | numbers.Integral) else "" for one in list(value)]  # type: ignore[call-overload]
    limits.check("groups", len(labels), limits.STATES)
    for label, given in zip(labels, value, strict=True):  # type: ignore[call-overload]
        if not label or label != label.strip() or not label.isprintable() or set(label) & set("[],"):
            raise ModelError(
                f"groups: {quoted(given)} is not a name; it must be text without brackets or commas"
            )
    distinct({"a group": labels})
    return tuple(labels)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def by_group(place: str, value: Any, labels: Sequence[str], most_axes: int) -> tuple[int, list[Any]]:
    """The number of axes of a value, a list or a matrix, and its entries row by row."""
    if not is_list(value):
        return 0, [value]
    if not labels:
        raise ModelError(f"{place} is a list, so the model needs `groups`, above the first table of its file")
    if not most_axes:
        raise ModelError(f"{place} has a list where one number is needed")
    if len(value) != len(labels):
        raise ModelError(
            f"{place} has {len(value)} entries, but there are {len(labels)} groups: {listed(labels)}"
        )
    if hasattr(value, "iloc"):
        value = [value.iloc[i] for i in in_order_of(labels, value.index, place)]
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not any(map(is_list, rows)):
        return 1, list(rows)
    if most_axes < 2 or not all(map(is_list, rows)):
        raise ModelError(f"{place} has a list where one number is needed")
    pairs = zip(labels, rows, strict=True)
    return 2, [x for name, row in pairs for x in by_group(f"row {name} of {place}", row, labels, 1)[1]]


def in_order_of(labels: Sequence[str], index: Any, place: str) -> list[int]:
    """The position of each group in an index of pandas. One that merely counts its rows keeps their order."""
    own = list(map(str, index))
    if sorted(own) == sorted(labels):
        return list(map(own.index, labels))
    if list(index) == list(range(len(own))):
        return list(index)
    raise ModelError(
        f"{place} has the labels {listed(own)}, but the groups are {listed(labels)}; rename them, or pass "
        "its .to_numpy() to go by position"
    )


def stages(value: object) -> tuple[tuple[str, int], ...]:
    with_names = table("stages", value).items()
    with blaming("stages"):
        return tuple((name, arguments.whole(name, count, 1, limits.STAGES)) for name, count in with_names)


def events(value: object) -> tuple[WrittenEvent, ...]:
    with_names = table("events", value)
    limits.check("events", len(with_names), limits.EVENTS)
    return tuple(_event(name, keys) for name, keys in with_names.items())


def _event(name: str, keys: object) -> WrittenEvent:
    with blaming(f"event {name}"):
        if not isinstance(keys, Mapping):
            raise ModelError(
                f'it must be a table such as {{ when = "I > 100", set = {{ x = 1 }} }}, not {quoted(keys)}'
            )
        for key in keys:
            if key not in (allowed := (*TRIGGERS, "first", "set")):
                raise ModelError(unknown("key", key, allowed))
        triggers = [key for key in TRIGGERS if key in keys]
        if len(triggers) != 1:
            raise ModelError(
                f"it needs exactly one of {listed(TRIGGERS)}, but has {listed(triggers) or 'none'}"
            )
        trigger, given = triggers[0], keys[triggers[0]]
        if "first" in keys and trigger != "every":
            raise ModelError("first goes with every")
        terms = list(given) if trigger == "at" and is_list(given) else [given]
        terms += [keys.get("first", given)] * (trigger == "every")
        if not terms:
            raise ModelError("at needs at least one time")
        texts = tuple(_text(trigger, term) for term in terms)
        return WrittenEvent(name, trigger, texts, expressions("set", keys.get("set")))


def bounds(name: str, ends: object) -> tuple[float, float]:
    place = f"bounds of {name}"
    ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ModelError(f"{place} must be [low, high], not {quoted(ends)}")
    low, high = (end if isinstance(end, float) and math.isinf(end) else constant(place, end) for end in ends)
    if low > high:
        raise ModelError(f"{place}: the lower bound {low:g} is above the upper bound {high:g}")
    return low, high


def distinct(by_role: Mapping[str, Collection[str]]) -> None:
    roles: dict[str, str] = {}
    for role, members in by_role.items():
        for name in members:
            if name in roles:
                raise ModelError(f"{name} is declared twice: as {roles[name]} and as {role}")
            roles[name] = role


def check_structure(structure: Structure) -> None:
    """That the keys fit together."""
    if not structure.states:
        raise ModelError("a model needs [equations] or [flows], which say how at least one state changes")
    tables = structure.equations, structure.definitions, structure.infections
    texts = [text for table in tables for _, text in table] + [flow.rate for flow in structure.flows]
    texts += [text for event in structure.events for text in (*event.texts, *dict(event.sets).values())]
    limits.check("states", len(structure.states), limits.STATES)
    limits.check("characters", sum(map(len, texts)), limits.CHARACTERS)
    moving = {end.state: flow.name for flow in structure.flows for end in flow.ends}
    for name in filter(moving.__contains__, dict(structure.equations)):
        raise ModelError(
            f"{name} has an equation and also the flow {moving[name]}; write all its terms in one way"
        )
    distinct(
        {
            "a state": structure.states,
            "a parameter": dict(structure.parameters),
            "a definition": dict(structure.definitions),
            "a flow": [flow.name for flow in structure.flows],
            "a noise": [name.removesuffix("[]") for name in structure.noise],
        }
    )
    known(
        "infections", [name.partition("[")[0] for name, _ in structure.infections], "state", structure.states
    )
    known("stages", dict(structure.stages), "state", structure.states)
    left = {flow.ends[0].state for flow in structure.flows if len({end.state for end in flow.ends}) == 2}
    for name in (name for name, count in structure.stages if count > 1 and name not in left):
        raise ModelError(
            f"stages: no flow leads from {name} to another state, so the stay in it has no end to shape. "
            f'Flows out of the model act on every stage; give the exit a target, as in "{name} -> R: ..."'
        )
    if not structure.groups:
        for name in (name for name in structure.noise if "[" in name):
            raise ModelError(f"noise: {name} is one for each group, but the model has no `groups`")
        for flow in (flow for flow in structure.flows if any(end.group is not None for end in flow.ends)):
            raise ModelError(f"flow {flow.name}: it names an entry, but the model has no `groups`")
