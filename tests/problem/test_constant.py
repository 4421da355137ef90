"""States plus a constant, with the wide priors that init writes."""

import numpy as np
import pytest

from tests.derived.toys import codes, refusal, run
from tests.synthetic import noise

T = np.arange(16)


def samples(constant, seed):
    return (np.exp(-0.4 * T) + constant) * (1 + 0.02 * noise(200, 16, seed))


def test_each_entry_has_its_own_constant():
    data = {name: {"samples": samples(n / 10, n)} for n, name in enumerate("abc")}
    fit = {name: {"model": "exp", "energies": "all", "constant": name != "a"} for name in data}
    found = run(data, fit).parameters
    assert "a_c" not in found
    for name, truth in {"E0": 0.4, "b_c": 0.1, "c_c": 0.2}.items():
        assert found[name].value == pytest.approx(truth, abs=3 * found[name].error)
    assert "constant is only for" in refusal(data, {"a": {"model": "A*t", "constant": True}})


def test_the_long_tail_of_a_log_prior_gets_no_warning():
    """B has no effect, so its resamples are those of its prior. A function of it has no prior."""
    data, fit = {"a": {"samples": samples(0, 0)}}, {"a": {"model": "A*exp(-E*t) + 1e-30*B"}}
    parameters = {"A": 1, "E": 0.4, "B": {"log_prior": [1, 2]}}
    keys = {"parameters": parameters, "errors": {"method": "bootstrap", "replicas": 400}}
    assert "heavy_tailed_errors" not in codes(run(data, fit, **keys))
    assert "heavy_tailed_errors" in codes(run(data, fit, functions={"f": "B"}, **keys))
