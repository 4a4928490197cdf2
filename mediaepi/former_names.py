"""Lets pickles of earlier releases find what they name, in modules that have moved since."""

import importlib
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType

_HELD_PUBLIC_NAMES = """
    analysis.amplitude analysis.branches analysis.cycle_branches analysis.density_scans analysis.equilibrium
    analysis.hopf analysis.hopf_curves analysis.hopf_point analysis.lyapunov analysis.outbreak
    analysis.reproduction analysis.spectrum analysis.thresholds inference inference.cases inference.fit_result
    inference.fitting inference.observations inference.outcomes inference.outcomes.kinds inference.sensitivity
    inference.sensitivity_results inference.sweeps simulation.ensembles simulation.outcome simulation.storage
    analysis.critical_delays analysis.equilibrium_search analysis.winding
"""
# Each former module: where its private parts are now, and their names. Public names are in `mediaepi`.
_MOVED = dict.fromkeys(_HELD_PUBLIC_NAMES.split(), ("", "")) | {
    "analysis.cycles": ("analysis.cycles.periodic_orbit", "_frozen"),
    "analysis.periodic_equations": ("analysis.cycles.collocation", "Orbit _restored"),
    "analysis.periodic_mesh": ("analysis.cycles.mesh", "Mesh Stencil"),
    "analysis.periodic_solver": ("analysis.cycles.solver", "Solution"),
    "simulation.replay": ("simulation.trajectories.replay", "Replay"),
    "simulation.trajectory": ("simulation.trajectories.trajectory", "_frozen"),
}
# Private errors, whose place a public one has taken.
_ERRORS = {
    "NoEndemicError": "ModelError",
    "_NeedsLimitError": "ModelError",
    "TooManyRootsError": "NumericalError",
}


def forwarding(module: str) -> Callable[[str], object]:
    """The `__getattr__` for a former module, or for a package that has taken its name."""
    home, private = _MOVED[module.removeprefix("mediaepi.")]

    def find(name: str) -> object:
        if name in private.split():
            return getattr(importlib.import_module(f"mediaepi.{home}"), name)
        if (name := _ERRORS.get(name, name)) in (package := importlib.import_module("mediaepi")).__all__:
            return getattr(package, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class Finder:
    """Stands last in `sys.meta_path`, and makes a former module when one is imported."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        is_ours = package == "mediaepi" and module in _MOVED
        return ModuleSpec(name, self, is_package=True) if is_ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarding(module.__name__)
