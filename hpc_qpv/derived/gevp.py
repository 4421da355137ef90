"""The generalised eigenvalue problem C(t) v = λ C(t₀) v, as derived data.

Each replica solves it anew, starting from the data's own eigenvectors, and gives each state the
solution that overlaps most with the data's. The kernel gives the vectors without derivatives, so
they enter through formulas that are exact to first order at the solution.
"""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, reduce

import numpy as np

from hpc_qpv.config.entry import Entries, GevpEntry
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.derived.expressions import Expressions, Matrix, Series
from hpc_qpv.model.graph import Value

Vector = Sequence[Value]


class Gevp:
    def __init__(self, name: str, entries: Entries, expressions: Expressions) -> None:
        entry = entries[name]
        assert isinstance(entry, GevpEntry)
        self._name, self._matrix_name = name, entry.gevp
        self._t0, self._pivot, self._period = entry.t0, entry.pivot, entry.period
        self._size = len(entries[entry.gevp].operators)
        self._elements = {at: own for own, at in entries[entry.gevp].elements(entry.gevp).items()}
        self._expressions, self._graph = expressions, expressions.graph
        self._vectors = cache(self._solve)

    def state(self, state: int) -> Series:
        """At t₀ it is 1, with no error, so that time is left out."""
        elements = [self._expressions[name] for name in self._elements.values()]
        times = sorted(set.intersection(*(set(element.times) for element in elements)))
        for key, t in (("t0", self._t0), ("pivot", self._pivot)):
            if t is not None and (t not in times or len(times) < 2):
                has = f"t = {times[0]}..{times[-1]}" if times else "no time in all its elements"
                remedy = "Choose one of those" if len(times) > 1 else "A GEVP needs several"
                message = f"{self._matrix_name} has {has}. {remedy}."
                raise InputError(message, ("data", self._name, key))

        projector = cache(lambda: self._following(state))

        def at(t: int) -> Value:
            vector = self._vectors(t)[state] if self._pivot is None else projector()
            return self._quotient(vector, t)

        period = self._period or elements[0].period
        return Series([t for t in times if t != self._t0], period, at, elements[0].coordinate)

    def _matrix(self, t: int) -> Matrix:
        indices = range(self._size)
        names = [[self._elements[min(i, j), max(i, j)] for j in indices] for i in indices]
        return [[self._expressions[name].at(t) for name in row] for row in names]

    def _dot(self, one: Iterable[Value], other: Iterable[Value]) -> Value:
        return reduce(self._graph.add, map(self._graph.multiply, one, other))

    def _form(self, left: Vector, t: int, right: Vector) -> Value:
        """leftᵀ C(t) right, with each element of the symmetric matrix entering once."""
        graph, matrix = self._graph, self._matrix(t)
        factors = [
            graph.multiply(left[i], right[i])
            if i == j
            else self._dot((left[i], left[j]), (right[j], right[i]))
            for i, j in self._elements
        ]
        return self._dot(factors, (matrix[i][j] for i, j in self._elements))

    def _quotient(self, vector: Vector, t: int) -> Value:
        """For an eigenvector, this is λ, and its derivative is vᵀ(dC(t) − λ dC(t₀))v."""
        return self._graph.divide(*(self._form(vector, at, vector) for at in (t, self._t0)))

    def _following(self, state: int) -> Vector:
        """The eigenvector at the pivot, with the derivatives of first-order perturbation theory:
        dv = Σ u uᵀ(dC − λ dC(t₀))v / (λ − μ), over the other solutions u, μ."""
        assert self._pivot is not None
        graph, pivot = self._graph, self._pivot
        vectors = self._vectors(pivot)
        values = [graph.hold(self._quotient(vector, pivot)) for vector in vectors]
        own, value = vectors[state], values[state]

        def admixture(other: int) -> Value:
            late, early = (self._form(vectors[other], t, own) for t in (pivot, self._t0))
            mixing = graph.subtract(late, graph.multiply(value, early))
            return graph.divide(mixing, graph.subtract(value, values[other]))

        shares = [1.0 if other == state else admixture(other) for other in range(self._size)]
        return [self._dot(shares, components) for components in zip(*vectors, strict=True)]

    def _solve(self, t: int) -> Matrix:
        """The eigenvectors as rows, with vᵀC(t₀)v = 1."""
        late, early = self._matrix(t), self._matrix(self._t0)
        return self._expressions.eigenvectors(late, early, self._data_rotation(t))

    def _data_rotation(self, t: int) -> Floats:
        """The data's whitened eigenvectors as rows. Before t₀ the ground state is the smallest."""
        white = self._data_whitener @ self._mean(t) @ self._data_whitener.T
        return np.linalg.eigh(white if t < self._t0 else -white).eigenvectors.T

    @cached_property
    def _data_whitener(self) -> Floats:
        try:
            return np.linalg.inv(np.linalg.cholesky(self._mean(self._t0)))
        except np.linalg.LinAlgError:
            raise InputError(
                f"the mean of {self._matrix_name} is not positive definite at t = {self._t0}. "
                "Choose another t0 or fewer operators; for an overall minus sign, set scale: -1.",
                ("data", self._name, "t0"),
            ) from None

    def _mean(self, t: int) -> Floats:
        """Any matrix will do where the data is not finite, which is refused if it is fitted."""
        elements = [element for row in self._matrix(t) for element in row]
        mean = self._expressions.evaluate(elements, np.mean).reshape(self._size, self._size)
        return mean if np.isfinite(mean).all() else np.diag(1.0 + np.arange(self._size))
