"""Risk that is allocated among many Gaussian rows, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, brentq

import ccopt
from ccopt.strategies import AllRows, PaperHessian

ALPHA, COUNT = 0.05, 40
COST, SPREAD = np.linspace(1, 9, COUNT), np.geomspace(0.1, 3, COUNT)


def cover(scenarios, cost=COST, **keywords):
    rows = ccopt.LinearRows(lambda xi: (-np.eye(len(cost)), -xi))
    chance = ccopt.ChanceConstraint(rows, scenarios, ALPHA)
    return ccopt.Problem(ccopt.Quadratic(cost), chance, **keywords)


def allocated(result):
    return result.fit == "allocation"


def least_cost():
    """At the optimum each row's hazard rate is in proportion to its price."""

    def factors(price):
        def excess(z, weight):
            return stats.norm.logpdf(z) - stats.norm.logcdf(z) - np.log(weight / price)

        return np.array([brentq(excess, -5, 9, weight) for weight in COST * SPREAD])

    price = brentq(lambda p: stats.norm.logcdf(factors(p)).sum() - np.log(1 - ALPHA), 1e2, 1e5)
    return COST * SPREAD @ factors(price)


@pytest.fixture(scope="module")
def optimum():
    return least_cost()


@pytest.mark.parametrize("unit", [1.0, 1e-5, 1e5])
def test_independent_rows_reach_the_closed_form(unit, optimum):
    demand = stats.norm(0, unit * SPREAD)
    result = ccopt.solve(cover(demand))
    assert result.success and allocated(result)
    assert 0 <= result.objective / (unit * optimum) - 1 < 3e-3
    assert 0.98 * ALPHA < 1 - demand.cdf(result.x).prod() <= ALPHA


def test_a_very_safe_row_is_not_modelled_as_safe_everywhere(optimum):
    start = SPREAD * np.where(np.arange(COUNT) % 2, 9.0, -1.0)
    result = ccopt.solve(cover(stats.norm(0, SPREAD), scale=20 * SPREAD), x0=start)
    assert result.success and result.objective == pytest.approx(optimum, rel=3e-3)
    assert all(step.accepted for step in result.history[:2])


@pytest.mark.parametrize("correlation", [0.5, 0.99])
@pytest.mark.slow
def test_rows_that_fail_together(correlation):
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)

    def risk(x):
        rest = (x - np.sqrt(correlation) * nodes[:, None]) / np.sqrt(1 - correlation)
        return 1 - weights @ stats.norm.cdf(rest).prod(axis=1) / weights.sum()

    level = brentq(lambda z: risk(np.full(COUNT, z)) - ALPHA, 1, 4)
    shape = correlation + (1 - correlation) * np.eye(COUNT)
    result = ccopt.solve(cover(ccopt.Gaussian(np.zeros(COUNT), shape), np.ones(COUNT)))
    assert result.success and result.objective == pytest.approx(COUNT * level, rel=0.01)
    assert 1 - result.validation.probability == pytest.approx(risk(result.x), rel=0.03)


def test_spreads_that_depend_on_the_decision():
    """Each of 20 funds splits one unit between two risky assets, and guarantees a return v."""
    funds, size = 20, np.array([0.1, 0.2])
    pairs = np.kron(np.eye(funds), np.ones(2))

    def rows(xi):
        guarantee = np.broadcast_to(np.eye(funds), (len(xi), funds, funds))
        return np.concatenate([-pairs * xi[:, None], guarantee], axis=2), np.zeros(funds)

    returns = stats.norm(1, np.tile(size, funds))
    problem = ccopt.Problem(
        ccopt.Quadratic(np.r_[np.zeros(2 * funds), -np.ones(funds)]),
        ccopt.ChanceConstraint(ccopt.LinearRows(rows), returns, ALPHA),
        LinearConstraint(np.c_[pairs, np.zeros((funds, funds))], 1, 1),
    )
    result = ccopt.solve(problem)
    loss = stats.norm.ppf((1 - ALPHA) ** (1 / funds)) / np.linalg.norm(1 / size)
    assert result.success and allocated(result)
    assert 1 + result.objective / funds == pytest.approx(loss, rel=3e-3)
    assert result.x[: 2 * funds : 2] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("knee", [0.0, 1.5])
def test_rows_that_are_affine_only_around_the_start_are_fitted_to_a_sample(knee):
    """Beyond the knee a row gains a term in |ξ|, so it can fail on either side."""

    def rows(x, xi):
        return xi + 3 * np.abs(xi) * np.maximum(x[0] - knee, 0) ** 2 - x[1]

    noise = stats.norm(np.zeros(25))
    chance = ccopt.ChanceConstraint(ccopt.SmoothRows(rows), noise, ALPHA)
    problem = ccopt.Problem(ccopt.Quadratic([-100, 1]), chance, bounds=[(0, knee + 1), (0, None)])
    result = ccopt.solve(problem, x0=[0, 3])
    level = brentq(lambda v: (stats.norm.cdf(v / 4) - stats.norm.sf(v / 2)) ** 25 - 0.95, 1, 30)
    assert result.success and not allocated(result)
    assert result.x == pytest.approx([knee + 1, level], rel=0.01)


def test_a_target_out_of_reach_is_no_success():
    result = ccopt.solve(cover(stats.norm(0, SPREAD), bounds=[(None, 2.5 * s) for s in SPREAD]))
    assert result.status == "locally_infeasible"


def test_a_safe_point_without_spread_is_found_by_the_sample():
    """Two funds must each return 1.01, which only their riskless asset guarantees."""
    pairs, mean = np.kron(np.eye(2), np.ones(2)), np.tile([1.01, 1.2], 2)
    rows = ccopt.LinearRows(lambda xi: (-pairs * xi[:, None], [-1.01, -1.01]))
    chance = ccopt.ChanceConstraint(rows, ccopt.Gaussian(mean, np.diag([0, 0.09] * 2)), 0.1)
    budget = LinearConstraint(pairs, 1, 1)
    problem = ccopt.Problem(ccopt.Quadratic(-mean), chance, budget, (0, None))
    result = ccopt.solve(problem, options=ccopt.Options(allocate=True))
    assert result.success and result.x == pytest.approx([1, 0, 1, 0], abs=1e-6)


def test_a_choice_about_the_sample_keeps_the_sample():
    problem = cover(stats.norm(0, SPREAD))
    assert not allocated(ccopt.solve(problem, samples=2000))
    assert allocated(ccopt.solve(problem, samples=2000, options=ccopt.Options(allocate=True)))


@pytest.mark.parametrize(
    "choice", [{"hessian": PaperHessian()}, {"lazy": AllRows()}, {"guard_rows": False}]
)
def test_a_choice_about_the_steps_keeps_the_allocation(choice, optimum):
    result = ccopt.solve(cover(stats.norm(0, SPREAD)), options=ccopt.Options(**choice))
    assert result.success and allocated(result)
    assert result.objective == pytest.approx(optimum, rel=3e-3)
