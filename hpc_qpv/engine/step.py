"""The unit of work that has a result file: a fit, a scan, a study or an energy test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel

from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.source import Source
from hpc_qpv.core.jobs import Executor, InlineExecutor
from hpc_qpv.core.key import Key, is_under, leaves
from hpc_qpv.core.record import Record
from hpc_qpv.core.version import DEFAULTS_VERSION

if TYPE_CHECKING:
    from hpc_qpv.store.reading import StoredWork

SettingsT = TypeVar("SettingsT")
InputsT = TypeVar("InputsT")


@dataclass(frozen=True)
class Step(ABC, Generic[SettingsT, InputsT]):
    """Frozen settings, and the way from its inputs to a record. It knows nothing of ranks.

    An error names a key of the settings, and the engine adds the file and the line.
    """

    command: ClassVar[str]
    counts: ClassVar[tuple[str, ...]] = ()
    """The dotted keys that a rerun may raise: they add work, and change none that is done."""
    unused: ClassVar[tuple[str, ...]] = ()
    """The keys that have no bearing on its result."""

    settings: SettingsT
    output: Path | None = None
    """None writes nothing, and so cannot be resumed."""
    source: Source = field(default_factory=Source)
    needs: tuple[str, ...] = ()
    """The steps of its project whose results it takes."""
    defaults_version: int = DEFAULTS_VERSION
    """Stored work goes on under the defaults of the release that began it."""
    name: str = ""
    """In a project: STEP, or STEP/ROW."""

    def files_to_read(self) -> list[Path]:
        """The files that it will read. Nothing is opened, so a glob is not expanded."""
        return []

    @classmethod
    def readers(cls, steps: Sequence[Self]) -> list[Callable[[], Any]]:
        """The `read` of several steps, which opens a file once for all of them."""
        return [step.read for step in steps]

    def read(self) -> Any:
        """What it takes from files."""
        return None

    @abstractmethod
    def inputs(self, read: Any, results: Mapping[str, Record]) -> InputsT:
        """All that it works on: what was read, with the results that it `needs`."""

    @abstractmethod
    def key(self, inputs: InputsT) -> Key: ...

    @abstractmethod
    def run(self, inputs: InputsT, executor: Executor) -> Record: ...

    @abstractmethod
    def recorded_settings(self) -> dict[str, Any]:
        """The settings, as its record stores them."""

    def files(self, inputs: InputsT) -> list[Path]:
        """What it read, which its output must not replace."""
        return []

    def continues(self, inputs: InputsT, work: "StoredWork") -> bool:
        """Whether work that a release stored before there were keys is this step's."""
        return False

    def stated(self, settings: BaseModel) -> dict[str, Any]:
        """The settings by dotted key.

        Defaults are left out, so that a later release may add keys.
        """
        stated = leaves(resolved(settings, defaults=False))
        return {name: value for name, value in stated if not is_under(name, self.unused)}

    def key_of(
        self,
        settings: Mapping[str, Any],
        read: Mapping[str, Any],
        beside: Mapping[str, Any] | None = None,
    ) -> Key:
        """The counts go beside the key, and so does a switch above one, such as `tail`."""
        is_count = {
            name: any(is_under(count, [name]) for count in self.counts) for name in settings
        }
        parts = {"the command": self.command, "the version of the defaults": self.defaults_version}
        parts |= {name: value for name, value in settings.items() if not is_count[name]}
        counts = {name: value for name, value in settings.items() if is_count[name]}
        return Key.of(parts | {**read}, counts | {**(beside or {})})

    def inputs_alone(self) -> InputsT:
        """The inputs of a step that runs outside a project."""
        with self.source.locate():
            return self.inputs(self.read(), {})

    def run_inline(self) -> Record:
        """Run in this process alone, with no output."""
        with self.source.locate():
            return self.run(self.inputs_alone(), InlineExecutor())
