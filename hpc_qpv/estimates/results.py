"""The entries `result` and `values`: numbers, each with the fluctuations that it owes."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.config.entry import DEFAULT_ENSEMBLE, FileEntry, ResultEntry, ValuesEntry
from hpc_qpv.config.fields import listing, suggestion
from hpc_qpv.config.resolved import checksum
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.core.record import Record
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.formats.stored import about
from hpc_qpv.estimates.estimates import STORED_IN, Estimates, check_is_fit, noise_name
from hpc_qpv.estimates.exact import given_covariance, root_of

NONLINEAR = 1.25
"""A quoted error that is off the linearised one by this factor is not well carried by it."""

NOISY_WEIGHTS = 0.12
"""Of dof / samples: about the share of a correlated fit's error that its influences lack."""


@dataclass(frozen=True)
class Datum:
    """One point of an entry. Influences, noise and untraced are as in Estimates, for it alone."""

    entry: str
    t: int
    value: float
    influences: tuple[Correlator, ...]
    noise: Mapping[str, Floats]
    untraced: Mapping[str, int] = field(default_factory=dict)
    dropped: int = 0
    """The most rows that its fit left out at the end of a chain, to fill bins and blocks."""


class DatumReader:
    """Collects the files, the checksums and the notices of what it reads."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.files: list[Path] = []
        self.checksums: dict[str, str] = {}
        self.notices: list[Notice] = []

    def read(self, name: str, entry: ResultEntry | ValuesEntry) -> list[Datum]:
        if isinstance(entry, ValuesEntry):
            return self._values(name, entry, entry.values)
        times = enumerate(entry.results, entry.first_t or 0)
        numbers = [self._estimate(name, entry, t, result) for t, result in times]
        arrays = [np.array([number.value for number in numbers])]
        arrays += [one.samples for number in numbers for one in number.influences]
        arrays += [effects for number in numbers for effects in number.noise.values()]
        self.checksums[name] = checksum(*arrays)
        return numbers

    def _values(self, name: str, entry: ValuesEntry, values: list[float]) -> list[Datum]:
        covariance = given_covariance(entry, self.source)
        with about(setting=("errors" if entry.errors else "covariance",)):
            effects = entry.scale * root_of(covariance)
        if isinstance(entry.covariance, str):
            self.files.append(self.source.resolve(entry.covariance))
        self.checksums[name] = checksum(np.array(values), covariance)
        noise = noise_name("values", name, self.checksums[name])
        return [
            Datum(name, (entry.first_t or 0) + i, entry.scale * value, (), {noise: effects[:, i]})
            for i, value in enumerate(values)
        ]

    def _estimate(self, name: str, entry: ResultEntry, t: int, result: str | Record) -> Datum:
        origin = str(self.source.resolve(result)) if isinstance(result, str) else "the earlier fit"
        with about(origin, ("result",)), _undamaged():
            record = self._record(result)
            estimates = Estimates.of(record)
            labels = _labels(estimates, entry.ensemble)
        with about(origin, ("key",)):
            index = _index(estimates, entry.key)
        key, linear = estimates.names[index], estimates.linear_errors[index]
        self.notices += _nonlinear_notices(
            f"{name}: {key} of {origin}", record.summary, key, linear
        )
        influences = [
            replace(one, samples=entry.scale * one.samples[:, index], ensemble=labels[one.ensemble])
            for one in estimates.influences
        ]
        # Resamples that are drawn alike are shared only as far as the ensemble is.
        apart = f" {entry.ensemble}" * (
            bool(estimates.untraced) and set(labels) != {*labels.values()}
        )
        noise = {key + apart: entry.scale * own[:, index] for key, own in estimates.noise.items()}
        return Datum(
            name,
            t,
            entry.scale * estimates.values[index],
            tuple(one for one in influences if one.samples.any()),
            {key: effects for key, effects in noise.items() if effects.any()},
            {labels[label]: size for label, size in estimates.untraced.items()},
            max(one["dropped"] for one in record.summary["ensembles"].values()),
        )

    def _record(self, result: str | Record) -> Record:
        if isinstance(result, str):
            self.files.append(self.source.resolve(result))
            return _read(self.files[-1])
        return result


def refuse_own_resamples(entry: FileEntry, source: Source) -> None:
    """Read as measurements, the resamples of a result would give errors far too small."""
    if not (entry.key or "").lstrip("/").startswith(("errors/", "resume/errors")):
        return
    for path in map(source.resolve, entry.files):
        try:
            with _undamaged():
                summary = _read(path, groups=()).summary
                method = summary["errors"]["method"]
        except InputError:
            continue  # it is no result, and its reader has the last word
        # A jackknife lacks the priors' share, and has rows for each ensemble in turn.
        is_one_set = summary["prior_q2"] is None and len(summary["ensembles"]) == 1
        if entry.resampled != method or not (method == "bootstrap" or is_one_set):
            raise InputError(
                f"{path}: {entry.key} holds the {method} resamples of a fit, not measurements. To "
                f"fit a parameter of that fit, write {{result: {path.name}, key: NAME}}",
                ("key",),
            )


def _read(path: Path, groups: tuple[str, ...] = STORED_IN) -> Record:
    """Only some groups, as the null distribution may be far larger than all the rest."""
    import h5py

    arrays = {}

    def keep(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            is_text = h5py.check_string_dtype(node.dtype)
            arrays[node.name[1:]] = np.asarray(node.asstr()[...], str) if is_text else node[...]

    try:
        stream = path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot be read: {reason}. Run that fit first") from None
    with stream, h5py.File(stream, "r") as file:
        check_is_fit(file.attrs["kind"])
        for group in set(groups) & set(file):
            file[group].visititems(keep)
        summary, settings = (json.loads(file[name][()]) for name in ("summary", "input"))
    return Record("fit", summary, arrays, settings)


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (OSError, LookupError, ValueError, TypeError, RuntimeError):
        message = "it is no result of hpc_qpv, or is damaged. Name the .qpv.h5 file of a fit"
        raise InputError(message) from None


def _labels(estimates: Estimates, given: str) -> dict[str, str]:
    labels = [*(one.ensemble for one in estimates.influences), *estimates.untraced]
    if given != DEFAULT_ENSEMBLE and len(labels) > 1 and given not in labels:
        raise InputError(f"it has the ensembles {listing(labels)}, not one. Remove ensemble")
    renames = given != DEFAULT_ENSEMBLE and len(labels) == 1
    return {label: given if renames else label for label in labels}


def _index(estimates: Estimates, key: str) -> int:
    names = estimates.names
    # As in formulas, a[0] is a_0.
    name = key if key in names else "_".join(key.translate(str.maketrans("[,]", "   ")).split())
    if name not in names:
        raise InputError(
            f"it has no parameter or function {key}. {suggestion(key, names)}"
            f"It has: {listing(names)}"
        )
    index = names.index(name)
    if not np.isfinite(estimates.values[index] + estimates.linear_errors[index]):
        raise InputError(f"{key} is undefined at that fit's minimum. Take another quantity")
    if estimates.linear_errors[index] == 0:
        raise InputError(f"{key} was fixed, and has no error. Write its value into the formula")
    return index


def _nonlinear_notices(
    what: str, summary: dict[str, Any], name: str, linear: float
) -> list[Notice]:
    """Influences know neither a model's curvature nor the noise of a fit's own weights."""
    quantity = (summary["parameters"] | summary["functions"])[name]
    resampled = None if summary["errors"]["method"] == "gamma" else quantity["error"]
    likely = quantity.get("calibrated_error") or resampled or linear
    if 1 / NONLINEAR < likely / linear < NONLINEAR:
        is_estimated = not all(one.get("exact") for one in summary["ensembles"].values())
        is_inverted = is_estimated and KINDS[summary["covariance"]["kind"]].fully_correlated
        filling = summary["dof"] / summary["n_samples"]
        if not is_inverted or filling < NOISY_WEIGHTS:
            return []
        likely = linear / (1 - min(filling, 0.9))
    message = (
        f"{what} enters with its linearised error {linear:.2g}, but its error is nearer "
        f"{likely:.2g}. Errors and p-values here are off accordingly. Steady that fit with fewer "
        "points, fewer states or priors."
    )
    return [Notice("result_not_linear", message)]
