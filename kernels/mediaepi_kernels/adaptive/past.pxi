# The delayed values: from the history, from a ring of past steps, or from the step under way.

cdef enum:
    TERMS = 8         # coefficients of one state's polynomial over one step
    HEADER = 2        # a step in the ring begins with its start and the inverse of its length
    MOST_SPANNED = 16  # past steps that one new step may read, so that it misses no brief event in them
    HISTORY_STEPS = 16  # fewest steps across a history function, about which nothing else is known


cdef inline double polynomial(const double *c, double x) noexcept nogil:
    """The dense output at the fraction x of a step."""
    cdef double rest = 1 - x, both = x * rest
    return c[0] + x * (
        c[1] + rest * c[2] + both * (c[3] + rest * c[4] + both * (c[5] + rest * c[6] + both * c[7]))
    )


cdef inline double polynomial_slope(const double *c, double x) noexcept nogil:
    cdef double rest = 1 - x, both = x * rest, turn = rest - x
    cdef double inner = c[5] + rest * c[6] + both * c[7]
    cdef double middle = c[3] + rest * c[4] + both * inner
    cdef double middle_slope = turn * inner - c[4] + both * (turn * c[7] - c[6])
    return c[1] + rest * c[2] + both * middle + x * (turn * middle - c[2] + both * middle_slope)


cdef struct Lag:
    double delay
    double constant     # the history is constant + slope*t, unless it is a function
    double slope
    bint is_function
    Py_ssize_t state
    Py_ssize_t column   # of the state in the ring, which holds delayed states only
    Py_ssize_t cursor   # the step that was read last


@cython.final
cdef class Past:
    cdef:
        Lag *lags
        Py_ssize_t count, columns
        Py_ssize_t *delayed  # the state of each column
        double shortest, longest
        bint has_functions, has_jumps
        object history
        # Steps are numbered from the start of the run. The ring holds those from `first` to before `end`.
        double *ring
        Py_ssize_t first, end, capacity, stride
        # The step under way, with the polynomials of all states.
        double now, per_length, brief
        double *current

    def __cinit__(self, Arena arena, program, delays, past):
        cdef dict columns = {}
        cdef Lag *lag
        self.count = len(program.lags)
        self.lags = lag = <Lag *> arena.take(self.count * sizeof(Lag))
        self.delayed = arena.integers(self.count)
        self.current = arena.doubles(TERMS * len(past.before))
        self.history, self.shortest = past.at, INFINITY
        self.has_jumps = len(program.timed) or len(past.breaks)
        for state, delay in program.lags:
            lag.state, lag.delay, lag.constant = state, delays[delay], past.before[state]
            lag.slope = 0 if past.slopes is None else past.slopes[state]
            lag.is_function = state in past.functions
            if lag.delay > 0:
                lag.column = columns.setdefault(state, len(columns))
                self.delayed[lag.column] = state
                self.shortest, self.longest = min(self.shortest, lag.delay), max(self.longest, lag.delay)
                self.has_functions |= lag.is_function
            lag += 1
        self.columns = len(columns)
        self.stride, self.capacity = HEADER + TERMS * self.columns, 16
        self.ring = <double *> resized(NULL, self.capacity * self.stride * sizeof(double))

    def __dealloc__(self):
        free(self.ring)

    cdef inline double *step(self, Py_ssize_t number) noexcept nogil:
        return self.ring + (number & (self.capacity - 1)) * self.stride

    cdef inline bint in_history(self, const Lag *lag) noexcept nogil:
        """Decided for a whole step, which so sees one side only of a jump at t = 0."""
        return self.now + resolution(self.now) < lag.delay

    cdef inline double *seek(self, Lag *lag, double t) noexcept nogil:
        cdef Py_ssize_t number = max(lag.cursor, self.first)
        while number + 1 < self.end and self.step(number + 1)[0] <= t:
            number += 1
        while number > self.first and self.step(number)[0] > t:
            number -= 1
        lag.cursor = number
        return self.step(number)

    cdef inline double within(self, Py_ssize_t state, double t) noexcept nogil:
        return polynomial(self.current + TERMS * state, (t - self.now) * self.per_length)

    cdef inline int read(self, double t, const double *y, double *out) except -1 nogil:
        """The delayed values for the states y at time t."""
        cdef Py_ssize_t j
        cdef Lag *lag
        cdef double then, side
        cdef double *step
        for j in range(self.count):
            lag = self.lags + j
            side = then = t - lag.delay
            if self.has_jumps:  # steps end where a jump comes back, and each must see its own side of it
                side = max(then - resolution(t), self.now - lag.delay + 2 * resolution(self.now))
            if lag.delay == 0:
                out[j] = y[lag.state]
            elif self.in_history(lag):
                if lag.is_function:
                    out[j] = self.call_history(lag.state, min(side, 0))
                else:
                    out[j] = lag.constant + lag.slope * then
            else:
                if side >= self.now or self.end == 0:
                    out[j] = self.within(lag.state, then)
                else:
                    step = self.seek(lag, side)
                    out[j] = polynomial(step + HEADER + TERMS * lag.column, max(then - step[0], 0) * step[1])
                if lag.delay < self.brief:
                    # Only the change over the delay comes from the polynomial. Its error then
                    # shrinks with the delay, and the step tends to that of the equation without one.
                    out[j] += y[lag.state] - self.within(lag.state, t)
        return 0

    cdef double call_history(self, Py_ssize_t state, double t) except? -1 nogil:
        with gil:
            return self.history(state, t)

    cdef double longest_step(self) noexcept nogil:
        cdef double limit = INFINITY
        cdef Py_ssize_t j
        cdef Lag *lag
        for j in range(self.count):
            lag = self.lags + j
            if self.in_history(lag):
                if lag.is_function:
                    limit = min(limit, lag.delay / HISTORY_STEPS)
            elif lag.delay > 0 and self.end - self.first > MOST_SPANNED:
                self.seek(lag, self.now - lag.delay)
                if lag.cursor + MOST_SPANNED < self.end:
                    limit = min(limit, self.step(lag.cursor + MOST_SPANNED)[0] + lag.delay - self.now)
        return limit

    cdef int keep(self) except -1 nogil:
        """Adds the step under way to the ring, and drops the steps that no delay reaches any more."""
        cdef Py_ssize_t column
        cdef double *step
        if self.columns == 0:
            return 0
        while self.first + 1 < self.end and self.step(self.first + 1)[0] < self.now - self.longest:
            self.first += 1
        if self.end - self.first == self.capacity:
            # With the old ring in both halves, every step is where its number now points.
            self.ring = <double *> resized(self.ring, 2 * self.capacity * self.stride * sizeof(double))
            copy_doubles(self.ring + self.capacity * self.stride, self.ring, self.capacity * self.stride)
            self.capacity *= 2
        step = self.step(self.end)
        step[0], step[1] = self.now, self.per_length
        for column in range(self.columns):
            copy_doubles(step + HEADER + TERMS * column, self.current + TERMS * self.delayed[column], TERMS)
        self.end += 1
        return 0
