# From each lane's covariance to its whitener, for every kind of covariance.
# The covariance arrives in the whitener's `factors`, as packed triangles.
from lanes cimport (
    TILE, any_lane, at_most, every_lane, is_finite, less, mask, no_lane, reciprocal, splat, vec,
    vmax, vmin, vsqrt, where,
)


cpdef enum Kind:
    FIXED, UNCORRELATED, CORRELATED, SHRINKAGE, CUTOFF, MCM, SVDCUT

# A pivot this far below its variance is rounding noise.
cdef double LEAST_PIVOT = 1e-14


cdef struct Treatment:
    Kind kind
    int n_points
    double threshold
    int drop
    bint estimates_shrinkage
    const int* order  # the points by rising variance, as the eigensolver likes them
    vec* sample_counts  # for each point, the size of its ensemble
    vec* scale
    Eigen eigen
    vec shrinkage
    vec modes_cut


cdef int load_treatment(Treatment* self, layout, Workspace workspace) except -1:
    self.kind = Kind[layout.kind.upper()]
    self.n_points = len(layout.order)
    self.threshold = layout.weighting.threshold
    self.drop = layout.weighting.drop
    self.estimates_shrinkage = self.kind == SHRINKAGE and layout.weighting.shrinkage is None
    self.shrinkage = splat(layout.weighting.shrinkage or 0.0)
    self.modes_cut = splat(0.0)
    self.order = workspace.ints(layout.order)
    self.sample_counts = workspace.vectors(self.n_points)
    self.scale = workspace.vectors(self.n_points)
    if self.kind in (CUTOFF, MCM, SVDCUT):
        load_eigen(&self.eigen, self.n_points, round_up(self.n_points, TILE), workspace)
    return 0


cdef mask treat(Treatment* self, const Whitener* whitener, vec rank) noexcept nogil:
    """Returns the singular lanes. `rank` bounds the rank of the covariance."""
    cdef mask singular = no_lane()
    cdef vec* covariance = whitener.factors
    cdef int i, j
    if self.kind == UNCORRELATED:
        for i in range(self.n_points):
            singular |= ~less(splat(0.0), covariance[i])
            whitener.diagonal[i] = reciprocal(vsqrt(covariance[i]))
    elif self.kind == SHRINKAGE:
        for i in range(self.n_points):
            for j in range(i):
                covariance[packed(i, j)] *= 1.0 - self.shrinkage
    elif self.kind in (CUTOFF, MCM, SVDCUT):
        singular = find_modes(self, covariance)
        if self.kind == CUTOFF:
            singular |= remove_modes(self, whitener, rank)
        elif self.kind == SVDCUT:
            raise_modes(self, whitener)
        else:
            subtract_modes(self, covariance)
    if whitener.form == TRIANGULAR:
        for i in range(whitener.n_blocks):
            singular |= cholesky(
                covariance + whitener.block_offset[i],
                whitener.block_edge[i + 1] - whitener.block_edge[i],
                LEAST_PIVOT,
            )
    return singular


cdef void scale_to_correlation(const Treatment* self, const vec* covariance) noexcept nogil:
    cdef int i
    for i in range(self.n_points):
        self.scale[i] = reciprocal(vsqrt(covariance[packed(i, i)]))


cdef void set_ledoit_wolf(Treatment* self, const vec* covariance, vec fourth) noexcept nogil:
    """λ = the variance of the correlations over their distance from 1 (Ledoit and Wolf 2004).

    `fourth` is Σ|u|⁴ over samples u, scaled so that the correlation matrix is Σ u uᵀ.
    """
    cdef vec distance = splat(0.0), variance = fourth, row, element
    cdef int i, j
    for i in range(self.n_points):
        row = splat(0.0)
        for j in range(i):
            element = covariance[packed(i, j)] * self.scale[i] * self.scale[j]
            row += 2.0 * element * element
        distance += row
        variance -= (row + 1.0) / self.sample_counts[i]
    variance = vmax(vmin(variance, distance), splat(0.0))
    self.shrinkage = where(less(splat(0.0), distance), variance / distance, splat(0.0))


