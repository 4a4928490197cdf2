"""What the adaptive solver needs to know of a system of equations."""

from typing import NamedTuple


class Program(NamedTuple):
    """Addresses of compiled functions, with their sizes. An address that is not needed is 0.

    Unless stated, a function is `f(t, states, lagged values, parameters and then modes, out)`.

    Attributes:
        lags: The state and the position of the delay, for each lagged value.
        operations: The rough cost of one evaluation.
        held: The slopes, with each switch on the states set by its mode.
        rounding: The size of the terms of each slope, which its rounding error is a fraction of.
        modes: The number of switches on the states.
        unheld: The slopes, with the switches as they are written.
        guards: A number for each mode that is positive where it should be 1; then the sizes of their terms.
        guard_rates: The time derivatives of the guards, given the slopes as one more argument before `out`.
            NaN where the solution cannot be followed along the switch.
        switches: The number of switches in t.
        sharp_switches: How many of them, at the front, are discontinuities.
        enclosure: `f(start, end, parameters, out)`: two numbers for each switch in t, which are equal if it
            cannot change between those times.
        gauges: The number of quantities near whose zeros and turning points a narrow feature can lie.
        phases: How many of them, at the front, can have one at any value.
        factors: The number of factors within the gauges, whose zeros count too.
        gaps: How many of those, at the front, are differences at whose zero a solution may stop.
        gauge_readings: The gauges; their units, which are changes too small to hide a feature; the factors.
        noise: As `rounding`, for exact arguments.
        timed: For each event, whether it has times or else a condition.
        triggers: For each event its next time, or its condition in terms of the modes. One more argument
            before `out` has the time at which each last fired, or -1.
        jump: The states after the event that is 1 in that argument.
    """

    lags: tuple[tuple[int, int], ...]
    operations: int
    held: int
    rounding: int
    modes: int = 0
    unheld: int = 0
    guards: int = 0
    guard_rates: int = 0
    switches: int = 0
    sharp_switches: int = 0
    enclosure: int = 0
    gauges: int = 0
    phases: int = 0
    factors: int = 0
    gaps: int = 0
    gauge_readings: int = 0
    noise: int = 0
    timed: tuple[bool, ...] = ()
    triggers: int = 0
    jump: int = 0
