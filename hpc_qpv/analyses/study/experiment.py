"""One combination of a study: its first ensemble, its true null, and surveys of more ensembles."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.analyses.study.ensembles import Independent, Probe, ProbeJob, Supply, draw_correlators
from hpc_qpv.analyses.study.probes import FAILED_REPLICAS, BestFit, PValues
from hpc_qpv.analyses.study.settings import Study
from hpc_qpv.config.load import with_overrides
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.core.jobs import Executor, Job, StageKey, Tally
from hpc_qpv.core.key import digest_of
from hpc_qpv.core.version import DEFAULTS_VERSION
from hpc_qpv.data.load import Data
from hpc_qpv.problem.build import set_up
from hpc_qpv.pvalues.analytic import chi2_p, hotelling_p

Rows = dict[str, Floats]

TOLERATED_FAILURES = 0.01
DECIDE_Q2 = ("data", "fit", "parameters", "covariance", "bin", "long_run")


@dataclass(frozen=True)
class Stages:
    """An executor that adds a label to each stage's name, and runs a repeated stage only once."""

    executor: Executor
    label: str = ""
    done: dict[tuple[StageKey, int], Tally] = field(default_factory=dict)

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        name = replace(stage, part=f"{stage.part} {self.label}".strip())
        if (name, count) not in self.done:
            self.done[name, count] = self.executor.run(name, job, count)
        return self.done[name, count]


class Experiment:
    def __init__(
        self, study: Study, source: Source, stages: Stages, defaults_version: int = DEFAULTS_VERSION
    ) -> None:
        self.source = source
        self.study, self.stages, self.seed = study, stages, study.bootstrap.seed
        self.notices: list[Notice] = []
        toys = study.toys()
        settings = _with_long_run(study, source) if study.long_run else study.analysis()
        if settings.bootstrap.block is None:
            # What the first ensemble happens to show must not decide for all the others.
            settings = with_overrides(settings, {"bootstrap.block": 1})
        data = Data(draw_correlators(toys, self.seed, "original", 0), [], {}, [])
        if not settings.fit:
            raise InputError(
                "a study measures p-values, so it needs a fit. Add the section fit.", ("fit",)
            )
        self.first = Analysis(settings, data, source, defaults_version)
        self.problem, self.fit = self.first.problem, self.first.fit
        self.originals = Independent(self.problem, toys, self.first.setup.selections, self.seed)
        self.rule = self.first.window_rule

    def survey(
        self,
        stage: str,
        probe: Probe,
        count: int,
        supply: Supply | None = None,
        shared: bool = False,
    ) -> Rows:
        """The rows of the ensembles that could be analysed; by default, of the originals."""
        job = ProbeJob(supply or self.originals, probe, self.fit.start, self.seed)
        return self.usable_rows(stage, job, count, shared)

    def usable_rows(self, stage: str, job: Job, count: int, shared: bool = False) -> Rows:
        stages = replace(self.stages, label="") if shared else self.stages
        phase, _, part = stage.partition(" ")
        rows = stages.run(StageKey(phase, part), job, count).rows
        usable = np.any(
            [np.isfinite(row).reshape(count, -1).any(axis=1) for row in rows.values()], 0
        )
        failed = count - int(usable.sum())
        message = f"{failed} of {count} ensembles could not be analysed ({stage.split()[0]})."
        if count - failed < 2:
            raise FitError(message)
        if failed > TOLERATED_FAILURES * count:
            self.notices.append(Notice("ensembles_failed", f"{message} They are left out."))
        rows = {name: row[usable] for name, row in rows.items()}
        if (share := np.mean(rows.pop(FAILED_REPLICAS, 0.0))) > TOLERATED_FAILURES:
            message = (
                f"{share:.1%} of the replicas failed ({stage.split()[0]}). They are left out, "
                "which biases the bootstrap p-values."
            )
            self.notices.append(Notice("replicas_failed", message))
        return rows

    @cached_property
    def truth(self) -> Rows:
        """Fits to independent ensembles under the null hypothesis of the first (CEK III C)."""
        # Combinations that differ only in their resampling share it.
        settings = resolved(self.study, defaults=False)
        sizes = [one.n_samples for one in self.problem.ensembles]
        count = self.study.ensembles
        deciding = [settings.get(key) for key in DECIDE_Q2]
        if self.study.long_run:
            # Its covariance is that of block means, and `gamma` affects an automatic block.
            bootstrap = self.study.bootstrap
            deciding += [bootstrap.block, bootstrap.scheme, settings.get("gamma")]
        digest = digest_of(deciding, sizes, self.seed, count)
        probe, supply = BestFit(len(self.fit.values)), self.originals.on_the_model(self.fit)
        return self.survey(f"truth {digest[:12]}", probe, count, supply, shared=True)

    def known_p(self, q2: Floats) -> Rows:
        """The p-values that need no samples. As in the papers, no cut mode lowers the dof."""
        found, methods, dof = {}, self.study.methods, self.problem.dof
        if "true" in methods:
            found["true"] = self.true_p(q2)
        if "hotelling" in methods:
            found["hotelling"] = hotelling_p(q2, dof, self.problem.n_samples)
        if "chi2" in methods:
            found["chi2"] = chi2_p(q2, dof)
        return found

    def true_p(self, q2: Floats) -> Floats:
        null = np.sort(self.truth["q2"])
        return 1 - np.searchsorted(null, q2) / len(null)

    def p_at(self, stage: str, levels: Floats, methods: tuple[str, ...]) -> Rows:
        """For each original, its p-values at given q², which the true null may have decided."""
        probe = PValues(methods, self.study.bootstrap.max_replicas, self.rule, levels=levels)
        rows = self.survey(f"{stage} {self.study.ensembles}", probe, self.study.originals)
        return {method: rows[method] for method in methods}

    @property
    def sampled_methods(self) -> tuple[str, ...]:
        return tuple(method for method in ("bootstrap", "gamma") if method in self.study.methods)


def _with_long_run(study: Study, source: Source) -> Settings:
    """Fix the covariance to that of the block means of a long chain (Bruno–Sommer 4.4)."""
    lengths = {f"data.{name}.samples": study.long_run for name in study.toys()}
    long = with_overrides(study, {"covariance": "uncorrelated", **lengths})
    correlators = draw_correlators(long.toys(), study.bootstrap.seed, "long run")
    problem = set_up(long.analysis(), correlators, source).problem
    covariance = np.zeros((len(problem.points),) * 2)
    for ensemble, fluctuations in zip(problem.ensembles, problem.point_fluctuations(), strict=True):
        blocks = fluctuations.reshape(ensemble.n_blocks, ensemble.block, -1).mean(axis=1)
        samples = study.toys()[ensemble.name].samples / study.bin
        covariance += blocks.T @ blocks / (len(blocks) - 1) * ensemble.block / samples
    return with_overrides(study.analysis(), {"covariance": {"kind": "fixed", "matrix": covariance}})
