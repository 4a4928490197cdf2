"""List the catalogue, or show a model's file."""

from __future__ import annotations

import argparse
import json
import re
from contextlib import suppress
from typing import Any

import mediaepi as me
from mediaepi.cli import files, streams
from mediaepi.cli.flags import options
from mediaepi.cli.messages import Messages

EXAMPLES = ("models", "models seaqvr --out mine.toml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", nargs="?", help="a name in the catalogue, or a model file to check"
    )
    options.add_changes(parser)
    parser.add_argument("--out", metavar="FILE", type=files.text_path, help="write the model to this file")


def run(args: argparse.Namespace, messages: Messages) -> None:
    if args.model is None:
        options.refuse(args, "needs the name of a model", "set", "drop_event", "out")
        width = max(map(len, me.catalogue()))
        streams.show(*(f"{name:{width}}  {me.load(name).title}" for name in me.catalogue()))
        return
    model = options.model_of(args)
    files.check_outputs(args, args.out)
    is_unchanged = args.model in me.catalogue() and not args.set
    with files.text_output(args.out) as output:
        output.write(_catalogue_file(args.model) if is_unchanged else as_toml(model))


def _catalogue_file(name: str) -> str:
    from importlib import resources

    return (resources.files("mediaepi.model") / "catalogue" / f"{name}.toml").read_text(encoding="utf-8")


def as_toml(model: me.Model) -> str:
    """A file that loads as an equal model."""
    keys = {key: value for key, value in _as_written(model).items() if value or key == "name"}
    lines = [_entry(key, value) for key, value in keys.items() if not isinstance(value, dict)]
    for key, table in keys.items():
        if isinstance(table, dict):
            lines += ["", f"[{key}]", *(_entry(name, value) for name, value in table.items())]
    return "\n".join([*lines, ""])


def _as_written(model: me.Model) -> dict[str, Any]:
    """A formula that all entries of a state share stands once, unless the list is what makes it per group."""
    keys = model.to_dict()
    shared = {
        name: values[0]
        for name, values in keys["initial"].items()
        if isinstance(values, list) and isinstance(values[0], str) and len(set(values)) == 1
    }
    shorter = keys | {"initial": keys["initial"] | shared}
    with suppress(me.ModelError):
        if shared and me.Model(**shorter) == model:
            return shorter
    return keys


def _entry(key: str, value: Any) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else _toml(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_entry(*item) for item in value.items())} }}"
    if isinstance(value, list) and isinstance(value[0], list):
        return "".join(["[\n", *(f"    {_toml(row)},\n" for row in value), "]"])
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):  # JSON's escapes are TOML's, but it leaves these controls as they are.
        controls = {code: f"\\u{code:04x}" for code in range(0x7F, 0xA0)}
        return json.dumps(value, ensure_ascii=False).translate(controls)
    return repr(value if isinstance(value, int) else float(value))
