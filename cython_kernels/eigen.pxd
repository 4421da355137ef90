# The modes at one end of the spectrum of symmetric matrices, TILE at a time: bisection for each
# eigenvalue, then inverse iteration. The cost follows the modes that are wanted, not all of them.
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from lanes cimport (
    TILE, any_lane, at_most, bits, from_whole, inverse_magnitude, less, mask, reciprocal,
    signs_differ, splat, splat_bits, vabs, vec, vmax, vmin, vsqrt, where,
)
from meter cimport Meter, spend
from tiles cimport Rows, add_multiple, dot, matrix_rows, packed, rescale, round_up
from tridiagonal cimport Tridiagonal, load_tridiagonal, tridiagonalise
from workspace cimport vectors

cdef enum:
    BISECTIONS = 26  # of the logarithm, which leaves an eigenvalue open by less than 1e-6
    ITERATIONS = 3  # each shrinks another mode's share by that over their relative distance


cdef struct Eigen:
    Tridiagonal reduced
    int size
    vec* values  # by mode, counted from the end that is wanted
    vec* modes  # [mode][size], in the basis of `reduced`
    vec* squared_coupling
    vec* multipliers  # [size][TILE], of the factors L D Lᵀ
    vec* inverse_pivots
    vec largest  # above every eigenvalue
    vec smallest  # below it an eigenvalue is rounding noise
    vec n_negative  # the eigenvalues below -smallest
    Meter* meter


cdef inline int load_eigen(Eigen* self, int size, workspace, Meter* meter) except -1:
    self.size, self.meter = size, meter
    load_tridiagonal(&self.reduced, size, workspace, meter)
    self.values = vectors(workspace, round_up(size, TILE))
    self.modes = vectors(workspace, <size_t> round_up(size, TILE) * size)
    self.squared_coupling = vectors(workspace, size)
    self.multipliers = vectors(workspace, size * TILE)
    self.inverse_pivots = vectors(workspace, size * TILE)
    return 0


cdef inline int reduce_matrix(Eigen* self) except -1 nogil:
    """The first step, once reduced.matrix is filled."""
    cdef const vec* d = self.reduced.diagonal
    cdef const vec* e = self.reduced.coupling
    cdef vec least_variance = splat(INFINITY), before = splat(0.0)
    cdef int i
    for i in range(self.size):
        least_variance = vmin(least_variance, self.reduced.matrix[packed(i, i)])
    tridiagonalise(&self.reduced)
    self.largest = splat(0.0)
    for i in range(self.size):
        self.largest = vmax(self.largest, 1.01 * (vabs(d[i]) + vabs(e[i]) + before))
        # Sturm's sequence must not come apart where the matrix does.
        self.squared_coupling[i] = vmax(e[i] * e[i], 1e-40 * d[i] * d[i])
        before = vabs(e[i])
    self.smallest = 1e-13 * self.largest * least_variance
    self.n_negative = count_below(self, -self.smallest)
    return 0


cdef inline void count_each_below(const Eigen* self, const vec* limits, vec* counts) noexcept nogil:
    """For TILE limits, the eigenvalues below each: the sign changes in Sturm's sequence."""
    cdef const vec* d = self.reduced.diagonal
    cdef const vec* e2 = self.squared_coupling
    cdef vec minor[TILE]
    cdef vec earlier[TILE]
    cdef bits changes[TILE]
    cdef vec following, unit
    cdef Py_ssize_t k
    cdef int i
    for i in range(TILE):
        earlier[i], minor[i] = splat(1.0), d[0] - limits[i]
        changes[i] = splat_bits(0) + signs_differ(minor[i], earlier[i])
    for k in range(1, self.size):
        for i in range(TILE):
            following = (d[k] - limits[i]) * minor[i] - e2[k - 1] * earlier[i]
            changes[i] += signs_differ(following, minor[i])
            earlier[i], minor[i] = minor[i], following
        if k & 3 == 0:
            for i in range(TILE):
                unit = inverse_magnitude(vabs(minor[i]) + vabs(earlier[i]))
                earlier[i], minor[i] = earlier[i] * unit, minor[i] * unit
    for i in range(TILE):
        counts[i] = from_whole(changes[i])


cdef inline vec count_below(const Eigen* self, vec limit) noexcept nogil:
    cdef vec limits[TILE]
    cdef vec counts[TILE]
    cdef int i
    for i in range(TILE):
        limits[i] = limit
    count_each_below(self, limits, counts)
    return counts[0]


cdef inline int find_modes(const Eigen* self, int first, bint from_top) except -1 nogil:
    """Fill `values` and `modes` for TILE modes. Those before `first` must have been found."""
    cdef uint64_t state = first
    cdef Rows rows
    cdef int _iteration, i, k
    bisect(self, first, from_top)
    factorise_shifted(self, self.values + first)
    matrix_rows(self.modes, self.size, first, rows)
    for i in range(TILE):
        for k in range(self.size):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            rows[i][k] = splat(<int64_t> state)
    for _iteration in range(ITERATIONS):
        solve_shifted(self, rows)
        for i in range(TILE):
            orthonormalise(self, first + i)
    for i in range(TILE):
        self.values[first + i] = rayleigh_quotient(self, rows[i])
    return spend(self.meter, <double> TILE * self.size * (4 * BISECTIONS + 12 * ITERATIONS))


