"""A graph of steps, and how each of them ended."""

import glob
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, Literal

from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.core.record import Record
from hpc_qpv.engine.step import Step

Status = Literal["done", "kept", "failed", "skipped"]


@dataclass(frozen=True)
class StepReport:
    status: Status
    reason: str = ""
    """Why it ran, failed or was skipped."""
    record: Record | None = None
    """Its record, with only the arrays that later steps need, or all if no files are written."""
    notes: Sequence[str] = ()
    """The progress messages that it would have printed as a command of its own."""
    exit_status: int = 0


@dataclass(frozen=True)
class Project:
    steps: Mapping[str, Step[Any, Any]]
    folder: Path | None = None
    """None writes nothing, and so cannot be resumed."""
    chosen: Collection[str] = ()
    """The steps to run, with those that they need. By default all."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings, as the project's record stores them."""
    notices: Sequence[Notice] = ()

    def __post_init__(self) -> None:
        try:
            self.sorter().prepare()
        except CycleError as error:
            first, *others = reversed(error.args[1])
            cycle = f"{first} needs {', which needs '.join(others)}"
            message = f"{cycle}. Steps cannot form a cycle; change one result."
            raise InputError(f"{self.steps[first].source.place(())}: {message}") from None

    def sorter(self) -> TopologicalSorter[str]:
        return TopologicalSorter({name: step.needs for name, step in self.steps.items()})

    @cached_property
    def levels(self) -> list[list[str]]:
        """The steps that are to run, in lists that need only the lists before them."""
        wanted = self.ancestry(self.chosen or self.steps)
        place = {name: index for index, name in enumerate(self.steps)}
        sorter, levels = self.sorter(), []
        sorter.prepare()
        while ready := sorter.get_ready():
            levels.append(sorted(wanted.intersection(ready), key=place.__getitem__))
            sorter.done(*ready)
        return [names for names in levels if names]

    @property
    def order(self) -> list[str]:
        return [name for names in self.levels for name in names]

    def ancestry(self, names: Collection[str]) -> set[str]:
        """These steps, and all that they need."""
        found, waiting = set(names), list(names)
        while waiting:
            new = set(self.steps[waiting.pop()].needs) - found
            found |= new
            waiting += new
        return found

    def sharing_files(self) -> list[list[str]]:
        """The steps that are to run, in groups of which no two read the same file."""
        groups: dict[str, list[str]] = {}
        readers: dict[Path, str] = {}
        for name in self.order:
            groups[name] = [name]
            files = self.steps[name].files_to_read()
            # A glob is expanded once. After that, its own name leads to its files' group.
            globs = [str(one) for one in files if one not in readers and glob.has_magic(str(one))]
            for file in [*files, *(Path(one) for own in globs for one in glob.iglob(own))]:  # noqa: PTH207
                other = groups[readers.setdefault(file, name)]
                smaller, larger = sorted((groups[name], other), key=len)
                if smaller is not larger:
                    larger += smaller
                    groups |= dict.fromkeys(smaller, larger)
        return list({id(group): group for group in groups.values()}.values())
