# From one group's moments to its data points and their whitener.
from libc.string cimport memset

from lanes cimport is_finite, less, mask, no_lane, splat, vec


cdef struct Source:
    Scheme scheme
    Moments moments
    const double* mean
    int n_means  # further columns serve only the covariance
    int first_mean  # among the means of all sources
    double fewest_distinct
    const int* slot
    vec count


cdef struct Estimator:
    int n_sources
    Source* sources
    bint is_derived
    Program derived
    Py_ssize_t n_products
    const int* products  # (slot, gradient register, gradient register, primary slot) each
    vec* primary  # the covariances of the means
    int n_padding
    const int* padding  # (slot on the diagonal, slots before it) of each row that has no point
    const int* point_source
    Treatment treatment
    Whitener whitener
    vec* sample


cdef int load_estimator(Estimator* self, layout, Workspace workspace) except -1:
    cdef Source* source
    cdef int n_means = 0
    self.n_sources = len(layout.sources)
    self.sources = <Source*> workspace.memory(self.n_sources * sizeof(Source))
    for index, described in enumerate(layout.sources):
        source = self.sources + <int> index
        load_scheme(&source.scheme, index, described.scheme, workspace)
        load_moments(&source.moments, described, layout.table_limit, workspace)
        source.mean = workspace.doubles(described.mean)
        source.n_means, source.first_mean = len(described.mean), n_means
        source.fewest_distinct = described.fewest_distinct
        source.slot = workspace.ints(described.slots)
        n_means += source.n_means
    load_whitener(&self.whitener, layout, workspace)
    load_treatment(&self.treatment, layout, workspace)
    self.is_derived = layout.derived is not None
    self.primary = self.whitener.factors
    if self.is_derived:
        load_program(&self.derived, layout.derived, workspace, [])
        self.primary = workspace.vectors(sum([len(each.slots) for each in layout.sources]))
    self.n_products = len(layout.products)
    self.products = workspace.ints(layout.products)
    self.n_padding = len(layout.padding)
    self.padding = workspace.ints(layout.padding)
    self.point_source = workspace.ints(layout.point_source)
    self.sample = workspace.vectors(n_means)
    return 0


cdef mask estimate(Estimator* self, int group, vec* points, mask* undefined) noexcept nogil:
    """Fill the points and the whitener. Returns the lanes whose covariance is singular."""
    cdef vec* means = self.derived.registers if self.is_derived else points
    cdef vec* covariance = self.whitener.factors
    cdef mask singular = no_lane()
    cdef vec distinct, rank = splat(0.0)
    cdef Source* source
    cdef int index, i
    if self.is_derived or self.n_sources > 1:
        memset(covariance, 0, self.whitener.block_offset[self.whitener.n_blocks] * sizeof(vec))
    for index in range(self.n_sources):
        source = self.sources + index
        count_samples(&source.moments, group, &source.count, &distinct)
        singular |= less(distinct, splat(source.fewest_distinct))
        rank += distinct - 1.0
        centre_moments(&source.moments, group, source.count, source.slot, self.primary)
        for i in range(source.n_means):
            means[source.first_mean + i] = source.mean[i] + source.moments.shifts[i]
    undefined[0] = derive(self, points) if self.is_derived else no_lane()
    pad(self)
    if self.treatment.estimates_shrinkage:
        scale_to_correlation(&self.treatment, covariance)
        for i in range(self.treatment.n_points):
            self.treatment.sample_counts[i] = self.sources[self.point_source[i]].count
        set_ledoit_wolf(&self.treatment, covariance, fourth_moment(self, group))
    return singular | treat(&self.treatment, &self.whitener, rank)


cdef void pad(const Estimator* self) noexcept nogil:
    """Rows that fill up a tile are those of the unit matrix."""
    cdef int i, slot, length
    for i in range(self.n_padding):
        slot, length = self.padding[2 * i], self.padding[2 * i + 1]
        memset(self.whitener.factors + slot - length, 0, length * sizeof(vec))
        self.whitener.factors[slot] = splat(1.0)


cdef mask derive(const Estimator* self, vec* points) noexcept nogil:
    """y = η(means), with its covariance by linear propagation. Returns the undefined lanes."""
    cdef const vec* r = self.derived.registers
    cdef const int* product
    cdef mask undefined = no_lane()
    cdef Py_ssize_t i
    run_program(&self.derived)
    for i in range(self.derived.n_outputs):
        points[i] = r[self.derived.outputs[i]]
        undefined |= ~is_finite(points[i])
    for i in range(self.n_products):
        product = self.products + 4 * i
        self.whitener.factors[product[0]] += (
            r[product[1]] * r[product[2]] * self.primary[product[3]]
        )
    return undefined


cdef vec fourth_moment(const Estimator* self, int group) noexcept nogil:
    """Σ|u|⁴ for set_ledoit_wolf."""
    cdef const Source* source
    cdef const Moments* moments
    cdef const double* row
    cdef vec total = splat(0.0), part, square
    cdef Py_ssize_t index, n, i
    for index in range(self.n_sources):
        source = self.sources + index
        moments = &source.moments
        part = splat(0.0)
        for n in range(moments.n_units * moments.unit_size):
            row = moments.fluctuations + n * moments.n_columns
            for i in range(source.n_means):
                self.sample[i] = row[i] * moments.scale[i] - moments.shifts[i]
            square = scaled_square(self, source)
            part += moments.weights[group * moments.n_units + n // moments.unit_size] * (
                square * square
            )
        square = source.count * (source.count - 1.0)
        total += part / (square * square)
    return total


cdef inline vec scaled_square(const Estimator* self, const Source* source) noexcept nogil:
    """The squared length of one sample's effect on the points, in units of their errors."""
    cdef const Program* derived = &self.derived
    cdef const vec* scale = self.treatment.scale
    cdef vec total = splat(0.0), effect
    cdef int point, entry, column
    if not self.is_derived:
        for column in range(source.n_means):
            effect = self.sample[column] * scale[source.first_mean + column]
            total += effect * effect
        return total
    for point in range(derived.n_outputs):
        effect = splat(0.0)
        for entry in range(derived.entry_start[point], derived.entry_start[point + 1]):
            column = derived.entry_input[entry] - source.first_mean
            if 0 <= column < source.n_means:
                effect += derived.registers[derived.entry_register[entry]] * self.sample[column]
        effect *= scale[point]
        total += effect * effect
    return total
