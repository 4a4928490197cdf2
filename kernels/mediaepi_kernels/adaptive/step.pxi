# One step of DOP853, and the measure of its error.

cdef enum:
    STAGES = 16
    END = 12  # the stage whose argument is the result of the step
    MOST_SWEEPS = 10
    BLOCK = 4  # states whose sums run side by side; arrays are padded to whole blocks

cdef struct Row:
    int count
    int stages[STAGES]
    double weights[STAGES]

cdef double[STAGES] NODES = dop853.NODES
cdef Row[STAGES] STAGE_ROWS
cdef Row[2] ERROR_ROWS
cdef Row[4] DENSE_ROWS


cdef fill_rows(Row *rows, table):
    for weights in table:
        for stage, weight in weights.items():
            rows.stages[rows.count], rows.weights[rows.count] = stage, weight
            rows.count += 1
        rows += 1

fill_rows(STAGE_ROWS, dop853.STAGES)
fill_rows(ERROR_ROWS, dop853.ERRORS)
fill_rows(DENSE_ROWS, dop853.DENSE)

# The method's own estimate says nothing of the dense output, and little of a kink. So the defect of the
# polynomial is measured too, where the stages leave gaps. Times the step, it is several times the error.
cdef double[2] DEFECT_NODES = [0.42, 0.92]
cdef double DEFECT_WEIGHT = 0.2
cdef double SLOPE_ROUNDING = 32 * DBL_EPSILON
cdef double SETTLED = 0.1   # change between sweeps, in tolerances
cdef double EMPTY = 1e-20   # of a state's peak


