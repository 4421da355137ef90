"""Estimates as the variables of gvar, which is optional.

Each configuration and each normal number of the noise is a primary gvar of unit width, made once in
a process. A result is its linear combination of them, so results are correlated across calls. Where
the user gave a gvar as a prior or as data, that gvar stands for the noise.
"""

import sys
import warnings
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.config.gvar_priors import gvars_by_parameter
from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.record import Record
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.estimates.estimate import GROUP, Estimate, block_effects, plain_key, with_errors
from hpc_qpv.estimates.exact import root_of_any
from hpc_qpv.estimates.obs import optional_library
from hpc_qpv.estimates.pairing import Datum, Pool, pool_influences
from hpc_qpv.estimates.values import assumed_correlations

GVars = NDArray[np.object_]

Links = Mapping[str, Mapping[int, Any]]
"""For sets of normal numbers, the user's gvars that stand for some of their rows."""

RESOLVED = 1e-9
"""A smaller eigenvalue of a correlation matrix is lost in rounding."""

SUMMED_AT_ONCE = 256

SIGNIFICANT = 3.5
REMEMBERED = 100
"""The number of earlier calls whose unlabelled ensembles a new one is compared with."""


class _Primaries:
    """The unit gvars that have been made so far."""

    def __init__(self, gvar: Any) -> None:
        self._gvar = gvar
        self._made: dict[Hashable, dict[int, Any]] = defaultdict(dict)
        self.by_ensemble: dict[str, dict[int, Any]] = defaultdict(dict)
        """The gvars of configurations, by ensemble label and configuration id."""
        self._unlabelled: deque[tuple[str, Floats]] = deque(maxlen=REMEMBERED)

    def of(self, family: Hashable, numbers: Iterable[int]) -> list[Any]:
        made, numbers = self._made[family], list(numbers)
        if new := [number for number in numbers if number not in made]:
            made |= zip(new, self._gvar.gvar(np.zeros(len(new)), np.ones(len(new))), strict=True)
        return [made[number] for number in numbers]

    def of_rows(self, influence: Correlator) -> list[Any]:
        label = influence.ensemble
        label = self._label_for(influence.samples) if label == DEFAULT_ENSEMBLE else label
        names = [name.rpartition("|")[2] for name in influence.chain_names]
        numbers = np.split(influence.numbers_in_chain, np.cumsum(influence.chains)[:-1])
        keys = names if len(set(names)) == len(numbers) > 1 else range(len(numbers))
        units = [
            unit
            for key, own in zip(keys, numbers, strict=True)
            for unit in self.of((label, key), own.tolist())
        ]
        self.by_ensemble[influence.ensemble] |= {id(unit): unit for unit in units}
        return units

    def _label_for(self, samples: Floats) -> str:
        """Results without a label share configurations only if their influences clearly show it.

        Otherwise a loop over unlabelled ensembles would correlate them all by chance.
        """
        sizes = np.linalg.norm(samples, axis=0)
        ours = samples / np.where(sizes > 0, sizes, 1.0)
        label, best = checksum(samples), SIGNIFICANT
        for earlier, theirs in self._unlabelled:
            rows = min(len(ours), len(theirs))
            pull = np.abs(ours[:rows].T @ theirs[:rows]).max(initial=0) * np.sqrt(rows)
            label, best = (earlier, pull) if pull > best else (label, best)
        self._unlabelled.append((label, ours))
        return label


@cache
def _primaries(gvar: Any, _factory: Any) -> _Primaries:
    """After gvar.switch_gvar there is another factory, whose variables do not mix with the old."""
    return _Primaries(gvar)


def come_from(variables: Sequence[Any], ensemble: str) -> bool:
    """Whether some gvars derive from a result on an ensemble with this label."""
    gvar = optional_library("gvar")
    units = list(_primaries(gvar, gvar.gvar).by_ensemble[ensemble].values())
    return bool(units and len(variables)) and not gvar.uncorrelated(variables, units)


def as_gvars(estimates: Sequence[Estimate], links: Sequence[Links]) -> list[dict[str, Any]]:
    """Each estimate has its own `links`."""
    gvar = optional_library("gvar")
    primaries = _primaries(gvar, gvar.gvar)
    estimates = [one.with_defined_only() for one in estimates]
    numbers = [Datum(f"result {i + 1}", i, one) for i, one in enumerate(estimates)]
    pools, notices = pool_influences(numbers, {})
    for notice in [*notices, *assumed_correlations(numbers)] if len(numbers) > 1 else ():
        warnings.warn(notice.message, stacklevel=3)
    parts: list[list[tuple[Floats, list[Any]]]] = [[] for _ in estimates]
    for pool in pools:
        influence = _with_autocorrelation(pool)
        units = primaries.of_rows(influence)
        edges = np.cumsum([len(number.estimate.names) for number, _ in pool.members])[:-1]
        columns = np.split(block_effects(influence, 1), edges, axis=1)
        for (number, _), effects in zip(pool.members, columns, strict=True):
            parts[number.t].append((effects, units))
    for estimate, own, linked in zip(estimates, parts, links, strict=True):
        for key, effects in estimate.noise.items():
            units = primaries.of(key, range(len(effects)))
            own.append((effects, [linked.get(key, {}).get(*row) for row in enumerate(units)]))
    return [_variables(gvar, primaries, *pair) for pair in zip(estimates, parts, strict=True)]


