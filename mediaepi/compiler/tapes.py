"""From the expression graph to a tape, and from a tape to loaded machine code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING

from mediaepi.compiler.cache import cached
from mediaepi.compiler.guards import building
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi_kernels.codegen.tape import LANES, SAMPLERS, Instruction, Loop, Matrix, Place, Tape

if TYPE_CHECKING:
    from mediaepi_kernels.codegen.machine import Library

_LARGEST_SQUARED_POWER = 64
# LLVM's optimising back end takes more than linear time. Past this size the quick one is used.
_MOST_OPTIMISED_INSTRUCTIONS = 12_000
_COSTLY = {
    **dict.fromkeys(("log", "tanh", "atan", "expm1"), 25),
    **dict.fromkeys(("sin", "cos", "log1p"), 30),
    "exp": 20,
    "pow": 70,
    "erf": 50,
    "binomial": 150,
    "gamma": 300,
    "div": 8,
    "mod": 15,
    "sqrt": 12,
}


def record(
    inputs: Mapping[Node, Place],
    outputs: Sequence[tuple[Node, Place]],
    *,
    banks: int,
    lanewise: bool,
    by_value: tuple[int, ...] = (),
) -> Tape:
    """The program that computes `outputs`. Any node can be an input, not only a leaf.

    In a lane-wise program a product that feeds a sum is fused with it, and rounded once.
    """
    instructions: list[Instruction] = []
    positions: dict[Node, int] = {}
    products: dict[Node, int] = {}
    order = graph.walk([node for node, _ in outputs], stop=inputs)
    looped = _looped([node for node in order if node.op == "dot" and node not in inputs], inputs, lanewise)

    def emit(op: str, *args: int, value: object = None) -> int:
        instructions.append(Instruction(op, args, value))
        return len(instructions) - 1

    def is_product(node: Node) -> bool:
        return lanewise and node.op == "mul" and node not in inputs

    def dot(node: Node, row: Sequence[int], vector: Sequence[int]) -> int:
        if node in looped:
            matrix, dots = looped[node]
            if node is dots[0]:
                products[node] = emit("product", *vector, value=matrix)
            return emit("entry", products[dots[0]], value=dots.index(node))
        total = emit("const", value=0.0)
        for a, x in zip(row, vector, strict=True):
            total = emit("muladd", a, x, total)
        return total

    def translate(node: Node) -> int:
        if node in inputs:
            return emit("load", value=inputs[node])
        if not node.args and node.op != "const":
            raise LookupError(f"{node} is used, but is not among the inputs")
        args = [positions[arg] for arg in node.args]
        if node.op == "dot":
            return dot(node, *graph.halves(args))
        if node.op == "sub" and all(map(is_product, node.args)) and _share_a_rate(*node.args):
            return emit("sub", *args)
        if node.op in ("add", "sub") and is_product(node.args[1]):
            a, b = (positions[factor] for factor in node.args[1].args)
            return emit("muladd", a if node.op == "add" else emit("neg", a), b, args[0])
        if node.op in ("add", "sub") and is_product(node.args[0]):
            a, b = (positions[factor] for factor in node.args[0].args)
            return emit("muladd", a, b, args[1] if node.op == "add" else emit("neg", args[1]))
        if node.op == "pow" and node.args[1].op == "const":
            exponent = node.args[1].value
            if exponent == 0.5:
                return emit("sqrt", args[0])
            if exponent == -1:
                return emit("div", emit("const", value=1.0), args[0])
            if exponent.is_integer() and 2 <= exponent <= _LARGEST_SQUARED_POWER:
                return emit("powi", args[0], value=int(exponent))
        return emit(node.op, *args, value=node.value)

    for node in order:
        positions[node] = translate(node)
    stores = tuple((positions[node], place) for node, place in outputs)
    tape = Tape(banks, tuple(instructions), stores, lanewise, by_value)
    return _without_unused(tape) if lanewise or looped else tape


def _looped(
    dots: Sequence[Node], inputs: Mapping[Node, Place], lanewise: bool
) -> dict[Node, tuple[Matrix, list[Node]]]:
    """Each dot whose row a loop can read, with its matrix and the dots of all the rows of that."""
    groups: dict[tuple[Sequence[Node], Matrix], dict[Node, int]] = defaultdict(dict)
    for node in dots:
        row, vector = graph.halves(node.args)
        absolute = not lanewise and all(entry.op == "abs" and entry not in inputs for entry in row)
        row = [entry.args[0] for entry in row] if absolute else row
        # Other inputs may change within a loop of steps, and then their memory is out of date.
        if not all(map(inputs.__contains__, row)) or any(x.op != "parameter" for x in graph.leaves(row)):
            continue
        places = [inputs[entry] for entry in row]
        at = [place.slot * (LANES if lanewise else 1) + place.offset for place in places]
        strides = {after - before for before, after in pairwise(at)}
        firsts = {Place(place.bank, 0, place.uniform) for place in places}
        if len(strides) == len(firsts) == 1:
            groups[vector, Matrix(firsts.pop(), (), strides.pop(), absolute)][node] = at[0]
    looped: dict[Node, tuple[Matrix, list[Node]]] = {}
    for (_, matrix), starts in groups.items():
        looped |= dict.fromkeys(starts, (matrix._replace(starts=tuple(starts.values())), list(starts)))
    return looped


def cost_of(tape: Tape) -> int:
    """Roughly nanoseconds a call, for a block of paths."""
    return sum(
        len(args) * len(value.starts) // 2 if op == "product" else _COSTLY.get(op, 1)
        for op, args, value in tape.instructions
    )


def _share_a_rate(inflow: Node, outflow: Node) -> bool:
    """g*I - g*I(t - tau) must be exactly 0 on a constant history. Fused, one side would not be rounded."""
    return inflow.args[0] is outflow.args[0]


def _without_unused(tape: Tape) -> Tape:
    """Drops the products that were fused, and the loads of what a loop reads."""
    used = {index for index, _ in tape.stores}
    for index in reversed(range(len(tape.instructions))):
        if index in used:
            used.update(tape.instructions[index].args)
    new = {old: position for position, old in enumerate(sorted(used))}
    kept = (tape.instructions[old] for old in new)
    instructions = tuple(Instruction(op, tuple(new[arg] for arg in args), value) for op, args, value in kept)
    return tape._replace(instructions=instructions, stores=tuple((new[i], place) for i, place in tape.stores))


def load(program: Tape | Loop) -> Library:
    """Compiles the program, unless this process or an earlier one has."""
    return _load(repr(program), program)  # the text tells 0.0 from -0.0, which compare equal


@lru_cache(maxsize=256)
def _load(key: str, program: Tape | Loop) -> Library:
    from mediaepi_kernels.codegen import machine

    def build() -> bytes:
        from mediaepi_kernels.codegen.lowering import lower
        from mediaepi_kernels.codegen.steps import lower_loop

        # The back ends round differently, so trackers have no say in the choice.
        tape, source = (
            (program, lower(program)) if isinstance(program, Tape) else (program.step, lower_loop(program))
        )
        return machine.object_code(source, len(tape.instructions) <= _MOST_OPTIMISED_INSTRUCTIONS)

    def build_products() -> bytes:
        from mediaepi_kernels.codegen import products

        return machine.object_code(products.loops())

    def build_sampler(op: str) -> bytes:
        from mediaepi_kernels.codegen import samplers

        return machine.object_code(samplers.definition(op))

    codes, parts = [cached(key, build)], [program] if isinstance(program, Tape) else program.tapes
    used = {instruction.op for tape in parts for instruction in tape.instructions}
    if "product" in used:
        codes.append(cached("products", build_products))
    codes += [cached(op, partial(build_sampler, op)) for op in SAMPLERS if op in used]
    return machine.Library(*codes)


@cache
@building()
def generator() -> Library:
    """The normal and uniform numbers, which are the same for all models."""
    from mediaepi_kernels.codegen import machine

    def build() -> bytes:
        from mediaepi_kernels.codegen import normals

        return machine.object_code(normals.generator())

    return machine.Library(cached("generator", build))