@cython.final
cdef class Stepper:
    cdef:
        Field field
        Past past
        Py_ssize_t n, width
        Py_ssize_t worst  # the state with the largest error
        double rtol
        # A state that leaves zero as a high power of t has the same relative error on any step.
        # For this long, its error is ignored: it is nothing beside what flows in afterwards.
        double infancy
        double *atol
        double *y
        double *y_end
        double *k           # slopes, a row for each stage
        double *argument
        double *before_end  # the argument of the stage before END, which is at the same time
        double *sums
        double *previous    # the middle and end of each delayed state in the last sweep
        double *term_sizes
        double *rounding    # the error that rounding alone can make in this step
        double *per_tolerance
        double *peak
        double *last_empty
        double *lost_at     # when underflow first took each state, or infinity
        bint has_losses

    def __cinit__(self, Arena arena, Field field, start, double rtol, atol):
        cdef Py_ssize_t n = BLOCK * ((field.states + BLOCK - 1) // BLOCK)
        self.field, self.past, self.n, self.width, self.rtol = field, field.past, field.states, n, rtol
        self.atol, self.y, self.k = arena.copy(atol), arena.copy(start, BLOCK), arena.doubles(STAGES * n)
        self.previous, self.sums = arena.doubles(2 * n), arena.doubles(n)
        self.y_end, self.argument, self.before_end = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.term_sizes, self.rounding = arena.doubles(n), arena.doubles(n)
        self.per_tolerance, self.peak, self.last_empty = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.lost_at = arena.doubles(n)
        for i in range(n):
            self.last_empty[i], self.lost_at[i] = -INFINITY, INFINITY

    cdef inline void lose(self, Py_ssize_t i, double t) noexcept nogil:
        self.lost_at[i], self.has_losses = min(self.lost_at[i], t), True

    cdef bint stand_at(self, double t) noexcept nogil:
        """Makes y at t the start of the next step, and says whether a state has just vanished."""
        cdef Py_ssize_t i
        cdef bint vanished = False
        self.past.now, self.past.per_length, self.past.brief = t, 0, 0
        for i in range(self.n):
            if fabs(self.y[i]) < TINY:
                vanished |= self.y[i] != 0
                if self.y[i] != 0 and (t == 0 or self.peak[i] > FAINT):  # not one that is just being born
                    self.lose(i, t)
                self.y[i] = 0
            self.past.current[TERMS * i] = self.y[i]
            memset(self.past.current + TERMS * i + 1, 0, (TERMS - 1) * sizeof(double))
            self.peak[i] = max(self.peak[i], fabs(self.y[i]))
            if fabs(self.y[i]) <= EMPTY * self.peak[i]:
                self.last_empty[i] = t
        return vanished

    cdef double attempt(self, double t, double end) except? -1 nogil:
        """Fills y_end and the polynomials. Gives the error in tolerances, or NaN for a value not finite."""
        cdef double h = end - t, change, last_change = INFINITY, error
        cdef int sweep
        self.guess(h)
        for sweep in range(MOST_SWEEPS):
            self.remember()
            self.sweep(t, end)
            if not self.weigh(t, end):
                return NAN
            if h <= self.past.shortest + resolution(end):
                break
            # The step reads its own polynomials, so it is repeated until they settle.
            change = self.change()
            if change <= SETTLED:
                break
            if change > last_change / 2 or sweep == MOST_SWEEPS - 1:
                return max(min(change, 1e3), 50)
            last_change = change
        error = self.estimate(h)
        return error if error > 1 else self.with_defect(error, t, h)

    cdef void guess(self, double h) noexcept nogil:
        cdef Py_ssize_t column
        cdef double *c
        self.past.per_length, self.past.brief = 1 / h, h / 3
        for column in range(self.past.columns):
            c = self.past.current + TERMS * self.past.delayed[column]
            memset(c + 1, 0, (TERMS - 1) * sizeof(double))
            c[1] = h * self.k[self.past.delayed[column]]

    cdef inline void combine(self, const Row *row, double h, const double *base, double *out) noexcept nogil:
        """The weighted slopes times h, plus `base` unless that is NULL."""
        cdef double totals[BLOCK]
        cdef const double *slopes
        cdef Py_ssize_t block, first, j, i
        for block in range(self.width // BLOCK):
            first = block * BLOCK
            for i in range(BLOCK):
                totals[i] = 0
            for j in range(row.count):
                slopes = self.k + row.stages[j] * self.width + first
                for i in range(BLOCK):
                    totals[i] += row.weights[j] * slopes[i]
            for i in range(BLOCK):
                out[first + i] = h * totals[i] if base == NULL else base[first + i] + h * totals[i]

    cdef int sweep(self, double t, double end) except -1 nogil:
        cdef Py_ssize_t i, n = self.width
        cdef int stage, j
        cdef double h = end - t
        cdef double *argument
        cdef double *c
        for stage in range(1, STAGES):
            argument = self.y_end if stage == END else self.before_end if stage == END - 1 else self.argument
            self.combine(&STAGE_ROWS[stage], h, self.y, argument)
            self.field.slope(min(t + NODES[stage] * h, end), argument, self.k + stage * n)
        self.combine(&STAGE_ROWS[END], h, NULL, self.sums)
        for i in range(self.n):
            c = self.past.current + TERMS * i
            c[1] = self.sums[i]
            c[2] = h * self.k[i] - c[1]
            c[3] = c[1] - h * self.k[END * n + i] - c[2]
        for j in range(4):
            self.combine(&DENSE_ROWS[j], h, NULL, self.sums)
            for i in range(self.n):
                self.past.current[TERMS * i + 4 + j] = self.sums[i]
        return 0

    cdef bint weigh(self, double t, double end) noexcept nogil:
        """Sets each state's tolerance, and says whether all is finite."""
        cdef Py_ssize_t i
        cdef double size
        for i in range(self.n):
            if not isfinite(self.y_end[i] + self.past.current[TERMS * i + TERMS - 1]):
                self.worst = i
                return False
            size = max(fabs(self.y[i]), fabs(self.y_end[i]))
            self.rounding[i] = (
                SLOPE_ROUNDING * (end - t) * self.term_sizes[i] + DBL_EPSILON * end * fabs(self.k[i]) + TINY
            )
            self.per_tolerance[i] = 1 / (self.atol[i] + self.rtol * size + self.rounding[i])
            if end - self.last_empty[i] <= self.infancy and not self.is_running_out(i):
                self.per_tolerance[i] = 0
        return True

    cdef inline bint is_running_out(self, Py_ssize_t i) noexcept nogil:
        return 0 < fabs(self.y[i]) <= EMPTY * self.peak[i] and self.k[i] / self.y[i] < 0

    cdef void remember(self) noexcept nogil:
        cdef Py_ssize_t column
        cdef double *c
        for column in range(self.past.columns):
            c = self.past.current + TERMS * self.past.delayed[column]
            self.previous[2 * column], self.previous[2 * column + 1] = polynomial(c, 0.5), c[0] + c[1]

    cdef double change(self) noexcept nogil:
        cdef Py_ssize_t column, i
        cdef double largest = 0, moved
        cdef double *c
        for column in range(self.past.columns):
            i = self.past.delayed[column]
            c = self.past.current + TERMS * i
            moved = max(
                fabs(polynomial(c, 0.5) - self.previous[2 * column]),
                fabs(c[0] + c[1] - self.previous[2 * column + 1]),
            )
            largest = max(largest, moved * self.per_tolerance[i])
        return largest

    cdef double estimate(self, double h) noexcept nogil:
        cdef Py_ssize_t i
        cdef double fifth = 0, third = 0, error
        self.combine(&ERROR_ROWS[0], h, NULL, self.sums)
        for i in range(self.n):
            error = fabs(self.sums[i]) * self.per_tolerance[i]
            if error > fifth:
                fifth, self.worst = error, i
        self.combine(&ERROR_ROWS[1], h, NULL, self.sums)
        for i in range(self.n):
            third = max(third, fabs(self.sums[i]) * self.per_tolerance[i])
        if not 0 < fifth < INFINITY or third == INFINITY:
            return fifth
        return fifth / sqrt(1 + 0.01 * min(third / fifth, 1e100) ** 2)

    cdef double with_defect(self, double error, double t, double h) except? -1 nogil:
        cdef Py_ssize_t i
        cdef int node
        cdef double defect, x
        cdef double *slope = self.k + self.width  # the dense output has no use for stage 1
        for node in range(2):
            x = DEFECT_NODES[node]
            for i in range(self.n):
                self.argument[i] = polynomial(self.past.current + TERMS * i, x)
            self.field.slope(t + x * h, self.argument, slope)
            for i in range(self.n):
                defect = fabs(polynomial_slope(self.past.current + TERMS * i, x) - h * slope[i])
                defect *= DEFECT_WEIGHT * self.per_tolerance[i]
                if not defect <= error:
                    error, self.worst = defect, i
                    if isnan(error):
                        return NAN
        return error

    cdef bint is_rough_at(self, double t, double error) noexcept nogil:
        """Whether a step that is cut at t passed only because a state grew huge on the branch beyond."""
        cdef Py_ssize_t i
        cdef double x = (t - self.past.now) * self.past.per_length, size
        cdef double *c
        cdef double relative = x * max(error * self.rtol, DBL_EPSILON)
        for i in range(self.n):
            c = self.past.current + TERMS * i
            size = max(fabs(c[0]), fabs(polynomial(c, x / 2)), fabs(polynomial(c, x)))
            if relative * fabs(self.y_end[i]) > 10 * (self.atol[i] + self.rtol * size + TINY):
                return True
        return False

    cdef bint looks_stiff(self, double h) noexcept nogil:
        """Whether the step was long for the fastest rate, yet short for the solution.

        The rate comes from the two slopes at the end of the step.
        """
        cdef Py_ssize_t i, n = self.width
        cdef double slopes = 0, states = 0, moved = 0
        for i in range(self.n):
            slopes = max(slopes, fabs(self.k[END * n + i] - self.k[(END - 1) * n + i]) * self.per_tolerance[i])
            states = max(states, fabs(self.y_end[i] - self.before_end[i]) * self.per_tolerance[i])
            moved = max(moved, fabs(self.y_end[i] - self.y[i]) * self.per_tolerance[i] * self.rtol)
        return h * slopes >= 0.5 * states and moved < 0.05
