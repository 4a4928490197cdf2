"""The package's exceptions, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence


class ModelError(ValueError):
    """A model is not well formed, or does not allow what was asked of it."""


class NumericalError(ModelError):
    """A computation failed: it blew up, was too stiff, or did not converge."""


def quoted(text: object, limit: int = 60) -> str:
    """A user's text or value, short enough and escaped for one line of a message."""
    if isinstance(text, int) and text.bit_length() > 200:
        return "a huge integer"
    shown = repr(str(text)) if isinstance(text, str) else " ".join(repr(text).split())
    return shown if len(shown) <= limit else f"{shown[: limit - 3]}..."


def listed(names: Sequence[str], limit: int = 12) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def differences(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    return listed([key for key in ours if ours[key] != theirs.get(key)])


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest that is."""
    names = list(known)
    message = f"unknown {kind} {quoted(name)}"
    text = str(name)[:100]
    nearest = [other for other in names if other.casefold() == text.casefold()]
    nearest = nearest or difflib.get_close_matches(text, names, n=1)
    if nearest:
        return f"{message}; did you mean {quoted(nearest[0])}?"
    return f"{message}; choose from {listed(names)}" if names else f"{message}; there are none"
