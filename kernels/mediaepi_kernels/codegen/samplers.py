"""The samplers that a tape may call. They are the same for all models, so they are compiled once."""

from collections.abc import Callable

from llvmlite import ir

from mediaepi_kernels.codegen.binomial import binomial, may_move
from mediaepi_kernels.codegen.gamma import unit_gamma
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.vector import DOUBLE, Real, begin, declare

_SAMPLERS: dict[str, tuple[Callable[..., Real], int]] = {"binomial": (binomial, 4), "gamma": (unit_gamma, 2)}


def _declared(module: ir.Module, op: str, width: int) -> ir.Function:
    kind = ir.VectorType(DOUBLE, width)
    return declare(module, f"{op}.{width}", kind, *[kind] * _SAMPLERS[op][1])


def definition(op: str) -> str:
    """The text of the module that defines a sampler, for each width that a loop of steps may have."""
    module = ir.Module()
    for registers in (1, 2, 4):
        function = _declared(module, op, registers * cpu().doubles_per_register)
        builder = begin(function)
        builder.ret(_SAMPLERS[op][0](*(Real(builder, arg) for arg in function.args)).value)
    return str(module)


def call(op: str, *args: Real) -> Real:
    builder = args[0].builder
    function = _declared(builder.module, op, args[0].width)

    def called() -> Real:
        return Real(builder, builder.call(function, [arg.value for arg in args]))

    if op != "binomial":
        return called()
    n, _, hazard, u = args
    return n.like(0.0).replaced_if(may_move(n, hazard, u).any(), called)
