"""Errors speak of public names alone."""

import ast
import pickle
import traceback
from pathlib import Path

import pytest

import mediaepi as me

SIS = me.Model(
    {"I": "b*I*(1 - I) - exp(-tau)*I(t - tau)"}, {"b": 3, "tau": 0.1}, infections={"I": "b*I*(1 - I)"}
)


def test_every_error_and_warning_class_is_public():
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(me.__file__).parent.rglob("*.py")]
    classes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    names = {node.name for node in classes if ast.unparse(node.bases).endswith(("Error", "Warning"))}
    assert "NumericalError" in names
    assert names <= set(me.__all__)


@pytest.mark.parametrize(
    ("call", "line"),
    [
        (lambda: me.roots(SIS.replace(b=0.1)), "mediaepi.ModelError: there is no endemic equilibrium"),
        (lambda: me.critical_delay(SIS), "mediaepi.ModelError: tau also moves the equilibrium"),
        (lambda: SIS.parameters["B"], "mediaepi.UnknownNameError: unknown parameter 'B'"),
        (lambda: SIS.parameters.b, "AttributeError: a read-only mapping has no attribute 'b'; write ['b']"),
        (lambda: SIS.parameters.__setitem__("b", 1), "TypeError: these values cannot be changed"),
        (
            lambda: me.simulate(SIS.parameters, [1]),
            "ValueError: model must be a mediaepi.Model, not a mapping",
        ),
        (me.PeakSize, "TypeError: PeakSize.__init__() missing"),
    ],
)
def test_the_last_line_of_a_traceback(call, line):
    with pytest.raises((ValueError, TypeError, AttributeError)) as caught:
        call()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert traceback.format_exception_only(error)[-1].startswith(line)


@pytest.mark.parametrize(
    ("module", "name", "public"),
    [
        ("analysis.equilibrium_search", "NoEndemicError", me.ModelError),
        ("analysis.critical_delays", "_NeedsLimitError", me.ModelError),
        ("analysis.winding", "TooManyRootsError", me.NumericalError),
        ("results", "UnknownNameError", me.UnknownNameError),
        ("atomic", "UnwritableError", me.UnwritableError),
    ],
)
def test_an_error_that_a_release_pickled(module, name, public):
    assert pickle.loads(f"cmediaepi.{module}\n{name}\n.".encode()) is public
