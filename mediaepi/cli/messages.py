"""Errors and warnings as one line each, with the library's remedies spelt as flags."""

import ast
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mediaepi.cli.streams import harmless

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LITERAL = rf"""{_QUOTED}|True|False|[\[{{](?:{_QUOTED}|[^\]}}'"])*[\]}}]"""
# A user's text, which comes in quotes and stays as it is; keyword=literal; `keyword`; or "keyword must".
_REMEDY = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"
    rf"|(?<=[ (])(?P<keyword>\w+)=(?P<value>{_LITERAL})?(?=[ ,;:.)]|$)"
    r"|`(?P<named>\w+)`"
    r"|^(?P<subject>\w+)(?= must )"
)
_PHRASES = {
    "Counts(..., period=)": "--period",
    "skip=range(first, end)": "--skip FIRST-LAST",
    "skip=[line, ...]": "--skip LINE",
    "repeated='sum', 'first' or 'last'": "--repeated sum, first or last",
    "drop it, or move start=": "drop it with --since, or move --start",
    "; see .failed": "",
    "; see .negative": "",
    "counted in .outside": "counted as outside the range",
}


class Messages:
    """
    Attributes:
        keywords: The flag for each keyword argument of the library that the running command offers.
        warnings: Those that were given so far.
        silent: Set on all MPI ranks but the first, which speaks for them.
    """

    def __init__(self) -> None:
        self.keywords: dict[str, str] = {}
        self.warnings: list[str] = []
        self.silent = False

    def reworded(self, message: object) -> str:
        text = re.sub(r"\s*\n\s*", " ", str(message).strip())
        for python, shell in _PHRASES.items():
            text = text.replace(python, shell)
        return _REMEDY.sub(self._as_flags, text)

    def _as_flags(self, found: re.Match[str]) -> str:
        flag = self.keywords.get(found["keyword"] or found["named"] or found["subject"])
        if flag is None:
            return found[0]
        try:
            value = ast.literal_eval(found["value"] or "True")
        except (SyntaxError, ValueError):
            return flag
        if isinstance(value, bool):
            return flag if value else f"--no-{flag[2:]}"
        if isinstance(value, dict):
            value = [f"{name}={entry}" for name, entry in value.items()]
        words = map(str, value if isinstance(value, list) else [value])
        return " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{_for_shell(word)}" for word in words)

    def error(self, error: Exception) -> None:
        text = str(error)
        if isinstance(error, MemoryError):
            text = f"out of memory. {text}"
        elif isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        self._say("error", self.reworded(text))

    def warn(self, message: object, *_origin: object, **_more: object) -> None:
        text = self.reworded(message)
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


def _for_shell(word: str) -> str:
    return word if re.fullmatch(r"[\w=.,:/+-]+", word) else shlex.quote(word)
