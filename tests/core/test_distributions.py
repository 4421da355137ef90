import numpy as np
import pytest
from scipy import special

from hpc_qpv.core.distributions import chi2_above, f_above, normal_below, normal_quantile

RATIOS = np.concatenate(
    [[0, np.inf, np.nan], np.geomspace(1e-9, 200, 60), np.linspace(0.8, 1.3, 30)]
)


@pytest.mark.parametrize("dof", [1, 2, 3, 16, 301, 5000])
def test_the_tail_of_chi2_is_scipys(dof):
    expected = special.chdtrc(dof, dof * RATIOS)
    np.testing.assert_allclose(chi2_above(dof * RATIOS, dof), expected, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("dof", [1, 2, 15, 300])
@pytest.mark.parametrize("other_dof", [1, 2.7, 210, 100_000, np.nan])
def test_the_tail_of_f_is_scipys(dof, other_dof):
    expected = special.fdtrc(dof, other_dof, RATIOS)
    np.testing.assert_allclose(f_above(RATIOS, dof, other_dof), expected, rtol=1e-8, atol=1e-250)


def test_the_normal_distribution_is_scipys():
    scores = np.linspace(-30, 5, 72).reshape(2, -1)
    np.testing.assert_allclose(normal_below(scores), special.ndtr(scores), rtol=1e-12)
    np.testing.assert_allclose(normal_quantile(special.ndtr(scores)), scores, rtol=1e-9)
