"""The energy test as a plan for the driver: from two samples to a record."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.analyses.energy.analysis import analyse
from hpc_qpv.analyses.energy.events import Events, read_samples
from hpc_qpv.analyses.energy.options import EnergyOptions
from hpc_qpv.analyses.energy.statistic import Sizes
from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import Plan, identity_of

MOST_TAIL_EVENTS = 10_000
"""The chains hold a word for each event, and every stage's chains are stored."""


def energy_plan(a: Events, b: Events, options: EnergyOptions, output: Path | None) -> Plan:
    samples = read_samples(a, b)
    sizes = Sizes(*(len(sample.events) for sample in samples))
    if options.tail and not options.subsample and sizes.total > MOST_TAIL_EVENTS:
        raise InputError(
            f"The tail can be sampled for up to {MOST_TAIL_EVENTS:,} events, and the two samples "
            f"have {sizes.total:,}. Add subsample, such as 500, to scale the null from fewer."
        )
    named = dict(zip("ab", samples, strict=True))
    checksums = {name: checksum(sample.events) for name, sample in named.items()}
    settings = {name: sample.label for name, sample in named.items()} | asdict(options)
    pool = np.concatenate([sample.events for sample in samples])

    def compute(executor: Executor) -> Record:
        record = analyse(pool, sizes, options, executor)
        return replace(record, settings=settings, checksums=checksums)

    identity = identity_of("energy", checksums, _identifying(options))
    files = [sample.path for sample in samples if sample.path]
    return Plan(compute, output, identity, files, settings)


def _identifying(options: EnergyOptions) -> dict[str, Any]:
    """Defaults are left out, so that stored work still matches once an option has been added."""
    default = asdict(EnergyOptions())
    return {
        name: value
        for name, value in sorted(asdict(options).items())
        if value != default[name] and name not in ("replicas", "tail")
    }
