"""The forms in which distributions, bounds, objectives and counts may be given."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.optimize import Bounds

import ccopt

DRAWS = 20_000
new_scipy = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
PAIR = [[2.0, 1.0], [1.0, 3.0]]
POINTS = np.array([[0.0, 1, 2, 5, 7], [3, 1, 4, 9, 8]])


def mixture():
    return stats.Mixture([stats.Normal(), stats.Normal(mu=4.0, sigma=1.0)], weights=[0.75, 0.25])


def kde_moments(points):
    """With a bandwidth of 0.5, the kernel adds a quarter of the data's covariance."""
    return points.mean(axis=-1), np.cov(points, ddof=0) + np.cov(points) / 4


def assert_moments(source, mean, covariance):
    drawn = source(np.random.default_rng(0), DRAWS)
    mean, covariance = np.atleast_1d(mean), np.atleast_2d(covariance)
    sd = np.sqrt(np.diag(covariance))
    assert drawn.shape == (DRAWS, len(mean))
    assert (abs(drawn.mean(axis=0) - mean) < 0.03 * sd).all()
    assert (abs(np.cov(drawn.T) - covariance) < 0.06 * np.outer(sd, sd)).all()
    assert np.array_equal(drawn, source(np.random.default_rng(0), DRAWS))
    for size in (1, 2, 3):
        assert source(np.random.default_rng(0), size).shape == (size, len(mean))


NEW_SAMPLED = {
    "poisson_binom": lambda: (stats.poisson_binom([0.2, 0.5, 0.6]), 1.3, 0.65),
    "two poisson_binom": lambda: (
        stats.poisson_binom([[0.2, 0.5, 0.6], [0.5, 0.5, 0.5]]),
        [1.3, 1.5],
        np.diag([0.65, 0.75]),
    ),
    "shifted poisson_binom": lambda: (
        stats.poisson_binom(p=[0.2, 0.5, 0.6], loc=[0, 10]),
        [1.3, 11.3],
        0.65 * np.eye(2),
    ),
    "Uniform": lambda: (stats.Uniform(a=0.0, b=[6.0, 12.0]), [3, 6], np.diag([3, 12])),
    "scaled Uniform": lambda: (
        stats.Uniform(a=0.0, b=6.0) * np.array([1, 2]),
        [3, 6],
        np.diag([3, 12]),
    ),
    "mixtures": lambda: ([mixture(), mixture()], [1, 1], 4 * np.eye(2)),
    "folded Normal": lambda: (2 * abs(stats.Normal()), np.sqrt(8 / np.pi), 4 - 8 / np.pi),
    "made": lambda: (stats.make_distribution(stats.gamma)(a=4.0), 4, 4),
}
SAMPLED = {
    "kde": (stats.gaussian_kde(POINTS[0], 0.5), *kde_moments(POINTS[0])),
    "kde of two": (stats.gaussian_kde(POINTS, 0.5), *kde_moments(POINTS)),
    "table": (stats.rv_discrete(values=([0, 2], [0.5, 0.5])), 1, 1),
    "multinomial": (stats.multinomial(4, [0.5, 0.5]), [2, 2], [[1, -1], [-1, 1]]),
    "mixed list": (
        [ccopt.Gaussian([1, 2], PAIR), stats.poisson([3, 4]), stats.gaussian_kde(POINTS, 0.5)],
        [1, 2, 3, 4, 3, 5],
        block_diag(PAIR, 3, 4, kde_moments(POINTS)[1]),
    ),
}


@pytest.mark.parametrize(
    "name", [*SAMPLED, *(pytest.param(n, marks=new_scipy) for n in NEW_SAMPLED)]
)
def test_draws_have_the_distributions_moments(name):
    given, mean, covariance = SAMPLED.get(name) or NEW_SAMPLED[name]()
    source = ccopt.as_scenarios(given)
    assert not isinstance(source, ccopt.Gaussian)
    assert_moments(source, mean, covariance)


