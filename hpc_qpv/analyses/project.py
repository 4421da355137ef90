"""From an input to what the engine runs: one step, or a project of many."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.config.entry import DEFAULT_ENSEMBLE, entries_of
from hpc_qpv.config.fields import canonical
from hpc_qpv.config.load import Input, read_input
from hpc_qpv.config.measured import FileEntry
from hpc_qpv.config.project import ProjectInput, StepInput, is_project
from hpc_qpv.config.resolved import resolved
from hpc_qpv.core.diagnostics import InputError, Notice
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
    project = Project(steps, folder, chosen, resolved(given.settings))
    return replace(project, notices=[*given.notices, *_missing_labels(given.steps, project)])


def _missing_labels(steps: Sequence[StepInput], project: Project) -> list[Notice]:
    """A step without for_each gives its files no label, though other steps read them with one."""
    readers: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for step in steps:
        for entry in entries_of(step.settings.data, FileEntry).values():
            for file in entry.files:
                readers[os.path.normpath(file)][entry.ensemble].append(step.name)
    mixed = [file for file, own in readers.items() if len(own) == 2 and DEFAULT_ENSEMBLE in own]
    needed = {name for step in steps for name in step.needs}
    last = [step.name for step in steps if mixed and step.name not in needed]
    messages = {}
    for joined in (project.ancestry([name]) for name in last):
        for file in mixed:
            (label,) = readers[file].keys() - {DEFAULT_ENSEMBLE}
            bare = [name for name in readers[file][DEFAULT_ENSEMBLE] if name in joined]
            labelled = [name for name in readers[file][label] if name in joined]
            if bare and labelled:
                messages[file] = (
                    f"{labelled[0]} reads {file} with the ensemble label {label}, and {bare[0]} "
                    "with none, so the two are taken as independent. If they share "
                    f"configurations, the errors are wrong: add `ensemble: {label}` in {bare[0]}."
                )
    return [Notice("correlation_unknown", text, affects_values=True) for text in messages.values()]


def _folder(given: ProjectInput) -> Path | None:
    output, source = given.settings.output, given.source
    if output is not None:
        return source.resolve(output)
    return source.path.with_suffix(FOLDER_SUFFIX) if source.path else None


def _with_own_definitions(steps: Sequence[StepInput]) -> list[StepInput]:
    """A constant under `defaults` is not a mistake if another step uses it, so it is left out
    here."""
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
