# Levenberg and Marquardt's damping: a level for each lane, times a scale for each parameter.
from lanes cimport is_finite, less, mask, splat, vec, vmax, where
from objective cimport Quadratic
from tiles cimport packed
from workspace cimport ints, vectors


cdef struct Damping:
    int count
    bint is_plain
    bint is_exact  # whether the projection is, so that steps stay in the valley with less damping
    const int* is_linear
    vec* curvature  # the largest diagonal of the Hessian so far
    vec* diagonal  # what is added to the Hessian
    vec level
    vec growth  # of the level, if the next step fails


cdef inline int load_damping(Damping* self, columns, workspace) except -1:
    self.count, self.is_plain = len(columns.inputs), columns.is_plain
    self.is_exact = columns.n_unchanging > 0
    self.is_linear = ints(workspace, columns.is_linear)
    self.curvature = vectors(workspace, self.count)
    self.diagonal = vectors(workspace, self.count)
    return 0


cdef inline vec least_level() noexcept nogil:
    """As good as none, and yet it keeps a degenerate fit solvable."""
    return splat(1e-14)


cdef inline void restart_damping(Damping* self, mask lanes, const Quadratic* at) noexcept nogil:
    cdef int i
    for i in range(self.count):
        self.curvature[i] = where(lanes, at.hessian[packed(i, i)], self.curvature[i])
    self.level = where(lanes, splat(1e-5), self.level)
    self.growth = where(lanes, splat(2.0), self.growth)


cdef inline void note_curvature(Damping* self, mask lanes, const Quadratic* at) noexcept nogil:
    cdef int i
    for i in range(self.count):
        self.curvature[i] = where(
            lanes, vmax(self.curvature[i], at.hessian[packed(i, i)]), self.curvature[i]
        )


cdef inline void fill_diagonal(
    const Damping* self, const Quadratic* at, vec level, int count
) noexcept nogil:
    """A linear parameter is hardly damped: its step is right whatever its length."""
    cdef vec slight = vmax(1e-6 * level, least_level())
    cdef int i
    for i in range(count):
        if self.is_linear[i]:
            self.diagonal[i] = slight * at.hessian[packed(i, i)]
        else:
            self.diagonal[i] = level * self.curvature[i]


cdef inline void adapt_level(
    Damping* self, mask accepted, mask rejected, vec gain, vec halving
) noexcept nogil:
    """Nielsen's rule, from the fall of q² over the promised one.

    A level that was too low to matter goes straight up to `halving`, which halves the step.
    """
    cdef vec excess = 2.0 * gain - 1.0
    cdef vec least_factor = splat(0.1 if self.is_plain or self.is_exact else 0.25)
    cdef vec lowered = self.level * vmax(least_factor, 1.0 - excess * excess * excess)
    cdef vec raised = self.growth * self.level
    if not self.is_plain:
        raised = where(is_finite(halving), vmax(raised, 0.5 * self.growth * halving), raised)
    self.level = where(accepted, vmax(lowered, least_level()), where(rejected, raised, self.level))
    self.growth = where(rejected, 2.0 * self.growth, splat(2.0))


cdef inline void drop_level(Damping* self, mask lanes, vec resisted, vec slope) noexcept nogil:
    """Where the damping resisted only a small part of the step's slope."""
    if not self.is_plain:
        lanes &= less(resisted, (0.1 if self.is_exact else 0.01) * slope)
        self.level = where(lanes, least_level(), self.level)