NORMAL = {
    "standard": lambda: (stats.Normal(), [0], [[1]]),
    "columns": lambda: (stats.Normal(mu=[1.0, 2.0], sigma=3.0), [1, 2], 9 * np.eye(2)),
    "moved twice": lambda: (3 * (1 - stats.Normal(mu=2.0, sigma=4.0) / 2) + 5, [5], [[36]]),
    "shifted apart": lambda: (stats.Normal() + np.array([1, 2]), [1, 2], np.eye(2)),
    "list": lambda: (
        [
            2 * stats.Normal(),
            stats.multivariate_normal([1, 2], PAIR),
            stats.norm([3, 4], 5),
            ccopt.Gaussian([5, 6], PAIR),
        ],
        np.arange(7),
        block_diag(4, PAIR, 25, 25, PAIR),
    ),
}


@new_scipy
@pytest.mark.parametrize("name", NORMAL)
def test_normal_distributions_are_seen_as_gaussian(name):
    given, mean, covariance = NORMAL[name]()
    source = ccopt.as_scenarios(given)
    np.testing.assert_allclose(source.mean, mean, atol=1e-12)
    np.testing.assert_allclose(source.covariance, covariance)


def test_what_is_no_distribution_is_named():
    with pytest.raises(TypeError, match=r"scenarios\[1\] must be a distribution"):
        ccopt.as_scenarios([stats.norm(), 3.0])
    with pytest.raises(TypeError, match="scenarios is a family"):
        ccopt.as_scenarios(stats.gamma)


def stock(bounds=None):
    rows = ccopt.LinearRows(lambda xi: ([[-1, 0]], -xi))
    chance = ccopt.ChanceConstraint(rows, stats.norm(), 0.1)
    return ccopt.Problem(ccopt.Quadratic([1, -1]), chance, bounds=bounds)


@pytest.mark.parametrize(
    ("given", "lower", "upper"),
    [
        ([(0, None), (None, 4)], [0, -np.inf], [np.inf, 4]),
        (((0, 1), (2, 3)), [0, 2], [1, 3]),
        (np.array([[0, 1], [2, 3], [4, 5]]), [0, 2, 4], [1, 3, 5]),
        ((0, None), [0], [np.inf]),
        (np.array([-1.0, 1.0]), [-1], [1]),
        ([(None, None)], [-np.inf], [np.inf]),
    ],
)
def test_bounds_as_pairs(given, lower, upper):
    bounds = stock(given).bounds
    assert isinstance(bounds, Bounds)
    assert (bounds.lb.tolist(), bounds.ub.tolist()) == (lower, upper)


def test_a_solve_keeps_to_pairs():
    result = ccopt.solve(stock([(0, None), (None, 4)]))
    assert result.success and np.allclose(result.x, [stats.norm.isf(0.1), 4], rtol=0.01)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([], "bounds has shape"),
        ([0, 1, 2], "bounds has shape"),
        ([[0, 0, 0], [1, 1, 1]], r"bounds has shape \(2, 3\)"),
        ([(0, 1), (0,)], "different lengths"),
        ((0, [1, 2]), "different lengths"),
        ((np.zeros(2), np.ones(2)), r"write Bounds\(lower, upper\)"),
        ([(0, "high")], "real numbers"),
        ([(0, 1), (0, np.nan)], r"bounds.ub\[1\] is NaN"),
    ],
)
def test_bad_bounds(given, words):
    with pytest.raises(ValueError, match=words):
        ccopt.solve(stock(given))


def test_quadratic_takes_its_constant_by_position():
    assert ccopt.Quadratic([1, 2], 2 * np.eye(2), 7).value(np.array([1.0, 3.0])) == 24


@pytest.mark.parametrize("samples", [10**20, 1e20, np.int64(10**12)])
def test_an_absurd_sample_count_is_refused(samples):
    words, problem = "samples must be at most 1,000,000,000", stock((0, 4))
    with pytest.raises(ValueError, match=words):
        ccopt.solve(problem, samples=samples)
    with pytest.raises(ValueError, match=words):
        ccopt.validate(problem.chance[0], [1, 1], samples=samples)


def test_a_seed_may_be_huge():
    found = ccopt.validate(stock().chance[0], [1, 1], seed=10**30)
    assert found.probability == pytest.approx(stats.norm.cdf(1), abs=0.005)
