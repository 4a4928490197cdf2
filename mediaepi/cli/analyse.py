"""Find R0, the equilibria, their stability and the critical delay."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import mediaepi as me
from mediaepi.cli import analysis_text, streams
from mediaepi.cli.flags import options, start
from mediaepi.cli.messages import Messages
from mediaepi.errors import listed, remedy, unknown

EXAMPLES = ("analyse seaqvr --set tau=15", "analyse sirs_media --up-to 200 --json")

Report = dict[str, Any]

_NEAR = 1e-3  # the share of a critical delay, to either side, in which its Hopf point is sought
_SAME = 1e-6  # of a critical delay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_json(parser)
    options.add_r0_at(parser)
    parser.add_argument("--delay", metavar="NAME", help="the delay to raise (default: each in turn)")
    parser.add_argument(
        "--up-to",
        metavar="VALUE",
        type=options.number,
        help="the longest delay to consider; needed if the delay also moves the equilibrium",
    )


def run(args: argparse.Namespace, messages: Messages) -> None:
    model = options.model_of(args)
    _refuse_events(model)
    report = _Analysis(model, args, messages).report()
    if args.json:
        streams.show_json(report)
    else:
        streams.show(*analysis_text.lines(model, report))


def _refuse_events(model: me.Model) -> None:
    """Random ones are noise, which the analysis leaves out."""
    if names := [name for name, keys in model.events.items() if "rate" not in keys]:
        raise ValueError(
            f"a model with events has no equilibria to analyse, and this one has {listed(names)}; "
            + remedy("to analyse it without them, add {drop_event}", drop_event=names)
        )


class _Analysis:
    """Builds the JSON object. A part with no answer is None, and the "notes" beside it say why."""

    def __init__(self, model: me.Model, args: argparse.Namespace, messages: Messages) -> None:
        from mediaepi.model.entries import by_entry
        from mediaepi.model.model import system_of

        self.model, self.messages = model, messages
        self.r0_at, self.up_to = dict(args.r0_at), args.up_to
        system = system_of(model)
        spans = system.parameters_in([span for memory in system.memories for span in memory.spans])
        self.delays = [name for name in model.parameters if name in (*system.delay_names, *spans)]
        # A faulty flag is a mistake, and must not pass for a part that does not apply.
        if args.delay is not None:
            if options.entry(args.delay) not in self.delays:
                raise ValueError(f"--delay: {unknown('delay', args.delay, self.delays)}")
            self.delays = [options.entry(args.delay)]
        if self.up_to is not None:
            if self.up_to <= 0:
                raise ValueError(f"--up-to must be positive, not {self.up_to:g}")
            model.replace({name: self.up_to for name in self.delays if name not in spans})
        model.replace(by_entry(system, "--r0-at", self.r0_at, "state"))

    def _attempt(self, notes: dict[str, str], key: str, compute: Callable[[], Any]) -> Any:
        try:
            return compute()
        except ValueError as error:
            notes[key] = self.messages.spelt(error)
            return None

    def report(self) -> Report:
        model = self.model
        notes: dict[str, str] = {}
        r0 = self._attempt(notes, "r0", lambda: me.r0(model, self.r0_at or None))
        found = self._attempt(notes, "equilibria", lambda: me.equilibria(model))
        equilibria = None if found is None else [self._equilibrium(one) for one in found]
        critical = self._attempt(notes, "critical_delay", lambda: self._headline(found, equilibria))
        return {
            "model": model.name,
            "parameters": model.parameters,
            "initial": model.initial,
            "r0": r0,
            "critical_delay": critical,
            "equilibria": equilibria,
            "notes": notes,
            "warnings": self.messages.warnings,
        }

    def _headline(self, found: list[me.Equilibrium] | None, equilibria: Any) -> float:
        """The critical delay, where there is no doubt which is meant."""
        if not self.delays:
            raise ValueError("no parameter of this model is a delay")
        if not found:
            raise ValueError("it needs an equilibrium")
        endemic = start.main_equilibria(found)
        if not endemic and self.model.infections:
            raise ValueError("there is no endemic equilibrium")
        if len(endemic) != 1:
            kind = "endemic equilibria" if self.model.infections else "equilibria"
            raise ValueError(f"there are several {kind}, each with its own")
        if len(self.delays) > 1:
            raise ValueError(f"there are several delays, {listed(self.delays)}; choose one with --delay")
        ((name, critical),) = equilibria[endemic[0]]["critical_delays"].items()
        if critical["value"] is None:
            raise ValueError(critical["notes"].get("value") or analysis_text.verdict(name, critical))
        return float(critical["value"])

    def _equilibrium(self, equilibrium: me.Equilibrium) -> Report:
        notes: dict[str, str] = {}
        return {
            "state": dict(equilibrium),
            "endemic": equilibrium.endemic if self.model.infections else None,
            "isolated": equilibrium.isolated,
            "counters": equilibrium.counters,
            "stable": self._attempt(notes, "stable", lambda: equilibrium.stable),
            "rightmost_root": self._attempt(notes, "rightmost_root", lambda: _rightmost_root(equilibrium)),
            "critical_delays": {name: self._critical_delay(equilibrium, name) for name in self.delays},
            "notes": notes,
        }

    def _critical_delay(self, equilibrium: me.Equilibrium, name: str) -> Report:
        notes: dict[str, str] = {}
        value = self._attempt(
            notes, "value", lambda: me.critical_delay(self.model, name, equilibrium, up_to=self.up_to)
        )
        outcomes = {None: "unknown", 0.0: "unstable_without_delay", math.inf: "stays_stable"}
        return {
            "outcome": outcomes.get(value, "loses_stability"),
            "value": None if value == math.inf else value,
            "up_to": self.up_to,
            "hopf": None if value in outcomes else _hopf_point(equilibrium, name, value),
            "notes": notes,
        }


def _rightmost_root(equilibrium: me.Equilibrium) -> dict[str, float]:
    """The zeros of a continuum say nothing of stability, and are passed over."""
    count = 1 if equilibrium.isolated else len(equilibrium) + 1
    root = next((root for root in me.roots(equilibrium.model, equilibrium, count) if root != 0), 0j)
    return {"real": float(root.real), "imag": abs(float(root.imag))}


def _hopf_point(equilibrium: me.Equilibrium, name: str, value: float) -> Report | None:
    with suppress(ValueError):  # stability may also be lost at a fold or a kink
        around = value * (1 - _NEAR), value * (1 + _NEAR)
        for point in me.hopf_points(equilibrium.model, name, around, equilibrium):
            if math.isclose(point.value, value, rel_tol=_SAME):
                period, direction = point.period(), point.direction
                return {"omega": point.omega, "period": period, "l1": point.l1, "direction": direction}
    return None
