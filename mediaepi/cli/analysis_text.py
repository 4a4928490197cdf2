"""The report of `analyse`, for people."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import mediaepi as me

Report = Mapping[str, Any]

_WIDTH = 100
_ROUNDING = 1e-12  # absolute: the real part of a root on the axis


def lines(model: me.Model, report: Report) -> Iterator[str]:
    yield ": ".join(filter(None, (model.name, model.title)))
    yield from _values(model.parameters)
    yield ""
    for key, label in (("r0", "R0"), ("critical_delay", "Critical delay")):
        value = report[key]
        shown = f"no value ({report['notes'][key]})" if value is None else f"{value:.6g}"
        yield f"{label}: {shown}" + (" (unstable without the delay)" if key != "r0" and value == 0 else "")
    if not report["equilibria"]:
        yield f"Equilibria: {report['notes'].get('equilibria', 'the search found none')}"
    for number, equilibrium in enumerate(report["equilibria"] or (), start=1):
        yield ""
        yield from _equilibrium(number, equilibrium)


def _values(values: Mapping[str, float]) -> list[str]:
    """Indented lines that never break within an entry."""
    rows: list[str] = []
    for name, value in values.items():
        entry = f"  {name} = {value:.7g}"
        if rows and len(rows[-1] + entry) < _WIDTH:
            rows[-1] += f" {entry}"
        else:
            rows.append(entry)
    return rows


def _equilibrium(number: int, report: Report) -> Iterator[str]:
    kind = {True: "endemic", False: "disease-free", None: ""}[report["endemic"]]
    root = report["rightmost_root"]
    not_stable = "unstable" if root and root["real"] > _ROUNDING else "not asymptotically stable"
    stability = {True: "stable", False: not_stable, None: "stability unknown"}[report["stable"]]
    family = "" if report["isolated"] else "one of a continuum"
    yield f"Equilibrium {number}: {', '.join(filter(None, (kind, stability, family)))}"
    yield from _values({name: x for name, x in report["state"].items() if name not in report["counters"]})
    if report["counters"]:
        yield f"  set aside, as only adding up: {', '.join(report['counters'])}"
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
