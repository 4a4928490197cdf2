"""What all results share: they cannot be changed, and look up names kindly."""

import math
from collections.abc import Container, ItemsView, Iterable, Iterator, Mapping, ValuesView
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mediaepi.errors import UnknownNameError, quoted, unknown

Value = TypeVar("Value")


class Named(Mapping[str, Value], Generic[Value]):
    """A read-only, picklable mapping that suggests the nearest name for a misspelt one.

    Where it holds the entries `I[child]`, `I[adult]`, ..., the bare `I` gives them along a last axis.
    """

    def __init__(self, kind: str, items: Mapping[str, Value] | Iterable[tuple[str, Value]]) -> None:
        self._kind = kind
        self._items = dict(items)

    def __getitem__(self, name: str) -> Value:
        try:
            return self._items[name]
        except KeyError:
            entries = entries_of(name, self._items)
        values = np.array([self._items[entry] for entry in entries.flat])
        if not entries.size or values.dtype == object:
            raise UnknownNameError(unknown(self._kind, name, self._items))
        return read_only(np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *entries.shape))  # type: ignore[return-value]

    def __setitem__(self, name: str, value: object) -> NoReturn:
        remedy = "; model.replace(...) makes a changed model" if self._kind in ("parameter", "state") else ""
        raise TypeError(f"these values cannot be changed; dict(...) makes a copy that can{remedy}")

    def __delitem__(self, name: str) -> NoReturn:
        self[name] = None

    if not TYPE_CHECKING:  # or a misspelt attribute would pass the type check

        def __getattr__(self, name: str) -> NoReturn:
            remedy = f"; write [{quoted(name)}]" if name in vars(self).get("_items", ()) else ""
            raise AttributeError(f"a read-only mapping has no attribute {quoted(name)}{remedy}")

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def get(self, name: str, default: Any = None) -> Any:
        return self._items.get(name, default)

    def values(self) -> ValuesView[Value]:
        return self._items.values()

    def items(self) -> ItemsView[str, Value]:
        return self._items.items()

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def entries_of(name: object, names: Iterable[str]) -> NDArray[np.str_]:
    """Those of `names` that are entries of the name or expression: none, one for each group, or a matrix."""
    stems = f"{name}[", f"({name})["
    found = [
        other
        for other in names
        if isinstance(other, str) and other.endswith("]") and other[: other.rfind("[") + 1] in stems
    ]
    side = math.isqrt(len(found))
    is_matrix = found and "," in found[0].rpartition("[")[2] and side**2 == len(found)
    return np.array(found, dtype=np.str_).reshape((side, side) if is_matrix else -1)


def unused(name: str, taken: Container[object]) -> str:
    """A name of ours that is none of the user's."""
    while name in taken:
        name += "_"
    return name


def read_only(values: ArrayLike) -> NDArray[Any]:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
