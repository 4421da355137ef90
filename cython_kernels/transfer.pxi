# Between arrays with one row for each replica and vectors with one lane for each.
from lanes cimport LANES, vec


cdef inline double* lanes_of(vec* x) noexcept nogil:
    return <double*> x


cdef void load_columns(
    const double[:, ::1] rows, Py_ssize_t first, Py_ssize_t column, Py_ssize_t count, vec* target
) noexcept nogil:
    """Put the rows from `first` on into the lanes; the last row fills any lane beyond the end."""
    cdef Py_ssize_t lane, row, i
    for lane in range(LANES):
        row = min(first + lane, rows.shape[0] - 1)
        for i in range(count):
            lanes_of(target + i)[lane] = rows[row, column + i]


cdef void load_rows(const double[:, ::1] rows, Py_ssize_t first, vec* target) noexcept nogil:
    load_columns(rows, first, 0, rows.shape[1], target)
