"""Nonlinear rows get their curvature, whether factored, stated or multiplied out."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import ccopt


class Factored:
    """|mix @ x − ξ|² ≤ 9."""

    def __init__(self, mix):
        self.mix = mix

    def values(self, x, xi):
        return np.square(self.mix @ x - xi).sum(axis=1, keepdims=True) - 9

    def jacobian(self, x, xi, rows):
        return ccopt.Factored(sp.csr_array(2 * (self.mix @ x - xi)), self.mix)


class Moving(Factored):
    """The same, with a right factor that depends on x."""

    def jacobian(self, x, xi, rows):
        left = sp.csr_array(np.c_[np.ones(len(xi)), -xi])
        return ccopt.Factored(left, 2 * np.vstack([self.mix @ x @ self.mix, self.mix]))


class Stated(Factored):
    def hessian(self, x, xi, rows, weights):
        return 2 * weights.sum() * self.mix.T @ self.mix


@pytest.mark.parametrize(
    ("kind", "variables"), [(Factored, 6), (Factored, 120), (Moving, 12), (Stated, 12)]
)
def test_a_ball_takes_few_iterations(kind, variables):
    """Without the rows' curvature each of these takes over 200."""
    rng = np.random.default_rng(0)
    mix, pull = rng.normal(size=(6, variables)), rng.normal(size=6)
    chance = ccopt.ChanceConstraint(kind(mix), stats.norm(np.zeros(6), 0.02), 0.1)
    problem = ccopt.Problem(ccopt.Quadratic(pull @ mix), chance, bounds=(-50, 50))
    result = ccopt.solve(problem, samples=2000, t=0.0, validate=False)
    radius = 3 - 0.02 * stats.norm.ppf(0.9)
    assert result.success and len(result.history) < 70
    assert result.objective == pytest.approx(-radius * np.linalg.norm(pull), rel=1e-3)
