"""The entry `result`: a quantity of earlier fits or scans, with its fluctuations and objections."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE, ResultEntry
from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.measured import FileEntry
from hpc_qpv.config.resolved import checksum
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.core.findings import stored_notices
from hpc_qpv.core.record import Record
from hpc_qpv.data.correlator import free_label
from hpc_qpv.data.formats.stored import about
from hpc_qpv.estimates.estimate import GROUP, Estimate, plain_key
from hpc_qpv.estimates.pairing import Datum
from hpc_qpv.estimates.stored import STORED_IN, estimate_of, filling

NONLINEAR = 1.5
"""Influences that had to be scaled by this factor describe their fit poorly."""

TOO_SMALL = 1.1
"""An error that enters too small by this factor is worth a warning."""

NEARLY_ALL = 0.99
"""A share of an average's weight that counts as nearly all of it."""


@dataclass(frozen=True)
class _Step:
    """An earlier result, read once however many entries take it."""

    name: str
    record: Record
    estimate: Estimate


class ResultReader:
    """Collects the files and the notices of what it reads."""

    def __init__(self, source: Source, results: Mapping[str, Record], linearised: bool) -> None:
        self.source, self.results, self.linearised = source, results, linearised
        self.files: list[Path] = []
        self.notices: list[Notice] = []
        self._steps: dict[Path | int, _Step] = {}
        self._names: set[str] = set()

    def read(self, name: str, entry: ResultEntry) -> tuple[list[Datum], str]:
        """The points, and their checksum."""
        numbers = []
        for t, result in enumerate(entry.results, entry.first_t or 0):
            step = self._step(result, f"{name}[{t}]" if len(entry.results) > 1 else name)
            with about(step.name, ("key",)):
                estimate = _quantity(step.estimate, step.name, entry.key)
            with about(step.name, ("result",)):
                relabelled = _relabelled(estimate, step.estimate, entry.ensemble)
            self.notices += _error_notices(step, estimate, self.linearised)
            self.notices += _partial_notices(step, estimate)
            numbers.append(Datum(name, t, relabelled.times(entry.scale)))
        estimates = [number.estimate for number in numbers]
        arrays = [np.concatenate([estimate.values for estimate in estimates])]
        arrays += [one.samples[:, 0] for estimate in estimates for one in estimate.influences]
        arrays += [effects[:, 0] for estimate in estimates for effects in estimate.noise.values()]
        return numbers, checksum(*arrays)

    def _step(self, result: str | Record, place: str) -> _Step:
        """A result from Python has no name, so it goes by its `place` among the data."""
        found: Path | Record
        if isinstance(result, Record):
            found, name = result, place
        elif result in self.results:
            found, name = self.results[result], result
        else:
            found = self.source.resolve(result)
            name = found.name.removesuffix(".h5").removesuffix(".qpv")
            name = f"{found.parent.name}/{name}" if name in self._names else name
        key = found if isinstance(found, Path) else id(found)
        if key not in self._steps:
            name = free_label(name, self._names) if name in self._names else name
            with about(setting=("result",)):
                record = _read(found) if isinstance(found, Path) else found
                with about(found if isinstance(found, Path) else name), _undamaged():
                    estimate = estimate_of(record, name, self.linearised)
            self._steps[key] = _Step(name, record, estimate)
            self._names.add(name)
            self.files += [found] if isinstance(found, Path) else []
        return self._steps[key]


def joined_objections(objections: Iterable[Notice]) -> list[Notice]:
    """Each objection once, by however many ways it arrives, naming all the fits that raised it."""
    origins: dict[Notice, dict[str, None]] = defaultdict(dict)
    for notice in dict.fromkeys(objections):
        reason = notice.message.removeprefix(f"In {notice.origin}: ")
        steps = (notice.origin or "").split(", ")
        origins[replace(notice, message=reason, origin=None)] |= dict.fromkeys(steps)
    named = ((notice, ", ".join(steps)) for notice, steps in origins.items())
    return [
        replace(one, message=f"In {steps}: {one.message}", origin=steps) for one, steps in named
    ]


def refuse_own_resamples(entry: FileEntry, source: Source) -> None:
    """Read as measurements, the resamples of a result would give errors far too small."""
    if not (entry.key or "").lstrip("/").startswith(("errors/", "resume/errors")):
        return
    from hpc_qpv.store import read_record

    for path in map(source.resolve, entry.files):
        try:
            with _undamaged():
                summary = read_record(path, groups=()).summary
                method = summary["errors"]["method"]
        except InputError:
            continue  # not a result file: its own reader reports any error
        # A jackknife lacks the priors' share, and has rows for each ensemble in turn.
        is_one_set = summary["prior_q2"] is None and len(summary["ensembles"]) == 1
        if entry.resampled != method or not (method == "bootstrap" or is_one_set):
            raise InputError(
                f"{path}: {entry.key} holds the {method} resamples of a fit, not measurements. To "
                f"fit a parameter of that fit, write {{result: {path.name}, key: NAME}}",
                ("key",),
            )


