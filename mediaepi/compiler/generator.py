"""Loads the generator of normal numbers, which is the same for all models."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from mediaepi.compiler.cache import cached
from mediaepi.compiler.guards import building

if TYPE_CHECKING:
    from mediaepi_kernels.codegen.machine import Library


@cache
def generator_address() -> int:
    with building():
        return _library().address("draw")


@cache  # keeps the code loaded
def _library() -> Library:
    from mediaepi_kernels.codegen import machine, normals

    return machine.Library(cached("generator", lambda: machine.object_code(normals.generator())))
