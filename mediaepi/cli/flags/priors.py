"""The spellings that `posterior` adds: priors, spreads and scenarios."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection
from typing import Any

import mediaepi as me
from mediaepi.cli.flags import case_file, options
from mediaepi.errors import unknown


def prior(text: str) -> Any:
    """Bounds, or the name of a distribution with numbers in brackets. Nothing is run as code."""
    if ":" in text or not (call := re.fullmatch(r"(\w+)\s*\((.*)\)", text)):
        return options.span(text)
    from scipy import stats

    families = {
        k: x for k, x in vars(stats).items() if isinstance(x, stats.rv_continuous | stats.rv_discrete)
    }
    if call[1] not in families:
        raise argparse.ArgumentTypeError(unknown("distribution of scipy.stats", call[1], families))
    parts = [part.rpartition("=") for part in options.expressions(call[2]) if part]
    named = {name.strip(): options.number(value) for name, _, value in parts if name}
    try:
        return families[call[1]](*(options.number(value) for name, _, value in parts if not name), **named)
    except TypeError:
        wanted = [
            families[call[1]].shapes,
            "loc",
            "scale" * isinstance(families[call[1]], stats.rv_continuous),
        ]
        raise argparse.ArgumentTypeError(f"{call[1]} takes {', '.join(filter(None, wanted))}") from None


def scenario(text: str) -> tuple[str, dict[str, Any]]:
    changes = [options.pair("NAME=EXPR", str, part) for part in options.expressions(text)]
    return text, {options.entry(name): options.numbers(x) if x[:1] == "[" else x for name, x in changes}


def check_scenario(model: me.Model, changes: dict[str, Any], free: Collection[str]) -> None:
    """Its names. The forecast would check them too, but only after the chains have run."""
    from mediaepi.model.fields import names_in

    known = {
        *free,
        *model.parameters,
        *model.definitions,
        *(name.partition("[")[0] for name in model.parameters),
    }
    for name, value in changes.items():
        for used in (name, *(names_in(value) if isinstance(value, str) else ())):
            if used not in known:
                raise ValueError(f"--scenario: {unknown('parameter', used, sorted(known))}")


def spreads(texts: list[str], columns: Collection[str], cases: Any) -> dict[str, float | str] | None:
    """By column. One that names no column stands for those that have none of their own."""
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = text.partition("=")
        ((name, value),) = case_file.by_column([(name.strip(), value.strip())], cases)
        is_own = value and (name in cases or name.isidentifier())
        found = found | {name: value} if is_own else dict.fromkeys(columns, text) | found
    try:
        return {column: options.number_or_formula(text) for column, text in found.items()} or None
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--spread: {error}") from None
