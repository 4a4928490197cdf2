# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""An adaptive solver for equations with constant delays. It calls them through C pointers, without the GIL."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, nextafter, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from mediaepi_kernels.adaptive import dop853

cdef double TINY = 1e-290    # a smaller state is zero
cdef double FAINT = 1e-200   # a smaller state is on its way to or from that
cdef double INSTANT = 1e-30  # a shorter time is none


cdef inline double resolution(double t) noexcept nogil:
    """Times closer than this are one time, reached by different roundings."""
    return 8 * DBL_EPSILON * t + INSTANT


include "memory.pxi"
include "past.pxi"
include "stops.pxi"
include "field.pxi"
include "crossings.pxi"
include "events.pxi"
include "step.pxi"
include "survey.pxi"
include "losses.pxi"

cdef enum Status:
    RUNNING, UNDEFINED, SINGULAR, STIFF, CRAWLING, CHATTERING, ENDLESS, BAD_JUMP

STATUS_NAMES = ("done", "undefined", "singular", "stiff", "crawling", "chattering", "endless", "bad jump")

cdef enum:
    REVIEW_EVERY = 100_000        # attempts between forecasts of the work that is left
    WORK_BETWEEN_SIGNALS = 500_000  # attempts times operations: some milliseconds
    MOST_CHATTER = 1000           # switches in a row with next to no time between them

cdef double MOST_STIFF_STEPS = 2e7, MOST_STEPS = 1e10
cdef double SHORTEST_STEP = 1e-12  # of t


