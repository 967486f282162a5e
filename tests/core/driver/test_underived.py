"""With no derivative and no start, problems reach their published or closed-form optima."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import NonlinearConstraint, fsolve
from scipy.sparse.linalg import aslinearoperator

import ccopt

Z = stats.norm.ppf(0.95)
ON_CIRCLE = np.array([Z, math.sqrt(4 - Z**2)])


@pytest.mark.slow
def test_youn_and_choi():
    """Three limits, each with a reliability index of 3.

    The published optimum, (3.4391, 3.2866), is that of the limits linearised. Each limit is also a
    bound on the second variable, so the true risk is a single integral.
    """

    def first(mean, xi):
        a, b = (mean + xi).T
        return 1 - a**2 * b / 20

    def second(mean, xi):
        a, b = (mean + xi).T
        return 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120

    def third(mean, xi):
        a, b = (mean + xi).T
        return 1 - 80 / (a**2 + 8 * b + 5)

    def misses(mean):
        scores = np.linspace(-6, 6, 601)
        a, weights = mean[0] + 0.3 * scores, 0.02 * stats.norm.pdf(scores)
        half, constant = 3 * a - 8, 4 * (a - 5) ** 2 + (a - 12) ** 2 - 120
        root = np.sqrt((half**2 - 5 * constant).clip(min=0))
        below = stats.norm(mean[1], 0.3).cdf
        risks = below(20 / a**2), below((root - half) / 5) - below((-root - half) / 5)
        return np.log(np.dot(risks, weights) / 0.00135)

    noise = stats.norm([0, 0], 0.3)
    limits = map(ccopt.SmoothRows, (first, second, third))
    chance = [ccopt.ChanceConstraint(rows, noise, 0.00135) for rows in limits]
    problem = ccopt.Problem(ccopt.SmoothObjective(np.sum), chance, bounds=[(0, 10)] * 2)
    result = ccopt.solve(problem)
    assert result.success
    assert result.x == pytest.approx([3.4391, 3.2866], abs=0.03)
    assert result.x == pytest.approx(fsolve(misses, [3.44, 3.29]), abs=0.015)


def test_column_buckling():
    """The least section b·h, with h ≤ b, whose Euler load exceeds the service load.

    The modulus and both sides are lognormal, so the load's logarithm is Gaussian.
    """
    length, modulus, load, alpha = 3000, 1e4, 1.4622e6, 0.00135
    sigma = np.sqrt(np.log1p(np.array([0.15, 0.05, 0.05]) ** 2))
    powers = np.array([1, 1, 3])

    def buckles(x, xi):
        stiffness = modulus * xi[:, 0] * x[0] * xi[:, 1] * (x[1] * xi[:, 2]) ** 3 / 12
        return load - np.pi**2 * stiffness / length**2

    factors = stats.lognorm(sigma, scale=np.exp(-(sigma**2) / 2))
    worst = math.exp(stats.norm.ppf(alpha, -powers @ sigma**2 / 2, np.linalg.norm(powers * sigma)))
    side = (12 * load * length**2 / (np.pi**2 * modulus * worst)) ** 0.25
    problem = ccopt.Problem(
        ccopt.SmoothObjective(np.prod),
        ccopt.ChanceConstraint(ccopt.SmoothRows(buckles), factors, alpha),
        NonlinearConstraint(lambda x: x[1] / x[0], 0, 1),
        [(100, 400)] * 2,
    )
    result = ccopt.solve(problem)
    assert result.success
    assert result.x == pytest.approx([side, side], rel=3e-3)


def on_circle(constraint, unit=1.0, bounds=None):
    chance = ccopt.ChanceConstraint(ccopt.SmoothRows(lambda x, xi: xi - unit * x[0]), stats.norm())
    return ccopt.Problem(ccopt.Quadratic([unit, -unit]), chance, constraint, bounds)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": lambda x: 2 * x},
        {"jac": lambda x: sp.csr_matrix(2 * x), "hess": lambda x, v: 2 * v[0] * sp.eye(2)},
        {"hess": lambda x, v: aslinearoperator(2 * v[0] * np.eye(2))},
    ],
)
def test_equality_with_its_multiplier(derivatives):
    result = ccopt.solve(on_circle(NonlinearConstraint(lambda x: x @ x, 4, 4, **derivatives)))
    assert result.success
    assert result.objective == pytest.approx(0.5071, abs=0.005)
    assert result.x @ result.x == pytest.approx(4, abs=1e-6)
    assert result.constraint_multipliers[0] == pytest.approx([0.5 / ON_CIRCLE[1]], rel=0.01)


@pytest.mark.parametrize(("unit", "size"), [(1e-6, 1e6), (1e6, 1e-6)])
def test_a_lower_limit_has_a_negative_multiplier_in_its_own_units(unit, size):
    def fun(x):
        return -size * unit**2 * np.array([x[0] ** 2, x @ x, x[1] ** 2])

    limits = NonlinearConstraint(fun, [-np.inf, -4 * size, -9 * size], np.inf)
    result = ccopt.solve(on_circle(limits, unit))
    assert result.success
    assert unit * result.x == pytest.approx(ON_CIRCLE, abs=0.005)
    assert size * result.constraint_multipliers[0] == pytest.approx([0, -0.44, 0], abs=0.01)


def test_a_constraint_that_cannot_hold_is_named():
    problem = on_circle(NonlinearConstraint(lambda x: [x[0], x @ x], -np.inf, [9, -1]))
    result = ccopt.solve(problem, samples=500, options=ccopt.Options(restarts=0))
    assert result.status == "locally_infeasible" and result.point_kind == "infeasible"
    assert "row 1 of constraints[0] is violated" in result.message


def test_no_function_is_called_beyond_the_bounds():
    seen = []
    rows = ccopt.SmoothRows(lambda x, xi: seen.append(x) or xi - x @ x)
    cost = ccopt.SmoothObjective(lambda x: seen.append(x) or x @ [1, 5, 30] + x[2] ** 1.5)
    ring = NonlinearConstraint(lambda x: seen.append(x) or x @ x, 1, 50)
    chance = ccopt.ChanceConstraint(rows, stats.norm(5))
    result = ccopt.solve(ccopt.Problem(cost, chance, ring, [(0, 2)] * 3))
    assert result.x == pytest.approx([2, math.sqrt(1 + Z), 0], abs=0.005)
    assert np.min(seen) >= 0 and np.max(seen) <= 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"lb": 5}, "lb above ub"),
        ({"lb": np.nan}, "NaN"),
        ({"lb": np.inf, "ub": np.inf}, "cannot be met"),
        ({"lb": [0, 0], "ub": [4, 4, 4]}, "lb of shape"),
        ({"ub": [4, 4]}, "fun returned shape"),
        ({"jac": lambda x: np.ones(3)}, "jac returned shape"),
        ({"jac": lambda x: np.nan * x}, "jac is NaN"),
        ({"hess": lambda x, v: np.eye(3)}, "hess returned shape"),
        ({"keep_feasible": True}, "keep_feasible"),
    ],
)
def test_bad_constraints_are_named(given, message):
    constraint = NonlinearConstraint(lambda x: x @ x, **{"lb": 0, "ub": 4, **given})
    with pytest.raises(ValueError, match=rf"constraints\[0\].*{message}"):
        ccopt.solve(on_circle(constraint), samples=500)


def test_a_wrong_jacobian_of_a_constraint_is_located():
    def check(slip):
        limits = NonlinearConstraint(np.square, 1, np.inf, lambda x: np.diag(2 * x * [1, slip]))
        return ccopt.check_derivatives(on_circle(limits), [1.0, 3.0])

    assert check(1)
    assert "constraints[0], row 1, is 12 for variable 1, where differences give 6" in str(check(2))


@pytest.mark.parametrize("method", [ccopt.baselines.solve_scenario, ccopt.baselines.solve_cvar])
def test_baselines_refuse_a_nonlinear_constraint(method):
    chance = ccopt.ChanceConstraint(ccopt.LinearRows(lambda xi: ([[-1, 0]], -xi)), stats.norm())
    disc = NonlinearConstraint(lambda x: x @ x, 0, 4)
    with pytest.raises(ValueError, match=r"constraints\[0\] is nonlinear"):
        method(ccopt.Problem(ccopt.Quadratic([1, -1]), chance, disc))
