import numpy as np
import pytest
from scipy import stats

import ccopt

BELOW = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))  # ξ ≤ x


def check(scenarios, x, alpha=0.05, **options):
    return ccopt.validate(ccopt.ChanceConstraint(BELOW, scenarios, alpha), x, **options)


@pytest.mark.parametrize(
    ("scenarios", "x", "exact"),
    [
        (stats.norm(1, 2), [4], stats.norm.cdf(1.5)),
        (stats.norm([0, 1], [1, 2]), [2, 4], stats.norm.cdf(2) * stats.norm.cdf(1.5)),
        ([stats.expon(), stats.uniform()], [3, 0.9], 0.9 * (1 - np.exp(-3))),
        (stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]), [0, 0], 1 / 3),
        (stats.multivariate_t([0.0], [[1.0]], df=3), [2], stats.t.cdf(2, 3)),
        (ccopt.Gaussian([0, 0, 5], [[1, 1, 0], [1, 1, 0], [0, 0, 0]]), [1, 2, 5], 0.841345),
        (lambda rng, size: rng.random(size), [0.93], 0.93),
    ],
)
def test_each_kind_of_distribution_gives_the_exact_probability(scenarios, x, exact):
    found = check(scenarios, x, samples=200_000)
    assert found.samples == 200_000
    assert found.probability == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 2e5))


@pytest.mark.parametrize("held", [0, 1, 93, 100])
def test_interval_is_clopper_and_pearson(held):
    found = check(ccopt.Recorded(np.arange(100.0), block=1), [held - 0.5])
    expected = stats.binomtest(held, 100).proportion_ci()
    assert found.probability == pytest.approx(held / 100)
    assert (found.lower, found.upper) == pytest.approx((expected.low, expected.high))
    assert "100 recorded rows" in str(found)


def test_default_interval_is_narrow_and_the_sample_grows_as_alpha_shrinks():
    found = {a: check(stats.uniform(), [1 - a], a) for a in (0.1, 0.05, 0.01)}
    assert found[0.1].samples < found[0.05].samples < found[0.01].samples
    for alpha, one in found.items():
        assert max(one.upper - one.probability, one.probability - one.lower) <= alpha / 100


def test_rows_that_fail_together_divide_the_scenario():
    found = check([[1, 1], [1, 0], [0, 0], [0, 0]], [0.5, 0.5])
    assert found.row_probabilities == pytest.approx([0.5, 0.25])
    assert found.row_shares == pytest.approx([0.75, 0.25])


def test_tolerance_is_per_row():
    assert check([[1, 0], [0, 1]], [0, 0], tolerance=[1, 0]).probability == 0.5


def test_nan_counts_as_a_failure():
    rows = ccopt.SmoothRows(lambda x, xi: np.sqrt(xi) - x, lambda x, xi: None)
    chance = ccopt.ChanceConstraint(rows, [-1.0, 1.0, 2.0, 3.0])
    assert ccopt.validate(chance, [10]).probability == 0.75


def test_seed_decides_the_draw():
    first, again, other = (check(stats.expon(), [1], samples=50_000, seed=s) for s in (1, 1, 2))
    assert first.probability == again.probability != other.probability


@pytest.mark.parametrize(
    ("scenarios", "options", "words"),
    [
        (stats.norm(), {"samples": 1}, "samples"),
        (stats.norm(), {"seed": -1}, "seed"),
        (stats.norm(), {"alpha": 1.0}, "alpha"),
        (lambda rng, size: np.zeros(3), {}, "sampler returned shape"),
        (lambda rng, size: np.full(size, np.nan), {}, "NaN"),
    ],
)
def test_bad_input_is_named(scenarios, options, words):
    with pytest.raises(ValueError, match=words):
        check(scenarios, [1], **options)


@pytest.mark.parametrize("covariance", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]]])
def test_impossible_covariance_is_refused(covariance):
    with pytest.raises(ValueError, match="semidefinite"):
        ccopt.Gaussian([0, 0], covariance)
