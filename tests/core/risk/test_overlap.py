import numpy as np
import pytest
from scipy import stats

from ccopt.risk.importance import exit_probability, mean_count
from ccopt.risk.overlap import measure_overlap


def test_a_pair_of_rows_matches_the_bivariate_normal():
    rho, z = 0.9, 2.5
    factor = np.array([[1, 0, 0], [rho, np.sqrt(1 - rho**2), 0], [0, 0, 7]])
    found = measure_overlap(factor, np.full(3, z), np.random.default_rng(0))
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([-z, -z])
    share = 1 - both / stats.norm.sf(z) / 2
    marginal = stats.norm.cdf(z * np.sqrt((1 - rho) / (1 + rho)))
    assert found.share == pytest.approx([share, share, 1], abs=0.02)
    assert found.marginal == pytest.approx([marginal, marginal, 1], abs=0.04)


def test_the_mean_count_covers_independent_and_correlated_pairs():
    correlation, z = np.eye(3), np.array([1.0, 1.5, 2.0])
    correlation[0, 1] = correlation[1, 0] = 0.6
    alone = stats.norm.sf(z)
    both = stats.multivariate_normal(cov=correlation[:2, :2]).cdf(-z[:2])
    pairs = both + alone[2] * alone[:2].sum()
    assert mean_count(correlation, z) == pytest.approx(1 + 2 * pairs / alone.sum(), rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_risk_whose_square_underflows_keeps_its_shares():
    found = exit_probability(np.full(2, -29.0), np.eye(2), np.random.default_rng(0), 500, 1.0, 500)
    assert found.probability == pytest.approx(2 * stats.norm.sf(29), rel=1e-2, abs=0)
    assert found.row_shares == pytest.approx(0.5)
