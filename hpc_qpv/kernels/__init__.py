"""Picks the build of the compiled kernels (cython_kernels/) that suits this CPU."""

import importlib
import os
from functools import cache
from importlib.util import find_spec
from types import ModuleType

from hpc_qpv.core.diagnostics import InputError

VARIANT_VARIABLE = "HPC_QPV_SIMD"


def supported_variants() -> list[str]:
    """The variants that this CPU can run and the compiler could build, fastest first."""
    runnable = _import("fit", "portable").supported_variants()
    return [variant for variant in runnable if find_spec(f"{__name__}._fit_{variant}")]


def chosen_variant() -> str:
    supported = supported_variants()
    variant = os.environ.get(VARIANT_VARIABLE) or supported[0]
    if variant not in supported:
        raise InputError(
            f"{VARIANT_VARIABLE}={variant} cannot run on this CPU. "
            f"Unset it, or choose from {', '.join(supported)}."
        )
    return variant


def load(name: str) -> ModuleType:
    """The module compiled from cython_kernels/NAME.pyx."""
    return _load(name, os.environ.get(VARIANT_VARIABLE))


@cache
def _load(name: str, _asked: str | None) -> ModuleType:
    return _import(name, chosen_variant())


def _import(name: str, variant: str) -> ModuleType:
    try:
        return importlib.import_module(f"{__name__}._{name}_{variant}")
    except ModuleNotFoundError:
        raise InputError(
            f"The kernels are not compiled in {__path__[0]}. If that is a source checkout, it "
            "hides the installed package: run from another folder, use the `hpc-qpv` command, "
            "or compile in place with `pip install -e .`."
        ) from None
