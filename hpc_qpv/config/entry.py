"""The entries under `data`: their base class, and the kinds that read no samples."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from hpc_qpv.config import limits
from hpc_qpv.config.fields import (
    Count,
    Positive,
    Real,
    Refusal,
    Section,
    Text,
    Whole,
    as_text,
    expecting,
    shown,
)
from hpc_qpv.config.gvar_priors import with_values_written_out
from hpc_qpv.config.python import OrFunction, as_formula
from hpc_qpv.core.record import Record

DEFAULT_ENSEMBLE = "default"


def without_numpy(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _as_list(value: Any) -> Any:
    """One number stands for a list of one, and an array for its lists."""
    value = without_numpy(value)
    return [value] if isinstance(value, int | float) else value


def as_record(value: Any) -> Any:
    """The record behind a Result from Python; any other value unchanged."""
    return getattr(value, "_record", value)


def _as_results(value: Any) -> Any:
    listed = isinstance(value, list | tuple) and len(value) > 0
    results = [as_text(as_record(one)) for one in (value if listed else [value])]
    if not all(one and isinstance(one, str | Record) for one in results):
        raise Refusal(f"expected the path of a result, or a list of them, not {shown(value)}")
    return results if listed else results[0]


Listed = BeforeValidator(_as_list)
Texts = Text | Annotated[list[Text], Field(min_length=1)]


class Spacing(Section):
    """An evenly spaced coordinate: start + step × t."""

    step: Positive
    """The distance between neighbouring points."""
    start: Real = 0.0
    """The coordinate at t = 0."""


class DataEntry(Section):
    """A correlator, or another series of points."""

    source_key: ClassVar[str]
    """The key that selects this kind of entry."""
    context: ClassVar[str]
    """Ends the sentence "KEY has no meaning …", for a key of another kind."""

    period: Count | None = None
    """The lattice's extent in time."""
    coordinate: Annotated[
        Annotated[list[Real], Field(min_length=1)] | Spacing | None,
        Listed,
        expecting("one number for each point, or a spacing such as {start: 0, step: 0.01}"),
    ] = None
    """The coordinate of each point, such as a flow time or a distance. Formulas call it `x`, and
    `interp` uses it; t and `range` still number the points. Default: the file's, or that of the
    entries from which this one is derived."""

    @property
    def operators(self) -> list[str]:
        """The operators of a correlator matrix; empty for a single series."""
        return []

    @property
    def formulas(self) -> list[str]:
        return []

    @property
    def weight(self) -> str | None:
        """The entry that holds its reweighting factors."""
        return None

    @property
    def has_configurations(self) -> bool:
        """Whether it has a value on each configuration."""
        return False

    def elements(self, name: str) -> Mapping[str, tuple[int, int]]:
        """The names of a matrix's elements on and above the diagonal, with their indices."""
        operators = list(enumerate(self.operators))
        return {f"{name}_{a}_{b}": (i, j) for i, a in operators for j, b in operators[i:]}

    def _refuse(self, keys: set[str], context: str) -> None:
        for key in sorted(keys):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise Refusal(f"{key} has no meaning {context}; remove it", key)


class _MaybeMatrix(DataEntry):
    matrix: Annotated[list[Text], Field(min_length=1, max_length=limits.OPERATORS)] | None = None
    """The operators of a correlator matrix. They replace {i} and {j} in `file`, `key` and
    formulas, or else stand for the array's last two axes other than time."""

    @property
    def operators(self) -> list[str]:
        return self.matrix or []

    @property
    def templates(self) -> list[str]:
        """The texts in which the operators replace {i} and {j}."""
        return self.formulas

    @property
    def has_placeholders(self) -> bool:
        return any("{i}" in text or "{j}" in text for text in self.templates)

    @model_validator(mode="after")
    def _operators_match(self) -> Self:
        count = len(self.operators)
        if len(set(self.operators)) < count:
            raise Refusal("an operator is listed twice; keep one", "matrix")
        if len(self.elements("")) < count * (count + 1) // 2:
            message = "two pairs of operators give their elements one name, NAME_a_b; rename one"
            raise Refusal(message, "matrix")
        if self.has_placeholders and not self.matrix:
            raise Refusal("{i} and {j} need matrix, the list of operators that replace them")
        if self.matrix and self.formulas and not self.has_placeholders:
            raise Refusal("matrix needs {i} and {j} in the formula; add them", "matrix")
        return self


class ReweightableEntry(_MaybeMatrix):
    reweight: Text | None = None
    """The entry with a factor w for each configuration. The data is then ⟨wC⟩/⟨w⟩."""

    @property
    def weight(self) -> str | None:
        return self.reweight


