# Levenberg–Marquardt with variable projection, for the fits that are far from linear.
#
# Energies and amplitudes make narrow curved valleys, which a straight step soon leaves. So after
# each step the amplitudes are fitted again at the new energies: exactly where the model is linear
# in them (Golub and Pereyra), and otherwise by one damped step.
#
# Each lane works on a fit of its own, and takes another when that is done. Every update is masked
# and every counter is by lane, so a result depends neither on its lane nor on its neighbours.
from libc.math cimport NAN

from damping cimport (
    Damping, adapt_level, drop_level, fill_diagonal, least_level, load_damping, note_curvature,
    restart_damping,
)
from goal cimport Goal, negligible_fall, record
from lanes cimport (
    LANES, TILE, any_lane, at_most, has_lane, is_finite, less, mask, no_lane, only_lane, splat,
    vabs, vec, vmax, vmin, where,
)
from meter cimport Meter
from objective cimport (
    Objective, Quadratic, adopt_data, find_loss, linearise, load_objective, load_quadratic,
    run_model,
)
from program cimport SHAPES, SLOPES, VALUES
from secant cimport Secant, learn, load_secant, withdraw
from stepper cimport Stepper, find_step, load_stepper, presses_on_bound, stepped
from tiles cimport packed
from transfer cimport copy_lane, copy_where

cdef enum:
    CRAWL_STEPS = 40


cdef struct Pool:
    Objective objective
    Quadratic current
    Quadratic trial
    Stepper stepper
    Stepper projector  # for the amplitudes alone
    Damping damping
    Secant secant
    int kept_tiles  # of columns that do not change with the amplitudes
    Py_ssize_t fit[LANES]
    mask busy
    mask probed  # whether an undamped step has been tried since q² last fell by much
    vec promised  # the fall of q² by the step that is proposed
    vec resisted  # the part of that which is the damping's
    vec gain  # the last step's fall, over what it promised
    vec steps
    vec next_check  # the step at which q² is compared with `earlier`
    vec earlier
    vec crawl


cdef inline int load_pool(Pool* self, layout, workspace, Meter* meter) except -1:
    columns = layout.columns
    cdef int count = len(columns.inputs), n_projected = columns.n_projected
    load_objective(&self.objective, layout, workspace, meter)
    load_quadratic(&self.current, count, workspace)
    load_quadratic(&self.trial, count, workspace)
    load_stepper(&self.stepper, columns, count, workspace, meter)
    load_stepper(&self.projector, columns, n_projected, workspace, meter)
    load_damping(&self.damping, columns, workspace)
    # Where the amplitudes are only nearly at their best, the gradient tells little of the rest.
    cdef bint learns = not columns.is_plain and columns.n_unchanging == n_projected
    load_secant(&self.secant, n_projected, count - n_projected if learns else 0, workspace)
    self.kept_tiles = columns.n_kept_tiles
    return 0


cdef inline void empty_pool(Pool* self) noexcept nogil:
    self.busy = no_lane()
    self.objective.whitener.n_modes = 0


cdef inline int admit(
    Pool* self, const Goal* goal, Py_ssize_t fit, const Objective* source, const Quadratic* start,
    int source_lane,
) except -1 nogil:
    """Take on the fit in one lane of `source`, as soon as a lane is free."""
    cdef int lane = 0
    while not any_lane(~self.busy):
        iterate(self, goal)
    while has_lane(self.busy, lane):
        lane += 1
    cdef mask own = only_lane(lane)
    adopt_data(&self.objective, lane, source, source_lane)
    copy_lane(self.current.q2, lane, start.q2, source_lane, start.size)
    restart_damping(&self.damping, own, &self.current)
    self.fit[lane] = fit
    self.busy |= own
    self.probed &= ~own
    self.secant.is_active &= ~own
    self.gain = where(own, splat(1.0), self.gain)
    self.steps = where(own, splat(0.0), self.steps)
    self.next_check = where(own, splat(CRAWL_STEPS), self.next_check)
    self.earlier = where(own, self.current.q2[0], self.earlier)
    self.crawl = where(own, splat(max(goal.tolerance, 1e-9)), self.crawl)
    return 0


