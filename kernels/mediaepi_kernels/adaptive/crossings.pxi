# Where, within an accepted step, the states first cross a switch.

cdef enum:
    SAMPLES = 8
    DIP_ROUNDS = 40

cdef double GUARD_ROUNDING = 16 * DBL_EPSILON


@cython.final
cdef class Crossings:
    cdef:
        Field field
        Py_ssize_t count
        double *y
        double *sampled  # the margins, a row for each sample
        double *margins

    def __cinit__(self, Arena arena, Field field):
        self.field, self.count = field, field.count
        self.y, self.margins = arena.doubles(field.states), arena.doubles(self.count)
        self.sampled = arena.doubles((SAMPLES + 1) * self.count)

    cdef int crossed(self, double t, double rounding, double *margins) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.field.states):
            self.y[i] = self.field.past.within(i, t)
        self.field.margins(t, self.y, rounding, margins)
        for i in range(self.count):
            if margins[i] < 0:
                return True
        return False

    cdef double first(self, double start, double end) except? -1 nogil:
        """The first moment at which a mode is wrong, or infinity."""
        cdef double gap = (end - start) / SAMPLES, t, wrong = INFINITY
        cdef Py_ssize_t sample, j
        self.crossed(start, GUARD_ROUNDING, self.sampled)
        for sample in range(1, SAMPLES + 1):
            t = start + sample * gap if sample < SAMPLES else end
            if self.crossed(t, GUARD_ROUNDING, self.sampled + sample * self.count):
                wrong = t
            if sample >= 2:
                for j in range(self.count):
                    if self.may_dip(self.sampled + (sample - 2) * self.count + j):
                        wrong = min(wrong, self.dip(j, max(t - 2 * gap, start), t))
            if wrong < INFINITY:
                return self.bisect(max(t - 2 * gap, start), wrong)
        return INFINITY

    cdef double or_earlier(self, double crossing, double start, double suspect) except? -1 nogil:
        """`crossing`, unless a mode is already wrong at the moment `suspect`, which the samples missed."""
        if start < suspect < crossing - resolution(suspect):
            if self.crossed(suspect, GUARD_ROUNDING, self.margins):
                return self.bisect(start, suspect)
        return crossing

    cdef inline bint may_dip(self, const double *margin) noexcept nogil:
        """Whether the parabola through three samples has a minimum among them that is near zero."""
        cdef double left = margin[0], middle = margin[self.count], right = margin[2 * self.count]
        cdef double bend = left - 2 * middle + right
        return fabs(right - left) < 2.5 * bend and min(left, middle, right) < bend

    cdef double dip(self, Py_ssize_t switch, double low, double high) except? -1 nogil:
        """Descends to the minimum of a margin, and gives a moment at which it is negative, or infinity."""
        cdef double left, right, at_left
        cdef int _
        for _ in range(DIP_ROUNDS):
            left, right = low + 0.45 * (high - low), low + 0.55 * (high - low)
            if self.crossed(left, GUARD_ROUNDING, self.margins):
                return left
            at_left = self.margins[switch]
            self.crossed(right, GUARD_ROUNDING, self.margins)
            low, high = (low, right) if at_left < self.margins[switch] else (left, high)
        return INFINITY

    cdef double bisect(self, double right, double wrong) except? -1 nogil:
        cdef double middle = (right + wrong) / 2
        while wrong - right > INSTANT and right < middle < wrong:
            if self.crossed(middle, 0, self.margins):
                wrong = middle
            else:
                right = middle
            middle = (right + wrong) / 2
        return wrong
