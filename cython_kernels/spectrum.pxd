# The kinds of covariance that remove, subtract or raise its low modes. Only one end of the
# spectrum is computed: the modes that are cut, or else those that are kept, whichever are fewer.
from libc.string cimport memcpy, memset

from cholesky cimport solve_rows
from eigen cimport Eigen, count_below, find_modes, largest_eigenvalue, load_eigen, reduce_matrix
from lanes cimport (
    TILE, every_lane, is_finite, less, mask, one_where, reciprocal, splat, vec, vmax, vsqrt, where,
)
from meter cimport Meter, spend
from tiles cimport Rows, add_multiple, dot, matrix_rows, packed, rescale, round_up
from transfer cimport largest_count
from tridiagonal cimport reflect_back
from whitener cimport Whitener
from workspace cimport ints, vectors


cdef struct Spectrum:
    bint removes  # CEK eq. 24
    bint raises  # neither: they are subtracted, CEK eqs. 26 to 28
    bint on_correlation
    bint from_top
    int size
    int drop
    double threshold
    const int* order  # the positions as the eigensolver takes them
    int n_blocks  # that are cut each against its own largest eigenvalue
    const int* block_edge  # into `members`
    const int* members  # the positions, block after block
    Eigen eigen
    vec* variance
    vec* scale  # takes the covariance to the matrix whose modes are meant
    vec* reflected  # a tile of modes in the eigensolver's order
    vec* tile  # and by position
    vec limit  # the threshold, for that matrix
    vec modes_cut
    Meter* meter


cdef inline int load_spectrum(Spectrum* self, points, workspace, Meter* meter) except -1:
    weighting = points.weighting
    self.removes = weighting.traits.lowers_rank
    self.raises = weighting.traits.raises_modes
    self.on_correlation = weighting.traits.on_correlation
    self.from_top = points.from_top
    self.size, self.meter = len(points.positions), meter
    self.drop, self.threshold = weighting.drop, weighting.threshold
    self.n_blocks = len(points.cut_edges) - 1
    self.block_edge = ints(workspace, points.cut_edges)
    self.members = ints(workspace, points.cut_members)
    load_eigen(&self.eigen, self.size, workspace, meter)
    self.variance = vectors(workspace, self.size)
    self.scale = vectors(workspace, self.size)
    self.reflected = vectors(workspace, TILE * self.size)
    self.tile = vectors(workspace, TILE * self.size)
    return 0


