# Memory for the parts of the solver.

@cython.final
cdef class Arena:
    """Zeroed arrays that live as long as the arena does."""

    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    cdef void *take(self, Py_ssize_t size) except NULL:
        cdef bytearray block = bytearray(size + 1)
        self.blocks.append(block)
        return <char *> block

    cdef double *doubles(self, Py_ssize_t count) except NULL:
        return <double *> self.take(count * sizeof(double))

    cdef Py_ssize_t *integers(self, Py_ssize_t count) except NULL:
        return <Py_ssize_t *> self.take(count * sizeof(Py_ssize_t))

    cdef double *copy(self, values, Py_ssize_t spare=0) except NULL:
        cdef double *array = self.doubles(len(values) + spare)
        cdef Py_ssize_t i
        for i, value in enumerate(values):
            array[i] = value
        return array


@cython.final
cdef class Log:
    """A list of numbers that grows without the GIL."""

    cdef:
        double *numbers
        Py_ssize_t size, capacity

    def __dealloc__(self):
        free(self.numbers)

    cdef int add(self, double number) except -1 nogil:
        if self.size == self.capacity:
            self.capacity = 2 * self.capacity + 64
            self.numbers = <double *> resized(self.numbers, self.capacity * sizeof(double))
        self.numbers[self.size] = number
        self.size += 1
        return 0

    cdef bytes content(self):
        return (<char *> self.numbers)[: self.size * sizeof(double)] if self.size else b""


cdef void *resized(void *block, Py_ssize_t size) except NULL nogil:
    block = realloc(block, size)
    if block == NULL:
        with gil:
            raise MemoryError("the delays span more steps than fit in memory")
    return block


cdef inline void copy_doubles(double *target, const double *source, Py_ssize_t count) noexcept nogil:
    memcpy(target, source, count * sizeof(double))
