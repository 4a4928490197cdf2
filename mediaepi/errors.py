"""The package's exceptions, and the wording that its messages share."""

import difflib
import string
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class ModelError(ValueError):
    """A model is not well formed, or does not allow what was asked of it."""

    __module__ = "mediaepi"  # so that a traceback ends in the name that users can catch


class NumericalError(ModelError):
    """A computation failed: it blew up, was too stiff, or did not converge."""

    __module__ = "mediaepi"


class UnknownNameError(KeyError, ValueError):
    """A result has no entry of this name. It is a KeyError, and like all bad input a ValueError.

    Examples:
        >>> import mediaepi as me
        >>> me.load("saim").parameters["Beta"]
        Traceback (most recent call last):
        mediaepi.UnknownNameError: unknown parameter 'Beta'; did you mean 'beta'?
    """

    __module__ = "mediaepi"

    def __str__(self) -> str:
        return str(self.args[0])


class UnwritableError(OSError, ValueError):
    """A file cannot be written. It is an OSError, and like all bad input a ValueError.

    Examples:
        >>> import mediaepi as me
        >>> me.ensemble(me.load("saim"), 1, 1, 0.1, save="no/such.nc")
        Traceback (most recent call last):
        mediaepi.UnwritableError: cannot write no/such.nc: its folder does not exist
    """

    __module__ = "mediaepi"


class Mention(NamedTuple):
    """A keyword argument in a message: `text` is how Python spells it, and `value` what to pass, if known."""

    name: str
    text: str
    value: object = None


class Message(str):
    """The text of an error or a warning, with the arguments that it names kept as data in `parts`.

    The command line spells those as its flags. To add to a message, use `+`: an f-string keeps only the text.
    """

    parts: tuple[str | Mention, ...]

    def __new__(cls, *pieces: object) -> "Message":
        parts: list[str | Mention] = []
        for piece in pieces:
            source = piece.args[0] if isinstance(piece, BaseException) and piece.args else piece
            if isinstance(source, Message):
                parts += source.parts
            else:
                parts.append(piece if isinstance(piece, Mention) else str(piece))
        message = super().__new__(cls, "".join(p.text if isinstance(p, Mention) else p for p in parts))
        message.parts = tuple(parts)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def remedy(template: str, **values: object) -> Message:
    """Our own words, with arguments in braces: "pass {year}" reads `pass year=`, followed by any value.

    What follows a colon takes the place of that spelling, as in "{period:Counts(..., period=)}".
    """
    pieces: list[object] = []
    for words, name, spelling, _ in string.Formatter().parse(template):
        value = quoted(values[name], 250) if name in values else ""
        pieces += [words, Mention(name, spelling or f"{name}={value}", values.get(name)) if name else ""]
    return Message(*pieces)


def invalid(argument: str, requirement: str, *given: object) -> ValueError:
    """The error for an argument that must do or be something, and is the value `given` instead."""
    instead = [f", not {quoted(value)}" for value in given]
    return ValueError(Message(Mention(argument, argument), f" must {requirement}", *instead))


def quoted(text: object, limit: int = 60) -> str:
    """A user's text or value, short enough and escaped for one line of a message."""
    if isinstance(text, int) and text.bit_length() > 200:
        return "a huge integer"
    shown = repr(str(text)) if isinstance(text, str) else " ".join(repr(text).split())
    return shown if len(shown) <= limit else f"{shown[: limit - 3]}..."


def type_name(value: object) -> str:
    """Our read-only mapping is private, so it goes by what it is."""
    return "a mapping" if type(value).__module__ == "mediaepi.results" else type(value).__name__


def listed(names: Sequence[str], limit: int = 12) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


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
