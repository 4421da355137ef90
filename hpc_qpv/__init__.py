"""Bootstrap p-values for fits to Monte Carlo data."""

from hpc_qpv.api import energy_test, fit, load, run
from hpc_qpv.diagnostics import FitError, InputError, QpvError, Stopped
from hpc_qpv.result import Result
from hpc_qpv.version import VERSION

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
    "run",
]