class ScalableEntry(DataEntry):
    first_t: Whole | None = None
    """The time of the first column. Default: what the file says, or else 0."""
    scale: Real = 1.0
    """A factor that multiplies every sample."""
    ensemble: Text = DEFAULT_ENSEMBLE
    """The ensemble's label. Entries with the same label share their configurations, and those with
    different labels are independent. With `result`, it replaces the earlier fit's label."""

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if self.scale == 0:
            raise Refusal("a scale of 0 leaves no data; give another factor", "scale")
        return self


class DerivedEntry(_MaybeMatrix):
    """A function of the means of other entries."""

    source_key = "derived"
    context = "for derived data, which takes it from the entries it names"

    derived: Annotated[Texts, expecting("a formula or a list of formulas"), OrFunction]
    """A formula in the means of other entries, such as log(pion[t] / pion[t+1]); or a list of
    formulas, one for each point t = 0, 1, …; or from Python a function of the entries."""

    @property
    def formulas(self) -> list[str]:
        return self.derived if isinstance(self.derived, list) else [as_formula(self.derived)]


class EachEntry(ReweightableEntry):
    """A function of other entries on each configuration."""

    source_key = "each"
    context = "with each, which takes it from the entries it names"

    each: Text
    """A formula in other entries that is evaluated on each configuration, before averaging."""

    @property
    def formulas(self) -> list[str]:
        return [self.each]

    @property
    def has_configurations(self) -> bool:
        return True


class GevpEntry(DataEntry):
    """The principal correlators of a matrix."""

    source_key = "gevp"
    context = "for a GEVP, which takes it from its matrix"

    gevp: Text
    """The matrix entry for which to solve C(t) v = λ C(t0) v. This entry NAME then gives the
    principal correlators NAME_0, NAME_1, …, from the ground state up, at all times but t0."""
    t0: Whole
    """The reference time of the GEVP."""
    pivot: Whole | None = None
    """Use the eigenvectors v of this time at all times, and give vᵀC(t)v in place of the
    eigenvalues."""
    sort_at: Whole | None = None
    """The time at which the states are numbered by size. Default: the pivot, or t0 + 1."""
    follow: bool = True
    """Follow the states from `sort_at` by their eigenvectors, also where they cross. With false,
    every time is ordered by size."""

    @model_validator(mode="after")
    def _times_suit_t0(self) -> Self:
        if self.pivot is not None and self.pivot <= self.t0:
            raise Refusal(f"the pivot must be later than t0 = {self.t0}", "pivot")
        if self.sort_at == self.t0:
            raise Refusal("at t0 all eigenvalues are 1; choose another time", "sort_at")
        return self


class ResultEntry(ScalableEntry):
    """A parameter or a function of earlier fits."""

    source_key = "result"
    context = "for an earlier result"

    result: Annotated[Any, BeforeValidator(_as_results)]
    """The output file of an earlier fit or scan, or from Python its Result. Its quantity `key` is
    the data. A list of results gives the points t = 0, 1, …"""
    key: Text
    """With `result`: the name of a parameter or a function."""

    @property
    def results(self) -> list[str | Record]:
        """The earlier fit behind each point."""
        return self.result if isinstance(self.result, list) else [self.result]


class ValuesEntry(ScalableEntry):
    """Numbers with errors, and no samples."""

    source_key = "values"
    context = "for values"

    values: Annotated[list[Real], Field(min_length=1), Listed]
    """Numbers without samples, as the points t = 0, 1, … They need `errors` or `covariance`, unless
    they are gvars. Values with the same `ensemble` label are taken as one measurement, fully
    correlated."""
    errors: Annotated[list[Positive] | None, Listed] = None
    """The independent normal errors of `values`."""
    covariance: Annotated[
        list[list[Real]] | Text | None, Listed, expecting("a matrix of numbers, or a file")
    ] = None
    """The covariance of `values`, as a matrix or a file."""

    @model_validator(mode="before")
    @classmethod
    def _gvars_are_values(cls, entry: Any) -> Any:
        return with_values_written_out(entry)

    @model_validator(mode="after")
    def _has_errors(self) -> Self:
        if (self.errors is None) == (self.covariance is None):
            raise Refusal("values need either errors or covariance; give one of the two", "values")
        if self.errors is not None and len(self.errors) != len(self.values):
            counts = f"{len(self.errors)} errors for {len(self.values)} values"
            raise Refusal(f"{counts}; give one each", "errors")
        return self


Entries = Mapping[str, DataEntry]
E = TypeVar("E", bound=DataEntry)


def entries_of(entries: Entries, kind: type[E]) -> dict[str, E]:
    return {name: entry for name, entry in entries.items() if isinstance(entry, kind)}


def series_names(name: str, entries: Entries) -> list[str]:
    """The series that an entry gives: itself, a matrix's elements, or the states of a GEVP."""
    entry = entries[name]
    if isinstance(entry, GevpEntry):
        return [f"{name}_{state}" for state in range(len(entries[entry.gevp].operators))]
    return list(entry.elements(name)) or [name]