@cython.final
cdef class Solver:
    """One run from t = 0. See solver.pyi."""

    cdef:
        Arena arena
        Past past
        Field field
        Stepper stepper
        Echoes echoes
        Timetable timetable
        Crossings crossings
        Events events
        Log ends
        Survey survey
        Losses losses
        Py_ssize_t n, written, wanted, signal_every, stiff_attempts, chatter, most_firings
        const double *times
        double *out
        double *lowest
        double *lowest_at
        double *rounded  # the sum of what rounding can have done to each state
        double unit, reviewed_at, last_error, last_step
        bint just_rejected
    cdef public double log_from
    cdef readonly:
        double t, h
        Py_ssize_t attempts, steps

    def __cinit__(self, program, parameters, delays, past, double rtol, atol, Py_ssize_t most_firings):
        arena = self.arena = Arena()
        self.n = len(past.start)
        self.past = Past(arena, program, delays, past)
        self.field = Field(arena, self.past, program, parameters, self.n)
        self.stepper = Stepper(arena, self.field, past.start, rtol, atol)
        self.echoes = Echoes(arena, delays, past.breaks)
        self.timetable = Timetable(arena, program, parameters)
        self.crossings = Crossings(arena, self.field)
        self.events, self.most_firings = Events(arena, self.field, program), most_firings
        self.ends, self.log_from = Log(), INFINITY
        self.survey = Survey(arena, self.stepper, program)
        self.losses = Losses(arena, self.stepper)
        self.lowest, self.lowest_at = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.rounded = self.arena.doubles(self.n)
        self.signal_every = 1 + WORK_BETWEEN_SIGNALS // (program.operations + 10 * self.n)

    def run(self, const double[::1] times, double[:, ::1] out):
        cdef int status
        if out.shape[0] != times.shape[0] or out.shape[1] != self.n or times.shape[0] == 0:
            raise ValueError("out must have a row for each time and a column for each state")
        self.times, self.out, self.wanted = &times[0], &out[0, 0], times.shape[0]
        with nogil:
            status = self.begin()
            while status == RUNNING and self.written < self.wanted:
                status = self.advance()
        return STATUS_NAMES[status]

    def culprit(self):
        cdef Py_ssize_t i = self.stepper.worst
        return i, self.stepper.y[i], self.stepper.k[i]

    def negatives(self):
        cdef Py_ssize_t i
        cdef Stepper s = self.stepper
        return [
            (i, self.lowest[i], self.lowest_at[i])
            for i in range(self.n)
            if -self.lowest[i] > 30 * (min(s.rtol, 1e-3) * s.peak[i] + s.atol[i]) + self.rounded[i]
        ]

    def firings(self):
        return self.events.firings.content()

    def step_ends(self):
        return self.ends.content()

    def lost(self):
        if not self.losses.may_return:
            return {}
        return {i: self.stepper.lost_at[i] for i in range(self.n) if self.stepper.lost_at[i] < INFINITY}

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double size = 0, speed = 0
        cdef int status = self.restart(self.echoes.generations, False)
        for i in range(self.n):
            size, speed = max(size, fabs(self.stepper.y[i])), max(speed, fabs(self.stepper.k[i]))
        self.unit = max(size / speed, 1e-12) if 0 < size < speed else 1
        self.h = 0.1 * self.unit
        self.write_until(0)
        return status

    cdef int restart(self, int generations, bint on_switch) except -1 nogil:
        """Starts afresh at t, where the slope may jump."""
        cdef Py_ssize_t i
        cdef int status
        self.echoes.arrive(self.t, generations)
        self.stepper.stand_at(self.t)
        self.field.choose_modes(self.t, self.stepper.y, on_switch)
        if self.events.count:
            status = self.jump()
            if status != RUNNING:
                return status
        self.field.slope(self.t, self.stepper.y, self.stepper.k)
        self.last_error = 0
        for i in range(self.n):
            if not isfinite(self.stepper.k[i]):
                self.stepper.worst = i
                return UNDEFINED
        return RUNNING

    cdef int jump(self) except -1 nogil:
        """Fires the events that are due, and then those that they make due."""
        cdef int rounds = 0
        while self.events.are_due(self.t, self.stepper.y):
            if not self.events.fire(self.t, self.stepper.y):
                return BAD_JUMP
            rounds += 1
            if rounds > MOST_CHATTER or self.events.firings.size > 2 * self.most_firings:
                return ENDLESS
            self.stepper.stand_at(self.t)
            self.field.choose_modes(self.t, self.stepper.y, False)
        if rounds:
            self.echoes.arrive(self.t, self.echoes.generations)
        self.write_until(self.t + resolution(self.t))
        return RUNNING

    cdef int advance(self) except -1 nogil:
        """Tries one step, or crosses one switch in t."""
        cdef double t = self.t, h = max(min(self.h, self.past.longest_step()), self.shortest_step())
        cdef double stop, end, error, crossing = INFINITY
        cdef int status = self.review()
        if status != RUNNING:
            return status
        if self.past.shortest < h < 3 * self.past.shortest and self.past.shortest > self.shortest_step():
            h = self.past.shortest  # cheaper than the sweeps of a longer step
        if self.timetable.next(t + 1.05 * h) <= t + resolution(t):
            self.t = max(t, self.timetable.cross())
            self.stepper.stand_at(self.t)
            self.write_before_events()
            return self.restart(self.echoes.generations if self.timetable.is_sharp else 0, False)
        stop = min(self.echoes.next(), self.timetable.next(t), self.events.next)
        end = stop if stop <= t + (h if h == self.past.shortest else 1.05 * h) + resolution(t) else t + h

        self.stepper.infancy = max(100 * SHORTEST_STEP * t, 1e-9 * self.unit)
        self.survey.wrong_mode = INFINITY
        self.field.term_sizes(t, self.stepper.y, self.stepper.term_sizes)
        error = self.stepper.attempt(t, end)
        if isnan(error) and self.field.count and self.field.sliding < 0:
            self.field.released = True  # a branch may be undefined beyond its switch, as in sqrt(max(x, 0))
            error = self.stepper.attempt(t, end)
        if error <= 1 and self.survey.count and self.passes_over(t, end):
            error = INFINITY
        if error <= 1:
            crossing = self.first_crossing(end)
            if t + self.stepper.infancy < crossing < end and self.stepper.is_rough_at(crossing, error):
                error = INFINITY
        if error <= 1:
            self.resize(end - t, error)
        elif end - t > 1.1 * self.shortest_step():
            self.h = (end - t) * (0.2 if isnan(error) else max(0.2, 0.8 / eighth_root(error)))
            self.just_rejected, self.field.released = True, False
            self.stepper.stand_at(t)
            return RUNNING
        elif isnan(error) or not self.is_unforeseen_jump(end - t):
            return self.last_resort(error)
        else:
            crossing = self.first_crossing(end)
        return self.accept(end, crossing, end == stop)

    cdef double first_crossing(self, double end) except? -1 nogil:
        if self.field.count == 0 or self.field.released:
            return INFINITY
        return self.crossings.or_earlier(self.crossings.first(self.t, end), self.t, self.survey.wrong_mode)

    cdef int passes_over(self, double t, double end) except -1 nogil:
        """Whether the step misses a feature. One that no step resolves is left to a switch beside it."""
        if not self.survey.finds_feature(t, end):
            return False
        return end - t > 1.1 * self.shortest_step() or self.first_crossing(end) > end

    cdef inline double shortest_step(self) noexcept nogil:
        return SHORTEST_STEP * self.t + 100 * INSTANT

    cdef void resize(self, double h, double error) noexcept nogil:
        cdef double factor = 0.85 / eighth_root(max(error, 1e-7))
        if self.last_error > 1e-3 and error > 1e-3:  # Gustafsson's prediction: errors that rise go on rising
            factor *= max(0.5, min(1, h / self.last_step * eighth_root(self.last_error / error)))
        if self.just_rejected:
            factor = min(factor, 1)
        self.h = max(h * factor, self.h) if factor >= 1 else h * factor
        self.last_error, self.last_step, self.just_rejected = error, h, False

    cdef bint is_unforeseen_jump(self, double h) noexcept nogil:
        """Whether the shortest step failed on a jump that could not be located, rather than near a pole."""
        cdef Py_ssize_t i = self.stepper.worst
        return (self.past.has_functions or self.field.released) and (
            h * fabs(self.stepper.k[i]) <= 1e-7 * fabs(self.stepper.y[i])
        )

    cdef int last_resort(self, double error) except -1 nogil:
        """No step is short enough. A state may just be running out, as under x' = -sqrt(x)."""
        cdef Py_ssize_t i
        cdef double *y = self.stepper.y
        cdef double moment = 1000 * self.shortest_step()
        cdef bint emptied = False
        self.field.released = False
        self.stepper.stand_at(self.t)
        for i in range(self.n):
            if 0 < y[i] <= min(-moment * self.stepper.k[i], 1e-10 * self.stepper.peak[i]):
                y[i], emptied = 0, True
        if emptied:
            return self.restart(self.echoes.generations, False)
        return UNDEFINED if isnan(error) else SINGULAR

    cdef int accept(self, double end, double crossing, bint at_stop) except -1 nogil:
        cdef Py_ssize_t i
        cdef bint released = self.field.released
        if self.stepper.has_losses and not self.losses.may_return:
            self.losses.look((self.t + min(end, crossing)) / 2)
            self.losses.look(min(end, crossing))
        self.field.released = False
        self.chatter = self.chatter + 1 if crossing - self.t < 1e-6 * (end - self.t) else 0
        if self.attempts % 16 == 0:
            self.stiff_attempts += 16 * self.stepper.looks_stiff(end - self.t)
        if crossing <= end:
            self.h = min(self.h, end - self.t)  # or it would grow without bound among frequent switches
        self.steps += 1
        self.t = min(end, crossing)
        self.past.keep()
        self.write_before_events()
        if self.t > self.log_from:
            self.ends.add(self.t)
        for i in range(self.n):
            self.stepper.y[i] = self.past.within(i, crossing) if crossing <= end else self.stepper.y_end[i]
            self.rounded[i] += self.stepper.rounding[i]
            if self.written < self.wanted:
                self.note(i, self.t, self.stepper.y[i])
        if self.written == self.wanted:
            return RUNNING
        if crossing <= end:
            return self.restart(self.echoes.generations, True)
        if at_stop or released:
            return self.restart(0, False)
        if self.stepper.stand_at(self.t):  # the old slope would revive the state, and its rate limit the steps
            self.field.slope(self.t, self.stepper.y, self.stepper.k)
        else:
            copy_doubles(self.stepper.k, self.stepper.k + END * self.stepper.width, self.n)
        return RUNNING

    cdef inline void note(self, Py_ssize_t state, double t, double value) noexcept nogil:
        if value < self.lowest[state]:
            self.lowest[state], self.lowest_at[state] = value, t

    cdef inline void write_before_events(self) noexcept nogil:
        """The value at an event's time is the one after it."""
        self.write_until(self.t - resolution(self.t) if self.events.count else self.t)

    cdef void write_until(self, double end) noexcept nogil:
        cdef Py_ssize_t i
        cdef double t, value
        while self.written < self.wanted and self.times[self.written] <= end:
            t = self.times[self.written]
            for i in range(self.n):
                value = self.out[self.written * self.n + i] = self.past.within(i, t)
                self.note(i, t, value)
            self.written += 1

    cdef int review(self) except -1 nogil:
        """Answers Ctrl-C, and gives up on a run that would not end."""
        cdef double needed
        cdef bint stiff
        self.attempts += 1
        if self.attempts % self.signal_every == 0:
            with gil:
                PyErr_CheckSignals()
        if self.chatter > MOST_CHATTER:
            return CHATTERING
        if self.attempts % REVIEW_EVERY == 0:
            if self.losses.sweep_dust(self.t):
                self.stepper.stand_at(self.t)
                return self.restart(0, False)
            needed = REVIEW_EVERY * (self.times[self.wanted - 1] - self.t) / (self.t - self.reviewed_at)
            stiff = self.stiff_attempts > REVIEW_EVERY // 4
            if needed > (MOST_STIFF_STEPS if stiff else MOST_STEPS):
                return STIFF if stiff else CRAWLING
            self.reviewed_at, self.stiff_attempts = self.t, 0
        return RUNNING


cdef inline double eighth_root(double x) noexcept nogil:
    return sqrt(sqrt(sqrt(x)))
