"""The scenario approach and CVaR, against the same programs written out for SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, linprog

import ccopt
from ccopt.baselines import scenario_count, solve_cvar, solve_scenario

METHODS = [solve_scenario, solve_cvar]
ABOVE = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))


@pytest.mark.parametrize(
    ("variables", "exact", "formula"), [(10, 516, 769), (14, 637, 929), (108, 2998, 4689)]
)
def test_published_scenario_counts(variables, exact, formula):
    assert scenario_count(variables, 0.05) == exact
    assert scenario_count(variables, 0.05, formula=True) == formula


@pytest.mark.parametrize(("variables", "alpha", "doubt"), [(1, 0.5, 0.3), (3, 0.001, 1e-9)])
def test_count_is_the_smallest_that_meets_the_bound(variables, alpha, doubt):
    count = scenario_count(variables, alpha, doubt)
    enough, one_fewer = stats.binom.cdf(variables - 1, [count, count - 1], alpha)
    assert enough <= doubt < one_fewer


@pytest.mark.parametrize("arguments", [(0, 0.05), (3, 0), (3, 1), (3, 0.05, 0)])
def test_count_refuses_bad_arguments(arguments):
    with pytest.raises(ValueError, match="between 0 and 1"):
        scenario_count(*arguments)


class Packing:
    """Four variables and five rows, uncertain on both sides, with the fitting sample kept."""

    samples, alpha = 150, 0.1

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.matrix, self.cost = rng.uniform(0.5, 2, (5, 4)), -rng.uniform(1, 2, 4)
        self.problem = ccopt.Problem(
            ccopt.Quadratic(self.cost),
            ccopt.ChanceConstraint(ccopt.LinearRows(self.coefficients), self.draw, 0.1),
            [LinearConstraint([1, -1, 0, 0], 0.1, 0.1)],
            Bounds(0, 3),
        )

    def draw(self, rng, size):
        xi = rng.standard_normal((size, 5))
        if size == self.samples:
            self.xi = xi
        return xi

    def coefficients(self, xi):
        return self.matrix + 0.2 * xi[:, None, :4], 10 + 0.5 * xi

    def least(self, rows, sides, extra_bounds):
        padding = np.zeros(len(extra_bounds))
        equality, bounds = [np.r_[1, -1, 0, 0, padding]], [(0, 3)] * 4 + extra_bounds
        return linprog(np.r_[self.cost, padding], rows, sides, equality, [0.1], bounds)


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_scenario_approach_matches_linprog(seed, lazy):
    model = Packing(seed)
    result = solve_scenario(model.problem, samples=model.samples, lazy=lazy)
    matrix, limit = model.coefficients(model.xi)
    exact = model.least(matrix.reshape(-1, 4), limit.ravel(), [])
    assert result.success
    assert result.objective == pytest.approx(exact.fun, rel=1e-6)
    assert result.x == pytest.approx(exact.x, abs=1e-4)
    prices = -exact.ineqlin.marginals.reshape(-1, 5).sum(axis=0)
    assert result.chance[0].row_multipliers == pytest.approx(prices, abs=1e-4)
    assert result.constraint_multipliers[0] == pytest.approx(-exact.eqlin.marginals, abs=1e-4)


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_cvar_matches_linprog(seed, lazy):
    model, options = Packing(seed), ccopt.Options(scale_rows=False)
    size = model.samples
    result = solve_cvar(model.problem, samples=size, lazy=lazy, options=options)
    matrix, limit = model.coefficients(model.xi)
    rows = np.c_[matrix.reshape(-1, 4), -np.ones(5 * size), -np.repeat(np.eye(size), 5, axis=0)]
    tail = np.r_[np.zeros(4), 1, np.full(size, 1 / (model.alpha * size))]
    bounds = [(None, None)] + [(0, None)] * size
    exact = model.least(np.vstack([rows, tail]), np.r_[limit.ravel(), 0], bounds)
    assert result.success
    assert result.objective == pytest.approx(exact.fun, rel=1e-6)
    assert result.x == pytest.approx(exact.x[:4], abs=1e-4)


def cover(q, scenarios, **parts):
    return ccopt.Problem(ccopt.Quadratic(q), ccopt.ChanceConstraint(ABOVE, scenarios), **parts)


def test_cvar_of_a_normal_variable_is_its_expected_shortfall():
    result = solve_cvar(cover([1], stats.norm()))
    assert result.x[0] == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05, rel=0.04)
    assert result.validation.probability == pytest.approx(stats.norm.cdf(result.x[0]), abs=1e-3)


def test_scenario_approach_sizes_its_own_sample():
    assert solve_scenario(cover(np.ones(10), stats.norm(np.zeros(10)))).chance[0].samples == 516


@pytest.mark.parametrize("method", METHODS)
def test_smooth_objective(method):
    objective = ccopt.SmoothObjective(
        lambda x: -np.log(x) @ [1, 3], lambda x: -np.array([1, 3]) / x
    )
    chance = ccopt.ChanceConstraint(ccopt.LinearRows(lambda xi: ([[1, 1]], 10 + xi)), stats.norm())
    result = method(ccopt.Problem(objective, chance, bounds=Bounds([0, 0], np.inf)))
    total = -method(
        ccopt.Problem(ccopt.Quadratic([-1, -1]), chance, bounds=Bounds(0, 99))
    ).objective
    assert result.success
    assert result.x == pytest.approx([total / 4, 3 * total / 4], rel=1e-3)


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_infeasible_sample_is_not_an_infeasible_problem(method, lazy):
    problem = cover([1], stats.norm(), bounds=Bounds(0, 1.7))
    assert method(problem, samples=500, lazy=lazy).status == "sample_infeasible"
    assert ccopt.solve(problem).success


@pytest.mark.parametrize("method", METHODS)
def test_unbounded_and_infeasible_problems(method):
    assert method(cover([1, -1], stats.norm([0, 0]))).status == "unbounded"
    problem = cover([1], stats.norm(), bounds=Bounds(0, 5), constraints=LinearConstraint([1], 6))
    assert method(problem).status == "infeasible"


def test_too_small_a_sample_is_caught_by_validation():
    assert (
        solve_scenario(cover(np.ones(5), stats.norm(np.zeros(5))), samples=3).status
        == "target_missed"
    )


@pytest.mark.parametrize("method", METHODS)
def test_curved_rows_are_refused(method):
    rows = ccopt.SmoothRows(lambda x, xi: xi - x, lambda x, xi: -np.ones((len(xi), 1, 1)))
    with pytest.raises(ValueError, match="not linear"):
        method(ccopt.Problem(ccopt.Quadratic([1]), ccopt.ChanceConstraint(rows, stats.norm())))


def test_short_record_is_told_the_number_needed():
    with pytest.raises(ValueError, match="needs 516 rows"):
        solve_scenario(cover(np.ones(10), np.random.default_rng(0).normal(size=(600, 10))))
