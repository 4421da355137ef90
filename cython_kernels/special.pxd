# Special functions on lanes: those of finite-volume formulas.
from libc.math cimport M_PI, NAN, exp, sqrt

from functions cimport vexp
from lanes cimport any_lane, at_most, less, mask, reciprocal, splat, vabs, vec, vmin, vsqrt, where
from workspace cimport memory

cdef enum:
    LARGEST_Q2 = 50  # beyond it, the two parts of the zeta function cancel to under ten digits
    SHELLS = 200  # values of n²; the next term is below 1e-16 even at the largest q²
    SHELL_RADIUS = 14
    SERIES_TERMS = 56


cdef inline vec vbesselk(vec order, vec x) noexcept nogil:
    """K(order, x) = ∫ exp(−x cosh u) cosh(order u) du from 0, for x > 0 (DLMF 10.32.9).

    The trapezoidal rule converges exponentially. Its step follows the width of the peak.
    """
    order, x = vabs(order), where(less(splat(0.0), x), x, splat(NAN))
    cdef vec step = splat(0.6) / vsqrt(9.0 + x + 2.0 * order), total = splat(0.5), u, half, term
    cdef mask is_open = less(splat(0.0), step)
    cdef double count = 0
    while any_lane(is_open):
        count += 1
        u = count * step
        half = vexp(0.5 * u)
        half -= reciprocal(half)  # its square is 2 (cosh u − 1)
        term = 0.5 * vexp(order * u - 0.5 * x * half * half) * (1.0 + vexp(-2.0 * order * u))
        total = where(is_open, total + term, total)
        is_open &= less(1e-17 * total, term)
    return step * total * vexp(-x)


cdef inline const double* load_shells(workspace) except NULL:
    """For each n², the sum of exp(−n²/4) / √(4π) over the integer vectors n of that length."""
    cdef double* shells = <double*> memory(workspace, SHELLS * sizeof(double))
    cdef int i, j, k, n2
    for i in range(-SHELL_RADIUS, SHELL_RADIUS + 1):
        for j in range(-SHELL_RADIUS, SHELL_RADIUS + 1):
            for k in range(-SHELL_RADIUS, SHELL_RADIUS + 1):
                n2 = i * i + j * j + k * k
                if n2 < SHELLS:
                    shells[n2] += 1
    for n2 in range(SHELLS):
        shells[n2] *= exp(-0.25 * n2) / sqrt(4 * M_PI)
    return shells


cdef inline vec vzeta(const double* shells, vec q2, bint is_slope) noexcept nogil:
    """Lüscher's Z₀₀(1; q²) at rest, or its derivative by q².

    The heat-kernel integral (Nucl. Phys. B354, 531, appendix C) is split at 1/4, which leaves
    Σ exp((q² − n²)/4) / (√(4π) (n² − q²)) + π Σ (q²/4)^k / (k! (k − 1/2)),
    and images that are below exp(q²/4 − 39). Far below threshold it is −π^(3/2) |q|.
    """
    cdef vec poles = splat(0.0), series = splat(0.0), power = splat(1.0), inverse
    cdef int n2, k
    for n2 in range(SHELLS - 1, -1, -1):
        if shells[n2] != 0:
            inverse = reciprocal(<double> n2 - q2)
            poles += shells[n2] * (inverse * (inverse + 0.25) if is_slope else inverse)
    for k in range(SERIES_TERMS):
        series += power * (0.25 / (k + 0.5) if is_slope else 1.0 / (k - 0.5))
        power *= q2 * (0.25 / (k + 1))
    cdef vec near = vexp(0.25 * q2) * poles + M_PI * series, root = vsqrt(-M_PI * vmin(q2, -q2))
    cdef vec far = splat(0.5 * M_PI * M_PI) / root if is_slope else -M_PI * root
    near = where(at_most(q2, splat(LARGEST_Q2)), near, splat(NAN))
    return where(less(q2, splat(-30.0)), far, near)
