"""The reference of commands and toy generators, from their parsers and classes."""

import importlib
from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import fields

from docs.tools.markdown import prose, table
from hpc_qpv.cli import BROKEN_PIPE, COMMANDS, INTERRUPTED
from hpc_qpv.core.diagnostics import FitError, InputError, QpvError, Stalled, Stopped
from hpc_qpv.toys.catalogue import GENERATORS

VARIABLES = {
    "`HPC_QPV_DEBUG=1`": "Show the traceback of an unexpected error.",
    "`HPC_QPV_HDF5=serial`": "Rank 0 writes the output, even with parallel HDF5.",
    "`HPC_QPV_MPI=off`": "Work alone, whatever launched the process. `on` trusts the launcher.",
    "`HPC_QPV_SIMD=avx2`": "Use this variant of the kernels: `avx512`, `avx2` or `portable`.",
}
STATUSES = {
    0: "The command finished, whatever the verdict on the fit.",
    QpvError.exit_status: "An unexpected error.",
    **{one.exit_status: prose(one.__doc__) for one in (InputError, FitError, Stopped, Stalled)},
    INTERRUPTED: "Ctrl-C, without a launcher. The work is saved.",
    BROKEN_PIPE: "The pipe that took the output was closed.",
}


def page() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`hpc-qpv COMMAND` is the same as `python -m hpc_qpv COMMAND`. `run`, `scan`, `study` and "
        "`energy` share their work over the ranks of any MPI launcher."
    )
    for name, purpose in COMMANDS.items():
        parser = ArgumentParser(add_help=False)
        importlib.import_module(f"hpc_qpv.cli.{name}").configure(parser)
        yield f"## `{name}`"
        yield _sentence(purpose)
        yield table(("Argument", "Meaning"), _arguments(parser))
    yield "## Toy generators"
    yield "`toy` and studies take these, with the options and defaults shown."
    yield table(("Generator", "Data", "Options"), _generators())
    yield "## Environment variables"
    yield table(("Setting", "Effect"), VARIABLES.items())
    yield "## Exit statuses"
    yield table(("Status", "Meaning"), ((str(code), text) for code, text in STATUSES.items()))


def _arguments(parser: ArgumentParser) -> Iterator[tuple[str, str]]:
    for action in parser._actions:
        value = action.metavar or "|".join(action.choices or []) or action.dest.upper()
        words = [", ".join(action.option_strings), "" if action.nargs == 0 else value]
        yield f"`{' '.join(words).strip()}`", _sentence(action.help % vars(action))


def _sentence(phrase: str) -> str:
    return prose(f"{phrase[0].upper()}{phrase[1:]}.")


def _generators() -> Iterator[tuple[str, str, str]]:
    for name, generator in GENERATORS.items():
        options = (
            field.name if field.default in (None, ()) else f"{field.name}={field.default}"
            for field in fields(generator)
        )
        yield f"`{name}`", prose(generator.__doc__), ", ".join(f"`{each}`" for each in options)
