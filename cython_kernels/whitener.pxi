# W in q² = |W r|², for each lane: diagonal, inverse Cholesky factors of blocks, or dense.
# Vectors are indexed by position: the points, each block padded to whole tiles, then the priors.
from libc.string cimport memcpy

from lanes cimport TILE, splat, vec


cpdef enum Form:
    DIAGONAL, TRIANGULAR, DENSE


cdef struct Whitener:
    Form form
    int n_positions
    int first_diagonal  # from here on W is `diagonal`
    vec* diagonal
    int n_blocks
    const int* block_edge  # positions
    const int* block_offset  # into `factors`
    vec* factors
    vec* basis  # factors that the samples were divided by beforehand, or NULL
    vec* dense  # [first_diagonal][first_diagonal]
    vec* scratch


cdef int load_whitener(Whitener* self, layout, Workspace workspace) except -1:
    self.form = Form[layout.form.upper()]
    self.n_positions = layout.n_positions
    self.first_diagonal = 0 if self.form == DIAGONAL else layout.block_edges[len(layout.blocks)]
    self.diagonal = workspace.splats(layout.diagonal)
    self.n_blocks = len(layout.blocks)
    self.block_edge = workspace.ints(layout.block_edges)
    self.block_offset = workspace.ints(layout.block_offsets)
    self.factors = workspace.vectors(self.block_offset[self.n_blocks])
    self.basis = NULL if layout.basis is None else workspace.splats(layout.basis)
    self.dense = NULL if layout.dense is None else workspace.splats(layout.dense)
    self.scratch = workspace.vectors(<size_t> TILE * self.n_positions)
    return 0


cdef void whiten(const Whitener* self, vec* x) noexcept nogil:
    """Replace x by W x."""
    cdef int block, start, size, i, n = self.first_diagonal
    if self.form == TRIANGULAR:
        for block in range(self.n_blocks):
            start = self.block_edge[block]
            size = self.block_edge[block + 1] - start
            if self.basis != NULL:
                solve_lower(self.basis + self.block_offset[block], size, x + start)
            solve_lower(self.factors + self.block_offset[block], size, x + start)
    elif self.form == DENSE:
        memcpy(self.scratch, x, n * sizeof(vec))
        for i in range(n):
            x[i] = dot(self.dense + <Py_ssize_t> i * n, self.scratch, n)
    for i in range(n, self.n_positions):
        x[i] *= self.diagonal[i]


cdef void whiten_transposed(const Whitener* self, vec* x) noexcept nogil:
    """Replace x by Wᵀx."""
    cdef int block, start, size, i, k, n = self.first_diagonal
    if self.form == TRIANGULAR:
        for block in range(self.n_blocks):
            start = self.block_edge[block]
            size = self.block_edge[block + 1] - start
            solve_upper(self.factors + self.block_offset[block], size, x + start)
            if self.basis != NULL:
                solve_upper(self.basis + self.block_offset[block], size, x + start)
    elif self.form == DENSE:
        for i in range(n):
            self.scratch[i], x[i] = x[i], splat(0.0)
        for i in range(n):
            for k in range(n):
                x[k] += self.dense[<Py_ssize_t> i * n + k] * self.scratch[i]
    for i in range(n, self.n_positions):
        x[i] *= self.diagonal[i]


cdef void whiten_tile(const Whitener* self, vec* columns, int zeros) noexcept nogil:
    """Whiten TILE consecutive vectors, all of which begin with so many zeros."""
    cdef Rows rows
    cdef int block, start, size, i, k
    if self.form == TRIANGULAR:
        for block in range(self.n_blocks):
            start = self.block_edge[block]
            size = self.block_edge[block + 1] - start
            matrix_rows(columns + start, self.n_positions, 0, rows)
            if self.basis != NULL:
                solve_rows(self.basis + self.block_offset[block], rows, max(zeros - start, 0), size)
            solve_rows(self.factors + self.block_offset[block], rows, max(zeros - start, 0), size)
    elif self.form == DENSE:
        multiply_dense(self, columns)
    matrix_rows(columns, self.n_positions, 0, rows)
    for k in range(max(zeros, self.first_diagonal), self.n_positions):
        for i in range(TILE):
            rows[i][k] *= self.diagonal[k]


cdef void multiply_dense(const Whitener* self, vec* columns) noexcept nogil:
    cdef Rows inputs, weights
    cdef Tile tile
    cdef int first = 0, i, j, n = self.first_diagonal
    memcpy(self.scratch, columns, TILE * self.n_positions * sizeof(vec))
    matrix_rows(self.scratch, self.n_positions, 0, inputs)
    while first < n:
        matrix_rows(self.dense, n, first, weights)
        dot_tile(inputs, weights, 0, n, tile)
        for i in range(TILE):
            for j in range(TILE):
                columns[i * self.n_positions + first + j] = tile[i][j]
        first += TILE
