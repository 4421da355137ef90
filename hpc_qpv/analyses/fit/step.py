"""One fit as a step: what it reads, what its key holds, and how it runs."""

import hashlib
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from hpc_qpv import releases
from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.config.entry import ResultEntry, entries_of
from hpc_qpv.config.load import Input, load_settings
from hpc_qpv.config.overrides import given
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.jobs import Executor, StageKey
from hpc_qpv.core.key import Key, compared_fields, is_under, leaves
from hpc_qpv.core.record import Record
from hpc_qpv.core.streams import stream_key
from hpc_qpv.data.load import Data, files_read, read_measured, read_together
from hpc_qpv.engine.step import Step
from hpc_qpv.estimates.load import with_estimates
from hpc_qpv.fitting.refit import BATCH
from hpc_qpv.problem.weighting import weight_files
from hpc_qpv.pvalues.bootstrap import NullJob

if TYPE_CHECKING:
    from hpc_qpv.store.reading import StoredWork

OUTPUT_SUFFIX = ".qpv.h5"

PLACES_OF_DATA = ("file", "samples", "result", "covariance")
"""The keys of a data entry that say where its numbers are. The key holds the numbers instead."""

NAMES_OF_FIELDS = {"ensemble": "ensemble label", "configurations": "configuration numbers"}
PROBING_FACTORS = (0.9, 1.0, 1.1)
SAME_Q2 = 1e-4


@dataclass(frozen=True)
class FitStep(Step[Settings, Data]):
    command = "run"
    counts = (
        *("bootstrap.replicas", "bootstrap.outer", "bootstrap.keep_q2", "errors.replicas"),
        *("calibration.ensembles", "calibration.replicas", "tail.steps"),
    )
    unused: ClassVar[tuple[str, ...]] = ("output", "scan")

    @classmethod
    def of(cls, input: Input, overrides: Sequence[str] = ()) -> Self:
        settings, source = load_settings(input, overrides)
        return cls(settings, output_path(settings, source), source)

    @property
    def settled(self) -> Settings:
        """The settings, with the defaults of the release that began the stored work."""
        return releases.under_defaults(self.settings, self.defaults_version)

    def read(self) -> Data:
        return read_measured(self.settings, self.source)

    def files_to_read(self) -> list[Path]:
        return [Path(os.path.normpath(file)) for file in files_read(self.settings, self.source)]

    @classmethod
    def readers(cls, steps: Sequence[Self]) -> list[Callable[[], Data]]:
        return read_together((step.settings, step.source) for step in steps)

    def inputs(self, read: Data, results: Mapping[str, Record]) -> Data:
        return with_estimates(self.settings, self.source, read, results, self.defaults_version)

    def analysis(self, data: Data) -> Analysis:
        return Analysis(self.settings, data, self.source, self.defaults_version, to_test=False)

    def run(self, inputs: Data, executor: Executor) -> Record:
        return replace(self.analysis(inputs).record(executor), settings=self.recorded_settings())

    def recorded_settings(self) -> dict[str, Any]:
        recorded, bootstrap = resolved(self.settled), self.settled.bootstrap
        if bootstrap.is_scaled_down:
            recorded["bootstrap"] |= zip(("outer", "inner"), bootstrap.outer_loop, strict=True)
        return recorded

    def files(self, inputs: Data) -> list[Path]:
        return [*inputs.files, *self.table_files(inputs)]

    def table_files(self, data: Data) -> list[Path]:
        """The files of weights and of draws."""
        return table_files(self.settings, self.source)

    def python_results(self, data: Data) -> list[Floats]:
        """Results of the Python functions.

        Only these show that one, or anything it calls, was edited.
        """
        return probed(self.analysis(data))

    def key(self, inputs: Data) -> Key:
        tables = self.table_files(inputs)
        read = _described(inputs)
        if tables:
            read["the files of weights and draws"] = list(map(file_digest, tables))
        if any(callable(value) for value in _all_values(given(self.settings))):
            read["the results of a Python function"] = self.python_results(inputs)
        settings = {
            name: value
            for name, value in self.stated(self.settled).items()
            if not (isinstance(value, str) and self.source.resolve(value) in tables)
            and not _is_place_of_data(name, self.settings)
        }
        # These change the summary, and none of the stages that it is made from.
        beside = {
            "the warnings on the data": sorted(notice.code for notice in inputs.notices),
            "the counts that are given": sorted(self.settings.bootstrap.model_fields_set),
        }
        return self.key_of(settings, read, beside)

    def continues(self, inputs: Data, work: "StoredWork") -> bool:
        analysis, version = self.analysis(inputs), self.defaults_version
        fit, results = analysis.fit, []
        if any(callable(entry.model) for entry in self.settings.fit.values()):
            results = [fit.values, fit.model, fit.jacobian]
        if version == 1 and any(one.code == "negative_correlator" for one in analysis.notices):
            results = [fit.model]  # the first release's model lacked the sign
        tables = list(map(file_digest, self.table_files(inputs)))
        checksums = self.stored_checksums(inputs, work)
        identity = releases.fit_identity(self.settings, version, tables, checksums, results)
        q2 = work.findings.get("summary", {}).get("q2", fit.q2)
        is_same_fit = math.isclose(q2, fit.q2, rel_tol=SAME_Q2, abs_tol=SAME_Q2**2)
        return identity == work.origin.identity and is_same_fit and repeats_pilot(analysis, work)

    def stored_checksums(self, data: Data, work: "StoredWork") -> dict[str, str]:
        """Use the stored checksums for earlier results.

        A rerun changes their last digits, so q² is compared instead.
        """
        stored = work.findings.get("checksums", {})
        names = stored.keys() & entries_of(self.settings.data, ResultEntry).keys()
        return data.checksums | {name: stored[name] for name in names}