cdef inline int treat_modes(
    Spectrum* self, vec* covariance, Whitener* whitener, mask* singular
) except -1 nogil:
    """Change the covariance, or where the whitener is not triangular, fill that instead."""
    cdef mask finite = set_scales(self, covariance)
    cdef vec weights[TILE]
    cdef vec wanted
    cdef int tile, count, i
    singular[0] |= ~finite
    for i in range(self.n_blocks if self.n_blocks > 1 else 0):
        normalise_block(self, covariance, i)
    fill_matrix(self, covariance, self.order, self.size)
    reduce_matrix(&self.eigen)
    count_cut(self)
    wanted = <double> self.size - self.modes_cut if self.from_top else self.modes_cut
    wanted = where(finite, wanted, splat(0.0))
    count = round_up(largest_count(wanted), TILE)
    whitener.n_modes = count if self.removes or not whitener.is_triangular else 0
    if self.from_top and whitener.is_triangular:
        memset(covariance, 0, packed(self.size, 0) * sizeof(vec))
    for tile in range(count // TILE):
        find_tile(self, tile * TILE, wanted)
        for i in range(TILE):
            weights[i] = where(
                less(splat(tile * TILE + i), wanted), mode_weight(self, tile * TILE, i), splat(0.0)
            )
            singular[0] |= ~is_finite(weights[i])
        if whitener.n_modes:
            hand_over_modes(self, whitener, tile * TILE, weights)
        if whitener.is_triangular:
            add_modes(self, covariance, weights)
    for i in range(self.size):
        if not whitener.is_triangular:
            whitener.factors[i] = self.scale[i] / vsqrt(self.limit if self.raises else splat(1.0))
        elif not (self.removes or self.raises):
            covariance[packed(i, i)] = self.variance[i]
    return 0


cdef inline mask set_scales(Spectrum* self, const vec* covariance) noexcept nogil:
    """For the correlation matrix, or the covariance over one variance. Returns the finite lanes."""
    cdef mask finite = every_lane()
    cdef int i
    for i in range(self.size):
        self.variance[i] = covariance[packed(i, i)]
        self.scale[i] = reciprocal(vsqrt(self.variance[i]))
        finite &= is_finite(self.scale[i])
    for i in range(0 if self.on_correlation else self.size):
        self.scale[i] = self.scale[self.order[self.size - 1]]
    return finite


cdef inline void fill_matrix(
    Spectrum* self, const vec* covariance, const int* positions, int count
) noexcept nogil:
    cdef const vec* scale = self.scale
    cdef vec* element = self.eigen.reduced.matrix
    cdef int i, j, a, b
    for i in range(count):
        for j in range(i + 1):
            a, b = positions[i], positions[j]
            element[j] = covariance[packed(max(a, b), min(a, b))] * scale[a] * scale[b]
        element += i + 1


cdef inline int normalise_block(Spectrum* self, const vec* covariance, int block) except -1 nogil:
    """Scale a block so that its largest eigenvalue is 1. One cut then serves all blocks."""
    cdef const int* positions = self.members + self.block_edge[block]
    cdef int i, count = self.block_edge[block + 1] - self.block_edge[block]
    cdef vec largest, factor
    if count > 1:
        fill_matrix(self, covariance, positions, count)
        largest_eigenvalue(&self.eigen, count, &largest)
        factor = reciprocal(vsqrt(largest))
        for i in range(count):
            self.scale[positions[i]] *= factor
    return 0


cdef inline int count_cut(Spectrum* self) except -1 nogil:
    self.limit = splat(self.threshold)
    if self.raises:
        find_modes(&self.eigen, 0, True)
        self.limit *= self.eigen.values[0]
    elif not self.on_correlation:
        self.limit *= self.scale[0] * self.scale[0]
    self.modes_cut = splat(self.drop) if self.drop else count_below(&self.eigen, self.limit)
    return 0


cdef inline int find_tile(const Spectrum* self, int first, vec wanted) except -1 nogil:
    """Fill `tile`, with zeros in the lanes that want fewer modes."""
    cdef Py_ssize_t size = self.size, i, k
    cdef mask is_wanted
    if not (first == 0 and self.raises and self.from_top):  # count_cut has found those
        find_modes(&self.eigen, first, self.from_top)
    memcpy(self.reflected, self.eigen.modes + first * size, TILE * size * sizeof(vec))
    reflect_back(&self.eigen.reduced, self.reflected)
    for i in range(TILE):
        is_wanted = less(splat(first + i), wanted)
        for k in range(size):
            self.tile[i * size + self.order[k]] = where(
                is_wanted, self.reflected[i * size + k], splat(0.0)
            )
    return 0


cdef inline vec mode_weight(const Spectrum* self, int first, int i) noexcept nogil:
    """What a mode adds to the matrix, or its length in a whitener that is not triangular."""
    cdef const vec* mode = self.tile + i * self.size
    cdef vec value = self.eigen.values[first + i], lift = splat(0.0)
    cdef int k
    if self.raises and self.from_top:
        return vsqrt(vmax(1.0 - self.limit / value, splat(0.0)))
    if self.raises:
        return self.limit - value
    if not self.removes:
        return value if self.from_top else -value
    if self.from_top:
        return reciprocal(vsqrt(value))
    # The mode is projected out later, whatever its size. That of its own points spoils no digit.
    for k in range(self.size):
        lift += mode[k] * mode[k] * self.variance[k]
    return lift * self.scale[0] * self.scale[0]


cdef inline void hand_over_modes(
    const Spectrum* self, const Whitener* whitener, int first, const vec* weights
) noexcept nogil:
    cdef vec* row
    cdef int i, k
    for i in range(TILE):
        row = whitener.modes + <Py_ssize_t> (first + i) * whitener.size
        for k in range(whitener.size):
            row[k] = weights[i] * self.tile[i * self.size + k] if k < self.size else splat(0.0)


cdef inline int add_modes(
    const Spectrum* self, vec* covariance, const vec* weights
) except -1 nogil:
    cdef vec part[TILE]
    cdef vec element, error
    cdef Rows modes
    cdef int i, row, column
    matrix_rows(self.tile, self.size, 0, modes)
    for row in range(self.size):
        error = reciprocal(self.scale[row])
        for i in range(TILE):
            modes[i][row] *= error
            part[i] = weights[i] * modes[i][row]
        for column in range(row + 1):
            element = covariance[column]
            for i in range(TILE):
                element += part[i] * modes[i][column]
            covariance[column] = element
        covariance += row + 1
    return spend(self.meter, 0.5 * TILE * self.size * self.size)


cdef inline int whiten_removed_modes(const Whitener* whitener) except -1 nogil:
    """With the factor in place, make the modes an orthonormal basis of what q² ignores."""
    cdef int size = whitener.size, mode, before
    cdef vec* own
    cdef vec* other
    cdef vec square
    cdef mask exists
    cdef Rows rows
    for mode in range(whitener.n_modes):
        if mode % TILE == 0:
            matrix_rows(whitener.modes, size, mode, rows)
            solve_rows(whitener.factors, rows, 0, size)
        own = whitener.modes + <Py_ssize_t> mode * size
        for before in range(mode):
            other = whitener.modes + <Py_ssize_t> before * size
            add_multiple(own, -dot(own, other, size), other, size)
        square = dot(own, own, size)
        exists = less(splat(0.0), square)
        rescale(own, one_where(exists) / vsqrt(where(exists, square, splat(1.0))), size)
        spend(whitener.meter, size * (0.5 * size + 3.0 * mode))
    return 0
