"""The entries under `data`: one class for each kind of source."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    model_validator,
)

from hpc_qpv.config import limits
from hpc_qpv.config.fields import (
    AnyCase,
    Count,
    Natural,
    Positive,
    Real,
    Refusal,
    Section,
    Text,
    Whole,
    as_text,
    canonical,
    expecting,
    known_keys,
    shown,
)
from hpc_qpv.config.gvar_priors import with_values_written_out
from hpc_qpv.config.python import OrFunction, as_formula
from hpc_qpv.config.tables import Columns, Format, Where
from hpc_qpv.core.record import Record

DEFAULT_ENSEMBLE = "default"
SOURCE, SOURCE_TIME = "{source}", "{source_time}"
"""In a glob, they mark what differs between the files of one configuration."""


def _off_is_none(value: Any) -> Any:
    off = value is False or (isinstance(value, str) and canonical(value) in ("none", "no", "off"))
    return None if off else value


def _without_numpy(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _as_list(value: Any) -> Any:
    """One number stands for a list of one, and an array for its lists."""
    value = _without_numpy(value)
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


_Listed = BeforeValidator(_as_list)
_Texts = Text | Annotated[list[Text], Field(min_length=1)]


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
        _Listed,
        expecting("one number for each point, or a spacing such as {start: 0, step: 0.01}"),
    ] = None
    """Where the points lie, if not at whole times: a flow time or a distance. It is `x` in
    formulas and `interp` uses it, while t and `range` still count the points. Default: what the
    file says, or the coordinate of the entries that it is made from."""

    @property
    def operators(self) -> list[str]:
        """Those of a correlator matrix; none for a single series."""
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
            raise Refusal("an operator is listed twice", "matrix")
        if len(self.elements("")) < count * (count + 1) // 2:
            message = "two pairs of operators give their elements one name, NAME_a_b; rename one"
            raise Refusal(message, "matrix")
        if self.has_placeholders and not self.matrix:
            raise Refusal("{i} and {j} need matrix, the list of operators that replace them")
        if self.matrix and self.formulas and not self.has_placeholders:
            raise Refusal("matrix needs {i} and {j} in the formula; add them", "matrix")
        return self


class _Reweightable(_MaybeMatrix):
    reweight: Text | None = None
    """The entry with a factor w for each configuration. The data is then ⟨wC⟩/⟨w⟩."""

    @property
    def weight(self) -> str | None:
        return self.reweight


class _Scalable(DataEntry):
    first_t: Whole | None = None
    """The time of the first column. Default: what the file says, or else 0."""
    scale: Real = 1.0
    """A factor on every sample."""
    ensemble: Text = DEFAULT_ENSEMBLE
    """Entries with one label share their configurations; other labels are independent. With
    `result`, it replaces the label that the earlier fit had."""

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if self.scale == 0:
            raise Refusal("a scale of 0 leaves no data", "scale")
        return self


class MeasuredEntry(_Reweightable, _Scalable):
    """Samples that are read from files or arrays."""

    columns: Columns | None = None
    """The roles of a table's columns. Default: recognised from the header or the content."""
    where: Where | None = None
    """The rows of a table to read: a label for each column, named as in the header or numbered
    from 0. With it, columns of text are counted too."""
    config_axis: Whole | None = None
    """The array's axis of configurations; default 0, or 1 where `time_axis` is 0."""
    time_axis: Whole | None = None
    """The array's axis of time; default 1. With `config_axis`, the longest other axis."""
    n_times: Count | None = None
    """The number of times, where the file holds one flat list of numbers: configuration after
    configuration."""
    select: list[Whole] | None = None
    """The indices on the axes other than configuration and time."""
    average_over: Annotated[
        Annotated[list[Whole], Field(min_length=1)]
        | Annotated[dict[Whole, Annotated[list[Whole], _Listed]], Field(min_length=1, max_length=1)]
        | None,
        _Listed,
        expecting("a list of axes, or one axis with its source times, as in {1: [0, 16, 32]}"),
    ] = None
    """The axes of sources or polarisations, which are averaged on each configuration; `select`
    skips them. For sources in absolute time, one axis with their times, as in {1: [0, 16, 32]}."""
    source_time: Annotated[
        Whole | Annotated[list[Whole], Field(min_length=1)] | dict[Whole, Whole] | None,
        BeforeValidator(_without_numpy),
        expecting("a time, a list with one for each configuration, or one by each number"),
    ] = None
    """For data in absolute time: the time of the source, which is shifted cyclically to t = 0. One
    number; or a list with one for each configuration, in Monte Carlo order, chain after chain and
    before `skip`; or a mapping from their numbers."""
    antiperiodic: bool = False
    """The times that a shift carries across the lattice's boundary change sign, as for baryons."""
    part: Annotated[Literal["real", "imag"], AnyCase] = "real"
    """The part of complex data to fit."""
    fold: Annotated[Literal["even", "odd"] | None, AnyCase, BeforeValidator(_off_is_none)] = None
    """Average C(t) with C(period − t), or with its negative. Default: no folding."""
    resampled: Annotated[
        Literal["jackknife", "bootstrap", False] | None,
        AnyCase,
        expecting("jackknife, bootstrap or false"),
    ] = None
    """jackknife: the rows are delete-one means. bootstrap: they are bootstrap means, whose
    covariance is taken as exact. false: they are measurements, however they look."""
    centre: Annotated[
        Annotated[list[Real], Field(min_length=1)] | Literal["first_row"] | None,
        AnyCase,
        _Listed,
        expecting("first_row, or one number for each stored time"),
    ] = None
    """The central values of bootstrap means: one for each stored time, before `scale` and `fold`;
    or first_row, which is then no resample. Default: the mean of the rows."""
    lattice: Annotated[list[Count], Field(min_length=1)] | None = None
    """For a master field: the extents of the lattice whose sites are the samples."""
    skip: Natural = 0
    """Leave out so many configurations at the start of each chain, as for thermalisation."""
    every: Count = 1
    """After those skipped, keep the first of every so many configurations of each chain."""
    exclude: Annotated[
        list[Whole] | list[list[Whole]] | None,
        _Listed,
        expecting("a list of configuration numbers, or one such list for each chain"),
    ] = None
    """Configurations to leave out of the whole ensemble: a list of numbers, or one list for each
    chain. Rows without numbers count from 0 through all chains, before `skip` and `every`."""

    @property
    def has_configurations(self) -> bool:
        return self.resampled != "bootstrap"

    @property
    def is_shifted(self) -> bool:
        return bool(self.source_time) or isinstance(self.average_over, dict)

    @property
    def needs_all_times(self) -> bool:
        """Whether a setting refers to all stored times, so that none can be left unread."""
        return self.is_shifted or any(
            isinstance(one, list) for one in (self.centre, self.coordinate)
        )

    @model_validator(mode="after")
    def _shift_and_centre_apply(self) -> Self:
        if not self.is_shifted and self.source_time is None:
            self._refuse({"antiperiodic"}, "without source_time")
        if self.resampled and isinstance(self.source_time, list | dict):
            raise Refusal("resampled rows mix configurations; give one time", "source_time")
        if self.resampled != "bootstrap":
            self._refuse({"centre"}, "without resampled: bootstrap")
        if self.matrix and isinstance(self.centre, list):
            raise Refusal("the elements of a matrix need their own; use first_row", "centre")
        return self

    @model_validator(mode="after")
    def _layout_is_consistent(self) -> Self:
        if self.fold and self.period is None:
            raise Refusal("folding needs period, the lattice's extent in time", "fold")
        if self.config_axis is not None and self.config_axis == self.time_axis:
            raise Refusal("config_axis and time_axis name one axis; change one", "config_axis")
        if self.lattice:
            self._refuse({"config_axis", "skip", "every", "exclude"}, "for a master field")
        if self.resampled == "bootstrap":
            keys = {"skip", "every", "exclude", "reweight", "lattice"}
            self._refuse(keys, "for bootstrap means, whose rows are no configurations")
        return self


