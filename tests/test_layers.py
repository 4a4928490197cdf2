"""Imports run one way, and heavy libraries wait until they are needed."""

import ast
from pathlib import Path

from processes import output_of, start

import mediaepi
import mediaepi_kernels

LAYERS = ["model", "compiler", "simulation", "analysis", "inference", "papers", "cli"]


def imports_in(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_a_layer_imports_only_those_before_it():
    for position, layer in enumerate(LAYERS):
        later = tuple(f"mediaepi.{name}." for name in LAYERS[position + 1 :])
        found = list(imports_in(Path(mediaepi.__file__).with_name(layer)))
        assert found
        assert [(file, name) for file, name in found if f"{name}.".startswith(later)] == []


def test_the_kernels_stand_alone():
    found = imports_in(Path(mediaepi_kernels.__file__).parent)
    assert [(file, name) for file, name in found if name.partition(".")[0] == "mediaepi"] == []


def test_heavy_libraries_wait():
    code = """
import sys
import mediaepi as me
print(*sys.modules)
me.ensemble(me.load("seaqvr"), 1, 1, 0.1)
print(*sys.modules)
"""
    on_import, after_a_run = (set(line.split()) for line in output_of(start(code)).splitlines())
    heavy = {"sympy", "pandas", "xarray", "matplotlib", "scipy.optimize", "mpi4py", "dask"}
    assert not on_import & {*heavy, "numba", "scipy"}
    assert not after_a_run & heavy
