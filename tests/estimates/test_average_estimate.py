"""An average as data, against plain NumPy on fits that are plain means."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from hpc_qpv.estimates.average import average_estimate
from hpc_qpv.estimates.estimate import Estimate
from tests.derived.test_results import X, average

WEIGHTS = np.array([0.25, 0.75])


def member(*arguments, **sections):
    return Estimate.from_arrays(average(*arguments, **sections).arrays)


def averaged(members, name="c", wider=1.0):
    values = np.array([one.values[one.names.index(name)] for one in members])
    errors = [one.linear_errors()[one.names.index(name)] for one in members]
    mean = WEIGHTS @ values
    spread = np.sqrt(WEIGHTS @ (values - mean) ** 2)
    return SimpleNamespace(value=mean, statistical=wider * WEIGHTS @ errors, systematic=spread)


def test_influences_are_weighted_and_noise_makes_up_the_rest():
    members = [member(X[:, :3], {"ensemble": "A"}), member(X[:, 3:], {"ensemble": "A"})]
    quantities = {name: averaged(members, name) for name in ("c", "double")}
    found = average_estimate(members, WEIGHTS, quantities, "pion/A")
    plain = WEIGHTS @ [X[:, :3].mean(axis=1), X[:, 3:].mean(axis=1)]
    assert_allclose(found.influences[0].samples[:, 0], plain - plain.mean(), atol=1e-12)
    c, quoted = quantities["c"], found.quoted()["c"]
    assert plain.std(ddof=1) / np.sqrt(200) < 0.999 * c.statistical
    assert_allclose(found.linear_errors()[0], np.hypot(c.statistical, c.systematic))
    assert_allclose([quoted.statistical, quoted.systematic], [c.statistical, c.systematic])
    assert quoted.budget.keys() == {"A", "choice of fit in pion/A"}
    assert_allclose(found.covariance, quoted.error**2 * np.array([[1, 2], [2, 4]]))


def test_influences_never_exceed_the_statistical_error():
    members = [member(X[:, :3]), member(X[:, 3:])]
    c = averaged(members, wider=0.5)
    found = average_estimate(members, WEIGHTS, {"c": c})
    assert_allclose(found.quoted()["c"].statistical, c.statistical)
    assert_allclose(found.linear_errors(), found.errors)


def test_members_may_differ_in_rows_ensembles_and_quantities():
    members = [member(X, {"skip": 50}), member(X, {"ensemble": "B"}, functions={"own": "3 * c"})]
    own = members[1].quoted(members[1].linear_errors())["own"]
    found = average_estimate(members, WEIGHTS, {"c": averaged(members), "own": own}).quoted()
    assert found["own"].budget.keys() == {"B"}
    budget, parts = found["c"].budget, WEIGHTS * [one.linear_errors()[0] for one in members]
    assert budget.keys() == {"default", "B", "choice of fit"}
    # The fits are independent, so their weighted errors add up to more than their influences.
    assert_allclose([budget["default"], budget["B"]], parts * parts.sum() / np.hypot(*parts))


def test_a_prior_is_one_belief_in_all_members():
    prior = {"parameters": {"c": {"prior": [1, 0.5]}}}
    members = [member(X[:, :3], **prior), member(X[:, 3:], **prior)]
    found = average_estimate(members, WEIGHTS, {"c": averaged(members)}).quoted()["c"]
    # Three points of weight 1 and a prior of weight 4.
    assert_allclose(found.budget["priors on c"], 0.5 * 4 / 7)
