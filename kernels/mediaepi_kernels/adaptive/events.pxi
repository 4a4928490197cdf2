# Jumps of the states. A timed event is a stop, and a condition is made of switches, so steps end on both.

@cython.final
cdef class Events:
    cdef:
        Field field
        Rates triggers_of, jump
        Py_ssize_t count
        double next    # the first time at which a timed event is due
        Log firings    # the event and then the time, of each
        Py_ssize_t *is_timed
        Py_ssize_t *is_due
        double *last   # when a timed event last fired, or whether a condition held
        double *triggers
        double *fires
        double *after

    def __cinit__(self, Arena arena, Field field, program):
        self.field, self.count, self.next, self.firings = field, len(program.timed), INFINITY, Log()
        self.triggers_of, self.jump = <Rates> <size_t> program.triggers, <Rates> <size_t> program.jump
        self.is_timed, self.is_due = arena.integers(self.count), arena.integers(self.count)
        self.last, self.triggers = arena.doubles(self.count), arena.doubles(self.count)
        self.fires, self.after = arena.doubles(self.count), arena.doubles(field.states)
        for j, is_timed in enumerate(program.timed):
            self.is_timed[j], self.last[j] = is_timed, -is_timed

    cdef int are_due(self, double t, const double *y) except -1 nogil:
        """Notes which are. All of those fire, even if one undoes the condition of a later one."""
        cdef Py_ssize_t j
        cdef bint some = False, holds
        self.field.past.read(t, y, self.field.lagged)
        self.triggers_of(t, y, self.field.lagged, self.field.parameters, self.last, self.triggers)
        self.next = INFINITY
        for j in range(self.count):
            if self.is_timed[j]:
                self.is_due[j] = self.triggers[j] <= t + resolution(t)
                self.next = min(self.next, self.triggers[j])
                if self.is_due[j]:
                    self.last[j] = self.triggers[j]
            else:
                holds = self.triggers[j] != 0
                self.is_due[j], self.last[j] = holds and not self.last[j], holds
            some |= self.is_due[j]
        return some

    cdef int fire(self, double t, double *y) except -1 nogil:
        """Gives whether every state is still finite."""
        cdef Py_ssize_t i, j
        for j in range(self.count):
            if self.is_due[j]:
                self.fires[j] = 1
                self.field.past.read(t, y, self.field.lagged)
                self.jump(t, y, self.field.lagged, self.field.parameters, self.fires, self.after)
                copy_doubles(y, self.after, self.field.states)
                self.fires[j] = 0
                self.firings.add(j)
                self.firings.add(self.last[j] if self.is_timed[j] else t)
                for i in range(self.field.states):
                    if not isfinite(y[i]):
                        return False
        return True
