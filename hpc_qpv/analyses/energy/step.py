"""The energy test as a step: from two samples to a record."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hpc_qpv import releases
from hpc_qpv.analyses.energy.analysis import analyse
from hpc_qpv.analyses.energy.events import Events, Sample, read_samples
from hpc_qpv.analyses.energy.options import EnergyOptions
from hpc_qpv.analyses.energy.statistic import Sizes
from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.key import Key
from hpc_qpv.core.record import Record
from hpc_qpv.engine.step import Step

if TYPE_CHECKING:
    from hpc_qpv.store.reading import StoredWork

MAX_TAIL_EVENTS = 10_000
"""The chains hold a word for each event, and every stage's chains are stored."""


@dataclass(frozen=True)
class EnergyStep(Step[EnergyOptions, None]):
    """It holds its samples from the start, since they name its default output."""

    command = "energy"
    counts = ("replicas", "tail")

    samples: Mapping[str, Sample] = field(default_factory=dict)

    @classmethod
    def of(cls, a: Events, b: Events, options: EnergyOptions, output: Path | None) -> Self:
        samples = read_samples(a, b)
        total = sum(len(sample.events) for sample in samples)
        if options.tail and not options.subsample and total > MAX_TAIL_EVENTS:
            raise InputError(
                f"The tail can be sampled for up to {MAX_TAIL_EVENTS:,} events, and the two "
                f"samples have {total:,}. Add subsample, such as 500, to scale the null from fewer."
            )
        return cls(options, output, samples=dict(zip("ab", samples, strict=True)))

    @cached_property
    def checksums(self) -> dict[str, str]:
        return {name: checksum(sample.events) for name, sample in self.samples.items()}

    @property
    def identity(self) -> str:
        """The same digest as in earlier releases, so that a test finds its default output again."""
        return releases.energy_identity(asdict(self.settings), self.checksums)

    def inputs(self, read: None, results: Mapping[str, Record]) -> None:
        return None

    def run(self, inputs: None, executor: Executor) -> Record:
        events = [sample.events for sample in self.samples.values()]
        record = analyse(np.concatenate(events), Sizes(*map(len, events)), self.settings, executor)
        return replace(record, settings=self.recorded_settings(), checksums=self.checksums)

    def recorded_settings(self) -> dict[str, Any]:
        return {name: sample.label for name, sample in self.samples.items()} | asdict(self.settings)

    def files(self, inputs: None) -> list[Path]:
        return [sample.path for sample in self.samples.values() if sample.path]

    def key(self, inputs: None) -> Key:
        default = asdict(EnergyOptions())
        chosen = {name: one for name, one in asdict(self.settings).items() if one != default[name]}
        read = {f"the events of {name.upper()}": own for name, own in self.checksums.items()}
        return self.key_of(chosen, read)

    def continues(self, inputs: None, work: "StoredWork") -> bool:
        return work.origin.identity == self.identity
