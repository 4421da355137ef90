# Cholesky factors and triangular solves over lanes, in tiles that stay in registers.
# A triangle is packed by rows, and its size is a multiple of TILE. A factor holds the
# reciprocals of its diagonal, so that solves never divide. Loops within a tile have constant
# bounds and a condition inside: only then does the C compiler unroll them.
from lanes cimport TILE, less, mask, no_lane, reciprocal, splat, vec, vsqrt, where

ctypedef vec Tile[TILE][TILE]
ctypedef vec* Rows[TILE]


cdef inline Py_ssize_t packed(Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return row * (row + 1) // 2 + column


cdef inline void triangle_rows(vec* triangle, int first, Rows rows) noexcept nogil:
    cdef int i
    for i in range(TILE):
        rows[i] = triangle + packed(first + i, 0)


cdef inline void matrix_rows(vec* matrix, Py_ssize_t stride, int first, Rows rows) noexcept nogil:
    cdef int i
    for i in range(TILE):
        rows[i] = matrix + (first + i) * stride


cdef inline void dot_tile(
    Rows left, Rows right, Py_ssize_t start, Py_ssize_t stop, Tile dots
) noexcept nogil:
    """dots[i][j] is the product of left[i] and right[j] over start <= k < stop."""
    cdef Py_ssize_t k
    cdef int i, j
    for i in range(TILE):
        for j in range(TILE):
            dots[i][j] = splat(0.0)
    for k in range(start, stop):
        for i in range(TILE):
            for j in range(TILE):
                dots[i][j] += left[i][k] * right[j][k]


cdef void solve_rows(vec* factor, Rows rows, int start, int stop) noexcept nogil:
    """Replace TILE vectors x, which are zero before `start`, by L⁻¹x up to `stop`."""
    cdef Tile tile
    cdef Rows pivots
    cdef int first = start, i, j, k
    while first < stop:
        triangle_rows(factor, first, pivots)
        dot_tile(rows, pivots, start, first, tile)
        for j in range(TILE):
            for i in range(TILE):
                tile[i][j] = rows[i][first + j] - tile[i][j]
                for k in range(TILE):
                    if k < j:
                        tile[i][j] -= tile[i][k] * pivots[j][first + k]
                tile[i][j] *= pivots[j][first + j]
        for i in range(TILE):
            for j in range(TILE):
                rows[i][first + j] = tile[i][j]
        first += TILE


cdef mask cholesky(vec* triangle, int size, double least_pivot) noexcept nogil:
    """Factorise in place. Returns the lanes where a pivot fell below that part of its start."""
    cdef mask singular = no_lane(), sound
    cdef Tile tile
    cdef Rows rows
    cdef int first = 0, i, j, k
    while first < size:
        triangle_rows(triangle, first, rows)
        solve_rows(triangle, rows, 0, first)
        dot_tile(rows, rows, 0, first, tile)
        for j in range(TILE):
            for i in range(TILE):
                if i >= j:
                    tile[i][j] = rows[i][first + j] - tile[i][j]
                    for k in range(TILE):
                        if k < j:
                            tile[i][j] -= tile[i][k] * tile[j][k]
            sound = less(rows[j][first + j] * least_pivot, tile[j][j])
            singular |= ~sound
            tile[j][j] = reciprocal(vsqrt(where(sound, tile[j][j], splat(1.0))))
            rows[j][first + j] = tile[j][j]
            for i in range(TILE):
                if i > j:
                    tile[i][j] *= tile[j][j]
                    rows[i][first + j] = tile[i][j]
        first += TILE
    return singular


cdef void solve_lower(vec* factor, int size, vec* x) noexcept nogil:
    """Replace x by L⁻¹x."""
    cdef vec rest[TILE]
    cdef Rows rows
    cdef int first = 0, i, k
    while first < size:
        triangle_rows(factor, first, rows)
        for i in range(TILE):
            rest[i] = x[first + i]
        for k in range(first):
            for i in range(TILE):
                rest[i] -= rows[i][k] * x[k]
        for i in range(TILE):
            for k in range(TILE):
                if k < i:
                    rest[i] -= rows[i][first + k] * rest[k]
            rest[i] *= rows[i][first + i]
        for i in range(TILE):
            x[first + i] = rest[i]
        first += TILE


cdef void solve_upper(vec* factor, int size, vec* x) noexcept nogil:
    """Replace x by L⁻ᵀx."""
    cdef vec solved[TILE]
    cdef vec rest
    cdef Rows rows
    cdef int first = size - TILE, i, k
    while first >= 0:
        triangle_rows(factor, first, rows)
        for i in range(TILE - 1, -1, -1):
            rest = x[first + i]
            for k in range(TILE - 1, -1, -1):
                if k > i:
                    rest -= rows[k][first + i] * solved[k]
            solved[i] = rest * rows[i][first + i]
        for i in range(TILE):
            x[first + i] = solved[i]
        for k in range(first - 1, -1, -1):
            rest = x[k]
            for i in range(TILE - 1, -1, -1):
                rest -= rows[i][k] * solved[i]
            x[k] = rest
        first -= TILE


cdef inline vec dot(const vec* x, const vec* y, int size) noexcept nogil:
    cdef vec even = splat(0.0), odd = splat(0.0)
    cdef int k
    for k in range(size // 2):
        even += x[2 * k] * y[2 * k]
        odd += x[2 * k + 1] * y[2 * k + 1]
    if size % 2:
        even += x[size - 1] * y[size - 1]
    return even + odd