class FileEntry(MeasuredEntry):
    """Samples in files."""

    source_key = "file"
    context = "with a file"

    file: Annotated[_Texts, expecting("a path or a list of paths")]
    """A file; a glob for one file per configuration; a list for several Markov chains. In a glob,
    files that differ only in {source} are averaged. {source_time} does the same for a number,
    which is that file's source time."""
    key: Text | None = None
    """The HDF5 path or the tag, where the file holds several correlators."""
    format: Annotated[Format | None, AnyCase] = None
    """The file's format. Default: recognised from its content."""
    decimal: Annotated[Literal["point", "comma"] | None, AnyCase] = None
    """The decimal mark of a text table. Default: recognised from its content."""

    @property
    def files(self) -> list[str]:
        """The file or the glob of each Markov chain."""
        return [self.file] if isinstance(self.file, str) else self.file

    @property
    def templates(self) -> list[str]:
        return [*self.files, self.key or ""]

    @property
    def is_shifted(self) -> bool:
        return super().is_shifted or any(SOURCE_TIME in file for file in self.files)

    @model_validator(mode="after")
    def _chains_are_possible(self) -> Self:
        if len(set(self.files)) < len(self.files):
            raise Refusal("a file is listed twice, which would enter the same data twice", "file")
        if self.lattice and len(self.files) > 1:
            raise Refusal("a master field is one file, not several chains", "lattice")
        if self.resampled == "bootstrap" and len(self.files) > 1:
            raise Refusal("bootstrap means have no chains; give one file or glob", "file")
        return self


