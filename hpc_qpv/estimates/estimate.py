"""What one step hands the next: its results, as linear functions of all that went into them.

Value plus influence behaves like a measurement on each configuration, so a later fit keeps the
correlations and the autocorrelation. This is also what pyerrors holds (arXiv:2209.14371).
"""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import Arrays
from hpc_qpv.core.quoted import Quoted
from hpc_qpv.core.serialise import from_json, to_json
from hpc_qpv.data.correlator import Correlator, NoiseSource
from hpc_qpv.estimates.exact import fewest_effects, root_of_any

GROUP = "influence"
"""The HDF5 group that holds the estimate in a result file."""

NEGLIGIBLE = 1e-10
"""A share of a variance that is left over from rounding."""

_TITLES = {
    "values": "values",
    "priors": "priors",
    "choice": "choice of fit",
    "samples": "statistics",
    "untraced": "statistics",
}


@dataclass(frozen=True)
class Estimate:
    """The last axis of each array runs over the quantities."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats
    """The covariance by the step's method of errors, which influences and noise approximate."""

    influences: tuple[Correlator, ...] = ()
    """For each ensemble, the effect of each configuration. Their mean is zero."""

    noise: Mapping[str, Floats] = field(default_factory=dict)
    """Fluctuations that belong to no configuration, as the effects of sets of unit normal numbers.
    Two results that name the same set are correlated by it. The names are checksums, and hold no
    path."""

    sources: Mapping[str, NoiseSource] = field(default_factory=dict)
    """The source of each set in `noise`."""

    blocks: Mapping[str, int] = field(default_factory=dict)
    """For each ensemble, the configurations in one resampled block."""

    objections: tuple[Notice, ...] = ()
    """The warnings that any result made from this one must carry."""

    untraced: Mapping[str, int] = field(default_factory=dict)
    """The size of each ensemble of an older result that stores no influences."""

    dropped: int = 0
    """The most rows of an ensemble that were left out to fill bins and blocks."""

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def effects(self) -> Iterator[tuple[str, Floats]]:
        """Each source of error, with the effects of its independent unit fluctuations."""
        for one in self.influences:
            yield one.ensemble, block_effects(one, self.blocks[one.ensemble])
        for key, effects in self.noise.items():
            source = self.sources[key]
            if source.rows and not source.step_digest:
                groups = np.array([_group_of_prior(row) for row in source.rows])
                yield from ((own, effects[groups == own]) for own in dict.fromkeys(groups.tolist()))
            else:
                yield _title(source), effects

    def linear_errors(self) -> Floats:
        """What the influences and the noise add up to."""
        return np.sqrt(sum(self._variances().values(), np.zeros(len(self.names))))

    def quoted(self, errors: Sequence[float] | None = None) -> dict[str, Quoted]:
        """The budget is that of the influences and the noise, scaled to the errors."""
        variances = self._variances()
        choices = {_title(one) for one in self.sources.values() if one.kind == "choice"}
        variances = _without_filling(variances, choices)
        shares = np.reshape(list(variances.values()), (len(variances), len(self.names))).T
        errors = self.errors.tolist() if errors is None else errors
        columns = zip(self.values.tolist(), errors, shares.tolist(), strict=True)
        return {
            name: Quoted.from_shares(value, error, dict(zip(variances, own, strict=True)), choices)
            for name, (value, error, own) in zip(self.names, columns, strict=True)
        }

    def _variances(self) -> dict[str, Floats]:
        variances: dict[str, Floats] = defaultdict(lambda: np.zeros(len(self.names)))
        with np.errstate(all="ignore"):
            for source, effects in self.effects():
                variances[source] += np.sum(effects**2, axis=0)
        return variances

    def only(self, name: str) -> Self:
        """One quantity, with only the ensembles and the noise that it depends on."""
        own = self._with_columns([self.names.index(name)])
        noise = {key: effects for key, effects in own.noise.items() if effects.any()}
        return replace(
            own,
            influences=tuple(one for one in own.influences if one.samples.any()),
            noise=noise,
            sources={key: self.sources[key] for key in noise},
        )

    def with_defined_only(self) -> Self:
        """Without the functions that have no value, or no slope and no error, at the minimum."""
        linear = self.linear_errors()
        is_defined = np.isfinite(self.values + linear) & ((linear > 0) | np.isfinite(self.errors))
        return self._with_columns(np.flatnonzero(is_defined).tolist())

    def _with_columns(self, columns: list[int]) -> Self:
        return replace(
            self,
            names=tuple(self.names[column] for column in columns),
            values=self.values[columns],
            covariance=self.covariance[np.ix_(columns, columns)],
            influences=tuple(replace(x, samples=x.samples[:, columns]) for x in self.influences),
            noise={key: effects[:, columns] for key, effects in self.noise.items()},
        )

    def widened(self, factors: Floats | float) -> Self:
        """Multiply each quantity's influences and noise by its factor. A factor 0 removes NaN."""

        def times(effects: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.where(np.equal(factors, 0), 0.0, effects * factors)

        return replace(
            self,
            influences=tuple(replace(one, samples=times(one.samples)) for one in self.influences),
            noise={key: times(effects) for key, effects in self.noise.items()},
        )

    def times(self, scale: float) -> Self:
        """The estimate multiplied by a constant."""
        covariance = scale**2 * self.covariance
        return replace(self.widened(scale), values=scale * self.values, covariance=covariance)

    def with_noise(self, effects: Floats, source: NoiseSource) -> Self:
        """Add a set of normal numbers that belongs to this result alone."""
        if not effects.any():
            return self
        effects = fewest_effects(effects)
        key = noise_name(source.kind, source.name, checksum(self.values, effects))
        return replace(
            self, noise={**self.noise, key: effects}, sources={**self.sources, key: source}
        )

    def filled_to(self, errors: Floats) -> Self:
        """Add independent noise until the influences and the noise add up to these errors.

        It is shared out among the ensembles and given values, with their names and correlations.
        """
        named = {one.ensemble for one in self.influences}
        named |= {one.name for one in self.sources.values() if one.name}
        shapes: dict[str, list[Floats]] = defaultdict(list)
        with np.errstate(all="ignore"):
            lacking = errors**2 - self.linear_errors() ** 2
            lacking = np.sqrt(np.where(lacking > NEGLIGIBLE * errors**2, lacking, 0.0))
            if not lacking.any():
                return self
            for source, effects in self.effects():
                shapes[source] += [effects] if source in named else []
            stacked = {source: np.concatenate(own) for source, own in shapes.items() if own}
            sizes = np.sqrt(sum((np.sum(x**2, axis=0) for x in stacked.values()), 0 * lacking))
            factors = np.where(sizes > 0, lacking / sizes, 0.0)
        parts = {source: np.nan_to_num(effects) * factors for source, effects in stacked.items()}
        # Quantities that depend on none of these sources are correlated only with each other.
        rest = root_of_any(with_errors(self.linear_covariance(), np.where(sizes > 0, 0.0, lacking)))
        filled = self.with_noise(rest, samples_source(one.ensemble for one in self.influences))
        for source, effects in parts.items():
            filled = filled.with_noise(effects, NoiseSource("samples", name=source))
        return filled

    def linear_covariance(self) -> Floats:
        with np.errstate(all="ignore"):
            parts = (effects.T @ effects for _, effects in self.effects())
            return sum(parts, np.zeros((len(self.names),) * 2))

    def from_step(self, step: str) -> Self:
        """The estimate for later steps: noise that arose in this step is labelled with its name."""
        digest = checksum(self.values, *(one.samples for one in self.influences))[:12]
        sources = {
            key: one if one.step_digest else replace(one, step=step, step_digest=digest)
            for key, one in self.sources.items()
        }
        return replace(self, sources=sources)

    def arrays(self) -> Arrays:
        """The arrays to store in a record. The objections are stored in its summary."""
        sources = [json.dumps(to_json(self.sources[key])) for key in self.noise]
        arrays = {
            "names": np.array(self.names, dtype=str),
            "values": self.values,
            "covariance": self.covariance,
            "linear_errors": self.linear_errors(),
            "ensembles": np.array([one.ensemble for one in self.influences], dtype=str),
            "blocks": np.array([self.blocks[one.ensemble] for one in self.influences], dtype=int),
            "dropped": np.array(self.dropped),
            "noise/names": np.array(list(self.noise), dtype=str),
            "noise/sources": np.array(sources, dtype=str),
        }
        arrays |= {f"noise/{index}": own for index, own in enumerate(self.noise.values())}
        for index, one in enumerate(self.influences):
            arrays |= {
                f"{index}/samples": one.samples,
                f"{index}/chains": np.array(one.chains),
                f"{index}/chain_names": np.array(one.chain_names, dtype=str),
                f"{index}/configurations": one.configurations,
                f"{index}/chain_starts": np.array(one.chain_starts, dtype=int),
                f"{index}/ensemble_in_file": np.array([one.ensemble_in_file], dtype=str),
                f"{index}/numbered": np.array(one.numbered),
                f"{index}/exact": np.array(one.exact),
                f"{index}/lattice": np.array(one.lattice or (), dtype=int),
            }
        return {f"{GROUP}/{path}": array for path, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Format 2 has no `blocks`, `dropped` and `sources`; see stored.py."""

        def listed(path: str) -> Any:
            return arrays.get(f"{GROUP}/{path}", np.array([])).tolist()

        ensembles, keys = listed("ensembles"), listed("noise/names")
        sources = [from_json(NoiseSource, json.loads(text)) for text in listed("noise/sources")]
        influences = [
            Correlator(
                samples=arrays[f"{GROUP}/{index}/samples"],
                times=np.arange(len(listed("names"))),
                chains=tuple(listed(f"{index}/chains")),
                configurations=arrays[f"{GROUP}/{index}/configurations"],
                origin="an earlier fit",
                ensemble=ensemble,
                lattice=tuple(listed(f"{index}/lattice")) or None,
                chain_names=tuple(listed(f"{index}/chain_names")),
                chain_starts=tuple(listed(f"{index}/chain_starts")),
                ensemble_in_file="".join(listed(f"{index}/ensemble_in_file")),
                numbered=bool(listed(f"{index}/numbered")),
                exact=bool(listed(f"{index}/exact")),
            )
            for index, ensemble in enumerate(ensembles)
        ]
        return cls(
            names=tuple(listed("names")),
            values=arrays[f"{GROUP}/values"],
            covariance=arrays[f"{GROUP}/covariance"],
            influences=tuple(influences),
            noise={key: arrays[f"{GROUP}/noise/{index}"] for index, key in enumerate(keys)},
            sources=dict(zip(keys, sources, strict=False)),
            blocks=dict(zip(ensembles, listed("blocks"), strict=False)),
            dropped=listed("dropped") or 0,
        )


def noise_name(kind: str, *identifying: Any) -> str:
    """A name that is equal for the same noise in any fit. `identifying` must be JSON."""
    return f"{kind} {hashlib.sha256(json.dumps(identifying).encode()).hexdigest()[:12]}"


def plain_key(key: str) -> str:
    """As in formulas, a[0] is a_0."""
    return "_".join(key.translate(str.maketrans("[,]", "   ")).split())


def samples_source(ensembles: Iterable[str]) -> NoiseSource:
    labels = list(ensembles)
    return NoiseSource("samples", name=labels[0] if len(labels) == 1 else "")


def block_effects(influence: Correlator, block: int) -> Floats:
    """The effect of each block on the mean, so that their squares add up to its variance."""
    ends = np.cumsum(influence.chains)
    runs = zip(ends - influence.chains, ends, strict=True)
    starts = np.concatenate([np.arange(first, end, block) for first, end in runs])
    sums = np.add.reduceat(influence.samples, starts) if block > 1 else influence.samples
    return np.asarray(sums * (np.sqrt(len(sums) / max(len(sums) - 1, 1)) / ends[-1]))


def with_errors(covariance: Floats, errors: Floats) -> Floats:
    """The same correlations with other errors. A quantity with no variance has none."""
    with np.errstate(all="ignore"):
        widths = np.sqrt(np.diag(covariance))
        correlation = np.nan_to_num(covariance / np.outer(widths, widths), posinf=0, neginf=0)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation * np.outer(errors, errors))


def _without_filling(variances: dict[str, Floats], choices: set[str]) -> dict[str, Floats]:
    """What `filled_to` added in this step has no source, so the statistical sources share it."""
    title = _title(samples_source(()))
    statistical = [source for source in variances if source not in (title, *choices)]
    if title not in variances or not statistical:
        return variances
    with np.errstate(all="ignore"):
        known = np.sum([variances[source] for source in statistical], axis=0)
        factor = np.where(known > 0, 1 + variances[title] / known, 1.0)
        scaled = {source: factor * variances[source] for source in statistical}
    return variances | scaled | {title: np.where(known > 0, 0.0, variances[title])}


def _title(source: NoiseSource) -> str:
    if source.name:
        return source.name
    what = _TITLES[source.kind]
    if source.rows and not any(row.isidentifier() for row in source.rows):
        what = "errors in x"
    return f"{what} in {source.step}" if source.step else what


def _group_of_prior(parameter: str) -> str:
    """The parameters of a tower or an array, such as dE1 and dE2, make one group."""
    if not parameter.isidentifier():
        return "errors in x"
    return f"priors on {re.sub(r'(?<=.)(_?[0-9]+)+$', '', parameter)}"
