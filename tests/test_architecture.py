"""Imports follow the direction of the data, and the public surface stays as released."""

import ast
from pathlib import Path

import pytest

import hpc_qpv

PACKAGE = Path(hpc_qpv.__file__).parent
LAYERS = [
    *("core", "kernels", "parallel", "store", "config", "releases", "model", "data"),
    *("autocorrelation", "estimates", "derived", "problem", "fitting", "tails", "pvalues", "toys"),
    *(
        "engine",
        "analyses",
        "report",
        "result",
        "lsqfit_style",
        "api",
        "cli",
        "__main__",
        "__init__",
    ),
]


def imports():
    """Pairs of a layer and a module that it imports, lazily or not."""
    for file in PACKAGE.rglob("*.py"):
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((layer, f"{node.module}.{alias.name}") for alias in node.names)


def test_no_layer_imports_a_later_one():
    upward = {
        (layer, module)
        for layer, module in imports()
        if module.startswith("hpc_qpv.")
        and LAYERS.index(module.split(".")[1]) > LAYERS.index(layer)
    }
    assert not upward


@pytest.mark.parametrize(("library", "owner"), [("mpi4py", "parallel"), ("matplotlib", "report")])
def test_a_library_has_one_owner(library, owner):
    assert {layer for layer, module in imports() if module.startswith(library)} == {owner}


def test_no_statistics_code_knows_of_ranks():
    knowing = {layer for layer, module in imports() if module.startswith("hpc_qpv.parallel")}
    assert knowing <= {"parallel", "store", "engine", "api", "cli"}


def test_the_public_names():
    assert set(hpc_qpv.__all__) == {
        *("run", "fit", "scan", "energy_test", "load", "nonlinear_fit", "to_gvar", "Result"),
        *("QpvError", "InputError", "FitError", "Stopped"),
    }
