# Eigenvalues and eigenvectors of symmetric matrices over lanes: Householder reduction, then
# implicit QL. That is about 6 n³ operations; each Jacobi sweep alone costs 4 n³.
# Small eigenvalues of a graded matrix come out best with the small elements first.
from libc.float cimport DBL_EPSILON

from lanes cimport (
    TILE, any_lane, at_most, less, mask, no_lane, reciprocal, splat, vabs, vec, vsqrt, where,
    with_sign_of,
)

cdef enum:
    MAX_SWEEPS = 60


cdef struct Eigen:
    int size
    int stride
    vec* matrix  # a packed triangle, destroyed
    vec* values  # in no particular order
    vec* vectors  # [mode][stride]
    vec* coupling  # coupling[i] joins the modes i and i + 1
    vec* reflection  # 2 / |u|² of each Householder vector u


cdef int load_eigen(Eigen* self, int size, int stride, Workspace workspace) except -1:
    self.size, self.stride = size, stride
    self.matrix = workspace.vectors(packed(size, 0))
    self.values = workspace.vectors(size)
    self.vectors = workspace.vectors(<size_t> stride * stride)
    self.coupling = workspace.vectors(size)
    self.reflection = workspace.vectors(size)
    return 0


cdef mask diagonalise(const Eigen* self) noexcept nogil:
    """Returns the lanes that did not converge."""
    cdef mask failed = no_lane()
    cdef int row
    for row in range(self.size - 1, 0, -1):
        reflect_row(self, row)
    for row in range(self.size):
        self.values[row] = self.matrix[packed(row, row)]
    self.coupling[self.size - 1] = splat(0.0)
    multiply_reflections(self)
    for row in range(self.size - 1):
        failed |= isolate_mode(self, row, ~failed)
    return failed


cdef void reflect_row(const Eigen* self, int size) noexcept nogil:
    """Clear row `size` but for its last element; the Householder vector u takes its place."""
    cdef vec* u = self.matrix + packed(size, 0)
    cdef vec* p = self.values
    cdef vec* row
    cdef vec square = dot(u, u, size), norm = with_sign_of(vsqrt(square), u[size - 1])
    cdef vec half = square + u[size - 1] * norm, ui, pi
    cdef vec reflection = where(less(splat(0.0), half), reciprocal(half), splat(0.0))
    cdef int i, j
    u[size - 1] += norm
    self.coupling[size - 1] = -norm
    self.reflection[size] = reflection
    for i in range(size):
        row, ui = self.matrix + packed(i, 0), u[i]
        p[i] = dot(row, u, i + 1)
        for j in range(i):
            p[j] += row[j] * ui
    half = 0.5 * reflection * dot(u, p, size)
    for i in range(size):
        p[i] = reflection * (p[i] - half * u[i])
    for i in range(size):
        row, ui, pi = self.matrix + packed(i, 0), u[i], p[i]
        for j in range(i + 1):
            row[j] = row[j] - ui * p[j] - pi * u[j]


cdef void multiply_reflections(const Eigen* self) noexcept nogil:
    """Each vector meets all its reflections in turn, while it is in the cache."""
    cdef vec overlap[TILE]
    cdef const vec* u
    cdef Rows rows
    cdef int first = 0, i, size, k
    while first < self.size:
        matrix_rows(self.vectors, self.stride, first, rows)
        for i in range(TILE):
            for k in range(self.stride):
                rows[i][k] = splat(k == first + i < self.size)
        for size in range(first + 1, self.size):
            u = self.matrix + packed(size, 0)
            for i in range(TILE):
                overlap[i] = splat(0.0)
            for k in range(size):
                for i in range(TILE):
                    overlap[i] += rows[i][k] * u[k]
            for i in range(TILE):
                overlap[i] *= self.reflection[size]
            for k in range(size):
                for i in range(TILE):
                    rows[i][k] -= overlap[i] * u[k]
        first += TILE


cdef mask isolate_mode(const Eigen* self, int mode, mask active) noexcept nogil:
    """Sweep until the mode decouples. Returns the lanes where it does not."""
    cdef vec* d = self.values
    cdef vec end
    cdef int _sweep, i
    for _sweep in range(MAX_SWEEPS):
        end = splat(self.size - 1)
        for i in range(self.size - 2, mode - 1, -1):
            end = where(
                at_most(vabs(self.coupling[i]), 0.5 * DBL_EPSILON * (vabs(d[i]) + vabs(d[i + 1]))),
                splat(i),
                end,
            )
        active &= less(splat(mode), end)
        if not any_lane(active):
            break
        ql_sweep(self, mode, where(active, end, splat(mode)))
    return active


cdef void ql_sweep(const Eigen* self, int mode, vec end) noexcept nogil:
    """One step with Wilkinson's shift on the rows mode..end, where `end` differs by lane."""
    cdef vec* d = self.values
    cdef vec* e = self.coupling
    cdef vec* upper
    cdef vec* lower
    cdef vec g = (d[mode + 1] - d[mode]) / (2.0 * e[mode])
    cdef vec shift = d[mode] - e[mode] / (g + with_sign_of(vsqrt(g * g + 1.0), g))
    cdef vec sine = splat(0.0), cosine = splat(1.0), moved = splat(0.0), f, b, r, per_r, above
    cdef mask inside, begins, turns
    cdef int i, k, size = self.size
    for i in range(size - 2, mode - 1, -1):
        inside = less(splat(i), end)
        if not any_lane(inside):
            continue
        begins = inside & at_most(end, splat(i + 1))
        g = where(begins, d[i + 1] - shift, g)
        f, b = where(begins, e[i], sine * e[i]), cosine * e[i]
        r = vsqrt(f * f + g * g)
        per_r = reciprocal(r)
        e[i + 1] = where(inside, where(begins, splat(0.0), r), e[i + 1])
        turns = inside & less(splat(0.0), r)
        sine, cosine = where(turns, f * per_r, splat(0.0)), where(turns, g * per_r, splat(1.0))
        g = d[i + 1] - moved
        r = (d[i] - g) * sine + 2.0 * cosine * b
        moved = sine * r
        d[i + 1] = g + moved
        g = cosine * r - b
        upper = self.vectors + <Py_ssize_t> i * self.stride
        lower = upper + self.stride
        for k in range(size):
            above = upper[k]
            upper[k] = cosine * above - sine * lower[k]
            lower[k] = sine * above + cosine * lower[k]
    d[mode] -= moved
    e[mode] = where(less(splat(mode), end), g, e[mode])
