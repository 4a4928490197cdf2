"""Turns LLVM modules into machine code for the CPU at hand, and loads it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

from llvmlite import binding


class Cpu(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def doubles_per_register(self) -> int:
        enabled = self.features.split(",")
        return 8 if "+avx512f" in enabled else 4 if "+avx" in enabled else 2

    @property
    def vector_registers(self) -> int:
        return 16 if self.triple.startswith("x86") and self.doubles_per_register < 8 else 32


@cache
def cpu() -> Cpu:
    """The host, or what Numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES ask for."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return Cpu(binding.get_process_triple(), name or binding.get_host_cpu_name(), features)


def _target_machine(optimise: bool = True) -> binding.TargetMachine:
    target = cpu()
    return binding.Target.from_triple(target.triple).create_target_machine(
        cpu=target.name, features=target.features, opt=2 if optimise else 0, codemodel="jitdefault", jit=True
    )


@contextmanager
def parsed(*sources: str) -> Iterator[binding.ModuleRef]:
    """The modules as one. The garbage collector might free its context first, and LLVM would then crash."""
    with binding.create_context() as context, binding.parse_assembly(sources[0], context) as module:
        for source in sources[1:]:
            other = binding.parse_assembly(source, context)
            other.triple, other.data_layout = module.triple, module.data_layout
            module.link_in(other)
        yield module


def object_code(source: str, optimise: bool = True) -> bytes:
    with parsed(source) as module:
        module.triple = cpu().triple
        module.verify()
        return bytes(_target_machine(optimise).emit_object(module))


class Library:
    """Loaded machine code. Its addresses are valid while it lives.

    Each library has an engine, and so a symbol table, of its own: two models can never meet by name.
    """

    def __init__(self, *codes: bytes) -> None:
        empty = binding.parse_assembly("")  # in the global context, which is never freed
        empty.triple = cpu().triple
        self._engine = binding.create_mcjit_compiler(empty, _target_machine())
        for code in codes:
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._addresses: dict[str, int] = {}

    def address(self, name: str) -> int:
        if name not in self._addresses:
            if not (address := int(self._engine.get_function_address(name))):
                raise LookupError(f"the compiled code has no function {name}")
            self._addresses[name] = address
        return self._addresses[name]