class SamplesEntry(MeasuredEntry):
    """Samples in memory."""

    source_key = "samples"
    context = "without a file"

    samples: Any
    """From Python: an array (configurations, times), a list of them for several chains, or a
    pyerrors Corr or list of Obs."""


class DerivedEntry(_MaybeMatrix):
    """A function of the means of other entries."""

    source_key = "derived"
    context = "for derived data, which takes it from the entries it names"

    derived: Annotated[_Texts, expecting("a formula or a list of formulas"), OrFunction]
    """A formula in the means of other entries, such as log(pion[t] / pion[t+1]); or a list of
    formulas, one for each point t = 0, 1, …; or from Python a function of the entries."""

    @property
    def formulas(self) -> list[str]:
        return self.derived if isinstance(self.derived, list) else [as_formula(self.derived)]


class EachEntry(_Reweightable):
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
    """Give vᵀC(t)v with the eigenvectors v of this time, in place of the eigenvalues."""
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


class ResultEntry(_Scalable):
    """A parameter or a function of earlier fits."""

    source_key = "result"
    context = "for an earlier result"

    result: Annotated[Any, BeforeValidator(_as_results)]
    """The output of an earlier fit, or from Python its Result, of which `key` is taken as data.
    A list of them gives the points t = 0, 1, …"""
    key: Text
    """With `result`: the name of a parameter or a function."""

    @property
    def results(self) -> list[str | Record]:
        """The earlier fit behind each point."""
        return self.result if isinstance(self.result, list) else [self.result]


class ValuesEntry(_Scalable):
    """Numbers with errors, and no samples."""

    source_key = "values"
    context = "for values"

    values: Annotated[list[Real], Field(min_length=1), _Listed]
    """Numbers without samples, as the points t = 0, 1, … They need `errors` or `covariance`,
    unless they are gvars. Values with one `ensemble` label are one measurement."""
    errors: Annotated[list[Positive] | None, _Listed] = None
    """The independent normal errors of `values`."""
    covariance: Annotated[
        list[list[Real]] | Text | None, _Listed, expecting("a matrix of numbers, or a file")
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


_AnyKind = (
    FileEntry | SamplesEntry | DerivedEntry | EachEntry | GevpEntry | ResultEntry | ValuesEntry
)
KINDS: dict[str, type[DataEntry]] = {kind.source_key: kind for kind in _AnyKind.__args__}

_MISSING = {
    ("gevp", "t0"): "a GEVP needs t0, its reference time; add it",
    ("result", "key"): "add key, the name of a parameter or a function of that fit",
}


def parse_entry(value: Any) -> DataEntry:
    """The entry of the kind that its keys select. A bare path is a file."""
    if isinstance(value, DataEntry):
        return value
    if not isinstance(value, Mapping):
        is_path = isinstance(as_text(value), str)
        return FileEntry.model_validate({"file": value} if is_path else value)
    keys = dict.fromkeys([*KINDS, *(key for kind in KINDS.values() for key in kind.model_fields)])
    given = known_keys(value, list(keys))
    sources = [key for key in KINDS if key in given]
    if not sources:
        raise Refusal(f"say where the data is, with file (or {', '.join(list(KINDS)[1:])})")
    if len(sources) > 1:
        raise Refusal(f"give {sources[0]} or {sources[1]}, not both", sources[1])
    kind = KINDS[sources[0]]
    for key in sorted(given.keys() - kind.model_fields.keys()):
        _refuse_unless_default(key, given.pop(key), kind)
    for (source, key), message in _MISSING.items():
        if source in given and key not in given:
            raise Refusal(message, source)
    return kind.model_validate(given)


def _refuse_unless_default(key: str, value: Any, kind: type[DataEntry]) -> None:
    """A key of another kind may stand at its default, as it does in a result's settings."""
    owner = next(other for other in KINDS.values() if key in other.model_fields)
    field = owner.model_fields[key]
    annotated: Any = Annotated[field.annotation, field]
    try:
        is_default = TypeAdapter(annotated).validate_python(value) == field.default
    except ValidationError:
        is_default = False
    if not is_default:
        context = f"without {owner.source_key}" if owner in (GevpEntry, ValuesEntry) else None
        raise Refusal(f"{key} has no meaning {context or kind.context}; remove it", key)


AnyEntry = Annotated[_AnyKind, WrapValidator(lambda value, _: parse_entry(value))]
"""A discriminated union. Pydantic's own would put the kind into the path of each error."""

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
