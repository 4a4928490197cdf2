# Looks within a step for a narrow smooth feature of the equations that its stages have passed over.
#
# A gauge is a quantity, such as the argument of an exponential, near whose zeros and turning points a
# feature can lie. The step is halved towards those, and its polynomials must meet the equations on the way.

cdef enum:
    DEEPEST = 54          # halvings of a step
    NARROW = 3            # halvings after which a part may lie between two stages
    SURVEY_BUDGET = 4096  # parts of one step; one that needs more is too long

cdef double PLAIN_DEFECT = 10  # in tolerances: the defect between its nodes can be this large with no feature
cdef double STOPPED = 1e-3     # of the pace at which a step has a difference pass zero
cdef double OWN_UNIT = 0.5     # a unit that does not vanish with its gauge is at least this


@cython.final
cdef class Survey:
    cdef:
        Stepper stepper
        Field field
        Past past
        Equations gauges_of, noise_of
        Py_ssize_t n, count, phases, gaps, width, spent
        double start, length
        double wrong_mode  # the first moment seen at which a mode is wrong, or infinity
        double *readings   # a row for each end and each depth: the gauges, their units and their factors
        double *y
        double *slope
        double *sizes
        double *margins

    def __cinit__(self, Arena arena, Stepper stepper, program):
        self.stepper, self.field, self.past, self.n = stepper, stepper.field, stepper.past, stepper.n
        self.gauges_of = <Equations> <size_t> program.gauge_readings
        self.noise_of = <Equations> <size_t> program.noise
        self.count, self.phases = program.gauges, program.phases
        if self.count:
            self.gaps = program.gaps
            self.width = 2 * self.count + program.factors
            self.readings = arena.doubles(self.width * (DEEPEST + 3))
            self.y, self.slope = arena.doubles(self.n), arena.doubles(self.n)
            self.sizes = arena.doubles(self.n)
            self.margins = arena.doubles(self.field.count)

    cdef int finds_feature(self, double start, double end) except -1 nogil:
        """Whether the step just attempted must be shorter, though its error looks small."""
        cdef double *at_end = self.readings + self.width
        cdef Py_ssize_t j
        self.start, self.length, self.spent = start, end - start, 0
        if self.overruns_zero(end):
            return True
        self.read(start, self.stepper.y, self.readings)
        self.read(end, self.stepper.y_end, at_end)
        for j in range(2 * self.count, 2 * self.count + self.gaps):
            if self.readings[j] * at_end[j] < 0 and self.overruns_gap(j, end, at_end[j]):
                return True
        return self.search(0, 1, self.readings, at_end, 0)

    cdef int overruns_zero(self, double end) except -1 nogil:
        """Whether a state runs through zero, where it would have stopped, as under x' = -x/(x + 1e-30)."""
        cdef Py_ssize_t i
        cdef const double *y_end = self.stepper.y_end
        for i in range(self.n):
            if y_end[i] < 0 <= self.stepper.y[i] and self.stepper.k[END * self.stepper.width + i] < 0:
                copy_doubles(self.y, y_end, self.n)
                self.y[i] = 0
                self.field.slope(end, self.y, self.slope)
                if self.slope[i] >= 0:
                    self.stepper.worst = i
                    return True
        return False

    cdef int overruns_gap(self, Py_ssize_t j, double end, double at_end) except -1 nogil:
        """The same for a difference, such as N - x, which may stop at zero within the tolerance of x."""
        cdef double low = 0, high = 1, middle = 0.5
        cdef double *reading = self.readings + 2 * self.width
        cdef double closed
        cdef Py_ssize_t i, _
        for _ in range(DEEPEST):
            middle = (low + high) / 2
            self.read_within(middle, reading)
            if reading[j] == 0:
                break
            low, high = (low, middle) if reading[j] * at_end > 0 else (middle, high)
        closed = reading[j]
        self.field.slope(self.start + middle * self.length, self.y, self.slope)
        for i in range(self.n):
            self.y[i] += (1 - middle) * self.length * self.slope[i]
        self.read(end, self.y, reading)
        return fabs(reading[j] - closed) < STOPPED * fabs(at_end)

    cdef inline int read_within(self, double x, double *out) except -1 nogil:
        """Reads at the fraction x of the step, which is finer than a time. It leaves the states in `y`."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.y[i] = polynomial(self.past.current + TERMS * i, x)
        return self.read(self.start + x * self.length, self.y, out)

    cdef inline int read(self, double t, const double *y, double *out) except -1 nogil:
        self.past.read(t, y, self.field.lagged)
        self.gauges_of(t, y, self.field.lagged, self.field.parameters, out)
        return 0

    cdef int search(
        self, double low, double high, const double *at_low, const double *at_high, int depth
    ) except -1 nogil:
        cdef double middle = (low + high) / 2, t = self.start + middle * self.length
        cdef double *at_middle = self.readings + self.width * (depth + 2)
        self.read_within(middle, at_middle)
        if not self.may_hide_feature(at_low, at_middle, at_high, depth, low == 0):
            return False
        self.spent += 1
        if self.spent > SURVEY_BUDGET:
            return self.length > self.stepper.infancy
        if depth > 0 and self.departs(t, middle, depth):
            return True
        if depth == DEEPEST or not low < middle < high:
            return False
        if self.search(low, middle, at_low, at_middle, depth + 1):
            return True
        return self.search(middle, high, at_middle, at_high, depth + 1)

    cdef inline bint may_hide_feature(
        self, const double *a, const double *b, const double *c, int depth, bint at_start
    ) noexcept nogil:
        """Whether three readings of a gauge differ by over its unit, around a zero or a turning point."""
        cdef Py_ssize_t j, unit
        cdef double least, most, bend
        cdef bint moves = False, near_zero
        for j in range(self.count):
            if at_start and depth > NARROW and a[j] == 0 and a[self.count + j] < OWN_UNIT:
                continue  # the first stage has seen that zero, and next to it a polynomial is all rounding
            least, most, unit = min(a[j], b[j], c[j]), max(a[j], b[j], c[j]), self.count + j
            if most - least > min(a[unit], b[unit], c[unit]):
                bend = fabs(a[j] - 2 * b[j] + c[j])
                near_zero = least <= 0 <= most or fabs(a[j]) < OWN_UNIT * a[unit]  # as just after a switch
                if j < self.phases or near_zero or fabs(c[j] - a[j]) < 2.5 * bend:
                    return True
                moves = True
        # A factor changes sign where its square only touches zero. On a long part, three squares can agree.
        if moves or depth < NARROW:
            for j in range(2 * self.count, self.width):
                if min(a[j], b[j], c[j]) < 0 < max(a[j], b[j], c[j]):
                    return True
        return False

    cdef int departs(self, double t, double x, int depth) except -1 nogil:
        """Whether the slopes at t, where the states are `y`, are not those of the polynomials."""
        cdef Py_ssize_t i
        cdef double drawn, excess
        cdef bint has_sizes = False
        if self.field.count and t < self.wrong_mode and not self.field.released:
            self.field.margins(t, self.y, GUARD_ROUNDING, self.margins)
            for i in range(self.field.count):
                if self.margins[i] < 0:
                    self.wrong_mode = t
        if t > self.wrong_mode > self.start:
            return False  # the step will be cut before t
        self.field.slope(t, self.y, self.slope)
        for i in range(self.n):
            drawn = polynomial_slope(self.past.current + TERMS * i, x) / self.length
            excess = fabs(self.slope[i] - drawn) - PLAIN_DEFECT / (
                DEFECT_WEIGHT * self.length * self.stepper.per_tolerance[i]
            )
            if depth >= NARROW:
                excess = max(excess, self.spike(i, drawn))
            if excess > TINY:
                if not has_sizes:  # near 0/0, as in sin(x)/x, a slope is all rounding
                    self.noise_of(t, self.y, self.field.lagged, self.field.parameters, self.sizes)
                    has_sizes = True
                if excess > SLOPE_ROUNDING * self.sizes[i]:
                    self.stepper.worst = i
                    return True
        return False

    cdef double spike(self, Py_ssize_t i, double drawn) noexcept nogil:
        """Positive if a slope is far from all that the step saw. However brief, that may stop the state."""
        cdef Py_ssize_t j
        cdef double first = self.stepper.k[i], last = self.stepper.k[END * self.stepper.width + i]
        cdef double least = min(first, last, drawn), most = max(first, last, drawn)
        cdef double size = max(-least, most)
        if self.stepper.per_tolerance[i] == 0:  # a state that is being born has no size of its own yet
            for j in range(self.n):
                size = max(size, fabs(self.stepper.k[j]))
        return max(least - self.slope[i], self.slope[i] - most) - size / 2
