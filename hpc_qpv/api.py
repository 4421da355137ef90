"""The functions that the package exports. They import their machinery only when called."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpc_qpv.parallel.world import Communicator
from hpc_qpv.result import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hpc_qpv.engine.project import Project
    from hpc_qpv.engine.step import Step

PathLike = str | os.PathLike[str]


def run(
    path_or_dict: PathLike | Mapping[str, Any],
    comm: Communicator = None,
    *,
    overwrite: bool = False,
    only: str | Sequence[str] = (),
) -> Result:
    """Fit and find the p-value, or run a project: what `hpc-qpv run` does.

    Args:
        path_or_dict: An input file, or a dict with the same keys. A dict writes a file only if it
            has the key `output`.
        comm: The MPI communicator whose ranks share the work; by default all ranks of the launch.
            Every rank makes the call, with the same input or with None on all but rank 0. For an
            analysis of its own on each rank, pass `MPI.COMM_SELF`.
        overwrite: Replace an existing output. Without it, an output of the same input is reused
            and extended, and any other is refused. A project redoes the steps that changed.
        only: Of a project, run only these steps and those that they need.

    Returns:
        The result, on every rank. A step of a project that fails raises no error: its `status`
        says so, and the verdict is withheld.

    Raises:
        InputError: The settings, the data or the output cannot be used.
        FitError: The fit failed, or too many of its replicas did.
        Stopped: A signal stopped the work. The same call resumes the work, if there is an output.
    """
    from hpc_qpv.engine.command import run_command

    def planned() -> "Step[Any, Any] | Project":
        from hpc_qpv.analyses.project import plan

        return plan(path_or_dict, only=[only] if isinstance(only, str) else only)

    record = run_command(planned, comm, overwrite=overwrite, given={"input": path_or_dict})
    return Result(record)._with_gvars(path_or_dict)


def scan(
    path_or_dict: PathLike | Mapping[str, Any],
    comm: Communicator = None,
    *,
    overwrite: bool = False,
) -> Result:
    """Repeat a fit over ranges, blocks, covariances or models: what `hpc-qpv scan` does.

    Args:
        path_or_dict: An input as for `run`. Its section `scan` says what varies; without one,
            `t_min` does.
        comm: The ranks that share the work, as for `run`.
        overwrite: Replace an existing output, as for `run`.

    Returns:
        The result, on every rank: the `quoted` numbers, the `averages`, and each fit in `points`.
    """
    from hpc_qpv.engine.command import run_command

    def planned() -> "Step[Any, Any] | Project":
        from hpc_qpv.analyses.project import plan
        from hpc_qpv.analyses.scan.step import ScanStep

        return plan(path_or_dict, single=ScanStep)

    record = run_command(planned, comm, overwrite=overwrite, given={"input": path_or_dict})
    return Result(record)._with_gvars(path_or_dict)


def fit(
    samples: "ArrayLike",
    model: str | Callable[..., Any],
    parameters: Mapping[str, Any] | None = None,
    *,
    range: tuple[int, int] | None = None,
    period: int | None = None,
    fold: str | None = None,
    covariance: str | Mapping[str, Any] = "correlated",
    block: int | str | None = None,
    replicas: int | str = 100_000,
    seed: int = 1,
    comm: Communicator = None,
    errors: str | Mapping[str, Any] | None = None,
    outer: int | None = None,
    ensemble: str | None = None,
) -> Result:
    """The short form of `run`, for one array of shape (configurations, times) and one model.

    It writes no file.

    Args:
        samples: One row for each configuration, in the order of the Markov chain.
        model: A formula in `t`, such as "A*exp(-m*t)"; a shorthand, such as "cosh"; or a Python
            function of `t` and the parameters.
        parameters: By name, a starting value, or a dict as under the input key `parameters`, for
            priors and bounds.
        range: The first and the last time that are fitted; by default all.
        period: The lattice's extent in time.
        fold: "even" or "odd", to average each time t with period − t.
        covariance: A kind of covariance, or a dict as under the input key `covariance`.
        block: The length of the blocks that are resampled, or "auto". By default it is 1, unless
            that is visibly too short for the autocorrelation; then one is chosen.
        replicas: The number of replicas, or "auto" for as many as the p-value's precision needs.
        seed: The seed of every random stream.
        comm: The ranks that share the work, as for `run`. All but rank 0 may pass None as
            `samples`, and their other arguments are then ignored.
        errors: The method of the errors: "bootstrap" (the default), "jackknife" or "gamma"; or a
            dict as under the input key `errors`.
        outer: The number of outer ensembles, which give the statistical error of p; 0 for none.
        ensemble: The label of the samples' ensemble. Results with one label are correlated.

    Returns:
        The result, on every rank, with `parameters`, `q2`, the p-values `p` and the `verdict`.
    """
    settings = {
        "data": {
            "data": {"samples": samples, "period": period, "fold": fold, "ensemble": ensemble}
        },
        "fit": {"data": {"model": model, "range": range}},
        "parameters": parameters,
        "covariance": covariance,
        "bootstrap": {"block": block, "replicas": replicas, "seed": seed, "outer": outer},
        "errors": errors,
    }
    return run(settings, comm)


def nonlinear_fit(
    data: Any = None,
    fcn: Callable[..., Any] | None = None,
    prior: Any = None,
    p0: Any = None,
    *,
    udata: Any = None,
    svdcut: float | None = None,
    functions: Mapping[str, Any] | None = None,
    ensemble: str | Mapping[Any, str] | None = None,
    chains: Sequence[int] | Mapping[Any, Sequence[int]] | None = None,
    block: int | str | Mapping[str, int] | None = None,
    replicas: int | str | None = None,
    seed: int | None = None,
    comm: Communicator = None,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """`lsqfit.nonlinear_fit`, with a true p-value. It needs gvar.

    Args:
        data: `(x, y)`, or `y` alone. `y` is an array of samples, with the configurations first;
            or an array of gvars; or a dict of either. `(x, means, covariance)` is taken too.
        fcn: `fcn(x, p)`, or `fcn(p)` without `x`. It returns an array or a dict, like `y`.
        prior: An array or a dict of gvars, which may be correlated. A key such as `log(a)` or
            `sqrt(a)` gives `a` that distribution, as do those of `gvar.BufferDict.uniform`.
        p0: Starting values, laid out like the prior. Without a prior they define the parameters.
        udata: In place of `data`: fit without the correlations. The p-value and the errors still
            allow for them.
        svdcut: Raise the eigenvalues of the correlation matrix to this fraction of the largest.
        functions: By name, functions of `p` to report with their errors.
        ensemble: The label of the samples' ensemble, or one for each key of `y`. Keys with one
            label share their configurations, and other labels are independent.
        chains: The lengths of the Markov chains that the samples are joined from, or those for
            each key of `y`. By default they are one chain.
        block: As for `fit`, or a length for each ensemble label.
        replicas: As for `fit`; by default 100,000.
        seed: As for `fit`.
        comm: The ranks that share the work, as for `run`. All but rank 0 may pass no data, and
            their other arguments are then ignored.
        overwrite: Replace an existing `output`, as for `run`.
        options: `outer`, and the input keys `errors`, `calibration`, `tail`, `gamma`, `bin`,
            `bootstrap`, `covariance`, `tracing` and `output`. Arguments that steer lsqfit's
            minimiser, such as `tol`, get a warning; any that would change its result is refused.

    Returns:
        The result, on every rank. It also has lsqfit's `pmean`, `psdev`, `cov`, `chi2`, `logGBF`
        and `format()`. `Q` is the recommended p-value. `p` holds the parameters as gvars, laid out
        like the prior, and still has the p-values as attributes, such as `p.recommended`.
    """
    from hpc_qpv.engine.command import run_command
    from hpc_qpv.lsqfit_style.result import LsqfitResult
    from hpc_qpv.lsqfit_style.settings import settings_of

    arguments = {
        **{"data": data, "udata": udata, "fcn": fcn, "prior": prior, "p0": p0, "svdcut": svdcut},
        **{"functions": functions, "ensemble": ensemble, "chains": chains, "block": block},
        **{"replicas": replicas, "seed": seed, **options},
    }
    settings: dict[str, Any] = {}

    def plan() -> "Step[Any, Any]":
        from hpc_qpv.analyses.fit.step import FitStep
        from hpc_qpv.config.source import Source

        with Source().locate():
            settings.update(settings_of(arguments))
        return FitStep.of(settings)

    given = {} if data is None and udata is None else arguments
    record = run_command(plan, comm, overwrite=overwrite, given=given)
    # Only rank 0 planned, and every rank has gvars of its own.
    return LsqfitResult(record)._with_gvars(settings or (given and settings_of(arguments)))


def energy_test(
    a: "PathLike | ArrayLike",
    b: "PathLike | ArrayLike",
    *,
    kernel: str = "gaussian",
    delta: float = 0.5,
    resampling: str = "bootstrap",
    replicas: int = 10_000,
    tail: int | None = None,
    features: int | None = None,
    subsample: int | None = None,
    seed: int = 1,
    output: PathLike | None = None,
    overwrite: bool = False,
    comm: Communicator = None,
) -> Result:
    """Test whether two samples, with one event to a row, share a distribution.

    Args:
        a: The first sample: an array, or the path of a table.
        b: The second, with the same columns.
        kernel: "gaussian", "distance" or "logarithmic".
        delta: The kernel's length, in the units of the events.
        resampling: "bootstrap" or "permutation".
        replicas: The number of resamples for the null distribution.
        tail: Measure a small p-value by the biased bootstrap: a number of steps, or True.
        features: Approximate the Gaussian kernel by this many random frequencies.
        subsample: Approximate the null by scaling that of samples of this many events.
        seed: The seed of every random stream.
        output: The file to write, which lets a stopped test resume; by default none.
        overwrite: Replace an existing output, as for `run`.
        comm: The ranks that share the work, as for `run`. All but rank 0 may pass None as `a`
            and `b`.

    Returns:
        The result, on every rank, with the `statistic` and the p-values `p`.
    """
    from hpc_qpv.engine.command import run_command

    chosen: dict[str, Any] = {
        **{"kernel": kernel, "delta": delta, "resampling": resampling, "replicas": replicas},
        **{"tail": tail, "features": features, "subsample": subsample, "seed": seed},
    }

    def plan() -> "Step[Any, Any]":
        from hpc_qpv.analyses.energy.options import EnergyOptions
        from hpc_qpv.analyses.energy.step import EnergyStep

        path = None if output is None else Path(output).expanduser()
        return EnergyStep.of(a, b, EnergyOptions(**chosen), path)

    given = {"a": a, "b": b, "output": output, **chosen}
    return Result(run_command(plan, comm, overwrite=overwrite, given=given))


def load(path: PathLike) -> Result:
    """Open the output file of any command.

    Args:
        path: A result of `run`, `scan`, `study` or `energy`, from this release or an earlier one;
            or the folder of a project.

    Returns:
        The result as it was stored.
    """
    from hpc_qpv.store.folder import read_result

    return Result(read_result(Path(path).expanduser()))
