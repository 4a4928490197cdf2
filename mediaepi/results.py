"""What all results share: they cannot be changed, and look up names kindly."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mediaepi.errors import UnknownNameError, quoted, unknown

Value = TypeVar("Value")


class Named(Mapping[str, Value], Generic[Value]):
    """A read-only, picklable mapping that suggests the nearest name for a misspelt one."""

    def __init__(self, kind: str, items: Mapping[str, Value] | Iterable[tuple[str, Value]]) -> None:
        self._kind = kind
        self._items = dict(items)

    def __getitem__(self, name: str) -> Value:
        try:
            return self._items[name]
        except KeyError:
            raise UnknownNameError(unknown(self._kind, name, self._items)) from None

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

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def read_only(values: ArrayLike) -> NDArray[Any]:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
