# Least squares over lanes. Every update is masked, so no lane depends on its neighbours.
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from lanes cimport (
    TILE, any_lane, at_most, is_finite, less, mask, no_lane, splat, vec, vmax, vmin, where,
)

cdef enum:
    MAX_QUICK_STEPS = 20
    MAX_DAMPED_STEPS = 2000
    CRAWL_STEPS = 40

cdef double LEAST_CONTRACTION = 0.4
cdef double FIRST_DAMPING = 1e-5
cdef double LEAST_DAMPING = 1e-14


cdef struct Minimiser:
    Program at_start
    Program model
    const Whitener* whitener
    int n_parameters
    int n_padded  # parameters, in whole tiles
    int n_columns  # the residual and the Jacobian's columns, in whole tiles
    bint bounded
    double tolerance  # on the fall of q² that the next step promises, relative to q²
    const double* lower
    const double* upper
    const int* position  # of each row
    const int* zeros  # for each tile of columns, the positions that are zero in all of them
    const int* column_start  # the Jacobian, in compressed columns
    const int* entries  # (position, register) each
    vec* target  # the data, by row
    vec* columns
    vec* residual
    vec* gram  # packed products of the whitened columns: q², gradient and Hessian
    vec* trial_gram
    vec* system
    vec* curvature  # the largest diagonal of the Hessian so far, which scales the damping
    vec* gradient
    vec* step
    vec* current
    vec* values
    vec q2


cdef int load_minimiser(
    Minimiser* self, layout, const Whitener* whitener, Workspace workspace, list raised
) except -1:
    load_program(&self.at_start, layout.model, workspace, raised)
    load_program(&self.model, layout.model, workspace, raised)
    self.whitener = whitener
    self.n_parameters = self.model.n_inputs
    self.n_padded = round_up(self.n_parameters, TILE)
    self.n_columns = round_up(self.n_parameters + 1, TILE)
    self.bounded = np.isfinite([layout.lower, layout.upper]).any()
    self.lower = workspace.doubles(layout.lower)
    self.upper = workspace.doubles(layout.upper)
    self.position = workspace.ints(layout.positions)
    self.zeros = workspace.ints(layout.leading_zeros)
    model, order = layout.model, np.argsort(layout.model.entry_input, kind="stable")
    self.column_start = workspace.ints(
        np.searchsorted(model.entry_input[order], np.arange(self.n_parameters + 1))
    )
    self.entries = workspace.ints(
        np.column_stack([layout.positions[model.entry_output], model.entry_register])[order]
    )
    self.target = workspace.vectors(self.model.n_outputs)
    self.columns = workspace.vectors(<size_t> self.n_columns * whitener.n_positions)
    self.residual = workspace.vectors(whitener.n_positions)
    self.gram = workspace.vectors(packed(self.n_columns, 0))
    self.trial_gram = workspace.vectors(packed(self.n_columns, 0))
    self.system = workspace.vectors(packed(self.n_padded, 0))
    self.curvature = workspace.vectors(self.n_padded)
    self.gradient = workspace.vectors(self.n_padded)
    self.step = workspace.vectors(self.n_padded)
    self.current = workspace.vectors(self.n_padded)
    self.values = workspace.vectors(self.n_padded)
    return 0


cdef mask minimise(Minimiser* self, mask active) noexcept nogil:
    """Fit the active lanes from `at_start` into `values` and `q2`. Returns those that failed."""
    if self.n_parameters == 0:
        self.q2 = loss(self, &self.at_start)
        return active & ~is_finite(self.q2)
    linearise(self, &self.at_start, self.gram)
    active &= ~quick_steps(self, active)
    return damped_steps(self, active) if any_lane(active) else active


cdef void fill_residual(const Minimiser* self, const Program* model, vec* residual) noexcept nogil:
    cdef int row
    for row in range(model.n_outputs):
        residual[self.position[row]] = self.target[row] - model.registers[model.outputs[row]]


cdef vec loss(const Minimiser* self, const Program* model) noexcept nogil:
    """q², leaving the whitened residual in `residual`."""
    memset(self.residual, 0, self.whitener.n_positions * sizeof(vec))
    fill_residual(self, model, self.residual)
    whiten(self.whitener, self.residual)
    return dot(self.residual, self.residual, self.whitener.n_positions)


