"""Orders a block's instructions so that independent work fills the waits of the longest chain.

A step is typically one long chain (a division, a polynomial, another division) beside many short ones.
In the order written, the chain fills the CPU's window, and the short ones wait behind it. LLVM mostly
keeps the order that it is given, so this list scheduler gives it a better one. No value changes.
"""

from llvmlite import ir

_FREE = frozenset({"load", "bitcast", "getelementptr", "shufflevector", "insertelement", "fneg"})
_CYCLES = {"fdiv": 20.0, "fmul": 3.0, "fadd": 3.0, "fsub": 3.0, "mul": 3.0, "call": 3.0}
_ISSUE_CYCLES = 3.0  # for one operation on four registers


def _latency(instruction: ir.Instruction) -> float:
    return 0.0 if instruction.opname in _FREE else _CYCLES.get(instruction.opname, 1.5)


def schedule(block: ir.Block, after: dict[ir.Instruction, ir.Instruction]) -> None:
    """Reorders an unterminated block. Each key of `after` stays behind its value: a store behind a load."""
    phis = [item for item in block.instructions if isinstance(item, ir.PhiInstr)]
    body = block.instructions[len(phis) :]
    position = {id(item): index for index, item in enumerate(body)}
    needs = [
        [position[id(value)] for value in (*item.operands, after.get(item)) if id(value) in position]
        for item in body
    ]
    chain = [_latency(item) for item in body]  # the longest way from here to the end
    for index in reversed(range(len(body))):
        for need in needs[index]:
            chain[need] = max(chain[need], chain[index] + _latency(body[need]))
    # Loads and casts cost nothing, so they go just before their first use.
    waits_for: list[set[int]] = []
    for own in needs:
        waits_for.append(
            {i for need in own for i in (waits_for[need] if body[need].opname in _FREE else [need])}
        )

    finished: dict[int, float] = {}  # in the new order
    now = 0.0

    def place(index: int) -> None:
        if index not in finished:
            for need in needs[index]:
                place(need)
            finished[index] = now + _latency(body[index])

    pending = [index for index, item in enumerate(body) if item.opname not in _FREE]
    while pending:
        starts = {
            index: max([now, *(finished[need] for need in waits_for[index])])
            for index in pending
            if waits_for[index] <= finished.keys()
        }
        critical = max(starts, key=chain.__getitem__)
        stores = [index for index in starts if body[index].opname == "store"]  # they free registers
        chosen = (
            stores[0]
            if stores
            else critical
            if starts[critical] == now
            else min(starts, key=starts.__getitem__)
        )
        now = starts[chosen]
        place(chosen)
        now += _ISSUE_CYCLES
        pending.remove(chosen)
    for index in range(len(body)):
        place(index)
    block.instructions[:] = phis + [body[index] for index in finished]
