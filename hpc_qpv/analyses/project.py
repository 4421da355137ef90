"""From an input to what the engine runs: one step, or a project of many."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hpc_qpv.analyses.fit.planning import FitStep
from hpc_qpv.config.fields import canonical
from hpc_qpv.config.load import Input, read_input
from hpc_qpv.config.project import ProjectInput, StepInput, is_project
from hpc_qpv.config.resolved import resolved
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.engine.project import Project
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.store.folder import ResultFolder

FOLDER_SUFFIX = ".qpv"
AXES_WITHOUT_FORMULAS = {"t_min", "t_max", "range", "step", "states", "block", "bin"}


def plan(
    input: Input,
    overrides: Sequence[str] = (),
    only: Sequence[str] = (),
    single: type[FitStep] = FitStep,
) -> FitStep | Project:
    """`single` is what an input without `steps` becomes."""
    document = read_input(input)
    if not is_project(document):
        if only:
            raise InputError("--only chooses among a project's steps, and this input has none.")
        return single.of(document, overrides)
    given = ProjectInput(document, overrides)
    try:
        chosen = [name for one in only for name in given.names_of(one)]
    except InputError as error:
        raise InputError(f"--only: {error}") from None
    folder = _folder(given)
    steps = {one.name: _step(one, folder) for one in _with_own_definitions(given.steps)}
    return Project(steps, folder, chosen, resolved(given.settings), given.notices)


def _folder(given: ProjectInput) -> Path | None:
    output, source = given.settings.output, given.source
    if output is not None:
        return source.resolve(output)
    return source.path.with_suffix(FOLDER_SUFFIX) if source.path else None


def _with_own_definitions(steps: Sequence[StepInput]) -> list[StepInput]:
    """A constant under `defaults` is no slip if another step uses it, so it is left out here."""
    if not any(place[0] == "define" for step in steps for place in step.source.inherited):
        return list(steps)
    used = list(map(_definitions_used, steps))
    anywhere, found = set[str]().union(*used), []
    for step, own in zip(steps, used, strict=True):
        define = {
            key: value
            for key, value in step.settings.define.items()
            if key not in anywhere - own or ("define", key) not in step.source.inherited
        }
        found.append(replace(step, settings=step.settings.model_copy(update={"define": define})))
    return found


def _definitions_used(step: StepInput) -> set[str]:
    """All of them where a scan varies more than ranges and states, as it may bring formulas."""
    settings = step.settings
    if not set(map(canonical, settings.scan or {})) <= AXES_WITHOUT_FORMULAS:
        return set(settings.define)
    with step.source.locate():
        return Definitions.read(settings.define).used_by(settings.formulas())


def _step(given: StepInput, folder: Path | None) -> FitStep:
    from hpc_qpv.analyses.scan.step import ScanStep

    kind = FitStep if given.settings.scan is None else ScanStep
    output = None if folder is None else ResultFolder(folder).file_of(given.name)
    return kind(given.settings, output, given.source, given.needs, name=given.name)
