"""Chains that are stuck, unthermalised, at odds, or listed in another order."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import hpc_qpv
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.equilibrium import check_chains
from tests.data.helpers import codes, load_all, pion

T = np.arange(8)


def chain(seed, count=200, mass=0.3, rho=0.0):
    """Most of the noise is common to all times, and so hides a change of the mass."""
    noise = np.random.default_rng(seed).normal(size=(count + 200, 9))
    noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[200:]
    return np.exp(-mass * T) * (1 + 0.2 * noise[:, :1] + 0.01 * noise[:, 1:])


def notices(*chains, **keys):
    return load_all({"c": {"samples": list(chains), **keys}}).notices


@pytest.mark.parametrize("rho", [0, 0.8])
def test_sound_chains_seldom_get_a_warning(rho):
    def is_warned(seed):
        samples = np.concatenate([chain([seed, i], 100, rho=rho) for i in range(2)])
        return check_chains({"c": Correlator(samples, T, (100, 100), np.arange(200), "toy")})

    assert sum(bool(is_warned(seed)) for seed in range(150)) <= 2


def test_the_chain_that_disagrees_is_named_with_its_mass():
    (notice,) = notices(chain(0), chain(1, mass=0.31), chain(2))
    assert (notice.code, notice.withholds_verdict) == ("chains_disagree", True)
    own, others = map(float, notice.message.split(" is ")[1].split()[0:6:5])
    assert "in chain 2" in notice.message
    assert (own, others) == pytest.approx((0.31, 0.3), abs=2e-3)


def test_the_skip_that_is_advised_ends_the_warning():
    samples = chain(0) * np.exp(0.03 * T * np.exp(-np.arange(200) / 10)[:, None])
    (notice,) = notices(chain(1), samples)
    assert notice.code == "not_thermalised"
    assert "chain 2" in notice.message
    assert not notices(chain(1), samples, skip=int(notice.message.split()[-3]))


def test_a_stuck_chain_withholds_the_verdict():
    result = hpc_qpv.fit([chain(0), np.tile(chain(1)[0], (200, 1))], "exp", replicas=200)
    assert result["verdict"]["level"] == "withheld"
    assert any("chain 2 is stuck" in warning["message"] for warning in result["warnings"])


def test_a_stuck_stretch_is_told_from_rejected_steps():
    samples = chain(0)
    assert not notices(samples[np.cumsum(np.random.default_rng(0).random(200) < 0.4)])
    samples[50:80] = samples[50]
    assert "30 configurations from 50 to 79" in notices(samples)[0].message


def test_a_configuration_that_is_all_nan_is_named():
    samples = chain(0)
    samples[[7, 9]] = np.nan
    with pytest.raises(InputError, match=r"configuration 7 .* every time.*exclude: \[7, 9\]"):
        hpc_qpv.fit(samples, "exp")


@pytest.mark.parametrize(
    ("first", "second", "expected", "code"),
    [
        ("r0 r1", "r0 r1", [0, 1], None),
        ("r0 r1", "r1 r0", [1, 0], "chains_paired_by_name"),
        ("r0 r1", "r1 r2", [0], "chains_dropped"),
        ("x y", "z y x", [2, 1], "chains_dropped"),
        ("r0 r1", "r2 r3", [0, 1], "chain_names_conflict"),
        ("0 1", "1 2", [0, 1], "chain_names_conflict"),
        ("r0", "r1", [0], "chain_names_conflict"),
        ("x y", "r0 r1", [0, 1], None),
    ],
)
def test_lists_of_files_are_paired_by_their_names(tmp_path, first, second, expected, code):
    entries = {}
    for name, tags in (("a", first), ("b", second)):
        entries[name] = {"file": [tmp_path / f"{name}_{tag}.npy" for tag in tags.split()]}
        for seed, path in enumerate(entries[name]["file"]):
            np.save(path, pion(seed=seed))
    data = load_all(entries)
    assert_array_equal(data.correlators["b"].samples, np.vstack([pion(seed=i) for i in expected]))
    assert codes(data) == {code} - {None}
