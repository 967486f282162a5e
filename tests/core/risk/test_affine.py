"""Importance sampling is used for rows that are affine in Gaussian scenarios, and for no others."""

import numpy as np
import pytest
from scipy import stats

import ccopt
from ccopt.risk.affine import affine_form

X = np.array([1.0, 2.0])
MEAN, COVARIANCE = np.array([0.5, -1.0]), np.array([[1.0, 0.6], [0.6, 2.0]])
STANDARD = stats.norm([0, 0])


def chance(fun, scenarios=STANDARD):
    return ccopt.ChanceConstraint(ccopt.SmoothRows(fun, lambda x, xi: None), scenarios)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_probed_form_has_the_rows_mean_and_covariance(unit):
    matrix = unit * np.array([X, [-1, 3], [0, 0]])
    scenarios = stats.multivariate_normal(MEAN, COVARIANCE)
    mean, factor = affine_form(chance(lambda x, xi: xi @ matrix.T - unit, scenarios), X)
    assert mean / unit == pytest.approx(matrix @ MEAN / unit - 1)
    assert factor @ factor.T / unit**2 == pytest.approx(matrix @ COVARIANCE @ matrix.T / unit**2)


def test_rows_curved_in_x_alone_are_recognised():
    found = ccopt.validate(chance(lambda x, xi: xi @ x**2 - 7), X)
    assert found.method == "importance"
    assert found.probability == pytest.approx(stats.norm.cdf(7 / np.sqrt(17)), abs=1e-6)


def test_singular_covariance():
    twins = ccopt.Gaussian([0, 0], np.ones((2, 2)))
    found = ccopt.validate(chance(lambda x, xi: xi * [1, -1] - x, twins), X)
    assert found.method == "importance"
    assert found.probability == pytest.approx(stats.norm.cdf(1) - stats.norm.cdf(-2), abs=1e-3)


@pytest.mark.parametrize(
    ("fun", "exact"),
    [
        (lambda x, xi: xi[:, 0] ** 2 - 4, stats.chi2.cdf(4, 1)),
        (lambda x, xi: np.abs(xi[:, 0]) - 2, stats.chi2.cdf(4, 1)),
        (lambda x, xi: xi[:, 0] * xi[:, 1], 0.5),
        (lambda x, xi: np.minimum(xi[:, 0], 2.5) - 2.6, 1.0),
        (lambda x, xi: np.where(xi[:, 1] < -3, 9, xi[:, 0] - 9), stats.norm.cdf(3)),
        (lambda x, xi: np.where(xi[:, 1] < -2, np.nan, -1), stats.norm.cdf(2)),
    ],
    ids=["square", "kink", "product", "clipped tail", "rare jump", "NaN"],
)
def test_rows_that_only_look_affine_along_the_axes_are_counted(fun, exact):
    found = ccopt.validate(chance(fun), X, samples=200_000)
    assert found.method == "sampled"
    assert found.probability == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 2e5))


def test_other_distributions_are_counted():
    assert affine_form(chance(lambda x, xi: xi - x, stats.t([5, 5])), X) is None


def test_stated_form_is_used_without_probing():
    class Stated:
        def values(self, x, xi):
            raise AssertionError("not needed")

        jacobian = values

        def affine(self, x):
            return np.array([-4.0]), x[None, :]

    found = ccopt.validate(ccopt.ChanceConstraint(Stated(), ccopt.Gaussian(MEAN, COVARIANCE)), X)
    exact = stats.norm.cdf(4, X @ MEAN, np.sqrt(X @ COVARIANCE @ X))
    assert found.probability == pytest.approx(exact, abs=1e-6)


def test_a_row_that_is_infinite_at_a_probe_is_not_affine():
    assert affine_form(chance(lambda x, xi: 1 / np.abs(xi[:, 0] - 1) - x[0]), X) is None
