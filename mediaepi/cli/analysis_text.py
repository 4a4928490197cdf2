"""The report of `analyse`, for people."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import mediaepi as me

Report = Mapping[str, Any]

_WIDTH = 100
_MOST_ROWS = 4  # of a matrix that is written out
_ROUNDING = 1e-12  # absolute: the real part of a root on the axis


def lines(model: me.Model, report: Report) -> Iterator[str]:
    yield ": ".join(filter(None, (model.name, model.title)))
    if model.groups:
        yield from _wrapped([f"groups = [{', '.join(model.groups)}]"])
    yield from _values(model.parameters, model.groups)
    yield ""
    for key, label in (("r0", "R0"), ("critical_delay", "Critical delay")):
        value = report[key]
        shown = f"no value ({report['notes'][key]})" if value is None else f"{value:.6g}"
        yield f"{label}: {shown}" + (" (unstable without the delay)" if key != "r0" and value == 0 else "")
    if not report["equilibria"]:
        yield f"Equilibria: {report['notes'].get('equilibria', 'the search found none')}"
    for number, equilibrium in enumerate(report["equilibria"] or (), start=1):
        yield ""
        yield from _equilibrium(number, equilibrium, model.groups)


def _gathered(names: Iterable[str], groups: Sequence[str]) -> dict[str, list[str]]:
    """The entries under their bare name, if all groups have one."""
    by_stem: dict[str, list[str]] = {}
    for name in names:
        by_stem.setdefault(name.partition("[")[0], []).append(name)
    gathered: dict[str, list[str]] = {}
    for stem, own in by_stem.items():
        gathered |= {stem: own} if len(own) >= max(len(groups), 2) else {name: [name] for name in own}
    return gathered


def _values(values: Mapping[str, float], groups: Sequence[str]) -> list[str]:
    gathered = _gathered(values, groups).items()
    return _wrapped(f"{name} = {_value([values[x] for x in own], len(groups))}" for name, own in gathered)


def _value(numbers: list[float], groups: int) -> str:
    if len(numbers) == 1:
        return f"{numbers[0]:.7g}"
    if len(numbers) == groups:
        return f"[{', '.join(f'{x:.7g}' for x in numbers)}]"
    if groups > _MOST_ROWS:
        return f"{groups} x {groups} matrix, from {min(numbers):.7g} to {max(numbers):.7g}"
    return f"[{', '.join(_value(numbers[i : i + groups], groups) for i in range(0, groups**2, groups))}]"


def _wrapped(entries: Iterable[str]) -> list[str]:
    """Indented lines that break within an entry only if it is a long list."""
    rows: list[str] = []
    for entry in entries:
        if rows and len(f"{rows[-1]}  {entry}") < _WIDTH:
            rows[-1] += f"   {entry}"
        else:
            rows += textwrap.wrap(f"  {entry}", _WIDTH, subsequent_indent=" " * 6, break_long_words=False)
    return rows


def _equilibrium(number: int, report: Report, groups: Sequence[str]) -> Iterator[str]:
    kind = {True: "endemic", False: "disease-free", None: ""}[report["endemic"]]
    root = report["rightmost_root"]
    not_stable = "unstable" if root and root["real"] > _ROUNDING else "not asymptotically stable"
    stability = {True: "stable", False: not_stable, None: "stability unknown"}[report["stable"]]
    family = "" if report["isolated"] else "one of a continuum"
    yield f"Equilibrium {number}: {', '.join(filter(None, (kind, stability, family)))}"
    yield from _values(
        {name: x for name, x in report["state"].items() if name not in report["counters"]}, groups
    )
    if report["counters"]:
        yield f"  set aside, as only adding up: {', '.join(_gathered(report['counters'], groups))}"
    if root:
        pair = f" +- {root['imag']:.6g}i" if root["imag"] else ""
        besides = "" if report["isolated"] else " besides 0"
        yield f"  rightmost root{besides}: {root['real']:.6g}{pair}"
    verdicts = [verdict(name, critical) for name, critical in report["critical_delays"].items()]
    for line in dict.fromkeys([*report["notes"].values(), *verdicts]):
        yield f"  {line}"


def verdict(name: str, critical: Report) -> str:
    match critical["outcome"]:
        case "unknown":
            return f"critical {name} unknown: {critical['notes']['value']}"
        case "unstable_without_delay":
            return f"unstable without the delay {name}"
        case "stays_stable":
            limit = "" if critical["up_to"] is None else f" up to {critical['up_to']:g}"
            return f"stable for every {name}{limit}"
    hopf = critical["hopf"]
    cycle = f": {hopf['direction']} Hopf point, period {hopf['period']:.6g}" if hopf else ""
    return f"first loses stability at {name} = {critical['value']:.6g}{cycle}"
