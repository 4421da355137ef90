# Scratch memory, allocated once for each kernel object and freed with it.
from lanes cimport LANES, splat, vec

import numpy as np


cdef class Workspace:
    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef vec* vectors(self, Py_ssize_t count) except NULL:
        """Zeroed vectors that start on a cache line."""
        cdef double[::1] array = np.zeros(count * LANES + 16)
        self.arrays.append(array)
        return <vec*> ((<size_t> &array[0] + 63) // 64 * 64)

    cdef void* memory(self, size_t size) except NULL:
        return self.vectors(size // sizeof(vec) + 1)

    cdef vec* splats(self, values) except NULL:
        cdef const double[::1] array = np.ravel(values)
        cdef vec* vectors = self.vectors(array.shape[0])
        cdef Py_ssize_t index
        for index in range(array.shape[0]):
            vectors[index] = splat(array[index])
        return vectors

    cdef const int* ints(self, values) except NULL:
        cdef int[::1] array = np.append(values, 0).astype(np.intc)
        self.arrays.append(array)
        return &array[0]

    cdef double* doubles(self, values) except NULL:
        cdef double[::1] array = np.append(values, 0.0)
        self.arrays.append(array)
        return &array[0]
