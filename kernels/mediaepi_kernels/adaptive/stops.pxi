# The times that steps must end on: switches in t, and the echoes that delays make of any discontinuity.

cdef enum:
    MOST_GENERATIONS = 8  # each passage through a delay smooths by one order, and the method's is 8
    MOST_ECHOES = 200     # of one discontinuity; with many delays the later generations are left out
    SEARCH_BUDGET = 2000  # enclosures spent on one search before a switch is given up as undecidable

ctypedef void (*Enclosure)(double, double, const double *, double *) noexcept nogil

cdef struct Echo:
    double time
    int generations  # still to come


@cython.final
cdef class Echoes:
    """A binary heap, earliest first."""

    cdef:
        Echo *heap
        Py_ssize_t size, capacity, count
        double *delays
        int generations

    def __cinit__(self, Arena arena, delays, breaks):
        distinct = {delay for delay in delays if delay > 0}
        self.delays, self.count = arena.copy(distinct), len(distinct)
        cdef double echoes = self.count + 1
        self.generations = 1
        while self.generations < MOST_GENERATIONS:
            echoes *= (self.count + self.generations + 1.0) / (self.generations + 1)
            if echoes > MOST_ECHOES:
                break
            self.generations += 1
        for time in breaks:  # of the history
            for delay in distinct:
                if time + delay > 0:
                    self.push(Echo(time + delay, self.generations - 1))

    def __dealloc__(self):
        free(self.heap)

    cdef inline double next(self) noexcept nogil:
        return self.heap[0].time if self.size else INFINITY

    cdef int arrive(self, double t, int generations) except -1 nogil:
        """Passes on the echoes that are due at t, and a new discontinuity if it has any `generations`."""
        cdef Py_ssize_t j
        while self.next() <= t + resolution(t):
            generations = max(generations, self.pop().generations)
        if generations > 0:
            for j in range(self.count):
                if self.delays[j] > resolution(t):
                    self.push(Echo(t + self.delays[j], generations - 1))
        return 0

    cdef int push(self, Echo echo) except -1 nogil:
        cdef Py_ssize_t place = self.size
        if self.size == self.capacity:
            self.capacity = 2 * self.capacity + 16
            self.heap = <Echo *> resized(self.heap, self.capacity * sizeof(Echo))
        self.size += 1
        while place > 0 and self.heap[(place - 1) // 2].time > echo.time:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = echo
        return 0

    cdef Echo pop(self) noexcept nogil:
        cdef Echo earliest = self.heap[0], last = self.heap[self.size - 1]
        cdef Py_ssize_t place = 0, child = 1
        self.size -= 1
        while child < self.size:
            if child + 1 < self.size and self.heap[child + 1].time < self.heap[child].time:
                child += 1
            if last.time <= self.heap[child].time:
                break
            self.heap[place] = self.heap[child]
            place, child = child, 2 * child + 1
        self.heap[place] = last
        return earliest


@cython.final
cdef class Timetable:
    """Finds the next switch in t, however brief, by bisection on interval arithmetic.

    The enclosure gives two numbers a switch, which are equal if it cannot change within an interval.
    The first `sharp` switches are discontinuities. The rest mark the middle of what may be a smooth pulse.
    """

    cdef:
        Enclosure enclose
        const double *parameters
        Py_ssize_t count, sharp
        double *pairs
        double *earlier
        Py_ssize_t *ignored
        # Nothing switches up to `clear`. If `found`, something does between there and `beyond`.
        double clear, beyond
        bint found, is_sharp

    def __cinit__(self, Arena arena, program, parameters):
        self.enclose = <Enclosure> <size_t> program.enclosure
        self.parameters = arena.copy(parameters if program.switches else ())
        self.count, self.sharp = program.switches, program.sharp_switches
        self.pairs, self.earlier = arena.doubles(2 * self.count), arena.doubles(2 * self.count)
        self.ignored = arena.integers(self.count)
        self.clear = 0 if self.count else INFINITY

    cdef inline double next(self, double horizon) noexcept nogil:
        """The last moment before the next switch, or infinity if there is none up to the horizon."""
        if not self.found and self.clear < horizon:
            self.search(horizon)
        return self.clear if self.found else INFINITY

    cdef double cross(self) noexcept nogil:
        """The first moment after the switch."""
        self.found, self.clear = False, self.beyond
        return self.beyond

    cdef void search(self, double horizon) noexcept nogil:
        cdef double width = horizon - self.clear, end
        cdef Py_ssize_t spent = 0, j
        memset(self.ignored, 0, self.count * sizeof(Py_ssize_t))
        while self.clear < horizon:
            end = min(max(self.clear + width, nextafter(self.clear, INFINITY)), horizon)
            spent += 1
            if not self.may_switch(self.clear, end):
                self.clear, width = end, 2 * width
            elif spent > SEARCH_BUDGET:  # as in max(a*t, b*t) with a = b
                for j in range(self.count):
                    self.ignored[j] |= self.pairs[2 * j] != self.pairs[2 * j + 1]
                spent, width = 0, horizon - self.clear
            elif end - self.clear > max(DBL_EPSILON * end, INSTANT):
                width = (end - self.clear) / 2
            elif self.does_switch(self.clear, end):
                self.found, self.beyond = True, end
                return
            else:
                self.clear = end

    cdef bint may_switch(self, double start, double end) noexcept nogil:
        cdef Py_ssize_t j
        self.enclose(start, end, self.parameters, self.pairs)
        for j in range(self.count):
            if self.pairs[2 * j] != self.pairs[2 * j + 1] and not self.ignored[j]:
                return True
        return False

    cdef bint does_switch(self, double start, double end) noexcept nogil:
        cdef Py_ssize_t j
        self.enclose(start, start, self.parameters, self.earlier)
        self.enclose(end, end, self.parameters, self.pairs)
        for j in range(self.count):
            if self.pairs[2 * j] != self.earlier[2 * j] and not self.ignored[j]:
                self.is_sharp = j < self.sharp
                return True
        return False
