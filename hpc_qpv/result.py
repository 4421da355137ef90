"""What `run`, `fit`, `scan`, `energy_test` and `load` return."""

import copy
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from hpc_qpv.core.record import Record
    from hpc_qpv.estimates.estimate import Estimate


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
    The result of a fit can be data for another: `{"result": result, "key": "E0"}`.
    """

    def __init__(self, record: "Record") -> None:
        super().__init__(record.summary)
        self._record = record

    @property
    def kind(self) -> str:
        """One of fit, scan, study and energy."""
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

    def to_gvar(self) -> dict[str, Any]:
        """The parameters and functions of a fit as correlated `gvar.GVar`s.

        Returns:
            A dict by name, without any function that is undefined at the fit. Means and standard
            deviations are the summary's `value` and `error`, and a fixed parameter has no width.
            Each call makes new variables, which are independent of those of any other call. To
            keep the correlations between fits, use `to_pyerrors` or a data entry `result`.

        Raises:
            InputError: if this is not the result of one fit.
            ImportError: if gvar is not installed.
        """
        from hpc_qpv.estimates.export import as_gvars

        return as_gvars(self._estimates())

    def to_pyerrors(self) -> dict[str, Any]:
        """The parameters and functions of a fit as `pyerrors.Obs`.

        Returns:
            A dict by name, without any function that is undefined at the fit. Each Obs holds every
            configuration's linear influence, so it is correlated with the Obs of other fits and
            with your own; call `gamma_method()` for its error. Chains keep the names and the
            configuration numbers of their files. Otherwise they are named after the ensemble's
            label, and rows count from 1 through all chains. The shares of priors and of given
            errors go along as covariance inputs. A result of format 1 stores no influences, so
            its Obs have only such an input, and are correlated only with one another.

        Raises:
            InputError: if this is not the result of one fit.
            ImportError: if pyerrors is not installed.
        """
        from hpc_qpv.estimates.export import as_observables

        return as_observables(self._estimates())

    def _estimates(self) -> "Estimate":
        from hpc_qpv.estimates.stored import estimate_of

        return estimate_of(self._record)

    def __repr__(self) -> str:
        from hpc_qpv.report.terminal import summary_text

        return summary_text(self._record)

    def _repr_html_(self) -> str:
        from hpc_qpv.report.html import summary_html

        return summary_html(self._record)


def _wrapped(value: Any) -> Any:
    if isinstance(value, list):
        return [_wrapped(item) for item in value]
    return Fields(value) if isinstance(value, dict) else value
