"""The map from standard normal numbers gives each distribution's own quantiles."""

import numpy as np
import pytest
from scipy import stats

import ccopt
from ccopt.model.normal import normal_map

SCORES = np.random.default_rng(0).uniform(-7, 7, (500, 1))


def mapped(law):
    return normal_map(ccopt.as_scenarios(law))


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.lognorm(2), stats.gamma(3), stats.t(3), stats.gumbel_r(5, 1e-4)]
)
def test_both_tails_keep_their_probabilities(law):
    xi = mapped(law)(SCORES)
    tails = np.where(SCORES > 0, law.sf(xi), law.cdf(xi))
    np.testing.assert_allclose(tails, stats.norm.sf(np.abs(SCORES)), rtol=1e-3)


@pytest.mark.parametrize("law", [stats.poisson(3), stats.poisson(5e4), stats.bernoulli(1e-5)])
def test_atoms_are_exact(law):
    scores = SCORES.clip(-5, 5)
    assert (mapped(law)(scores) == law.ppf(stats.norm.cdf(scores))).all()


def test_no_scenario_falls_in_a_gap():
    law = stats.rv_histogram(([3, 0, 1], [0.0, 1.0, 2.0, 3.0]), density=True)
    xi = mapped(law)(np.linspace(0.6, 0.8, 2000)[:, None])
    assert xi.min() < 1 and xi.max() > 2 and not ((xi > 1) & (xi < 2)).any()


def test_columns_are_those_of_plain_draws():
    shape = [[4, 1], [1, 1]]
    laws = [stats.expon([0, 10]), stats.multivariate_normal([3, -3], shape)]
    laws += [stats.uniform(np.arange(4).reshape(2, 2)), stats.multivariate_t([7, 0], shape, df=9)]
    to, rng = mapped(laws), np.random.default_rng(1)
    ours, plain = to(rng.standard_normal((40_000, to.size))), ccopt.as_scenarios(laws)(rng, 40_000)
    np.testing.assert_allclose(ours.mean(axis=0), plain.mean(axis=0), atol=0.07)
    np.testing.assert_allclose(np.cov(ours.T), np.cov(plain.T), atol=0.07, rtol=0.05)


@pytest.mark.parametrize(
    "law",
    [
        lambda rng, size: rng.random(size),
        np.arange(9.0),
        stats.dirichlet([1, 2]),
        stats.vonmises(2),
    ],
)
def test_other_scenarios_have_none(law):
    assert mapped(law) is None
