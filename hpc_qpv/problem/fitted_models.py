"""The fitted models at any coordinates: for `fitted(y, m2=0.018, a=0)`, and for plots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from hpc_qpv.config.fields import suggestion
from hpc_qpv.core.diagnostics import listing
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph, Value
from hpc_qpv.problem.python_models import PointModel
from hpc_qpv.problem.terms import Term


@dataclass(frozen=True)
class NamedPoint:
    """One use of `fitted` in a function."""

    term: str
    coordinates: Mapping[str, Value]


@dataclass(frozen=True)
class FittedModels:
    graph: Graph
    terms: Sequence[Term]
    formulas: Mapping[str, Formula | PointModel]
    """The models by term, except `nonlinear_fit`'s, which has no value at other points."""

    parameters: Mapping[str, Value]
    named_points: list[NamedPoint] = field(default_factory=list)

    def variables(self, term: Term) -> tuple[str, ...]:
        """The coordinates on which a term's formula depends, t included."""
        return (*term.in_model, *["t"] * ("t" in self.formulas[term.name].names))

    def at(self, term: Term, coordinates: Mapping[str, Value]) -> Value:
        known = {**self.parameters, **term.constants(), **coordinates}
        return self.formulas[term.name].with_values(self.graph, known)

    def value(self, caller: Formula, name: str, coordinates: Mapping[str, Value]) -> Value:
        """What `fitted(name, ...)` stands for. It is noted in `named_points`."""
        term = self._term(caller, name)
        known, needed = [*term.coordinates, "t"], self.variables(term)
        for own in coordinates:
            if own not in known:
                caller.refuse(
                    f"{own} is not a coordinate of {name}. {suggestion(own, known)}It has "
                    f"{listing(known)}."
                )
        if missing := [own for own in needed if own not in coordinates]:
            example = ", ".join([name, *(f"{own}=..." for own in needed)])
            caller.refuse(f"{name}'s model also needs {listing(missing)}. Write fitted({example}).")
        point = NamedPoint(name, {own: coordinates[own] for own in needed})
        if point not in self.named_points:
            self.named_points.append(point)
        return self.at(term, point.coordinates)

    def hold_data(self, held: Callable[[Sequence[Value]], list[Value]]) -> None:
        """Put the means of any data into the named points, which only plots use."""
        for index, point in enumerate(self.named_points):
            values = held(list(point.coordinates.values()))
            own = dict(zip(point.coordinates, values, strict=True))
            self.named_points[index] = NamedPoint(point.term, own)

    def _term(self, caller: Formula, name: str) -> Term:
        terms = {term.name: term for term in self.terms}
        if name not in terms:
            hint = f"{suggestion(name, terms)}There are: {listing(terms) or 'none'}."
            caller.refuse(f"{name} is not a fitted entry or matrix element. {hint}")
        if name not in self.formulas:
            caller.refuse(f"fitted needs the model of {name} as a formula. Write it as one.")
        return terms[name]