cdef void find_gradient(const Minimiser* self) noexcept nogil:
    """JᵀWᵀW r for the model's inputs, from the residual that `loss` left."""
    cdef const vec* registers = self.model.registers
    cdef const int* entries = self.entries
    cdef const vec* residual = self.residual
    cdef Py_ssize_t column, entry
    cdef vec total
    whiten_transposed(self.whitener, self.residual)
    for column in range(self.n_parameters):
        total = splat(0.0)
        for entry in range(self.column_start[column], self.column_start[column + 1]):
            total += residual[entries[2 * entry]] * registers[entries[2 * entry + 1]]
        self.gradient[column] = total


cdef void linearise(const Minimiser* self, const Program* model, vec* gram) noexcept nogil:
    cdef Py_ssize_t size = self.whitener.n_positions
    cdef Rows left, right
    cdef Tile tile
    cdef int column, entry, a, b, i, j
    memset(self.columns, 0, self.n_columns * size * sizeof(vec))
    fill_residual(self, model, self.columns)
    for column in range(self.n_parameters):
        for entry in range(self.column_start[column], self.column_start[column + 1]):
            self.columns[(column + 1) * size + self.entries[2 * entry]] = (
                model.registers[self.entries[2 * entry + 1]]
            )
    for a in range(self.n_columns // TILE):
        whiten_tile(self.whitener, self.columns + a * TILE * size, self.zeros[a])
        matrix_rows(self.columns, size, a * TILE, left)
        for b in range(a + 1):
            matrix_rows(self.columns, size, b * TILE, right)
            dot_tile(left, right, max(self.zeros[a], self.zeros[b]), size, tile)
            for i in range(TILE):
                for j in range(TILE):
                    if b < a or j <= i:
                        gram[packed(a * TILE + i, b * TILE + j)] = tile[i][j]


cdef mask prepare_step(const Minimiser* self, vec damping) noexcept nogil:
    """Set the gradient and factorise the damped Hessian. Returns the singular lanes.

    A parameter that the gradient presses against its bound is held there.
    """
    cdef mask held
    cdef int i, j
    memset(self.system, 0, packed(self.n_padded, 0) * sizeof(vec))
    for i in range(self.n_parameters):
        self.gradient[i] = self.gram[packed(i + 1, 0)]
        memcpy(self.system + packed(i, 0), self.gram + packed(i + 1, 1), (i + 1) * sizeof(vec))
        self.system[packed(i, i)] += damping * self.curvature[i]
    for i in range(self.n_parameters, self.n_padded):
        self.system[packed(i, i)] = splat(1.0)
    for i in range(self.n_parameters):
        # A parameter on which nothing has depended yet has no direction to move in.
        held = at_most(self.curvature[i], splat(0.0))
        if self.bounded:
            held |= at_most(self.current[i], splat(self.lower[i])) & less(
                self.gradient[i], splat(0.0)
            )
            held |= at_most(splat(self.upper[i]), self.current[i]) & less(
                splat(0.0), self.gradient[i]
            )
        if any_lane(held):
            self.gradient[i] = where(held, splat(0.0), self.gradient[i])
            for j in range(self.n_parameters):
                self.system[packed(max(i, j), min(i, j))] = where(
                    held, splat(i == j), self.system[packed(max(i, j), min(i, j))]
                )
    return cholesky(self.system, self.n_padded, 0.1 * LEAST_DAMPING)


cdef vec take_step(const Minimiser* self) noexcept nogil:
    """Put current + step, kept in bounds, into the model's inputs. Returns step · gradient."""
    cdef vec* trial = self.model.registers
    cdef int i
    memcpy(self.step, self.gradient, self.n_padded * sizeof(vec))
    solve_lower(self.system, self.n_padded, self.step)
    cdef vec promised = dot(self.step, self.step, self.n_parameters)
    solve_upper(self.system, self.n_padded, self.step)
    for i in range(self.n_parameters):
        trial[i] = vmin(
            vmax(self.current[i] + self.step[i], splat(self.lower[i])), splat(self.upper[i])
        )
    return promised


cdef void restart(const Minimiser* self) noexcept nogil:
    cdef int i
    for i in range(self.n_parameters):
        self.current[i] = self.at_start.registers[i]
        self.curvature[i] = self.gram[packed(i + 1, i + 1)]


cdef void finish(Minimiser* self, mask lanes, const vec* values, vec q2) noexcept nogil:
    cdef int i
    for i in range(self.n_parameters):
        self.values[i] = where(lanes, values[i], self.values[i])
    self.q2 = where(lanes, q2, self.q2)


cdef mask quick_steps(Minimiser* self, mask active) noexcept nogil:
    """Gauss–Newton with the exact gradient but the first Hessian. Returns the converged lanes.

    Keeping the Hessian replaces a solve for each parameter by two in all. A lane leaves as
    soon as it converges slowly or meets a bound.
    """
    cdef const Program* model = &self.model
    cdef mask converged = no_lane(), done
    cdef vec q2 = self.gram[0], promised, last_promised = splat(INFINITY)
    cdef int _step, i
    restart(self)
    active &= ~prepare_step(self, splat(0.0))
    for _step in range(MAX_QUICK_STEPS):
        promised = take_step(self)
        active &= less(promised, LEAST_CONTRACTION * last_promised)
        last_promised = promised
        for i in range(self.n_parameters):
            self.current[i] = model.registers[i]
            if self.bounded:
                active &= less(splat(self.lower[i]), self.current[i])
                active &= less(self.current[i], splat(self.upper[i]))
        done = active & at_most(promised, self.tolerance * q2) & is_finite(q2)
        finish(self, done, self.current, q2 - promised)
        converged |= done
        active &= ~done
        if not any_lane(active):
            break
        run_program(model)
        q2 = loss(self, model)
        find_gradient(self)
    return converged


cdef mask damped_steps(Minimiser* self, mask active) noexcept nogil:
    """Levenberg–Marquardt from the start, with Nielsen's damping. Returns the failed lanes."""
    cdef mask failed = active & ~is_finite(self.gram[0]), probed = no_lane()
    cdef mask solved, settled, probe, done, accepted
    cdef vec damping = splat(FIRST_DAMPING), growth = splat(2.0), earlier = self.gram[0]
    cdef vec q2, promised, fall, gain
    cdef double crawl = self.tolerance
    cdef int step, i
    restart(self)
    active &= ~failed
    for step in range(1, MAX_DAMPED_STEPS + 1):
        q2 = self.gram[0]
        solved = active & ~prepare_step(self, damping)
        promised = take_step(self)
        for i in range(self.n_parameters):
            promised += damping * self.curvature[i] * self.step[i] * self.step[i]

        # Damping can hide a fall, so a lane that seems settled first probes without it.
        settled = solved & at_most(promised, 0.01 * self.tolerance * q2)
        done = settled & (probed | at_most(damping, splat(LEAST_DAMPING)))
        probe = settled & ~done
        if step % CRAWL_STEPS == 0:
            # Where a state decouples, the minimum is at infinity and q² only creeps towards it.
            crawl = min(4 * max(crawl, 1e-9), 1e-4)
            done |= active & at_most(earlier - q2, crawl * q2)
            earlier = q2
        if any_lane(done):
            failed |= done & ~is_flat(self)
            finish(self, done, self.current, q2)
            active &= ~done
        if not any_lane(active):
            break

        run_program(&self.model)
        fall = q2 - loss(self, &self.model)
        accepted = solved & active & less(splat(0.0), fall)
        if any_lane(accepted):
            accepted = accept(self, accepted)
        gain = 2.0 * fall / promised - 1.0
        damping *= where(accepted, vmax(splat(0.1), 1.0 - gain * gain * gain), growth)
        damping = where(probe, splat(LEAST_DAMPING), vmax(damping, splat(LEAST_DAMPING)))
        growth = where(accepted | probe, splat(2.0), 2.0 * growth)
        probed = probe | (probed & ~(accepted & less(self.tolerance * q2, fall)))
    finish(self, failed | active, self.current, self.gram[0])
    return failed | active


cdef mask accept(const Minimiser* self, mask lanes) noexcept nogil:
    """Move to the trial point where the derivatives are finite too. Returns those lanes."""
    cdef int i
    linearise(self, &self.model, self.trial_gram)
    for i in range(self.n_parameters + 1):
        lanes &= is_finite(self.trial_gram[packed(i, i)])
    for i in range(packed(self.n_parameters + 1, 0)):
        self.gram[i] = where(lanes, self.trial_gram[i], self.gram[i])
    for i in range(self.n_parameters):
        self.current[i] = where(lanes, self.model.registers[i], self.current[i])
        self.curvature[i] = vmax(self.curvature[i], self.gram[packed(i + 1, i + 1)])
    return lanes


cdef mask is_flat(const Minimiser* self) noexcept nogil:
    """Whether no single parameter could lower q² much: a stop on a slope is a failure."""
    cdef mask flat = is_finite(self.gram[0])
    cdef vec allowed, value
    cdef int i
    for i in range(self.n_parameters):
        # The second term is the rounding of the parameter, which is all there is where q² = 0.
        value = 1e-13 * self.current[i]
        allowed = 1e-5 * self.gram[0] + self.curvature[i] * value * value
        flat &= at_most(self.gradient[i] * self.gradient[i], allowed * self.curvature[i])
    return flat