cdef inline int drain(Pool* self, const Goal* goal) except -1 nogil:
    while any_lane(self.busy):
        iterate(self, goal)
    return 0


cdef inline int iterate(Pool* self, const Goal* goal) except -1 nogil:
    """Retire the lanes that have converged, or if there are none, take one step in all."""
    cdef vec q2 = self.current.q2[0], level = self.damping.level
    # A step that gains more than it promised shows slow convergence, with more still to come.
    cdef vec pace = vmin(vmax(2.0 - self.gain, splat(0.01)), splat(1.0))
    cdef vec enough = pace * negligible_fall(goal, q2, 0.1)
    propose(self, level)
    cdef mask settled = self.busy & ~self.stepper.singular & at_most(self.promised, enough)
    cdef mask stuck = settled & self.probed & at_most(self.promised, 0.01 * goal.tolerance * q2)
    # Damping can hide a fall, so a lane that seems settled looks again without it.
    cdef mask probing = settled & ~self.probed
    if any_lane(probing & less(least_level(), level)):
        propose(self, where(probing, least_level(), level))
    cdef mask converged = probing & ~self.stepper.singular & at_most(self.promised, enough)
    if self.projector.count:
        converged |= finish_unchecked(self, goal, self.busy & ~(converged | stuck))
    if any_lane(converged | stuck):
        retire(self, goal, converged | stuck, converged | is_flat(self))
        return 0
    take_step(self, goal, probing)
    check_progress(self, goal)
    return 0


cdef inline mask finish_unchecked(Pool* self, const Goal* goal, mask lanes) noexcept nogil:
    """Take a last step on trust where its promise cannot be off by more than the tolerance.

    The step before shows how far promises are off. This spares an evaluation for each fit.
    """
    cdef const Stepper* stepper = &self.stepper
    cdef vec* values = self.current.values
    cdef vec q2 = self.current.q2[0], doubt = vmax(vabs(self.gain - 1.0), splat(0.1))
    cdef int i
    lanes &= at_most(doubt * self.promised, goal.tolerance * q2) & ~stepper.singular
    lanes &= less(doubt, splat(0.25))  # or else this may be a saddle, with a fall beyond it
    lanes &= at_most(self.damping.level, least_level()) & at_most(splat(1.0), stepper.share)
    if any_lane(lanes):
        self.current.q2[0] = where(lanes, q2 - self.promised, q2)
        for i in range(stepper.count):
            values[i] = where(lanes, stepped(stepper, i, values[i]), values[i])
    return lanes


cdef inline int propose(Pool* self, vec level) except -1 nogil:
    cdef const vec* step = self.stepper.step
    cdef int i
    fill_diagonal(&self.damping, &self.current, level, self.stepper.count)
    find_step(&self.stepper, &self.current, self.damping.diagonal)
    self.resisted = splat(0.0)
    for i in range(self.stepper.count):
        self.resisted += self.damping.diagonal[i] * step[i] * step[i]
    self.promised = self.stepper.slope + self.resisted
    return 0


cdef inline int take_step(Pool* self, const Goal* goal, mask probing) except -1 nogil:
    """Try the step that is proposed, and keep it where q² falls."""
    cdef const Stepper* stepper = &self.stepper
    cdef mask accepted = self.busy & ~stepper.singular
    try_step(self, &accepted)
    cdef vec q2 = self.current.q2[0], fall = q2 - self.trial.q2[0], share = stepper.share
    cdef vec promised = share * (2.0 * stepper.slope - share * (stepper.slope - self.resisted))
    cdef vec halving = self.damping.level * stepper.slope / self.resisted
    cdef mask is_short = less(fall, 0.003 * q2) & less(splat(0.0), self.steps)
    cdef mask excused = probing | (self.secant.is_active & stepper.singular)
    self.gain = where(accepted, fall / promised, self.gain)
    self.probed = (self.probed | probing) & ~(accepted & less(goal.tolerance * q2, fall))
    adapt_level(
        &self.damping, accepted, ~accepted & ~excused, self.gain,
        where(stepper.singular, splat(NAN), halving),
    )
    # A damping that no longer matters goes, which spares the second look at the end.
    drop_level(&self.damping, accepted & is_short, self.resisted, stepper.slope)
    note_curvature(&self.damping, accepted, &self.trial)

    # Only a short step from a point whose amplitudes were fitted tells of the Hessian.
    cdef mask tells = accepted & is_short & at_most(splat(1.0), share) & ~probing
    withdraw(&self.secant, ~accepted, &self.current)
    learn(&self.secant, tells, &self.current, &self.trial, stepper.step, self.damping.diagonal)
    copy_where(accepted, self.current.q2, self.trial.q2, self.current.size)
    return 0


