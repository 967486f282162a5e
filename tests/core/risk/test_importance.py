import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.stats import norm

import ccopt


class Polytope:
    """Rows matrix @ ξ ≤ x, declared affine in ξ."""

    def __init__(self, matrix):
        self.matrix = np.array(matrix, dtype=float)

    def values(self, x, xi):
        return xi @ self.matrix.T - x

    def jacobian(self, x, xi, rows):
        return -np.eye(len(x))[rows]

    def affine(self, x):
        return -x, self.matrix


def check(matrix, x, gaussian=None, alpha=0.05, **options):
    size = np.shape(matrix)[1]
    gaussian = gaussian or ccopt.Gaussian(np.zeros(size), np.eye(size))
    found = ccopt.validate(ccopt.ChanceConstraint(Polytope(matrix), gaussian, alpha), x, **options)
    assert found.method == "importance"
    return found


def equicorrelated(count, rho, level):
    """Rows with one common factor, their limits, and the exact probability that all hold."""
    own, common = np.sqrt(1 - rho), np.sqrt(rho)
    exact = quad(
        lambda z: norm.pdf(z) * norm.cdf((level - common * z) / own) ** count, -9, 9, epsabs=1e-13
    )[0]
    return np.c_[own * np.eye(count), np.full(count, common)], np.full(count, level), exact


@pytest.mark.parametrize(
    ("matrix", "x", "exact"),
    [
        ([[2]], [3], norm.cdf(1.5)),
        ([[1], [-1]], [2, 1], norm.cdf(2) - norm.cdf(-1)),
        ([[1], [1], [3]], [2, 2, 7], norm.cdf(2)),
        ([[1], [0], [0]], [2, 0, 1], norm.cdf(2)),
        ([[1], [0]], [2, -1e-9], 0.0),
        ([[1], [-1]], [-1, -1], 0.0),
        ([[1]], [50], 1.0),
        (np.eye(2), [0, 0], 0.25),
        (np.eye(2), [-1, 2], norm.cdf(-1) * norm.cdf(2)),
        equicorrelated(30, 0.0, 3.0),
        equicorrelated(10, 0.9, 2.0),
        equicorrelated(5, 0.5, 5.0),
    ],
)
def test_matches_exact_values(matrix, x, exact):
    found = check(matrix, x)
    assert 0 <= found.lower <= found.probability <= found.upper <= 1
    assert abs(found.probability - exact) <= found.upper - found.lower + 1e-12
    assert found.upper - found.lower <= 1e-3


def test_matches_scipy_with_a_mean_and_a_covariance():
    rng = np.random.default_rng(3)
    matrix, root, mean = rng.normal(size=(4, 5)), rng.normal(size=(5, 5)), rng.normal(size=5)
    centre, covariance = matrix @ mean, matrix @ root @ root.T @ matrix.T
    levels = np.array([1.7, 2.0, 2.4, 2.1])
    x = centre + levels * np.sqrt(np.diag(covariance))
    found = check(matrix, x, stats.multivariate_normal(mean, root @ root.T))
    exact = stats.multivariate_normal(centre, covariance, seed=0).cdf(x)
    assert found.probability == pytest.approx(exact, abs=2e-4)
    assert found.row_probabilities == pytest.approx(norm.sf(levels))
    assert found.row_shares.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("count", "rho", "level"), [(3, 0.0, 2.1), (8, 0.5, 2.3), (6, 0.99, 1.8), (20, 0.1, 4.0)]
)
@pytest.mark.slow
def test_interval_covers_the_truth_95_times_in_100(count, rho, level):
    matrix, x, exact = equicorrelated(count, rho, level)
    runs = [check(matrix, x, samples=2000, seed=seed) for seed in range(300)]
    covered = sum(found.lower <= exact <= found.upper for found in runs)
    assert covered >= stats.binom.ppf(0.001, 300, 0.95)
    estimates = [found.probability for found in runs]
    assert abs(np.mean(estimates) - exact) <= 4 * stats.sem(estimates)


def test_sample_grows_as_alpha_shrinks():
    sizes = [check([[1]], [norm.isf(alpha)], alpha=alpha).samples for alpha in (0.1, 0.05, 0.001)]
    assert sizes[0] < sizes[1] < sizes[2]


def test_tolerance_moves_the_limits():
    assert check([[1]], [1], tolerance=0.5).probability == pytest.approx(norm.cdf(1.5))