cdef inline int largest_eigenvalue(const Eigen* self, int size, vec* value) except -1 nogil:
    """Of a smaller matrix, which fills the start of reduced.matrix."""
    cdef Eigen part = self[0]
    part.size = part.reduced.size = size
    part.reduced.coupling[size - 1] = splat(0.0)
    reduce_matrix(&part)
    find_modes(&part, 0, True)
    value[0] = part.values[0]
    return 0


cdef inline void bisect(const Eigen* self, int first, bint from_top) noexcept nogil:
    cdef vec* middle = self.values + first
    cdef vec rank[TILE]
    cdef vec inner[TILE]
    cdef vec outer[TILE]
    cdef vec counts[TILE]
    cdef mask negative[TILE]
    cdef mask is_inside
    cdef int step, i
    for i in range(TILE):
        rank[i] = splat(self.size - 1 - first - i if from_top else first + i)
        negative[i] = less(rank[i], self.n_negative)
        inner[i], outer[i] = self.smallest, self.largest
    for step in range(BISECTIONS + 1):
        for i in range(TILE):
            middle[i] = where(negative[i], splat(-1.0), splat(1.0)) * vsqrt(inner[i] * outer[i])
        if step == BISECTIONS:
            break
        count_each_below(self, middle, counts)
        for i in range(TILE):
            is_inside = less(rank[i], counts[i]) ^ negative[i]
            inner[i] = where(is_inside, inner[i], vabs(middle[i]))
            outer[i] = where(is_inside, vabs(middle[i]), outer[i])


cdef inline void factorise_shifted(const Eigen* self, const vec* shifts) noexcept nogil:
    cdef const vec* d = self.reduced.diagonal
    cdef const vec* e = self.reduced.coupling
    cdef vec taken[TILE]
    cdef vec pivot, least, inverse
    cdef int i, k
    for i in range(TILE):
        taken[i] = splat(0.0)
    for k in range(self.size):
        for i in range(TILE):
            pivot, least = d[k] - shifts[i] - taken[i], DBL_EPSILON * vabs(shifts[i])
            inverse = reciprocal(where(less(vabs(pivot), least), least, pivot))
            self.inverse_pivots[k * TILE + i] = inverse
            self.multipliers[k * TILE + i] = e[k] * inverse
            taken[i] = e[k] * inverse * e[k]


cdef inline void solve_shifted(const Eigen* self, Rows rows) noexcept nogil:
    cdef const vec* multipliers = self.multipliers
    cdef const vec* inverse_pivots = self.inverse_pivots
    cdef vec carried[TILE]
    cdef int i, k
    for i in range(TILE):
        carried[i] = rows[i][0]
    for k in range(1, self.size):
        for i in range(TILE):
            carried[i] = rows[i][k] - multipliers[(k - 1) * TILE + i] * carried[i]
            rows[i][k] = carried[i]
    for k in range(self.size - 1, -1, -1):  # the last multipliers are zero
        for i in range(TILE):
            carried[i] = (
                rows[i][k] * inverse_pivots[k * TILE + i] - multipliers[k * TILE + i] * carried[i]
            )
            rows[i][k] = carried[i]


cdef inline void orthonormalise(const Eigen* self, int mode) noexcept nogil:
    """Inverse iteration cannot tell close eigenvalues apart, so their modes are kept apart here."""
    cdef vec* own = self.modes + <Py_ssize_t> mode * self.size
    cdef const vec* other
    cdef vec reach = 1e-3 * vabs(self.values[mode]) + 1e-7 * self.largest, overlap
    cdef mask is_close = ~less(reach, splat(0.0))
    cdef int before
    for before in range(mode - 1, -1, -1):
        is_close &= at_most(vabs(self.values[mode] - self.values[before]), reach)
        if not any_lane(is_close):
            break
        other = self.modes + <Py_ssize_t> before * self.size
        overlap = where(is_close, dot(own, other, self.size), splat(0.0))
        add_multiple(own, -overlap, other, self.size)
    rescale(own, reciprocal(vsqrt(dot(own, own, self.size))), self.size)


cdef inline vec rayleigh_quotient(const Eigen* self, const vec* mode) noexcept nogil:
    cdef const vec* d = self.reduced.diagonal
    cdef const vec* e = self.reduced.coupling
    cdef vec total = d[0] * mode[0] * mode[0]
    cdef int k
    for k in range(1, self.size):
        total += mode[k] * (d[k] * mode[k] + 2.0 * e[k - 1] * mode[k - 1])
    return total
