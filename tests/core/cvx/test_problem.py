"""Answers against closed forms, and against CVXPY's own solution of equivalent problems."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import ccopt

cp = pytest.importorskip("cvxpy")
cc = pytest.importorskip("ccopt.cvx")


def test_importing_ccopt_does_not_import_cvxpy():
    code = "import sys, ccopt; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_one_gaussian_row_matches_the_cone_program():
    rng = np.random.default_rng(3)
    mean, factor, gain = rng.uniform(1, 2, 5), rng.normal(0, 0.2, (5, 5)), rng.uniform(1, 3, 5)
    x, weight = cp.Variable(5, nonneg=True), cc.Random(ccopt.Gaussian.from_factor(mean, factor))
    objective = cp.Maximize(gain @ x - cp.sum_squares(x - 1) / 4 - cp.norm1(cp.diff(x)) / 10 + 7)
    cone = mean @ x + stats.norm.ppf(0.95) * cp.norm(factor.T @ x) <= 10
    exact = cp.Problem(objective, [cone]).solve(solver=cp.CLARABEL)
    best, result = x.value, cc.Problem(objective, [cc.prob(weight @ x <= 10) >= 0.95]).solve()
    assert result.objective == pytest.approx(exact, rel=1e-3) and cone.violation() < 0.005
    assert result.objective == pytest.approx(objective.value)
    assert np.allclose(x.value, best, atol=0.05) and np.allclose(result.x[:5], x.value)
    assert result.chance[0].row_multipliers == pytest.approx(cone.dual_value, rel=0.03)


@pytest.mark.parametrize("sense", [cp.Minimize, lambda cost: cp.Maximize(-cost)])
def test_values_and_duals_are_those_of_cvxpy(sense):
    X, y, z = cp.Variable((2, 3)), cp.Variable(3, bounds=[-1, 4]), cp.Variable()
    certain = [
        -np.arange(1.0, 7).reshape(2, 3) <= -2 * X,
        X <= 50,
        cp.sum(X, axis=0) == y + 1,
        cp.max(cp.abs(y - [0, 1, 3])) <= 1.1,
        cp.constraints.NonNeg(X[0, 2] + y[0] - 2),
    ]
    cost = cp.sum_squares(X - np.array([[3, -2, -1], [1, 0, 9]])) + cp.quad_form(y, np.eye(3) + 0.1)
    objective = sense(cost + z)
    cp.Problem(objective, [*certain, z >= cp.norm1(y) + 0.9]).solve(solver=cp.CLARABEL)
    expected = [X.value, y.value, z.value, *(c.dual_value for c in certain)]
    chance = cc.prob(z >= cp.norm1(y) + cc.Random(stats.uniform())) >= 0.9
    result = cc.Problem(objective, [certain[0], chance, *certain[1:]]).solve()
    found = [X.value, y.value, z.value, *(c.dual_value for c in certain)]
    for ours, theirs in zip(found, expected, strict=True):
        assert np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, atol=0.02)
    assert np.array_equal(result.constraint_multipliers[0], certain[0].dual_value)
    assert result.objective == pytest.approx(objective.value)


def test_parameters_and_one_random_in_two_constraints():
    x, demand = cp.Variable(2), cc.Random([stats.norm(100, 10), stats.expon(scale=60)])
    level, share = cp.Parameter(), cp.Parameter(pos=True)
    first, second = cc.prob(share * x[0] >= demand[0]), cc.prob(x[1] >= demand[1])
    problem = cc.Problem(cp.Minimize(cp.sum(x)), [first >= level, np.float64(0.8) <= second])
    result = None
    for level.value, share.value in ((0.95, 1.0), (0.9, 0.5)):
        result = problem.solve(warm_start=result, samples=4000)
        exact = [stats.norm.ppf(level.value, 100, 10) / share.value, 60 * np.log(5)]
        assert np.allclose(x.value, exact, rtol=0.01) and problem.value == result.objective


@pytest.mark.parametrize("attribute", ["symmetric", "diag", "nonpos"])
def test_variables_with_structure(attribute):
    X, z = cp.Variable((2, 2), **{attribute: True}), cp.Variable()
    objective = cp.Minimize(cp.sum_squares(X - np.array([[1, -2], [4, -3]])) + z)
    exact = cp.Problem(objective, [z >= 0.8]).solve(solver=cp.CLARABEL)
    problem = cc.Problem(objective, [cc.prob(z >= cc.Random(stats.norm(0.8, 1e-4))) >= 0.8])
    assert problem.solve(x0={X: -np.eye(2)}, samples=1000).success
    assert problem.value == pytest.approx(exact, abs=1e-3) == objective.value


def test_an_estimated_mean_is_announced():
    x, price = cp.Variable(), cc.Random(lambda rng, size: rng.uniform(1, 3, size), name="price")
    result = cc.Problem(cp.Minimize(price * x), [cc.prob(x >= price) >= 0.8]).solve()
    assert result.objective == pytest.approx(2 * 2.6, rel=0.01)
    assert "the mean of price is estimated" in result.message


def test_a_failed_solve_leaves_no_values():
    x, most = cp.Variable(nonneg=True), cp.Parameter(value=9.0)
    limit = x <= most
    problem = cc.Problem(cp.Minimize(x), [cc.prob(x >= cc.Random(stats.norm(5))) >= 0.8, limit])
    for value, status in ((5.0, "locally_infeasible"), (-1.0, "infeasible")):
        most.value = 9.0
        assert problem.solve(samples=1000).success and x.value > 5
        most.value = value
        result = problem.solve(samples=1000)
        assert result.status == problem.status == status
        assert x.value is None and limit.dual_value is None and problem.value is None
    assert "constraints[1]" in result.message
    x.value = 1.0
    with pytest.raises(ValueError, match="samples"):
        problem.solve(samples=0)
    assert x.value is None
