"""The generalised eigenvalue problem C(t) v = λ C(t₀) v, as derived data.

Each replica solves it anew, starting from the data's own eigenvectors, and gives each state the
solution that overlaps most with the data's. Derivatives come from first-order perturbation theory.

A complex Hermitian matrix is solved as the real one of twice the size in which each element x + iy
is [[x, −y], [y, x]]. Every state then has two solutions, v and iv, of which the first is used.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np

from hpc_qpv.config.entry import Entries, GevpEntry
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.checks import varies
from hpc_qpv.data.correlator import IMAGINARY
from hpc_qpv.derived.eigenstates import Hermitian, States, basis_fault, followed_states
from hpc_qpv.derived.expressions import Expressions, Matrix, Pencil, Series
from hpc_qpv.model.graph import Gradient, Node, Value

Vector = Sequence[Value]

_PARTS = 16
"""The number of parts into which the samples are split to estimate the noise of C(t₀)."""


class Gevp:
    def __init__(
        self, name: str, entries: Entries, expressions: Expressions, sources: Collection[str]
    ) -> None:
        """`sources` are the entries from which its matrix is made."""
        entry = entries[name]
        assert isinstance(entry, GevpEntry)
        self._name, self._entry, self._t0 = name, entry, entry.t0
        self._operators = entries[entry.gevp].operators
        self._elements = {at: own for own, at in entries[entry.gevp].elements(entry.gevp).items()}
        self._expressions, self._graph = expressions, expressions.graph

        def is_complex(matrix: str) -> bool:
            return any(
                own + IMAGINARY in expressions.names for own in entries[matrix].elements(matrix)
            )

        self._width = 2 if is_complex(entry.gevp) else 1
        self._has_complex_source = any(map(is_complex, sources))
        self._matrix, self._pencil = cache(self._write_matrix), cache(self._solve)
        self._used: set[tuple[int, int]] = set()
        """The states and times that have been asked for."""

    @property
    def derivatives_of_a_point(self) -> int:
        """A rough count of one point's derivatives.

        With a pivot they cost several times as much.
        """
        return 2 * self._width**2 * len(self._elements) * (1 if self._entry.pivot is None else 4)

    def state(self, state: int) -> Series:
        """One state's principal correlator. It leaves out t₀, where the value is exactly 1."""
        pivot, row = self._entry.pivot, self._width * state

        def at(t: int) -> Value:
            self._used.add((state, t if pivot is None else pivot))
            return self._eigenvalue(t, row) if pivot is None else self._projection(t, pivot, row)

        times = [t for t in self._times if t != self._t0]
        return Series(times, self._period, at, self._first.coordinate)

    def notices(self) -> list[Notice]:
        """The warnings on the points that have been requested."""
        if not self._used:
            return []
        return [*self._crossing_notices(), *self._meeting_notices(), *self._real_part_notices()]

    @property
    def _meeting(self) -> int | None:
        """period − t₀, if the eigenvalues meet there, as they do for symmetric data."""
        t = (self._period or 0) - self._t0
        if not self._period or t == self._t0 or t not in self._states:
            return None
        return t if self._states[t].spread < self._states[self._start].spread / 2 else None

    def _meeting_notices(self) -> list[Notice]:
        message = (
            f"At t = {self._meeting}, which is period − t0, all eigenvalues of {self._name} meet. "
            "Noise pushes them apart, so that point is biased by about its error. Fold the "
            f'matrix, or leave the point out with keep: "t != {self._meeting}".'
        )
        is_used = self._meeting in {t for _, t in self._used}
        return [Notice("gevp_degenerate", message, affects_values=True)] if is_used else []

    def _real_part_notices(self) -> list[Notice]:
        message = (
            f"{self._entry.gevp} is derived from a complex matrix, and formulas take only its "
            "real part, which has other eigenvalues. Give the GEVP the measured matrix, or "
            "choose phases of the operators that make the matrix real."
        )
        is_lost = self._width == 1 and self._has_complex_source
        return [Notice("matrix_asymmetric", message, affects_values=True)] if is_lost else []

    def _crossing_notices(self) -> list[Notice]:
        crossed: dict[int, list[int]] = {}
        for state, t in sorted(self._used):
            if self._states[t].ranks[state] != state and t != self._meeting:
                crossed.setdefault(state, []).append(t)
        where = (f"{self._name}_{state} at t = {listing(own, 4)}" for state, own in crossed.items())
        message = (
            f"States of the GEVP change places by size: {listing(where, 4)}. Each is followed by "
            f"its eigenvector, and keeps the number that its size gives it at t = {self._start}. "
            "Check the figure gevp. To number them at another time set sort_at; to order every "
            "time by size set follow: false."
        )
        return [Notice("gevp_crossing", message)] if crossed else []

    @property
    def _first(self) -> Series:
        return self._expressions[self._elements[0, 0]]

    @property
    def _period(self) -> int | None:
        return self._entry.period or self._first.period

    @cached_property
    def _times(self) -> list[int]:
        elements = [self._expressions[name] for name in self._elements.values()]
        times = sorted(set.intersection(*(set(element.times) for element in elements)))
        for key in ("t0", "pivot", "sort_at"):
            t = getattr(self._entry, key)
            if t is not None and (t not in times or len(times) < 2):
                has = f"t = {times[0]}..{times[-1]}" if times else "no time in all its elements"
                remedy = "Choose one of those" if len(times) > 1 else "A GEVP needs several"
                raise InputError(
                    f"{self._entry.gevp} has {has}. {remedy}.", ("data", self._name, key)
                )
        return times

    @property
    def _start(self) -> int:
        """The time at which the states are numbered."""
        later = [t for t in self._times if t > self._t0] or self._times[-2:-1]
        return next(t for t in (self._entry.sort_at, self._entry.pivot, *later) if t is not None)

    def _write_matrix(self, t: int) -> Matrix:
        size, width = len(self._operators), self._width
        matrix: list[list[Value]] = [[0.0] * (width * size) for _ in range(width * size)]

        def put(i: int, j: int, value: Value) -> None:
            matrix[i][j] = matrix[j][i] = value

        for (i, j), name in self._elements.items():
            for part in range(width):
                put(width * i + part, width * j + part, self._element(name, t))
            if name + IMAGINARY in self._expressions.names:
                imaginary = self._element(name + IMAGINARY, t)
                put(2 * i + 1, 2 * j, imaginary)
                put(2 * i, 2 * j + 1, self._graph.multiply(-1.0, imaginary))
        return matrix

    def _element(self, name: str, t: int) -> Value:
        """One part of a complex element may well be exactly zero, and is then no measurement."""
        if self._width == 2 and (stored := self._expressions.correlators.get(name)):
            column = stored.samples[:, np.searchsorted(stored.times, t)]
            if np.isfinite(column).all() and not varies(column):
                return float(column[0])
        return self._expressions[name].at(t)

    def _eigenvalue(self, t: int, row: int) -> Value:
        """With dλ = vᵀ(dC(t) − λ dC(t₀))v."""
        pencil = self._pencil(t)
        value, square = pencil.values[row], self._weights(pencil.vectors[row])
        minus = self._graph.multiply(-1.0, value)
        return self._with_differential(value, [(t, 1.0, square), (self._t0, minus, square)])

    def _projection(self, t: int, pivot: int, row: int) -> Value:
        """q = vᵀC(t)v for the solution v, λ at the pivot, with

            dq = vᵀ(dC(t) − q dC(t₀))v + 2 zᵀ(dC(pivot) − λ dC(t₀))v,

        where z = Σ u uᵀC(t)v / (λ − μ) over the other states' solutions u, μ.
        """
        graph, pencil = self._graph, self._pencil(pivot)
        v, value = pencil.vectors[row], pencil.values[row]
        image = [self._dot(elements, v) for elements in self._matrix(t)]
        shares = [
            0.0
            if other // self._width == row // self._width
            else graph.divide(self._dot(u, image), graph.subtract(value, pencil.values[other]))
            for other, u in enumerate(pencil.vectors)
        ]
        z = [self._dot(shares, components) for components in zip(*pencil.vectors, strict=True)]
        q, square, mixed = graph.hold(self._dot(v, image)), self._weights(v), self._weights(v, z)
        terms = [(t, 1.0, square), (self._t0, graph.multiply(-1.0, q), square)]
        terms += [(pivot, 1.0, mixed), (self._t0, graph.multiply(-1.0, value), mixed)]
        return self._with_differential(q, terms)

    def _weights(self, v: Vector, z: Vector | None = None) -> list[Value]:
        """The factor of each element on and above the diagonal in vᵀCv, or else in 2 zᵀCv."""
        multiply, doubled = self._graph.multiply, [self._graph.add(x, x) for x in v]
        pairs = combinations_with_replacement(range(len(v)), 2)
        if z is None:
            return [multiply(v[i], v[j] if i == j else doubled[j]) for i, j in pairs]
        return [
            multiply(z[i], doubled[i])
            if i == j
            else self._dot((z[i], z[j]), (doubled[j], doubled[i]))
            for i, j in pairs
        ]

    def _with_differential(self, value: Value, terms: Iterable[tuple[int, Value, Vector]]) -> Value:
        """Each term is a time, a factor, and the weights of that time's elements."""
        assert isinstance(value, Node)
        graph = self._graph
        slopes: Gradient = {}
        for t, factor, weights in terms:
            upper = (element for i, row in enumerate(self._matrix(t)) for element in row[i:])
            for element, weight in zip(upper, weights, strict=True):
                if isinstance(element, Node):
                    slope = graph.multiply(factor, weight)
                    slopes[element] = graph.add(slopes.get(element, 0.0), slope)
        return graph.with_slopes(value, slopes)

    def _dot(self, one: Iterable[Value], other: Iterable[Value]) -> Value:
        return reduce(self._graph.add, map(self._graph.multiply, one, other))

    def _solve(self, t: int) -> Pencil:
        axes = self._states[t].vectors
        if self._width == 2:
            axes = np.stack([axes, 1j * axes], axis=1).view(float).reshape(2 * len(axes), -1)
        return self._expressions.solve(self._matrix(t), self._matrix(self._t0), axes, self._width)

    @cached_property
    def _states(self) -> dict[int, States]:
        means = dict(zip(self._times, self._evaluated(self._times, np.mean), strict=True))
        if np.isfinite(means[self._t0]).all():
            self._check_basis(means[self._t0])
        else:  # Any matrix will do, as the data is refused with its own message.
            means[self._t0] = np.eye(len(self._operators))
        return followed_states(means, self._t0, self._start, self._period, self._entry.follow)

    def _check_basis(self, reference: Hermitian) -> None:
        def in_parts(samples: Floats) -> Floats:
            parts = np.array_split(samples, min(_PARTS, len(samples)))
            return np.resize([part.mean() for part in parts], _PARTS)

        parts = cache(lambda: self._evaluated([self._t0], in_parts)[:, 0])
        if (fault := basis_fault(reference, self._operators, parts)) is None:
            return
        (is_dependence, reason), matrix = fault, self._entry.gevp
        if is_dependence:
            message = f"the operators are linearly dependent at t0 = {self._t0}: {reason}."
            raise InputError(message, ("data", matrix, "matrix"))
        raise InputError(
            f"the mean of {matrix} is not positive definite at t = {self._t0}: {reason}. Choose "
            "another t0 or fewer operators; for an overall minus sign, set scale: -1.",
            ("data", self._name, "t0"),
        )

    def _evaluated(self, times: Sequence[int], taken: Callable[[Floats], Floats]) -> Hermitian:
        """The matrices at some times, for what is `taken` of each column's samples."""
        size, width = len(self._operators), self._width
        # Column 2j of the real form holds the real and the imaginary parts of column j in turn.
        columns = (zip(*self._matrix(t), strict=True) for t in times)
        elements = [x for own in columns for column in [*own][::width] for x in column]
        values = np.ascontiguousarray(self._expressions.evaluate(elements, taken))
        values = values.view(complex) if width == 2 else values
        return values.reshape(*values.shape[:-1], len(times), size, size).swapaxes(-1, -2)