def _with_autocorrelation(pool: Pool) -> Correlator:
    """All influences side by side, mixed so that independent rows give the blocks' covariance."""
    influence = replace(
        pool.layout, samples=np.hstack([pool.spread(one) for _, one in pool.members])
    )
    if pool.block == 1:
        return influence
    single, blocked = block_effects(influence, 1), block_effects(influence, pool.block)
    mixing, _ = _least_mixing(single.T @ single, blocked.T @ blocked)
    return replace(influence, samples=influence.samples @ mixing)


def _variables(
    gvar: Any, primaries: _Primaries, estimate: Estimate, parts: Sequence[tuple[Floats, list[Any]]]
) -> dict[str, Any]:
    """gvars with the estimate's own covariance, which the linear one only approximates."""
    kept = np.flatnonzero(np.isfinite(estimate.errors))
    if not len(kept):
        return {}
    units = [unit for _, own in parts for unit in own] or primaries.of("none", [0])
    effects = np.concatenate([own for own, _ in parts] or [np.zeros((1, len(estimate.names)))])
    linear = _combined(gvar, effects[:, kept], units)
    covariance = with_errors(estimate.covariance[np.ix_(kept, kept)], estimate.errors[kept])
    mixing, rest = _least_mixing(gvar.evalcov(linear), covariance)
    own = primaries.of(checksum(estimate.values[kept], covariance), range(len(rest)))
    variables = estimate.values[kept] + _combined(gvar, np.vstack([mixing, rest]), [*linear, *own])
    return {estimate.names[index]: one for index, one in zip(kept, variables, strict=True)}


def _combined(gvar: Any, effects: Floats, variables: Sequence[Any]) -> GVars:
    """Σᵢ variablesᵢ × effectsᵢⱼ for each j."""
    listed = np.array(variables, dtype=object)

    def total(weights: Floats, terms: GVars) -> Any:
        # Each addition copies the sum so far, so one long sum would be quadratic in its terms.
        if len(terms) <= SUMMED_AT_ONCE:
            return gvar.wsum_gvar(weights, terms)
        half = len(terms) // 2
        return total(weights[:half], terms[:half]) + total(weights[half:], terms[half:])

    return np.array([total(np.array(column), listed) for column in effects.T])


def _least_mixing(given: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """M and R such that x M + z R has the `wanted` covariance, and is as near to x as can be.

    x has the `given` covariance. The new unit numbers z supply the directions that it lacks. This
    is the orthogonal Procrustes problem for the roots of the two correlation matrices.
    """
    widths, errors = np.sqrt(np.diag(given)), np.sqrt(np.diag(wanted))
    values, vectors = np.linalg.eigh(with_errors(given, np.sign(widths)))
    has = values > RESOLVED
    modes, roots = vectors[:, has], np.sqrt(values[has])
    target = root_of_any(with_errors(wanted, np.sign(errors)))
    left, _, right = np.linalg.svd((modes * roots) @ modes.T @ target)
    effects = left @ right @ target * errors
    whitener = (modes / roots) @ modes.T / np.where(widths > 0, widths, 1.0)[:, None]
    return whitener @ effects, vectors[:, ~has].T @ effects


def links_of(given: Any, record: Record) -> dict[str, Mapping[int, Any]]:
    """The gvars among the priors and the `values` of an input, by the noise that they became."""
    gvar = sys.modules.get("gvar")  # a user who has gvars has imported it
    if gvar is None or not isinstance(given, Mapping) or f"{GROUP}/names" not in record.arrays:
        return {}
    priors = {plain_key(name): x for name, x in gvars_by_parameter(given.get("parameters")).items()}
    entries = {k: v for k, v in (given.get("data") or {}).items() if isinstance(v, Mapping)}
    links: dict[str, Mapping[int, Any]] = {}
    for key, source in Estimate.from_arrays(record.arrays).sources.items():
        if source.step_digest:
            continue
        if rows := [row for row, name in enumerate(source.rows) if name in priors]:
            variables = [priors[source.rows[row]] for row in rows]
            # Each row is a prior given those before it; see problem/priors.py.
            root = np.linalg.cholesky(gvar.evalcorr(variables)).T
            links[key] = dict(zip(rows, _units(gvar, variables, root), strict=True))
        elif source.kind == "values":
            variables = np.ravel(entries.get(source.name, {}).get("values", 0)).tolist()
            if all(isinstance(one, gvar.GVar) for one in variables):
                root = root_of_any(gvar.evalcorr(variables))
                links[key] = dict(enumerate(_units(gvar, variables, root)))
    return links


def _units(gvar: Any, variables: Sequence[Any], root: Floats) -> GVars:
    """The unit gvars that have the effects `root` on the variables, in units of their widths."""
    pulls = [(one - one.mean) / one.sdev for one in variables]
    return _combined(gvar, np.linalg.pinv(root).astype(float), pulls)


def description_of(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """What `nonlinear_fit` stored of its parameters; empty for any other result."""
    models = (entry.get("model") for entry in settings.get("fit", {}).values())
    return next((one for one in models if isinstance(one, Mapping) and "keys" in one), {})


def by_prior_keys(
    gvars: Mapping[str, Any], settings: Mapping[str, Any], only_fitted: bool = False
) -> dict[Any, Any]:
    """Arrays of the prior's shapes. Unless `only_fitted`, also a for f(a), and the functions."""
    found = {}
    for one in description_of(settings).get("keys", ()):
        if (one["fitted"] or not only_fitted) and all(name in gvars for name in one["names"]):
            array = np.array([gvars[name] for name in one["names"]], dtype=object)
            array = np.log(array) if one["log"] else array
            found[_key(one["key"])] = array.reshape(one["shape"])[()]
    return found


def _key(stored: Any) -> Any:
    return tuple(map(_key, stored)) if isinstance(stored, list) else stored
