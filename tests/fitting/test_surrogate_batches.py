"""Surrogates that are analysed together come out as each does on its own, in plain steps."""

import numpy as np
import pytest

from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.core.jobs import merge
from hpc_qpv.core.streams import generator, stream_key
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.pvalues.surrogate_job import Surrogates
from hpc_qpv.pvalues.surrogates import Population
from tests.synthetic import decay

ENTRIES = {"c": {"samples": decay(120, 8)}, "meff": {"derived": "log(c[t] / c[t+1])"}}


@pytest.mark.parametrize("fit", [{"c": {"model": "exp"}}, {"meff": {"model": "constant"}}], ids=str)
def test_a_batch_equals_single_surrogates(fit):
    analysis = analysis_of({"data": ENTRIES, "fit": fit, "bootstrap": {"block": 4}})
    problem, truth = analysis.problem, analysis.fit.values
    population = Population.like(problem.ensembles[0])
    job = Surrogates(problem, (population,), truth, np.eye(len(truth)), np.empty(0), 64, 1)
    rows, cut = job(0, 9).rows, merge([job(0, 1), job(1, 5), job(5, 9)]).rows
    for name, column in rows.items():
        np.testing.assert_array_equal(column, cut[name])

    own = problem.with_samples([population.draw(generator(1, "surrogate", 7), 7)])
    refitter = Refitter(own)
    found = refitter.fit(truth)
    null = refitter.null(found).replicas(stream_key(1, "surrogate replicas", 7), 0, 64).q2
    effects = own.point_fluctuations()[0] @ found.whitener.T
    shifts = effects @ np.linalg.pinv(found.whitener @ found.jacobian).T
    errors = shifts.reshape(30, 4, -1).mean(axis=1).std(axis=0, ddof=1) / np.sqrt(30)
    assert rows["q2"][7] == pytest.approx(found.q2, rel=1e-9)
    assert rows["exceeding"][7] == np.sum(null >= found.q2)
    assert rows["errors"][7] == pytest.approx(errors, rel=1e-6)
