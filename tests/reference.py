"""The reference cases: computed independently with 30-digit arithmetic and SciPy, or published."""

import json
from pathlib import Path

import pytest

import mediaepi as me

DATA = Path(__file__).with_name("data")


def outside(name):
    """A standard delay equation from another field."""
    return me.load(DATA / "outside" / f"{name.removesuffix('.toml')}.toml")


def model_of(case):
    model = me.load(case["model"]) if case["model"] in me.catalogue() else outside(case["model"])
    return model.replace(**case["set"])


def cases(kind):
    """Parameters for a test that takes `case`."""
    every = [
        case
        for name in ("reference.json", "outside/cases.json")
        for case in json.loads((DATA / name).read_text())
    ]
    return [pytest.param(case, id=case["model"]) for case in every if case["kind"] == kind]
