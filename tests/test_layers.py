"""Imports run one way and in no circle, folders stay small, and heavy libraries wait until needed."""

import ast
import graphlib
from collections import Counter
from functools import cache
from pathlib import Path

import pytest
from processes import output_of, start

import mediaepi
import mediaepi_kernels

# A folder may import those that it lists, and whatever they may import. "" stands for the shared files.
MAY_IMPORT = {
    "kernels": "",
    "kernels.codegen": "",
    "kernels.ensemble": "kernels.codegen",
    "kernels.adaptive": "",
    "": "",
    "numerics": "",
    "parallel": "",
    "case_files.spelling": "",
    "case_files": "case_files.spelling parallel",
    "model.expressions": "",
    "model.language": "model.expressions",
    "model.display": "model.language",
    "model": "model.display",
    "compiler": "model parallel kernels kernels.ensemble",
    "simulation.trajectories": "compiler numerics kernels.adaptive",
    "simulation.densities": "numerics kernels.ensemble",
    "simulation.recorders": "simulation.densities compiler",
    "simulation.result_files": "simulation.recorders",
    "simulation.ensembles": "simulation.result_files simulation.trajectories",
    "simulation.step_choice": "simulation.ensembles",
    "simulation": "simulation.step_choice",
    "analysis": "",
    "analysis.spectrum": "numerics",
    "analysis.equilibria": "analysis.spectrum compiler",
    "analysis.outbreaks": "analysis.equilibria simulation.trajectories",
    "analysis.bifurcations": "analysis.equilibria",
    "analysis.cycles": "analysis.bifurcations simulation.trajectories",
    "analysis.stochastic": "analysis.bifurcations simulation",
    "fitting.likelihood": "case_files simulation.trajectories",
    "fitting.estimation": "fitting.likelihood analysis.outbreaks",
    "fitting.filtering": "fitting.likelihood simulation",
    "fitting.sampling": "fitting.filtering fitting.estimation",
    "fitting.forecasting": "fitting.filtering",
    "fitting": "fitting.sampling fitting.forecasting",
    "sweeps.outcomes": "simulation",
    "sweeps": "sweeps.outcomes",
    "papers": "",
    **{f"papers.{paper}": "papers" for paper in ("hou2023", "li2021", "liu2022", "wang2015", "wang2023")},
    "cli.flags": "model",
    "cli": "cli.flags papers",
}
MOST_MODULES = 15

ROOTS = [Path(package.__file__).parent for package in (mediaepi, mediaepi_kernels)]
FILES = {
    ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for root in ROOTS
    for path in [*root.rglob("solver.pyi"), *root.rglob("*.py")]
}


def folder_of(module):
    parts = module.replace("_kernels", ".kernels").replace("__main__", "cli.main").split(".")[1:]
    return ".".join(parts if FILES[module].stem == "__init__" else parts[:-1])


@cache
def nodes_of(module):
    return list(ast.walk(ast.parse(FILES[module].read_text("utf-8"))))


def imports_of(module):
    """Those inside functions and under TYPE_CHECKING too."""
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names if node.module in FILES):
                yield name if name in FILES else node.module


def within_reach(folder):
    return {folder}.union(*map(within_reach, MAY_IMPORT[folder].split()))


def test_the_table_has_every_folder():
    assert set(map(folder_of, FILES)) == set(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_below_it(folder):
    allowed = within_reach(folder) | (set() if folder.startswith("kernels") else {""})
    found = [
        (module, other) for module in FILES if folder_of(module) == folder for other in imports_of(module)
    ]
    assert [(module, other) for module, other in found if folder_of(other) not in allowed] == []


def test_no_imports_run_in_a_circle():
    order = graphlib.TopologicalSorter({module: set(imports_of(module)) for module in FILES}).static_order()
    assert set(order) == set(FILES)


def test_folders_stay_small():
    folders = [*ROOTS, Path(__file__).parent]
    sizes = Counter(path.parent for folder in folders for path in folder.rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_no_folder_hides_a_public_name():
    assert {path.stem for path in ROOTS[0].iterdir()}.isdisjoint(mediaepi.__all__)


def test_there_is_one_way_into_the_equations_of_a_model():
    readers = {
        module for module in FILES for node in nodes_of(module) if getattr(node, "attr", "") == "_system"
    }
    assert readers == {"mediaepi.model.model"}


def test_tolerances_have_names():
    def is_small(node):
        return isinstance(node, ast.Constant) and isinstance(node.value, float) and 0 < node.value <= 1e-3

    modules = [module for module in FILES if not folder_of(module).startswith(("papers", "kernels"))]
    functions = [(m, node) for m in modules for node in nodes_of(m) if isinstance(node, ast.FunctionDef)]
    found = [(m, n.lineno) for m, f in functions for line in f.body for n in ast.walk(line) if is_small(n)]
    assert found == []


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
