"""Writes what an ensemble does once an event may be due. That is seldom, so it works in memory."""

from llvmlite import ir

from mediaepi_kernels.codegen.lowering import Slots, write
from mediaepi_kernels.codegen.machine import cpu
from mediaepi_kernels.codegen.normals import philox, uniform
from mediaepi_kernels.codegen.tape import EVENT_STREAMS, NOISES, WORKSPACE, Events, Place, Tape
from mediaepi_kernels.codegen.vector import (
    DOUBLE,
    INT64,
    Bits,
    Mask,
    Real,
    begin,
    counting,
    lane_groups,
    repeated,
)

_ROWS = DOUBLE.as_pointer()


def write_firing(module: ir.Module, events: Events, track: Tape | None) -> ir.Function:
    """fire(workspace, first_lane, registers), for so many registers of lanes; and `start`, for all at t = 0.

    The trackers see the states before the events and after them.
    """
    fire = ir.Function(module, ir.FunctionType(ir.VoidType(), [_ROWS, INT64, INT64]), "fire")
    fire.linkage = "internal"
    builder, (workspace, first_lane, registers), width = begin(fire), fire.args, cpu().doubles_per_register
    with counting(builder, registers) as register:
        slots = _FiringSlots(
            events, builder, workspace, builder.add(first_lane, builder.mul(register, INT64(width)))
        )

        def one_round() -> tuple[Mask]:
            write(events.fire, slots)
            return (slots.load(Place(WORKSPACE, events.rounds)) > 0.0,)

        repeated(builder, one_round)
        if track:
            write(track, slots)
    builder.ret_void()

    start = ir.Function(module, ir.FunctionType(ir.VoidType(), [_ROWS, _ROWS]), "start")
    builder = begin(start)
    with lane_groups(builder, width) as lane:
        if track:
            write(track, Slots(builder, start.args, width, lane))
        builder.call(fire, [start.args[0], lane, INT64(1)])
    builder.ret_void()
    return fire


class _FiringSlots(Slots):
    """Slot i of the noises is a uniform number in (0, 1): the next of the stream `Events.draws[i]`."""

    def __init__(
        self, events: Events, builder: ir.IRBuilder, workspace: ir.Value, first_lane: ir.Value
    ) -> None:
        super().__init__(builder, [workspace], cpu().doubles_per_register, first_lane)
        self._events = events

    def load(self, place: Place) -> Real:
        if place.bank != NOISES:
            return super().load(place)
        events = self._events
        count, path, low, high = map(self._whole, (events.draws[place.slot], events.path, *events.seed))
        stream = (path & 0) | EVENT_STREAMS[place.slot]
        first, second, *_ = philox((count, count >> 32, path, stream), low | (high << 32))
        return uniform(first, second)

    def _whole(self, row: int) -> Bits:
        return (super().load(Place(WORKSPACE, row)) + 2.0**52).as_bits() & (2**52 - 1)
