"""A fit that cannot be made ends in one error that names the place and the remedy."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv import FitError, InputError
from tests.synthetic import QUICK, decay, noise, run

STARTS = {"A": 2, "m": 0.3}
FEW = {"range": [0, 3]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "A*exp(-M*t)", "parameters": STARTS}, "fit.c.model: 'M' .* Did you mean m"),
        ({"parameters": STARTS | {"B": 1}}, "parameters.B: no model uses"),
        ({"model": "exp", "parameters": STARTS}, "parameters.A: .* A0, E0"),
        ({"model": "A*exp(-m*(period - t))"}, "Set period"),
        ({"model": "A*exp(-m*(T - t))"}, "is called period"),
        ({"model": "a + b*x"}, "Add the key x"),
        ({"model": "exponential"}, "not one of the models"),
        ({"entry": {"scale": 1e-160}}, "data.c: .* with scale"),
        ({"model": "Cosh"}, "cosh needs the period"),
        ({"model": "A*log(m - t)", "parameters": STARTS}, r"not finite for c\[1\] at the start"),
        ({"model": "A/t"}, r"not finite for c\[0\]"),
        ({"model": lambda t, A: A * t[:3]}, r"fit.c.model: .* returns the shape \(3,\)"),
        ({"fit": {"range": [5, 12]}}, r"fit.c.range: .* t = 0\.\.11"),
        ({"fit": {"range": [5, 5]}}, "no degrees of freedom"),
        ({"covariance": {"kind": "cutoff", "drop": 11}}, "less 11 removed modes"),
        ({"covariance": {"kind": "mcm", "drop": 12}}, "only 12 modes"),
        ({"covariance": {"kind": "fixed", "weight": [1, 2]}}, "12 points"),
        ({"covariance": {"kind": "fixed", "weight": "1/t"}}, "not finite"),
        ({"covariance": {"kind": "fixed", "weight": "t"}}, r"weight of c\[0\] is zero"),
        ({"covariance": {"kind": "fixed", "weight": "absent.npy"}}, "absent.npy"),
        ({"covariance": {"kind": "fixed", "matrix": np.ones((12, 12))}}, "positive definite"),
        ({"covariance": {"kind": "fixed", "matrix": np.tri(12)}}, "symmetric"),
        ({"model": "a*x", "fit": {"x": [1, 2]}}, "2 values for 12 points"),
        ({"fit": FEW | {"x": [1, 2, 3, 4]}}, "does not use x"),
        ({"functions": {"f": "A*q"}}, "functions.f: 'q' is not known"),
        ({"functions": {"m": "A"}}, "taken by a parameter"),
        ({"bootstrap": {"block": 61}}, "bootstrap.block: .* fewer than two"),
        ({"bin": 100}, "bin: .* fewer than two"),
        ({"bootstrap": {"table": np.zeros((5, 7))}}, "a replica has 120 blocks"),
        ({"bootstrap": {"table": np.full((5, 120), 120)}}, "from 0 to 119"),
        ({"bootstrap": {"table": np.full((5, 120), 0.5)}}, "row 0, column 0 is 0.5"),
        ({"bootstrap": {"table": np.zeros((5, 120))}}, "only 5 rows"),
    ],
)  # fmt: skip
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        run(decay(), **changes)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(c[t] - 1)", r"data.d: d\[3\] is undefined"),
        ("c[t] / k[t]", "'k' is not a data entry"),
        ("c[t/2]", "whole time"),
        ("c[t + 50]", "outside the data at every t"),
        ("d[t] * c[t]", "d needs d"),
        ("2 * t", "uses no data"),
        ("c[t] - c[t]", "no variance"),
        ("c[period - t]", "Set period"),
    ],
)
def test_bad_derived_data(formula, message):
    data = {"c": {"samples": decay()}, "d": {"derived": formula}}
    with pytest.raises(InputError, match=message):
        hpc_qpv.run({"data": data, "fit": {"d": {"model": "constant"}}, "bootstrap": QUICK})


def with_dependent_column():
    samples = decay()
    samples[:, 7] = samples[:, 5] - 0.3 * samples[:, 2]
    return samples


@pytest.mark.parametrize(
    ("samples", "changes", "message"),
    [
        (decay(12), {}, "12 points is singular: there are only 12 samples"),
        (decay(17), {}, "about 11 distinct samples"),
        (decay(), {"bin": 10}, "bin less"),
        (with_dependent_column(), {}, "combinations of others"),
        (decay(8), {"covariance": {"kind": "cutoff", "drop": 2}}, "at most 7 modes"),
        (decay(), {"model": "A*B*exp(-m*t)"}, "cannot determine A, B:"),
        (decay(), {"model": "A*exp(-m*t) + 0*c"}, "cannot determine c:"),
    ],
)
def test_no_result_can_be_trusted(samples, changes, message):
    with pytest.raises(FitError, match=message):
        run(samples, **changes)


def test_the_limits_on_points_and_parameters():
    with pytest.raises(InputError, match="limit of 2000"):
        run(noise(3, 2001, near=0), "constant")
    sums = [" + ".join(f"a{i}_{k}" for k in range(30)) for i in range(20)]
    with pytest.raises(InputError, match="limit of 500"):
        run(decay(), " + ".join(f"({part})" for part in sums))
