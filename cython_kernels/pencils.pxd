# Generalised eigenproblems A v = λ B v over lanes; see hpc_qpv.model.program.Pencils.
# Jacobi's method suits them: they are small, and nearly diagonal in the basis that is given.
from libc.math cimport NAN

from lanes cimport (
    any_lane, less, mask, no_lane, reciprocal, splat, vabs, vec, vsqrt, where, with_sign_of,
)
from meter cimport Meter, spend
from workspace cimport doubles, ints, vectors

cdef enum:
    MOST_SWEEPS = 30  # a matrix of pure noise takes about eight


cdef struct Pencils:
    int count
    const int* sizes
    const int* widths
    const double* axes
    int size  # of the pencil in hand, whose matrices follow, row by row
    vec* basis  # orthonormal under B
    vec* matrix  # A in that basis
    vec* modes  # the eigenvectors of that
    Meter* meter


cdef inline int load_pencils(Pencils* self, pencils, workspace, Meter* meter) except -1:
    sizes = [len(axes) for axes in pencils.axes]
    self.count, self.sizes, self.meter = len(sizes), ints(workspace, sizes), meter
    self.widths = ints(workspace, pencils.widths)
    self.axes = doubles(workspace, [x for axes in pencils.axes for x in axes.flat])
    self.basis = vectors(workspace, max(sizes) ** 2)
    self.matrix = vectors(workspace, max(sizes) ** 2)
    self.modes = vectors(workspace, max(sizes) ** 2)
    return 0


cdef inline int solve_pencils(
    const Pencils* pencils, const vec* registers, const int* elements, vec* solutions
) except -1 nogil:
    """`elements` has the registers of B and then of A, for each pencil in turn."""
    cdef Pencils self = pencils[0]
    cdef mask unconverged
    cdef int index, i, area
    for index in range(self.count):
        self.size = self.sizes[index]
        area = self.size * self.size
        find_basis(&self, registers, elements)
        express_in_basis(&self, registers, elements + area)
        unconverged = diagonalise(&self)
        for i in range(self.size):
            solutions[area + i] = self.matrix[i * self.size + i]
        follow_axes(&self, self.widths[index], solutions + area)
        multiply(self.modes, self.basis, self.size, solutions)
        for i in range(area + self.size):
            solutions[i] = where(unconverged, splat(NAN), solutions[i])
        spend(self.meter, 20.0 * area * self.size)
        self.axes += area
        elements += 2 * area
        solutions += area + self.size
    return 0


cdef inline void multiply(const vec* left, const vec* right, int size, vec* out) noexcept nogil:
    cdef vec total
    cdef int i, j, k
    for i in range(size):
        for j in range(size):
            total = splat(0.0)
            for k in range(size):
                total += left[i * size + k] * right[k * size + j]
            out[i * size + j] = total


cdef inline void find_basis(
    const Pencils* self, const vec* registers, const int* of_b
) noexcept nogil:
    """The axes times L⁻¹, for B = L Lᵀ. Where B is not positive, a root makes that NaN."""
    cdef vec* factor = self.matrix  # with the reciprocals of its diagonal
    cdef vec rest
    cdef int n = self.size, i, j, k
    for i in range(n):
        for j in range(i + 1):
            rest = registers[of_b[i * n + j]]
            for k in range(j):
                rest -= factor[i * n + k] * factor[j * n + k]
            factor[i * n + j] = rest * factor[j * n + j] if j < i else reciprocal(vsqrt(rest))
    for i in range(n):
        for j in range(n - 1, -1, -1):
            rest = splat(self.axes[i * n + j])
            for k in range(j + 1, n):
                rest -= self.basis[i * n + k] * factor[k * n + j]
            self.basis[i * n + j] = rest * factor[j * n + j]


cdef inline void express_in_basis(
    const Pencils* self, const vec* registers, const int* of_a
) noexcept nogil:
    cdef vec* images = self.modes  # A times each vector of the basis, as columns
    cdef vec total
    cdef int n = self.size, i, j, k
    for i in range(n):
        for j in range(n):
            total = splat(0.0)
            for k in range(n):
                total += registers[of_a[i * n + k]] * self.basis[j * n + k]
            images[i * n + j] = total
    multiply(self.basis, images, n, self.matrix)


cdef inline mask diagonalise(const Pencils* self) noexcept nogil:
    """Fill `modes`. Returns the lanes that have not converged."""
    cdef mask rotated = no_lane()
    cdef int n = self.size, _sweep, p, q
    for p in range(n):
        for q in range(n):
            self.modes[p * n + q] = splat(1.0 if p == q else 0.0)
    for _sweep in range(MOST_SWEEPS):
        rotated = no_lane()
        for p in range(n):
            for q in range(p + 1, n):
                rotated |= rotate(self, p, q)
        if not any_lane(rotated):
            break
    return rotated


cdef inline mask rotate(const Pencils* self, int p, int q) noexcept nogil:
    """Remove element p, q of the upper triangle by the smaller rotation that does (Golub and Van
    Loan, section 8.5). Returns the lanes that needed it; the others stay exactly as they are."""
    cdef vec* a = self.matrix
    cdef int n = self.size, k
    cdef vec coupling = a[p * n + q], gap = 0.5 * (a[q * n + q] - a[p * n + p])
    cdef mask needed = less(1e-10 * vabs(gap), vabs(coupling))
    if not any_lane(needed):
        return needed
    cdef vec root = with_sign_of(vsqrt(gap * gap + coupling * coupling), gap)
    cdef vec tangent = where(needed, coupling / (gap + root), splat(0.0))
    cdef vec cosine = reciprocal(vsqrt(1.0 + tangent * tangent)), sine = tangent * cosine
    a[p * n + p] -= tangent * coupling
    a[q * n + q] += tangent * coupling
    a[p * n + q] = where(needed, splat(0.0), coupling)
    for k in range(n):
        if k != p and k != q:
            turn(a + min(k, p) * n + max(k, p), a + min(k, q) * n + max(k, q), cosine, sine)
        turn(self.modes + p * n + k, self.modes + q * n + k, cosine, sine)
    return needed


cdef inline void turn(vec* x, vec* y, vec cosine, vec sine) noexcept nogil:
    x[0], y[0] = cosine * x[0] - sine * y[0], sine * x[0] + cosine * y[0]


cdef inline vec overlap(const vec* mode, int axis, int width) noexcept nogil:
    """Squared. The axes of one complex vector count together, so that its phase does not matter."""
    cdef vec total = splat(0.0)
    cdef int k
    for k in range(axis - axis % width, axis - axis % width + width):
        total += mode[k] * mode[k]
    return total


cdef inline void swap_where(mask chosen, vec* x, vec* y) noexcept nogil:
    x[0], y[0] = where(chosen, y[0], x[0]), where(chosen, x[0], y[0])


cdef inline void follow_axes(const Pencils* self, int width, vec* values) noexcept nogil:
    """Each axis in turn takes the mode that overlaps most with it, of those that are left."""
    cdef vec* own
    cdef vec* other
    cdef mask is_nearer
    cdef int n = self.size, axis, later, k
    for axis in range(n):
        own = self.modes + axis * n
        for later in range(axis + 1, n):
            other = self.modes + later * n
            is_nearer = less(overlap(own, axis, width), overlap(other, axis, width))
            if any_lane(is_nearer):
                swap_where(is_nearer, values + axis, values + later)
                for k in range(n):
                    swap_where(is_nearer, own + k, other + k)
