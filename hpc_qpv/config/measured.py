"""The entries under `data` that read samples, from files or from arrays."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from hpc_qpv.config.entry import Listed, ReweightableEntry, ScalableEntry, Texts, without_numpy
from hpc_qpv.config.fields import (
    AnyCase,
    Count,
    Natural,
    Real,
    Refusal,
    Text,
    Whole,
    canonical,
    expecting,
)
from hpc_qpv.config.tables import Columns, Format, Where

SOURCE, SOURCE_TIME = "{source}", "{source_time}"
"""In a glob, they mark what differs between the files of one configuration."""


def _off_is_none(value: Any) -> Any:
    off = value is False or (isinstance(value, str) and canonical(value) in ("none", "no", "off"))
    return None if off else value


class MeasuredEntry(ReweightableEntry, ScalableEntry):
    """Samples that are read from files or arrays."""

    columns: Columns | None = None
    """The roles of a table's columns. Default: recognised from the header or the content."""
    where: Where | None = None
    """Which rows of a table to read, as {column: value}. A column is named as in the header, or
    numbered from 0. With `where`, column numbers count the columns of text too."""
    config_axis: Whole | None = None
    """The array's axis of configurations; default 0, or 1 where `time_axis` is 0."""
    time_axis: Whole | None = None
    """The array's axis of time. Default: 1; with `config_axis`, the longest other axis."""
    n_times: Count | None = None
    """The number of times, where the file holds one flat list of numbers: configuration after
    configuration."""
    select: list[Whole] | None = None
    """The indices on the axes other than configuration and time."""
    average_over: Annotated[
        Annotated[list[Whole], Field(min_length=1)]
        | Annotated[dict[Whole, Annotated[list[Whole], Listed]], Field(min_length=1, max_length=1)]
        | None,
        Listed,
        expecting("a list of axes, or one axis with its source times, as in {1: [0, 16, 32]}"),
    ] = None
    """The axes of sources or polarisations, which are averaged on each configuration; `select`
    skips them. For sources in absolute time, one axis with their times, as in {1: [0, 16, 32]}."""
    source_time: Annotated[
        Whole | Annotated[list[Whole], Field(min_length=1)] | dict[Whole, Whole] | None,
        BeforeValidator(without_numpy),
        expecting(
            "a time, a list with one for each configuration, or a mapping from configuration "
            "numbers to times"
        ),
    ] = None
    """For data in absolute time: the time of the source, which is shifted cyclically to t = 0. One
    number; or a list with one for each configuration, in Monte Carlo order, chain after chain and
    before `skip`; or a mapping from their numbers."""
    antiperiodic: bool = False
    """Change the sign of the times that `source_time` shifts across the lattice's boundary, as
    baryons need."""
    part: Annotated[Literal["real", "imag"], AnyCase] = "real"
    """The part of complex data to fit."""
    fold: Annotated[Literal["even", "odd"] | None, AnyCase, BeforeValidator(_off_is_none)] = None
    """even averages C(t) with C(period − t), and odd with −C(period − t). Default: no folding."""
    resampled: Annotated[
        Literal["jackknife", "bootstrap", False] | None,
        AnyCase,
        expecting("jackknife, bootstrap or false"),
    ] = None
    """jackknife: the rows are delete-one means. bootstrap: they are bootstrap means, whose
    covariance is taken as exact. false: they are measurements, even if they look resampled."""
    centre: Annotated[
        Annotated[list[Real], Field(min_length=1)] | Literal["first_row"] | None,
        AnyCase,
        Listed,
        expecting("first_row, or one number for each stored time"),
    ] = None
    """The central values that go with bootstrap means: one number for each stored time, before
    `scale` and `fold`; or first_row, if the first row holds them. Default: the mean of the rows."""
    lattice: Annotated[list[Count], Field(min_length=1)] | None = None
    """For a master field: the extents of the lattice whose sites are the samples."""
    skip: Natural = 0
    """Leave out this many configurations at the start of each chain, as for thermalisation."""
    every: Count = 1
    """Keep only every n-th configuration of each chain, starting with the first after `skip`."""
    exclude: Annotated[
        list[Whole] | list[list[Whole]] | None,
        Listed,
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
            raise Refusal(
                "the elements of a matrix each need their own central values; use first_row",
                "centre",
            )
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
            self._refuse(keys, "for bootstrap means, whose rows are not configurations")
        return self


class FileEntry(MeasuredEntry):
    """Samples in files."""

    source_key = "file"
    context = "with a file"

    file: Annotated[Texts, expecting("a path or a list of paths")]
    """A file; a glob for one file per configuration; a list for several Markov chains. In a glob,
    files that differ only in {source} are averaged. So are those that differ only in {source_time},
    a number that gives each file's source time."""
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
