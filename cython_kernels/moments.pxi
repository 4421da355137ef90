# The means and covariances of a batch of replicas, as one product: weights x table of moments.
# A batch is GROUPS vectors of replicas. A term is a column, or a product of two columns.
from lanes cimport GROUPS, LANES, PANEL, less, prefetch, reciprocal, splat, vec, where

cdef enum:
    MAX_CHUNK = 128  # so many units' weights for a batch stay in the first-level cache


cdef struct Moments:
    const double* fluctuations  # [sample][column], centred and divided by the scale
    const double* scale
    int n_columns
    int n_units
    int unit_size
    int n_pairs
    int n_terms  # columns, then pairs, then padding to whole panels
    const int* left  # the columns of each term; column n_columns is a column of ones
    const int* right
    int chunk  # units in a chunk, in whole vectors
    vec* transposed  # one chunk of samples: [column][sample of the unit][unit]
    vec* table  # [chunk][term][unit]; just one panel where the table is not kept
    bint keeps_table
    vec* weights  # [group][unit]
    vec* sums  # [group][term]
    vec* shifts  # one group's means, less the data's mean


cdef inline int round_up(int count, int multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef int load_moments(Moments* self, source, size_t table_limit, Workspace workspace) except -1:
    cdef const double[:, ::1] fluctuations = source.fluctuations
    workspace.arrays.append(source.fluctuations)
    self.fluctuations = &fluctuations[0, 0]
    self.scale = workspace.doubles(source.scale)
    self.n_columns = fluctuations.shape[1]
    self.unit_size = source.unit_size
    self.n_units = fluctuations.shape[0] // self.unit_size
    self.n_pairs = len(source.left)
    self.n_terms = round_up(self.n_columns + self.n_pairs, PANEL)
    ones = np.full(self.n_columns + PANEL, self.n_columns)
    self.left = workspace.ints(np.concatenate([np.arange(self.n_columns), source.left, ones]))
    self.right = workspace.ints(np.concatenate([ones[: self.n_columns], source.right, ones]))

    cdef int n_chunks = round_up(self.n_units, MAX_CHUNK) // MAX_CHUNK
    self.chunk = round_up(round_up(self.n_units, n_chunks) // n_chunks, LANES)
    cdef size_t width = self.chunk // LANES, table_size = width * n_chunks * self.n_terms
    self.transposed = workspace.vectors(width * (self.n_columns + 1) * self.unit_size)
    self.keeps_table = table_size * sizeof(vec) <= table_limit
    self.table = workspace.vectors(table_size if self.keeps_table else width * PANEL)
    self.weights = workspace.vectors(<size_t> GROUPS * self.n_units)
    self.sums = workspace.vectors(<size_t> GROUPS * self.n_terms)
    self.shifts = workspace.vectors(self.n_columns)
    cdef int index
    if self.keeps_table:
        for index in range(n_chunks):
            transpose_chunk(self, index * self.chunk)
            fill_terms(self, 0, self.n_terms, self.table + width * index * self.n_terms)
    return 0


cdef void transpose_chunk(const Moments* self, int first_unit) noexcept nogil:
    cdef Py_ssize_t unit, within, column, stride = <Py_ssize_t> self.unit_size * self.chunk
    cdef const double* sample
    cdef double* target
    for unit in range(min(self.chunk, self.n_units - first_unit)):
        for within in range(self.unit_size):
            sample = self.fluctuations + (
                ((first_unit + unit) * self.unit_size + within) * self.n_columns
            )
            target = lanes_of(self.transposed) + within * self.chunk + unit
            for column in range(self.n_columns):
                target[column * stride] = sample[column] * self.scale[column]
            target[self.n_columns * stride] = 1.0


cdef void fill_terms(const Moments* self, int first, int count, vec* rows) noexcept nogil:
    """For each term, its sum over the samples of each unit in the transposed chunk."""
    cdef Py_ssize_t term, at, within, width = self.chunk // LANES, size = self.unit_size
    cdef const vec* left
    cdef const vec* right
    cdef vec total
    for term in range(count):
        left = self.transposed + self.left[first + term] * size * width
        right = self.transposed + self.right[first + term] * size * width
        for at in range(width):
            total = left[at] * right[at]
            for within in range(1, size):
                total = total + left[within * width + at] * right[within * width + at]
            rows[term * width + at] = total


cdef inline void add_panel(
    const Moments* self, const double* panel, int first_unit, vec* sums
) noexcept nogil:
    """The innermost loop of a run: GROUPS x PANEL sums that stay in registers."""
    cdef vec total[GROUPS][PANEL]
    cdef vec weight[GROUPS]
    cdef const vec* weights = self.weights + first_unit
    cdef Py_ssize_t n_units = self.n_units, n_terms = self.n_terms, chunk = self.chunk, unit
    cdef int group, term
    for group in range(GROUPS):
        for term in range(PANEL):
            total[group][term] = sums[group * n_terms + term] if first_unit else splat(0.0)
    for unit in range(min(chunk, n_units - first_unit)):
        prefetch(panel + (2 * chunk + unit) * PANEL)
        for group in range(GROUPS):
            weight[group] = weights[group * n_units + unit]
        for term in range(PANEL):
            for group in range(GROUPS):
                total[group][term] += weight[group] * panel[term * chunk + unit]
    for group in range(GROUPS):
        for term in range(PANEL):
            sums[group * n_terms + term] = total[group][term]


cdef void sum_moments(const Moments* self) noexcept nogil:
    """Fill `sums` from `weights`. A table too large to keep is rebuilt panel by panel."""
    cdef const double* panel = lanes_of(self.table)
    cdef int index, term, first_unit
    for index in range(round_up(self.n_units, self.chunk) // self.chunk):
        first_unit = index * self.chunk
        if not self.keeps_table:
            transpose_chunk(self, first_unit)
        for term in range(self.n_terms // PANEL):
            if not self.keeps_table:
                fill_terms(self, term * PANEL, PANEL, self.table)
            add_panel(self, panel, first_unit, self.sums + term * PANEL)
            if self.keeps_table:
                panel += PANEL * self.chunk


cdef void count_samples(const Moments* self, int group, vec* count, vec* distinct) noexcept nogil:
    cdef const vec* weights = self.weights + <Py_ssize_t> group * self.n_units
    cdef vec total = splat(0.0), present = splat(0.0)
    cdef int unit
    for unit in range(self.n_units):
        total += weights[unit]
        present += where(less(splat(0.0), weights[unit]), splat(1.0), splat(0.0))
    count[0] = total * <double> self.unit_size
    distinct[0] = present * <double> self.unit_size


cdef void centre_moments(
    const Moments* self, int group, vec count, const int* slot, vec* covariance
) noexcept nogil:
    """Fill `shifts`, and put each pair's covariance of the mean in its slot (CEK eq. 3)."""
    cdef const vec* sums = self.sums + <Py_ssize_t> group * self.n_terms
    cdef const int* left = self.left + self.n_columns
    cdef const int* right = self.right + self.n_columns
    cdef const vec* pairs = sums + self.n_columns
    cdef vec* shifts = self.shifts
    cdef vec per_sample = reciprocal(count), norm = per_sample / (count - 1.0)
    cdef Py_ssize_t column, pair, n_pairs = self.n_pairs
    for column in range(self.n_columns):
        shifts[column] = sums[column] * per_sample
    for pair in range(n_pairs):
        covariance[slot[pair]] = (pairs[pair] - sums[left[pair]] * shifts[right[pair]]) * norm