cdef mask find_modes(const Treatment* self, const vec* covariance) noexcept nogil:
    """The modes of the correlation matrix; for cutoff, of the covariance over one variance."""
    cdef int i, j, a, b
    cdef mask finite = every_lane()
    scale_to_correlation(self, covariance)
    for i in range(self.n_points):
        finite &= is_finite(self.scale[i])
        if self.kind == CUTOFF:
            self.scale[i] = self.scale[self.order[self.n_points - 1]]
    for i in range(self.n_points):
        for j in range(i + 1):
            a, b = self.order[i], self.order[j]
            self.eigen.matrix[packed(i, j)] = where(
                finite,
                covariance[packed(max(a, b), min(a, b))] * self.scale[a] * self.scale[b],
                splat(0.0),
            )
    return diagonalise(&self.eigen) | ~finite


cdef mask is_cut(const Treatment* self, int mode, vec threshold) noexcept nogil:
    cdef const vec* values = self.eigen.values
    cdef vec lower = splat(0.0)
    cdef mask before
    cdef int other
    if self.drop == 0:
        return at_most(values[mode], threshold)
    for other in range(self.n_points):
        if other < mode:
            before = at_most(values[other], values[mode])
        else:
            before = less(values[other], values[mode])
        lower += one_where(before)
    return less(lower, splat(self.drop))


cdef inline vec one_where(mask condition) noexcept nogil:
    return where(condition, splat(1.0), splat(0.0))


cdef void weigh_mode(
    const Treatment* self, const Whitener* whitener, int mode, vec weight
) noexcept nogil:
    cdef Py_ssize_t row = <Py_ssize_t> mode * self.eigen.stride
    cdef int i, point
    for i in range(self.n_points):
        point = self.order[i]
        whitener.dense[row + point] = weight * self.eigen.vectors[row + i] * self.scale[point]


cdef mask remove_modes(Treatment* self, const Whitener* whitener, vec rank) noexcept nogil:
    """CEK eq. 24."""
    cdef vec threshold = self.threshold * self.scale[0] * self.scale[0], value
    cdef mask cut, singular = no_lane()
    cdef int mode
    self.modes_cut = splat(0.0)
    for mode in range(self.n_points):
        value = self.eigen.values[mode]
        cut = is_cut(self, mode, threshold)
        singular |= ~cut & ~less(splat(0.0), value)
        self.modes_cut += one_where(cut)
        weigh_mode(self, whitener, mode, where(cut, splat(0.0), reciprocal(vsqrt(value))))
    return singular | less(rank + self.modes_cut, splat(self.n_points))


cdef void raise_modes(Treatment* self, const Whitener* whitener) noexcept nogil:
    cdef const vec* values = self.eigen.values
    cdef vec floor = splat(0.0)
    cdef int mode
    for mode in range(self.n_points):
        floor = vmax(floor, self.threshold * values[mode])
    self.modes_cut = splat(0.0)
    for mode in range(self.n_points):
        self.modes_cut += one_where(less(values[mode], floor))
        weigh_mode(self, whitener, mode, reciprocal(vsqrt(vmax(values[mode], floor))))


cdef void subtract_modes(Treatment* self, vec* covariance) noexcept nogil:
    """CEK eqs. 26 to 28: the low modes leave every element but the diagonal."""
    cdef vec* vector = self.eigen.reflection
    cdef vec* row
    cdef vec value, part
    cdef mask cut
    cdef int mode, i, j, point
    self.modes_cut = splat(0.0)
    for mode in range(self.n_points):
        cut = is_cut(self, mode, splat(self.threshold))
        if not any_lane(cut):
            continue
        self.modes_cut += one_where(cut)
        value = where(cut, self.eigen.values[mode], splat(0.0))
        for i in range(self.n_points):
            point = self.order[i]
            vector[point] = self.eigen.vectors[mode * self.eigen.stride + i] / self.scale[point]
        for i in range(self.n_points):
            row, part = covariance + packed(i, 0), value * vector[i]
            for j in range(i):
                row[j] -= part * vector[j]
