# The right-hand side, with each switch on the states held to one branch so that a step sees a smooth equation.
#
# A switch has a guard, and a mode that is 1 where the guard is positive. The modes follow the parameters.

ctypedef void (*Equations)(double, const double *, const double *, const double *, double *) noexcept nogil
ctypedef void (*Rates)(
    double, const double *, const double *, const double *, const double *, double *
) noexcept nogil


@cython.final
cdef class Field:
    cdef:
        Past past
        Equations held, unheld, rounding_of, guards_of
        Rates rates_of
        Py_ssize_t states, count
        Py_ssize_t sliding  # the switch that the solution moves along, or -1
        bint released       # whether to evaluate the equations as they are written
        double *parameters
        double *modes
        double *lagged
        double *guards      # and after them the sizes of their terms
        double *rates
        double *slope_on
        double *slope_off
        double rate_on, rate_off

    def __cinit__(self, Arena arena, Past past, program, parameters, Py_ssize_t states):
        self.past, self.states, self.count, self.sliding = past, states, program.modes, -1
        self.held = <Equations> <size_t> program.held
        self.unheld = <Equations> <size_t> program.unheld
        self.rounding_of = <Equations> <size_t> program.rounding
        self.guards_of = <Equations> <size_t> program.guards
        self.rates_of = <Rates> <size_t> program.guard_rates
        self.parameters = arena.copy(parameters, self.count)
        self.modes = self.parameters + <Py_ssize_t> len(parameters)
        self.lagged = arena.doubles(past.count)
        self.guards, self.rates = arena.doubles(2 * self.count), arena.doubles(self.count)
        self.slope_on, self.slope_off = arena.doubles(states), arena.doubles(states)

    cdef inline int slope(self, double t, const double *y, double *out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double share
        self.past.read(t, y, self.lagged)
        if self.released:
            self.unheld(t, y, self.lagged, self.parameters, out)
        elif self.sliding < 0:
            self.held(t, y, self.lagged, self.parameters, out)
        else:  # Filippov's solution: the mixture of both sides that keeps the guard at zero
            self.both_sides(self.sliding, t, y)
            share = self.rate_off / (self.rate_off - self.rate_on)
            for i in range(self.states):
                out[i] = self.slope_off[i] + share * (self.slope_on[i] - self.slope_off[i])
        return 0

    cdef int term_sizes(self, double t, const double *y, double *out) except -1 nogil:
        """For each equation, the size that its rounding error is a fraction of."""
        cdef Py_ssize_t i
        self.past.read(t, y, self.lagged)
        self.rounding_of(t, y, self.lagged, self.parameters, out)
        for i in range(self.states):
            if not isfinite(out[i]):
                out[i] = 0
        return 0

    cdef void both_sides(self, Py_ssize_t switch, double t, const double *y) noexcept nogil:
        cdef double mode = self.modes[switch]
        self.rate_off = self.one_side(switch, 0, t, y, self.slope_off)
        self.rate_on = self.one_side(switch, 1, t, y, self.slope_on)
        self.modes[switch] = mode

    cdef double one_side(
        self, Py_ssize_t switch, double mode, double t, const double *y, double *slope
    ) noexcept nogil:
        self.modes[switch] = mode
        self.held(t, y, self.lagged, self.parameters, slope)
        self.rates_of(t, y, self.lagged, self.parameters, slope, self.rates)
        return self.rates[switch]

    cdef int margins(self, double t, const double *y, double rounding, double *out) except -1 nogil:
        """How far each mode is from being wrong by more than `rounding`; negative once it is."""
        cdef Py_ssize_t j
        self.past.read(t, y, self.lagged)
        self.guards_of(t, y, self.lagged, self.parameters, self.guards)
        for j in range(self.count):
            out[j] = self.guards[j] if self.modes[j] else -self.guards[j]
            if isfinite(self.guards[self.count + j]):
                out[j] += rounding * self.guards[self.count + j]
            if out[j] == 0 and self.modes[j]:
                out[j] = -DBL_MIN
        if self.sliding >= 0:
            self.both_sides(self.sliding, t, y)
            out[self.sliding] = min(self.rate_off, -self.rate_on)
        return 0

    cdef int choose_modes(self, double t, const double *y, bint on_switch) except -1 nogil:
        """Sets the modes from the guards. `on_switch` says that a step was just cut at a guard's zero."""
        cdef Py_ssize_t j, flipped = -1, _
        cdef bint changed
        if self.count == 0:
            return 0
        self.past.read(t, y, self.lagged)
        for _ in range(self.count):  # a guard can depend on the modes of others
            self.guards_of(t, y, self.lagged, self.parameters, self.guards)
            changed = False
            for j in range(self.count):
                if self.modes[j] != (self.guards[j] > 0):
                    self.modes[j], changed = self.guards[j] > 0, True
                    if j != self.sliding:
                        flipped = j
            if not changed:
                break
        self.sliding = -1
        if on_switch and flipped >= 0:
            self.both_sides(flipped, t, y)
            if self.rate_off > 0 > self.rate_on:
                self.sliding = flipped
        return 0
