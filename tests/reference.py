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
    return [pytest.param(case, id=case["model"]) for case in _of_kind(kind)]


def case_of(kind, model, **values):
    """The case in which just these parameters are set."""
    return next(case for case in _of_kind(kind) if case["model"] == model and case["set"] == values)


def _of_kind(kind):
    files = (DATA / "reference.json", DATA / "outside" / "cases.json")
    return [case for file in files for case in json.loads(file.read_text()) if case["kind"] == kind]
