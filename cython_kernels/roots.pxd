# The one root of a function between two bounds, in each lane. Every update is masked.
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN

from lanes cimport (
    any_lane, at_most, is_finite, less, mask, one_where, splat, vabs, vec, vmax, vmin, where,
)

cdef enum:
    CELLS = 64  # as hpc_qpv.model.graph.ROOT_CELLS
    EDGE_STEPS = 46
    MOST_STEPS = 200

ctypedef int (*Function)(const void* context, const vec* x, vec* value) except -1 nogil


cdef struct Point:
    vec x
    vec f


cdef inline void take(mask lanes, Point* target, const Point* source) noexcept nogil:
    target.x, target.f = where(lanes, source.x, target.x), where(lanes, source.f, target.f)


cdef inline mask is_zero(vec f) noexcept nogil:
    return at_most(vabs(f), splat(0.0))


cdef inline mask have_opposite_signs(vec a, vec b) noexcept nogil:
    return less(vmin(a, b), splat(0.0)) & less(splat(0.0), vmax(a, b))


cdef inline int find_root(
    Function function, const void* context, vec low, vec high, vec* root
) except -1 nogil:
    """NaN unless there is exactly one. Each change of sign on an even grid is followed up."""
    cdef vec count = splat(0.0), found = splat(NAN)
    cdef Point left, right, a, b
    cdef mask lanes
    cdef int edge
    for edge in range(CELLS + 1):
        right.x = high if edge == CELLS else low + (high - low) * (<double> edge / CELLS)
        function(context, &right.x, &right.f)
        lanes = is_zero(right.f)
        found, count = where(lanes, right.x, found), count + one_where(lanes)
        if edge:
            a, b = left, right
            keep_to_domain(function, context, &a, &b)
            lanes = have_opposite_signs(a.f, b.f) & is_finite(a.f) & is_finite(b.f)
            if any_lane(lanes):
                narrow(function, context, &lanes, &a, &b)
                found, count = where(lanes, a.x, found), count + one_where(lanes)
        left = right
    root[0] = where(is_zero(count - 1.0), found, splat(NAN))
    return 0


cdef inline int keep_to_domain(
    Function function, const void* context, Point* a, Point* b
) except -1 nogil:
    """Where the function is defined at only one end, move the other in to the domain's edge."""
    cdef mask moves_a = ~is_finite(a.f) & is_finite(b.f), moves_b = is_finite(a.f) & ~is_finite(b.f)
    if not any_lane(moves_a | moves_b):
        return 0
    cdef Point inside = a[0], middle
    cdef vec outside = where(moves_a, a.x, b.x)
    cdef int _step
    take(moves_a, &inside, b)
    for _step in range(EDGE_STEPS):
        middle.x = 0.5 * (inside.x + outside)
        function(context, &middle.x, &middle.f)
        take(is_finite(middle.f), &inside, &middle)
        outside = where(is_finite(middle.f), outside, middle.x)
    take(moves_a, a, &inside)
    take(moves_b, b, &inside)
    return 0


cdef inline int narrow(
    Function function, const void* context, mask* lanes, Point* a, Point* b
) except -1 nogil:
    """Chandrupatla's method (Adv. Eng. Softw. 28, 145) leaves the root in `a`.

    A lane whose change of sign is a pole, a jump or a gap in the domain is cleared in `lanes`.
    """
    cdef vec least = 1e-9 * DBL_EPSILON * vabs(b.x - a.x), share = splat(0.5), margin, xi, phi
    cdef vec negligible = vmin(vmin(vabs(a.f), vabs(b.f)), 1e-3 * vmax(vabs(a.f), vabs(b.f)))
    cdef mask is_open = lanes[0], crosses, is_smooth
    cdef Point c = a[0], trial
    cdef int _step
    for _step in range(MOST_STEPS):
        trial.x = a.x + share * (b.x - a.x)
        function(context, &trial.x, &trial.f)
        crosses = is_open & have_opposite_signs(trial.f, a.f)
        take(is_open, &c, a)
        take(crosses, &c, b)
        take(crosses, b, a)
        take(is_open, a, &trial)
        margin = (DBL_EPSILON * vabs(a.x) + least) / vabs(b.x - a.x)
        is_open &= less(margin, splat(0.5)) & is_finite(a.f) & ~is_zero(a.f)
        if not any_lane(is_open):
            break
        xi, phi = (a.x - b.x) / (c.x - b.x), (a.f - b.f) / (c.f - b.f)
        is_smooth = less(phi * phi, xi) & less((1.0 - phi) * (1.0 - phi), 1.0 - xi)
        share = a.f / (b.f - a.f) * (c.f / (b.f - c.f))
        share += (c.x - a.x) / (b.x - a.x) * (a.f / (c.f - a.f)) * (b.f / (c.f - b.f))
        share = vmin(vmax(where(is_smooth, share, splat(0.5)), margin), 1.0 - margin)
    take(less(vabs(b.f), vabs(a.f)), a, b)
    lanes[0] &= at_most(vabs(a.f), negligible)
    return 0
