"""Bootstrap p-values for fits to Monte Carlo data."""

from hpc_qpv.api import energy_test, fit, load, nonlinear_fit, run, scan
from hpc_qpv.core.diagnostics import FitError, InputError, QpvError, Stopped
from hpc_qpv.core.version import VERSION
from hpc_qpv.result import Result, to_gvar

__version__ = VERSION
__all__ = [
    "FitError",
    "InputError",
    "QpvError",
    "Result",
    "Stopped",
    "energy_test",
    "fit",
    "load",
    "nonlinear_fit",
    "run",
    "scan",
    "to_gvar",
]
