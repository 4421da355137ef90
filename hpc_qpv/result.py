"""What `run`, `fit`, `scan`, `energy_test` and `load` return."""

import copy
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

from hpc_qpv.core.diagnostics import InputError, quiet_numpy

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from hpc_qpv.core.record import Record
    from hpc_qpv.estimates.estimate import Estimate
    from hpc_qpv.estimates.gvars import Links


class Fields(Mapping[str, Any]):
    """A part of a summary, read as `p.bootstrap.value` or as `p["bootstrap"]["value"]`."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self._fields = fields

    def __getitem__(self, name: str) -> Any:
        return _wrapped(self._fields[name])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._fields:
            raise AttributeError(f"there is no field {name!r}, only {', '.join(self._fields)}")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]

    def __repr__(self) -> str:
        return repr(self._fields)


class Result(Fields):
    """The summary of an analysis, field for field as `--json` prints it, and its arrays.

    Fields are read as attributes or as keys: `result.p.recommended.value`, or
    `result["parameters"]["E0"]["error"]`. Printing it gives the summary that the command shows.
    The result of a fit or a scan can be data for another: `{"result": result, "key": "E0"}`.
    """

    def __init__(self, record: "Record") -> None:
        super().__init__(record.summary)
        self._record = record
        self._links: Links = {}

    @property
    def kind(self) -> str:
        """One of fit, scan, project, study and energy."""
        return self._record.kind

    @property
    def summary(self) -> dict[str, Any]:
        """A copy of all fields, as plain dicts and lists."""
        return copy.deepcopy(self._fields)

    @property
    def arrays(self) -> Mapping[str, "NDArray[Any]"]:
        """NumPy arrays by their paths in the output file, such as "null/q2" or "fit/covariance"."""
        return self._record.arrays

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the input with every default filled in. An array shows as its checksum."""
        return copy.deepcopy(self._record.settings)

    @property
    def quoted(self) -> Any:
        """The numbers to publish, of a fit or a scan. An earlier release stored none, so for its
        results they are computed here, and `summary` lacks them."""
        if "quoted" in self._fields or self.kind not in ("fit", "scan"):
            return self.__getattr__("quoted")
        from hpc_qpv.core.serialise import to_json

        with quiet_numpy():
            return Fields(to_json(self._estimate().quoted()))

    def step(self, name: str) -> "Result":
        """The result of one step of a project, with its arrays.

        Args:
            name: STEP, or STEP/ROW for a step with `for_each`.

        Raises:
            InputError: if there is no such step, or it failed or was skipped.
        """
        if name not in self._record.steps:
            names = ", ".join(self._record.steps) or "none"
            raise InputError(f"There is no result of a step {name}. There are: {names}.")
        step = Result(self._record.steps[name])
        step._links = self._links
        return step

    def to_gvar(self) -> dict[str, Any]:
        """The parameters and functions of a fit, or a scan's average, as `gvar.GVar`s.

        Returns:
            A dict by name, without any function that is undefined at the fit. Means and standard
            deviations are the `quoted` values and errors, and a fixed parameter has no width. The
            variables are correlated with the gvars that were priors or data of the fit, and with
            those of other results on the same ensembles. For the latter `hpc_qpv.to_gvar(a, b)`
            is more exact: it also counts the correlation between different configurations. A
            result of `nonlinear_fit` also has the prior's own keys, as arrays.

        Raises:
            InputError: if this is not the result of one fit, or of a scan with an average.
            ImportError: if gvar is not installed.
        """
        return to_gvar(self)[0]

    def to_pyerrors(self) -> dict[str, Any]:
        """The parameters and functions of a fit, or a scan's average, as `pyerrors.Obs`.

        Returns:
            A dict by name, without any function that is undefined at the fit. Each Obs holds every
            configuration's influence, so it is correlated with the Obs of other fits and with your
            own; call `gamma_method()` for its error. Chains that came from pyerrors keep their
            names, and others are named after the ensemble's label. Rows without configuration
            numbers count from 1 in each chain. The shares of priors, given errors and the choice
            of fit go along as covariance inputs. Fits of format 1 and scans of formats 1 and 2
            store no influences, so their Obs have only such an input.

        Raises:
            InputError: if this is not the result of one fit, or of a scan with an average; or if
                a chain has fewer than the 5 samples that pyerrors needs.
            ImportError: if pyerrors is not installed.
        """
        from hpc_qpv.estimates.obs import as_observables

        with quiet_numpy():
            return as_observables(self._estimate())

    def _estimate(self, name: str = "") -> "Estimate":
        from hpc_qpv.estimates.stored import estimate_of

        return estimate_of(self._record, name)

    def _with_gvars(self, given: Any) -> Self:
        """Remember the gvars in the input that made it, and in the results that this names."""
        if "gvar" in sys.modules and isinstance(given, Mapping):
            from hpc_qpv.estimates.gvars import links_of

            earlier = [one._links for one in _results_in(given.get("data"))]
            self._links = dict(ChainMap(links_of(given, self._record), *map(dict, earlier)))
            for name in self._record.steps:
                own = given.get("steps", {}).get(name.partition("/")[0], {})
                step = self.step(name)._with_gvars({**given.get("defaults", {}), **own})
                self._links = {**self._links, **step._links}
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A gvar loses its correlations in another process."""
        return vars(self) | {"_links": {}}

    def __repr__(self) -> str:
        from hpc_qpv.report.terminal import summary_text

        with quiet_numpy():
            return summary_text(self._record)

    def _repr_html_(self) -> str:
        from hpc_qpv.report.html import summary_html

        with quiet_numpy():
            return summary_html(self._record)


def to_gvar(*results: Result) -> list[dict[str, Any]]:
    """Several results as `gvar.GVar`s that are correlated with each other.

    Results with one ensemble label share their configurations, as under the data key `result`.
    Whatever had to be assumed of that comes as a Python warning.

    Args:
        results: Fits, scans with an average, or steps of a project.

    Returns:
        For each result, a dict as from `Result.to_gvar`.

    Raises:
        InputError: if one is no such result, or is too old to hold its correlation with another.
        ImportError: if gvar is not installed.
    """
    from hpc_qpv.estimates.gvars import as_gvars, by_prior_keys

    if not all(isinstance(one, Result) for one in results):
        raise InputError(
            "to_gvar takes results, each as an argument: to_gvar(first, second). For a step of a "
            "project, write result.step(NAME)."
        )
    with quiet_numpy():
        estimates = [one._estimate(f"result {place}") for place, one in enumerate(results, 1)]
        found = zip(as_gvars(estimates, [one._links for one in results]), results, strict=True)
        return [own | by_prior_keys(own, result._record.settings) for own, result in found]


def _results_in(value: Any) -> Iterator[Result]:
    if isinstance(value, Result):
        yield value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _results_in(item) if key == "result" or isinstance(item, Mapping) else ()
    elif isinstance(value, list | tuple):
        yield from (one for one in value if isinstance(one, Result))


def _wrapped(value: Any) -> Any:
    if isinstance(value, list):
        return [_wrapped(item) for item in value]
    return Fields(value) if isinstance(value, dict) else value