def _read(path: Path) -> Record:
    from hpc_qpv.store import read_record

    try:
        path.stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {reason}. Run that fit first") from None
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a step's file, such as {path}/STEP.qpv.h5")
    record = read_record(path, groups=[GROUP])
    return record if record.arrays else read_record(path, groups=STORED_IN)


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, TypeError):
        raise InputError("it is damaged. Repeat its command with --overwrite") from None


def _quantity(estimate: Estimate, step: str, key: str) -> Estimate:
    names = estimate.names
    name = key if key in names else plain_key(key)
    if name not in names:
        raise InputError(
            f"it has no parameter or function {key}. {suggestion(key, names)}"
            f"It has: {listing(names)}"
        )
    own = estimate.only(name)

    # A heavy tail in another quantity does not concern this one. Later, it concerns every one.
    objections = [
        replace(notice, quantities=())
        for notice in own.objections
        if not notice.quantities or name in notice.quantities
    ]
    if not own.with_defined_only().names:
        raise InputError(f"{key} is undefined at that fit's minimum. Take another quantity")
    if not own.linear_errors().any():
        raise InputError(f"{key} was fixed, and has no error. Write its value into the formula")
    return replace(own, objections=tuple(objections))


def _relabelled(estimate: Estimate, whole: Estimate, given: str) -> Estimate:
    """Replace the single ensemble label of the `whole` result by the entry's `ensemble`."""
    labels = [*(one.ensemble for one in whole.influences), *whole.untraced]
    if given == DEFAULT_ENSEMBLE or given in labels or not labels:
        return estimate
    if len(labels) > 1:
        raise InputError(f"it has the ensembles {listing(labels)}, not one. Remove ensemble")
    # Resamples that are drawn alike are shared only as far as the ensemble is.
    keys = {
        key: f"{key} {given}" if whole.untraced and source.kind == "untraced" else key
        for key, source in estimate.sources.items()
    }
    sources = {
        keys[key]: replace(one, name=given) if one.kind != "values" and one.name else one
        for key, one in estimate.sources.items()
    }
    return replace(
        estimate,
        influences=tuple(replace(one, ensemble=given) for one in estimate.influences),
        noise={keys[key]: effects for key, effects in estimate.noise.items()},
        sources=sources,
        blocks={given: estimate.blocks.get(labels[0], 1)},
        untraced={given: whole.untraced[labels[0]]} if whole.untraced else {},
    )


def _error_notices(step: _Step, estimate: Estimate, linearised: bool) -> list[Notice]:
    """Warn if a quantity enters with too small an error, or is far from linear."""
    record, (name,) = step.record, estimate.names
    if record.kind != "fit" or estimate.untraced:
        return []
    summary = record.summary
    linear = record.arrays[f"{GROUP}/linear_errors"][step.estimate.names.index(name)]
    quantity = (summary["parameters"] | summary["functions"])[name]
    calibrated, plain = quantity.get("calibrated_error"), quantity["error"] or linear
    expected, (entered,) = linear / (1 - filling(summary)), estimate.linear_errors()
    if summary["errors"]["method"] == "gamma" and not calibrated:
        has_tail = record.settings.get("gamma", {}).get("tau_exp")
        likely = max(expected, plain if has_tail else 0.0)
        remedy = "Repeat that fit with `errors: bootstrap` or `calibration: {}`."
    else:
        likely = (calibrated or plain) if linearised else entered
        remedy = "Repeat this command with --overwrite."
    if likely > TOO_SMALL * entered:
        message = (
            f"{name} of {step.name} enters with its linearised error {entered:.2g}, but its error "
            f"is nearer {likely:.2g}. Errors and p-values here are too small. {remedy}"
        )
    elif not linear / NONLINEAR <= entered <= NONLINEAR * expected:
        message = (
            f"{name} of {step.name} enters with its error {entered:.2g}, but the linearised fit "
            f"gives {expected:.2g}. It is taken as normal, so its correlations and the p-values "
            "here are approximate. Stabilise that fit with fewer points, fewer states or priors."
        )
    else:
        return []
    return [Notice("result_not_linear", message)]


def _partial_notices(step: _Step, estimate: Estimate) -> list[Notice]:
    """A scan warns of the functions that some of its fits lack, but not of their parameters."""
    summary, (name,) = step.record.summary, estimate.names
    leading = summary.get("quoted_points", [None])[0]
    for average in summary.get("averages", ()):
        share = average.get("partial", {}).get(name, 1.0)
        is_told = any(
            one.code == "partial_average" and name in one.quantities
            for one in stored_notices(summary)
        )
        if leading in average["points"] and share < NEARLY_ALL and not is_told:
            message = (
                f"{name} of {step.name} is averaged over only {share:.0%} of the weight, as the "
                "other fits lack it, so its systematic error may be too small. Scan only models "
                "that have it."
            )
            return [Notice("partial_average", message, affects_values=True)]
    return []
