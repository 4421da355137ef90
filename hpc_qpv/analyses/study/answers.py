"""The measurement `answer`: how often what `run` or `scan` tells its user is right.

Each ensemble is analysed from the start, so `auto` makes all its choices again.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.analyses.study.ensembles import draw_correlators
from hpc_qpv.analyses.study.experiment import Experiment, Rows
from hpc_qpv.analyses.study.findings import (
    Curve,
    Findings,
    Measurement,
    distance_from_uniform,
    share,
)
from hpc_qpv.analyses.study.settings import Study
from hpc_qpv.config.load import with_overrides
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError, listing
from hpc_qpv.core.jobs import InlineExecutor, Tally
from hpc_qpv.core.streams import stream_key
from hpc_qpv.data.cuts import without_excluded
from hpc_qpv.data.load import Data
from hpc_qpv.pvalues.verdict import DISFAVOURED

P, BOOTSTRAP_P, WITHHELD, FIRST_PULL = range(4)
"""The columns of a row. There is a pull for each true value."""


@dataclass(frozen=True)
class AnswerJob:
    """A row for the answer, and one for that after the remedy that its warnings name, if any."""

    study: Study
    source: Source
    grain = 1

    def __call__(self, start: int, stop: int) -> Tally:
        found = np.full((2, stop - start, FIRST_PULL + len(self.study.truth)), np.nan)
        for row, index in enumerate(range(start, stop)):
            with suppress(FitError):
                found[:, row], remedy = self._answer(index, {})
                if remedy:
                    found[1, row] = np.nan
                    found[1, row] = self._answer(index, remedy)[0]
        return Tally(rows={"answer": found[0], "remedied": found[1]})

    def _answer(self, index: int, changes: dict[str, Any]) -> tuple[list[float], dict[str, Any]]:
        analysis = Analysis(*_ensemble(self.study, index, changes), self.source)
        summary = analysis.findings(InlineExecutor(), stat_error=False)[0]
        assert summary.p is not None
        assert summary.p.recommended is not None
        assert summary.verdict is not None
        pulls = [
            (summary.quantities[name].value - true) / summary.quantities[name].quoted_error
            for name, true in self.study.truth.items()
        ]
        is_withheld = summary.verdict.level == "withheld"
        row = [summary.p.recommended.value, summary.p.bootstrap.value, is_withheld, *pulls]
        return row, analysis.outliers.remedy


@dataclass(frozen=True)
class ScanAnswerJob:
    """Rows of a scan's verdict, and for each true value of how far off its numbers are."""

    study: Study
    source: Source
    grain = 1

    def __call__(self, start: int, stop: int) -> Tally:
        rows = {name: np.full(stop - start, np.nan) for name in ("withheld", "rejected")}
        for name in ("pull", "best_pull", "systematic"):
            rows[name] = np.full((stop - start, len(self.study.truth)), np.nan)
        for row, index in enumerate(range(start, stop)):
            with suppress(FitError):
                for name, found in self._answer(index).items():
                    rows[name][row] = found
        return Tally(rows=rows)

    def _answer(self, index: int) -> dict[str, Any]:
        settings, data = _ensemble(self.study, index, {})
        step = ScanStep(settings, source=self.source)
        summary = step.run(step.inputs(data, {}), InlineExecutor()).summary
        level, best = summary["verdict"]["level"], summary["points"][summary["quoted_points"][0]]
        quoted, of_best = (self._of_truth(one["quoted"]) for one in (summary, best))
        truth = np.array(list(self.study.truth.values()))
        return {
            "withheld": level == "withheld",
            "rejected": level in ("disfavoured", "rejected"),
            "pull": (quoted["value"] - truth) / quoted["error"],
            "best_pull": (of_best["value"] - truth) / of_best["error"],
            "systematic": quoted["systematic"] / quoted["error"],
        }

    def _of_truth(self, quoted: dict[str, Any]) -> dict[str, Floats]:
        """NaN for a quantity that is not quoted, which then counts as not covered."""
        return {
            key: np.array([quoted.get(name, {}).get(key) for name in self.study.truth], float)
            for key in ("value", "error", "systematic")
        }


def _ensemble(study: Study, index: int, changes: dict[str, Any]) -> tuple[Settings, Data]:
    seed = study.bootstrap.seed
    changes = changes | {"bootstrap.seed": stream_key(seed, "answer", index)}
    settings = with_overrides(study.analysis(), changes)
    correlators = draw_correlators(study.toys(), seed, "original", index)
    return settings, Data(without_excluded(correlators, settings.data)[0], [], {}, [])


def answer(experiment: Experiment) -> Findings:
    """The recommended p-value, the quoted errors and the verdict, as given and after the remedy."""
    study, quantities = experiment.study, experiment.first.setup.quantities
    names = [name for name in quantities.parameters if name not in quantities.fixed]
    names += quantities.functions
    for name in study.truth.keys() - names:
        raise InputError(f"the fit has no such result, only {listing(names)}", ("truth", name))
    if study.scan is not None:
        return _answer_of_scans(experiment)
    rows = experiment.usable_rows("answer", AnswerJob(study, experiment.source), study.ensembles)
    wrong: Rows = {}
    if study.wrong:
        job = AnswerJob(with_overrides(study, study.wrong), experiment.source)
        wrong = experiment.usable_rows("power", job, study.originals)
    findings = Findings(rows=dict(rows))
    has_remedy = not np.array_equal(rows["answer"], rows["remedied"], equal_nan=True)
    for name in rows if has_remedy else ["answer"]:
        findings.numbers[name] = _numbers(study, rows[name], wrong.get(name))
    levels = np.linspace(0, 1, 101)
    findings.curves["uniformity"] = {
        name: Curve(levels, np.mean(rows["answer"][:, [column]] <= levels, axis=0))
        for name, column in (("recommended", P), ("bootstrap", BOOTSTRAP_P))
    }
    return findings


def _answer_of_scans(experiment: Experiment) -> Findings:
    study = experiment.study
    job = ScanAnswerJob(study, experiment.source)
    rows = experiment.usable_rows("answer", job, study.ensembles)
    is_judged = rows["withheld"] == 0
    numbers = {"withheld": share(~is_judged), "rejected": share(rows["rejected"] > 0)}
    for column, name in enumerate(study.truth):
        covers = np.abs(rows["pull"][:, column]) <= 1
        numbers[f"covers {name}"] = share(covers)
        if is_judged.any():
            numbers[f"with a verdict, covers {name}"] = share(covers[is_judged])
        numbers[f"best fit covers {name}"] = share(np.abs(rows["best_pull"][:, column]) <= 1)
    return Findings({"scan": numbers}, rows=dict(rows))


def _numbers(study: Study, rows: Floats, wrong: Floats | None) -> dict[str, Measurement]:
    rows = rows[np.isfinite(rows[:, P])]
    numbers = {
        "distance": distance_from_uniform(rows[:, P]),
        "rejected": share(rows[:, P] < DISFAVOURED),
        "withheld": share(rows[:, WITHHELD] > 0),
    }
    for column, name in enumerate(study.truth, FIRST_PULL):
        numbers[f"covers {name}"] = share(np.abs(rows[:, column]) <= 1)
    return numbers | ({} if wrong is None else {"power": share(wrong[:, P] < DISFAVOURED)})
