"""Values by name, as users give them, to values by entry: `N = [1, 2]` to `N[young]` and `N[old]`."""

import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from mediaepi.errors import ModelError, quoted, unknown
from mediaepi.model import fields
from mediaepi.model.expressions import graph, groups
from mediaepi.model.system import System


def entries(system: System, argument: str, name: object, kind: str = "parameter or state") -> list[str]:
    """A name of one number, or all the entries of a name that is per group."""
    allowed = _entries_by_name(system, kind)
    if isinstance(name, str) and name not in allowed and groups.ENTRY.fullmatch(name):
        name = groups.entry_name(*groups.split_entry(name))
    if name not in allowed:
        raise ModelError(f"{argument}{': ' * bool(argument)}{unknown(kind, name, allowed)}")
    return allowed[name]  # type: ignore[index]


@lru_cache(maxsize=128)
def _entries_by_name(system: System, kind: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name in (*system.parameter_names * ("parameter" in kind), *system.shown_names * ("state" in kind)):
        found.setdefault(name.partition("[")[0], []).append(name)
    return found | {name: [name] for own in found.values() for name in own}


def by_entry(
    system: System, argument: str, given: Mapping[str, Any], kind: str = "parameter or state"
) -> dict[str, Any]:
    """A bare name takes a list, or one value for all its entries. An entry's own value comes before that."""
    found: dict[str, Any] = {}
    for name, value in sorted(given.items(), key=lambda item: "[" in str(item[0])):
        names, values = entries(system, argument, name, kind), [value]
        if "[" not in name and names != [name]:
            place, axes = f"{argument}{': ' * bool(argument)}{name}", names[0].count(",") + 1
            own, values = fields.by_group(place, value, system.structure.groups, axes)
            if 0 < own < axes:
                raise ModelError(f"{place} is a matrix, so it takes a list of lists")
        found.update(zip(names, values * (len(names) // len(values)), strict=True))
    return found


def formula(system: System, text: str, state: str) -> graph.Node:
    """An initial value that follows the parameters."""
    nodes = _formulas(system, text, state.partition("[")[0])
    if len(nodes) > 1 and "[" not in state:
        raise ModelError(f"initial value of {state} {quoted(text)}: this is per group, but {state} is not")
    return nodes[system.structure.groups.index(groups.split_entry(state)[1][0]) if len(nodes) > 1 else 0]


@lru_cache(maxsize=256)
def _formulas(system: System, text: str, state: str) -> list[graph.Node]:
    nodes = list(system.parse_each(text, f"initial value of {state}", delays=True).values())
    if any(leaf.op != "parameter" for leaf in graph.leaves(nodes)):
        raise ModelError(
            f"initial value of {state} {quoted(text)}: it may use parameters, but neither states nor t; "
            'give the first cases a parameter, as in S = "N - I0" and I = "I0"'
        )
    return nodes


def as_spelt_in(system: System, keyword: str) -> str:
    """Python folds the variants of a letter in a keyword, such as the micro sign into the Greek mu."""
    if keyword in system.written_names:
        return keyword
    matches = [name for name in system.written_names if unicodedata.normalize("NFKC", name) == keyword]
    return matches[0] if len(matches) == 1 else keyword


def in_lists(values: Iterable[Any], shapes: Iterable[tuple[str, int]], count: int) -> dict[str, Any]:
    waiting = iter(values)

    def taken(axes: int) -> Any:
        return [taken(axes - 1) for _ in range(count)] if axes else next(waiting)

    return {name: taken(axes) for name, axes in shapes}