cdef inline int try_step(Pool* self, mask* lanes) except -1 nogil:
    """Fill `trial`, and keep those of the lanes where q² falls and the derivatives are finite."""
    cdef vec value
    cdef int i
    for i in range(self.stepper.count):
        value = stepped(&self.stepper, i, self.current.values[i])
        self.trial.values[i] = where(lanes[0], value, splat(NAN))
    if self.projector.count:
        project(self)
    else:
        run_model(&self.objective, self.trial.values, SHAPES, SLOPES)
    find_loss(&self.objective, self.trial.q2)
    lanes[0] &= less(self.trial.q2[0], self.current.q2[0])
    if any_lane(lanes[0]):
        linearise(&self.objective, self.kept_tiles, self.objective.n_tiles, &self.trial)
        for i in range(self.stepper.count):
            lanes[0] &= is_finite(self.trial.hessian[packed(i, i)])
    return 0


cdef inline int project(Pool* self) except -1 nogil:
    """Fit the trial point's amplitudes at its other parameters, and run the model there.

    The step is damped more than the main one, so that it only returns to the valley.
    """
    cdef Stepper* projector = &self.projector
    cdef vec* values = self.trial.values
    cdef int i
    run_model(&self.objective, values, SHAPES, VALUES)
    find_loss(&self.objective, self.trial.q2)
    linearise(&self.objective, 0, projector.padded // TILE, &self.trial)
    fill_diagonal(&self.damping, &self.trial, 30.0 * self.damping.level, projector.count)
    find_step(projector, &self.trial, self.damping.diagonal)
    for i in range(projector.count):
        values[i] = where(projector.singular, values[i], stepped(projector, i, values[i]))
    return run_model(&self.objective, values, VALUES, SLOPES)


cdef inline void check_progress(Pool* self, const Goal* goal) noexcept nogil:
    """Where a state decouples, the minimum is at infinity and q² only creeps towards it."""
    cdef vec q2 = self.current.q2[0]
    self.steps += 1.0
    cdef mask due = at_most(self.next_check, self.steps)
    self.crawl = where(due, vmin(4.0 * self.crawl, splat(1e-4)), self.crawl)
    cdef mask crawling = due & at_most(self.earlier - q2, self.crawl * q2)
    cdef mask below = less(q2, splat(goal.threshold))
    cdef mask over = self.busy & (below | crawling | at_most(splat(goal.max_steps), self.steps))
    self.earlier = where(due, q2, self.earlier)
    self.next_check = where(due, self.steps + <double> CRAWL_STEPS, self.next_check)
    if any_lane(over):
        retire(self, goal, over, below | (crawling & is_flat(self)))


cdef inline mask is_flat(const Pool* self) noexcept nogil:
    """Whether no single parameter could lower q² much: a stop on a slope is a failure."""
    cdef const Quadratic* at = &self.current
    cdef mask flat = is_finite(at.q2[0]), is_level
    cdef const vec* curvature = self.damping.curvature
    cdef vec allowed = 1e-5 * at.q2[0]
    cdef int i
    for i in range(self.stepper.count):  # the parameters' rounding is all there is where q² = 0
        allowed += curvature[i] * (1e-13 * at.values[i]) * (1e-13 * at.values[i])
    for i in range(self.stepper.count):
        is_level = at_most(at.gradient[i] * at.gradient[i], allowed * curvature[i])
        flat &= is_level | presses_on_bound(&self.stepper, i, at.values[i], at.gradient[i])
    return flat


cdef inline void retire(Pool* self, const Goal* goal, mask lanes, mask converged) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        if has_lane(lanes, lane):
            record(
                goal, self.fit[lane], &self.objective, self.current.values, self.current.q2[0],
                lane, has_lane(converged, lane),
            )
    self.busy &= ~lanes
