# The states that underflow has set to zero, and whether any of them could grow again.

cdef double TRACE = 1e-100  # stands in for a faint state, to see which way it would move
cdef double FLEETING = 1e-4  # of t: a state that decays within this time would soon underflow


@cython.final
cdef class Losses:
    cdef:
        Stepper stepper
        Field field
        Past past
        bint may_return
        double *y
        double *slope

    def __cinit__(self, Arena arena, Stepper stepper):
        self.stepper, self.field, self.past = stepper, stepper.field, stepper.past
        self.y, self.slope = arena.doubles(stepper.n), arena.doubles(stepper.n)

    cdef int look(self, double t) except -1 nogil:
        """Notes whether a trace of the faint states would rise at t. If none ever does, none is missed."""
        cdef Py_ssize_t i, j
        cdef Equations equations = self.field.unheld if self.field.count else self.field.held
        for i in range(self.stepper.n):
            self.y[i] = self.past.within(i, t)
        self.past.read(t, self.y, self.field.lagged)
        for i in range(self.stepper.n):
            if fabs(self.y[i]) < FAINT:
                self.y[i] = TRACE
        for j in range(self.past.count):
            if self.y[self.past.lags[j].state] == TRACE and fabs(self.field.lagged[j]) < FAINT:
                self.field.lagged[j] = TRACE
        equations(t, self.y, self.field.lagged, self.field.parameters, self.slope)
        for i in range(self.stepper.n):
            self.may_return |= self.y[i] == TRACE and self.slope[i] > 0
        return 0

    cdef int sweep_dust(self, double t) except -1 nogil:
        """Ends any fast decay that `atol` lets flicker around zero for ever, and says whether it did."""
        cdef Py_ssize_t i
        cdef double *y = self.stepper.y
        cdef double dust
        cdef bint swept = False
        for i in range(self.stepper.n):
            dust = y[i]
            if 0 < fabs(dust) <= 30 * self.stepper.atol[i] and self.stepper.k[i] / dust * FLEETING * t < -1:
                y[i] = 0
                self.field.slope(t, y, self.slope)
                if self.slope[i] == 0:
                    self.stepper.lose(i, t)
                    swept = True
                else:
                    y[i] = dust
        return swept
