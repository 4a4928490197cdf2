"""Standard output and error, whatever their encoding and wherever they lead."""

import io
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def tolerate_any_text() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def harmless(text: str) -> str:
    """Without the characters that a terminal takes as commands."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


@contextmanager
def _standard_output() -> Iterator[TextIO]:
    if sys.stdout is None:
        raise OSError("cannot write the output: standard output is closed")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        # Python would try the rest of the buffer again as it exits, and complain.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise OSError(error.errno, f"cannot write the output: {error.strerror}") from None


@contextmanager
def data_output() -> Iterator[TextIO]:
    """Standard output for the content of a file, which is UTF-8 unless a person is reading it."""
    with _standard_output() as stream:
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        yield stream


def flush() -> None:
    if sys.stdout is not None:
        with _standard_output():
            pass


def show(*lines: str) -> None:
    with _standard_output() as stream:
        print(harmless("\n".join(lines)), file=stream)


def show_json(report: Mapping[str, Any]) -> None:
    """Strict JSON in ASCII, with null for a number that is not finite."""
    show(json.dumps(_finite(report), indent=2, allow_nan=False))


def date_text(date: Any) -> str | None:
    import numpy as np

    return None if date is None else str(np.datetime_as_string(date, unit="auto"))


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
