# q² as a function of the parameters, with its gradient and its Gauss–Newton Hessian: all that a
# minimiser knows of a fit. Parameters are in the order of the Jacobian's columns, amplitudes first.
from libc.string cimport memset

from lanes cimport TILE, is_finite, splat, vec, vmax, where
from meter cimport Meter, spend
from program cimport Program, Segment, load_program, run_segments
from tiles cimport Rows, dot, matrix_rows, packed, triangle_rows
from transfer cimport copy_lane
from whitener cimport (
    Spans, Whitener, adopt_weights, load_whitener, squared_length, tile_with_tile,
    tile_with_vector, unwhiten_gradient, whiten, whiten_tile,
)
from workspace cimport doubles, ints, vectors


cdef struct Quadratic:  # q² − 2 gradient · step + step · hessian · step, about some values
    Py_ssize_t size  # all four lie in one piece, which begins with q²
    vec* q2
    vec* values
    vec* gradient
    vec* hessian  # a packed triangle


cdef struct Objective:
    Program model
    Whitener whitener
    vec* target  # the points, then the priors' centres
    int n_points
    int n_priors
    int n_parameters
    int n_tiles
    const int* tile_start  # the first parameter of each, and then their number
    const int* input_of  # each parameter, among the model's inputs
    const int* is_squared  # whether the points depend on a parameter through its square alone
    const int* position  # of each point
    const int* column_start  # the points' Jacobian, in compressed columns
    const int* column_entries  # (position, register) each
    const int* register_of  # the same with its zeros: [tile][position][column in the tile]
    const int* span_start  # of each tile of columns
    const int* span_edges
    const double* prior_weight
    const int* prior_start  # the priors' Jacobian, in compressed rows
    const int* prior_entries  # (column, register) each, by rising column
    vec* residual  # these three are whitened
    vec* prior_residual
    vec* columns
    Meter* meter


cdef inline int load_quadratic(Quadratic* self, int n_parameters, workspace) except -1:
    cdef int padded = n_parameters + TILE - 1  # the last tile may stick out
    self.size = 1 + 2 * padded + packed(n_parameters, 0)
    self.q2 = vectors(workspace, 1 + 2 * padded + packed(padded, 0))
    self.values = self.q2 + 1
    self.gradient = self.values + padded
    self.hessian = self.gradient + padded
    return 0


cdef inline int load_objective(Objective* self, layout, workspace, Meter* meter) except -1:
    columns = layout.columns
    self.meter = meter
    load_program(&self.model, layout.model, workspace, meter)
    load_whitener(&self.whitener, layout.points, workspace, meter)
    self.target = vectors(workspace, self.model.n_outputs)
    self.n_points = len(layout.points.positions)
    self.n_priors = self.model.n_outputs - self.n_points
    self.n_parameters = self.model.n_inputs
    self.n_tiles = len(columns.tile_start) - 1
    self.tile_start = ints(workspace, columns.tile_start)
    self.input_of = ints(workspace, columns.inputs)
    self.is_squared = ints(workspace, columns.is_squared)
    self.position = ints(workspace, layout.points.positions)
    self.column_start = ints(workspace, columns.column_start)
    self.column_entries = ints(workspace, columns.column_entries)
    self.register_of = ints(workspace, columns.register_of)
    self.span_start = ints(workspace, columns.span_start)
    self.span_edges = ints(workspace, columns.span_edges)
    self.prior_weight = doubles(workspace, columns.prior_weight)
    self.prior_start = ints(workspace, columns.prior_start)
    self.prior_entries = ints(workspace, columns.prior_entries)
    self.residual = vectors(workspace, self.whitener.stride)
    self.prior_residual = vectors(workspace, self.n_priors)
    self.columns = vectors(workspace, <size_t> self.n_tiles * TILE * self.whitener.stride)
    return 0


cdef inline void adopt_data(
    Objective* self, int lane, const Objective* source, int source_lane
) noexcept nogil:
    """Copy one lane's target and weights from an objective of the same problem."""
    copy_lane(self.target, lane, source.target, source_lane, self.model.n_outputs)
    adopt_weights(&self.whitener, lane, &source.whitener, source_lane)


cdef inline int run_model(
    const Objective* self, const vec* values, Segment first, Segment last
) except -1 nogil:
    cdef int i
    for i in range(self.n_parameters):
        self.model.registers[self.input_of[i]] = values[i]
    return run_segments(&self.model, first, last)


cdef inline int find_loss(const Objective* self, vec* q2) except -1 nogil:
    """q² where the model was last run. It leaves the residuals for what follows."""
    cdef const vec* registers = self.model.registers
    cdef const int* outputs = self.model.outputs
    cdef int i, row
    memset(self.residual, 0, self.whitener.size * sizeof(vec))
    for i in range(self.n_points):
        self.residual[self.position[i]] = self.target[i] - registers[outputs[i]]
    for i in range(self.n_priors):
        row = self.n_points + i
        self.prior_residual[i] = (self.target[row] - registers[outputs[row]]) * self.prior_weight[i]
    whiten(&self.whitener, self.residual)
    q2[0] = squared_length(&self.whitener, self.residual)
    q2[0] += dot(self.prior_residual, self.prior_residual, self.n_priors)
    return 0


