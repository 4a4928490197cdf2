"""What all results share: they cannot be changed, and look up names kindly."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mediaepi.errors import unknown

Value = TypeVar("Value")


class UnknownNameError(KeyError, ValueError):
    """A KeyError for the mapping protocol, and a ValueError like every other fault of the user's."""

    def __str__(self) -> str:
        return str(self.args[0])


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
