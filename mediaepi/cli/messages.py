"""Errors and warnings as one line each, with the library's remedies spelt as flags."""

import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mediaepi.cli.streams import harmless
from mediaepi.errors import Mention, Message

# What the library mentions and no flag is named after, as the command words it.
_WORDED = {
    "earlier_rows": "drop it with --since",
    "outside": "as outside the range",
    "failed": "",
    "negative": "",
}
_LONGEST_VALUE = 250


class Messages:
    """
    Attributes:
        flags: The flag for each keyword argument of the library that the running command offers.
        warnings: Those that were given so far.
        silent: Set on all MPI ranks but the first, which speaks for them.
    """

    def __init__(self) -> None:
        self.flags: dict[str, str] = {}
        self.warnings: list[str] = []
        self.silent = False

    def spelt(self, message: object) -> str:
        words = (self._spelt(part) if isinstance(part, Mention) else part for part in Message(message).parts)
        return " ".join(filter(None, map(str.strip, "".join(words).split("\n"))))

    def _spelt(self, mention: Mention) -> str:
        if mention.name not in self.flags:
            return _WORDED.get(mention.name, mention.text)
        flag = self.flags[mention.name]
        return text if len(text := _with_value(flag, mention.value)) <= _LONGEST_VALUE else flag

    def error(self, error: Exception) -> None:
        text: object = error
        if isinstance(error, MemoryError):
            text = f"out of memory. {error}"
        elif isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        self._say("error", self.spelt(text))

    def warn(self, message: object, *_origin: object, **_more: object) -> None:
        text = self.spelt(message)
        if text not in self.warnings:
            self.warnings.append(text)
            self._say("warning", text)

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings():
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = self.warn  # type: ignore[assignment]
            yield

    def _say(self, kind: str, text: str) -> None:
        if not self.silent and sys.stderr is not None:
            with suppress(OSError):
                print(f"mediaepi: {kind}: {harmless(text)}", file=sys.stderr, flush=True)


def _with_value(flag: str, value: object) -> str:
    match value:
        case None | bool():
            return f"--no-{flag[2:]}" if value is False else flag
        case range():
            return f"{flag} {value[0]}-{value[-1]}"
        case tuple():  # alternatives
            return f"{flag} {', '.join(value[:-1])} or {value[-1]}"
        case dict():
            return _with_value(flag, [f"{name}={entry}" for name, entry in value.items()])
        case list():
            return " ".join(_with_value(flag, entry) for entry in value)
    word = str(value)
    is_plain = word and all(character.isalnum() or character in "_=.,:/+-" for character in word)
    return f"{flag}{'=' if word.startswith('-') else ' '}{word if is_plain else shlex.quote(word)}"