cdef inline int find_gradient(const Objective* self, vec* gradient) except -1 nogil:
    """The gradient alone, for the price of one more residual. It uses up the residual."""
    cdef const vec* registers = self.model.registers
    cdef const int* entries = self.column_entries
    cdef const vec* residual = self.residual
    cdef Py_ssize_t column, entry
    cdef vec total
    unwhiten_gradient(&self.whitener, self.residual)
    for column in range(self.n_parameters):
        total = splat(0.0)
        for entry in range(self.column_start[column], self.column_start[column + 1]):
            total += residual[entries[2 * entry]] * registers[entries[2 * entry + 1]]
        gradient[column] = total
    add_priors(self, self.n_parameters, self.n_parameters, gradient, NULL)
    return spend(self.meter, 4.0 * self.column_start[self.n_parameters])


cdef inline int linearise(
    const Objective* self, int first_tile, int stop_tile, const Quadratic* result
) except -1 nogil:
    """Fill the gradient and the Hessian up to `stop_tile`, at the point of the last loss.

    The columns before `first_tile`, and their part of the Hessian, stay as the last call left them.
    """
    cdef const int* start = self.tile_start
    cdef Rows products
    cdef int a, b, i
    for a in range(stop_tile):
        if a >= first_tile:
            fill_columns(self, a)
            whiten_tile(&self.whitener, tile_of(self, a), spans_of(self, a))
            triangle_rows(result.hessian, start[a], products)
            for b in range(a + 1):
                tile_with_tile(
                    &self.whitener, tile_of(self, a), spans_of(self, a), tile_of(self, b),
                    spans_of(self, b), start[b + 1] - start[b], products,
                )
                for i in range(TILE):
                    products[i] += start[b + 1] - start[b]
        tile_with_vector(
            &self.whitener, tile_of(self, a), spans_of(self, a), self.residual,
            result.gradient + start[a],
        )
    bend_squares(self, start[first_tile], start[stop_tile], result)
    add_priors(self, start[first_tile], start[stop_tile], result.gradient, result.hessian)
    return 0


cdef inline void bend_squares(
    const Objective* self, int first, int stop, const Quadratic* result
) noexcept nogil:
    """Add the curvature −gradient / a that Gauss and Newton leave out of a².

    Where the data press a towards zero it is all that there is. A negative one is left out.
    """
    cdef vec bend
    cdef int i
    for i in range(first, stop):
        if self.is_squared[i]:
            bend = -result.gradient[i] / self.model.registers[self.input_of[i]]
            bend = where(is_finite(bend), vmax(bend, splat(0.0)), splat(0.0))
            result.hessian[packed(i, i)] += bend


cdef inline vec* tile_of(const Objective* self, Py_ssize_t tile) noexcept nogil:
    return self.columns + tile * TILE * self.whitener.stride


cdef inline Spans spans_of(const Objective* self, int tile) noexcept nogil:
    cdef Spans spans
    spans.count = self.span_start[tile + 1] - self.span_start[tile]
    spans.edges = self.span_edges + 2 * self.span_start[tile]
    return spans


cdef inline void fill_columns(const Objective* self, int tile) noexcept nogil:
    cdef const vec* registers = self.model.registers
    cdef const int* register_of = self.register_of + <Py_ssize_t> tile * self.whitener.size * TILE
    cdef Spans spans = spans_of(self, tile)
    cdef Py_ssize_t span, k
    cdef Rows columns
    cdef int i
    matrix_rows(self.columns, self.whitener.stride, tile * TILE, columns)
    for span in range(spans.count):
        for k in range(spans.edges[2 * span], spans.edges[2 * span + 1]):
            for i in range(TILE):
                columns[i][k] = registers[register_of[k * TILE + i]]


cdef inline void add_priors(
    const Objective* self, int first, int stop, vec* gradient, vec* hessian
) noexcept nogil:
    """To the gradient of the columns before `stop`, and to the Hessian's rows from `first` on."""
    cdef const vec* registers = self.model.registers
    cdef const int* entries = self.prior_entries
    cdef vec slope
    cdef int prior, entry, other, column
    for prior in range(self.n_priors):
        for entry in range(self.prior_start[prior], self.prior_start[prior + 1]):
            column = entries[2 * entry]
            if column >= stop:
                break
            slope = registers[entries[2 * entry + 1]] * self.prior_weight[prior]
            gradient[column] += slope * self.prior_residual[prior]
            if column >= first:
                for other in range(self.prior_start[prior], entry + 1):
                    hessian[packed(column, entries[2 * other])] += slope * (
                        registers[entries[2 * other + 1]] * self.prior_weight[prior]
                    )