def analysis_of(input: Input, overrides: Sequence[str] = ()) -> Analysis:
    """Read the input and the data, and make the original fit."""
    step = FitStep.of(input, overrides)
    with step.source.locate():
        return step.analysis(step.inputs_alone())


def output_path(settings: Settings, source: Source, suffix: str = OUTPUT_SUFFIX) -> Path | None:
    if settings.output is not None:
        return source.resolve(settings.output)
    return source.path.with_suffix(suffix) if source.path else None


def table_files(settings: Settings, source: Source) -> list[Path]:
    table = settings.bootstrap.table
    draws = [source.resolve(table)] if isinstance(table, str) else []
    return [*weight_files(settings.covariance, source), *draws]


def file_digest(file: Path) -> str | None:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None  # whatever reads the file says why it cannot


def probed(analysis: Analysis) -> list[Floats]:
    """The fitted data, and the model and the functions at the minimum and on either side of it."""
    programs = (analysis.problem.model, analysis.setup.quantities.program)
    places = [analysis.fit.values * factor for factor in PROBING_FACTORS]
    with np.errstate(all="ignore"):
        found = [program.linearise(place)[0] for program in programs for place in places]
    return [analysis.fit.data, analysis.fit.jacobian, *found]


def repeats_pilot(analysis: Analysis, work: "StoredWork", within: str = "") -> bool:
    """Whether the first stored replicas come out again.

    An old identity lacks labels and configuration numbers, and knows of no corrected fault.
    """
    pilot = work.stages.get(StageKey("pilot", within=within))
    if pilot is None or not pilot.done:
        return True
    stored = pilot.tally().rows["q2"][:BATCH]
    key = stream_key(analysis.settings.bootstrap.seed, "pilot")
    found = NullJob(analysis.problem, analysis.fit, key)(0, len(stored)).rows["q2"]
    # On another CPU a few replicas may end in another minimum.
    return bool(np.isclose(found, stored, rtol=SAME_Q2, equal_nan=True).mean() > 0.5)


def _described(data: Data) -> dict[str, Any]:
    """Every field of every correlator, for the key. The parts of an entry are listed together."""
    found = defaultdict(list)
    for name, correlator in data.correlators.items():
        for field, value in compared_fields(correlator).items():
            if field != "origin":
                what = f"the {NAMES_OF_FIELDS.get(field, field)} of {correlator.part_of or name}"
                found[what].append([name, value] if correlator.part_of else value)
    labels = sorted({one.ensemble for one in data.correlators.values()})
    parts = {what: own if len(own) > 1 else own[0] for what, own in found.items()}
    return {"the ensemble labels": labels} | parts


def _is_place_of_data(name: str, settings: Settings) -> bool:
    places = [f"data.{entry}.{key}" for entry in settings.data for key in PLACES_OF_DATA]
    return name.startswith("data.") and is_under(name, places)


def _all_values(settings: Any) -> Iterator[Any]:
    for _, value in leaves(settings):
        if isinstance(value, list | tuple):
            yield from (own for item in value for own in _all_values(item))
        else:
            yield value
