"""Where the settings came from, to resolve their relative paths and give errors a line."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hpc_qpv.config.fields import canonical
from hpc_qpv.core.diagnostics import QpvError, SettingPath

_MEANT_FOR_SOME_STEPS = ("parameters", "functions", "scan")


@dataclass(frozen=True)
class Source:
    path: Path | None = None
    """The input file; None for settings from Python."""

    lines: Mapping[SettingPath, int] = field(default_factory=dict)
    overridden: tuple[SettingPath, ...] = ()
    step: str = ""
    """In a project: the step and the row that the settings are for."""
    inherited: tuple[tuple[str, ...], ...] = ()
    """In a project: the sections, or their keys, that come from `defaults` alone."""

    def within(self, sections: Sequence[SettingPath], step: str) -> "Source":
        """The sections that a step's settings come from; the last takes precedence."""
        lines = {
            path[len(section) :]: line
            for section in sections
            for path, line in self.lines.items()
            if _starts_with(path, section)
        }
        return Source(self.path, lines, (), step)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def resolve(self, text: str | Path) -> Path:
        """A path of the input: relative to the input file, with ~ expanded."""
        # Path.expanduser raises for an unknown user; this leaves a path that is not found.
        return self.folder / os.path.expanduser(text)  # noqa: PTH111

    @contextmanager
    def locate(self) -> Iterator[None]:
        """Put "file:line: key.path: " before the message of an error that names a setting."""
        try:
            yield
        except QpvError as error:
            if not error.setting:
                raise
            message = f"{self.place(error.setting)}: {error}"
            is_inherited = len(error.setting) > 1 and error.setting[:2] in self.inherited
            if is_inherited and error.setting[0] in _MEANT_FOR_SOME_STEPS:
                message = (
                    f"{message.rstrip('.')}. This comes from defaults: to leave it out here, give "
                    f"the step `{error.setting[0]}: {{{json.dumps(error.setting[1])}: null}}`."
                )
            raise type(error)(message) from None

    def place(self, setting: SettingPath) -> str:
        keys = ".".join(map(str, setting))
        if any(_starts_with(setting, changed) for changed in self.overridden):
            return ": ".join(filter(None, [self.step, f"--set {keys}"]))
        file = self.file_and_line(setting) if self.path else ""
        return ": ".join(filter(None, [file, self.step, keys]))

    def file_and_line(self, setting: SettingPath) -> str:
        if self.path is None:
            return ".".join(map(str, setting))
        line = self._line(setting)
        return f"{self.path}:{line}" if line else str(self.path)

    def _line(self, setting: SettingPath) -> int | None:
        """The line of the key, or of the nearest section around it that the file has."""
        in_any_case = {_canonical(path): line for path, line in self.lines.items()}
        for length in range(len(setting), -1, -1):
            path = setting[:length]
            if line := self.lines.get(path) or in_any_case.get(_canonical(path)):
                return line
        return None


def _canonical(path: SettingPath) -> tuple[str, ...]:
    return tuple(map(canonical, path))


def _starts_with(path: SettingPath, start: SettingPath) -> bool:
    return _canonical(path[: len(start)]) == _canonical(start)
