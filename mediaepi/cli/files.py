"""The files that commands write: checked before the work, and replaced only when whole."""

from __future__ import annotations

import argparse
import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import mediaepi as me
from mediaepi import atomic
from mediaepi.cli import streams
from mediaepi.errors import quoted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg")
_DOTS_PER_INCH = 150


def path(text: str) -> Path:
    if text in ("", "-") or text.endswith(("/", os.sep)):
        raise argparse.ArgumentTypeError(f"expected the name of a file, not {quoted(text)}")
    return atomic.as_path("path", text)


def text_path(text: str) -> Path | None:
    """None stands for standard output."""
    return None if text == "-" else table_path(text)


def table_path(text: str) -> Path:
    return _path_for("text", text, (*_PICTURES, ".nc", ".xlsx"))


def result_path(text: str) -> Path:
    return _path_for("NetCDF (.nc)", text, (*_PICTURES, ".csv", ".json", ".toml", ".xlsx"))


def _path_for(content: str, text: str, misleading: tuple[str, ...]) -> Path:
    if path(text).suffix.lower() in misleading:
        raise argparse.ArgumentTypeError(f"this writes {content}, which does not belong in {quoted(text)}")
    return path(text)


def picture_path(text: str) -> Path:
    if path(text).suffix.lower() not in _PICTURES:
        raise argparse.ArgumentTypeError(f"{quoted(text)} must end in one of {', '.join(_PICTURES)}")
    return path(text)


def add_cases(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "cases", metavar="CASES", type=path, help="a CSV, TSV or xlsx file, or its .gz or .zip"
    )


def add_checkpoint(flags: argparse._ActionsContainer) -> None:
    flags.add_argument(
        "--checkpoint", metavar="FILE", type=path, help="keep progress here, and go on from it"
    )


def check_outputs(args: argparse.Namespace, *outputs: Path | None) -> None:
    """Each can be written, and is neither another of them nor a file that the command reads."""
    inputs = [None if args.model in me.catalogue() else args.model, getattr(args, "cases", None)]
    roles = {_identity(name): "an input" for name in filter(None, inputs)}
    for output in filter(None, outputs):
        if role := roles.get(_identity(output)):
            raise ValueError(f"cannot write {output}: it is also {role} of this command")
        roles[_identity(output)] = "another output"
        atomic.check_writable(output)


def _identity(name: str | Path) -> object:
    """Equal for two names of one file, also where the file system ignores case."""
    real = os.path.realpath(os.path.expanduser(name))
    try:
        status = os.stat(real)
    except OSError:
        return real
    return status.st_dev, status.st_ino or real


@contextmanager
def text_output(target: Path | None) -> Iterator[TextIO]:
    if target is None:
        with streams.data_output() as stream:
            yield stream
        return
    with atomic.replacing(target) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
        yield text
        text.detach()


def as_cell(words: str) -> str:
    """A spreadsheet would run -S as a formula. In brackets it is the same expression, and text."""
    text = " ".join(words.split())
    return f"({text})" if text.startswith(("+", "-", "=", "@")) else text


def draw_without_display() -> None:
    import matplotlib

    matplotlib.use("agg")


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, target: Path) -> None:
    with warnings.catch_warnings(record=True) as caught, atomic.replacing(target) as file:
        figure.savefig(file, format=target.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    for warning in caught:
        text = str(warning.message)
        if "missing from" in text:  # Matplotlib warns of each character.
            text = "the font lacks some characters of the labels; set font.family in a matplotlibrc file"
        warnings.warn(text, warning.category, stacklevel=2)
