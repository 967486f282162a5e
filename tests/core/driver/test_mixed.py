"""The sample MIP, against enumeration; and `solve` on discrete scenarios, against exact optima."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, linprog

import ccopt
from ccopt.baselines import solve_mip

ABOVE = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))


def cover(laws, cost, alpha, bounds=(0, None)):
    chance = ccopt.ChanceConstraint(ABOVE, laws, alpha)
    return ccopt.Problem(ccopt.Quadratic(cost), chance, bounds=bounds)


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.booleans(), st.booleans(), st.sampled_from([3, np.inf]))
def test_no_choice_of_scenarios_is_cheaper(seed, random_coefficients, ties, upper):
    rng = np.random.default_rng(seed)
    matrix, cost = rng.uniform(0.5, 2, (2, 3)), -rng.uniform(1, 2, 3)
    sample = rng.integers(-1, 2, (7, 3)).astype(float) if ties else rng.uniform(-1, 1, (7, 3))

    def coefficients(xi):
        return matrix + 0.4 * random_coefficients * xi[:, None, :], 5 + xi[:, :2]

    def least(kept):
        rows, sides = coefficients(sample[list(kept)])
        return linprog(
            cost, rows.reshape(-1, 3), sides.ravel(), [[1, -1, 0]], [0.1], (0, upper)
        ).fun

    def draw(rng, size):
        return sample if size == len(sample) else rng.uniform(-1, 1, (size, 3))

    chance = ccopt.ChanceConstraint(ccopt.LinearRows(coefficients), draw, 0.3)
    tie = LinearConstraint([1, -1, 0], 0.1, 0.1)
    problem = ccopt.Problem(ccopt.Quadratic(cost), chance, tie, Bounds(0, upper))
    result = solve_mip(problem, samples=7, sample_alpha=2 / 7, validate=False)
    assert result.success
    best = min(map(least, itertools.combinations(range(7), 5)))
    assert result.objective == pytest.approx(best, abs=1e-5)


def test_the_baseline_is_tuned_until_it_is_safe():
    result = solve_mip(cover(stats.norm([5, 5]), [1, 2], 0.1), samples=300)
    assert result.success and 0.9 <= stats.norm(5).cdf(result.x).prod() < 0.93
    assert result.chance[0].row_multipliers == pytest.approx([1, 2], rel=1e-4)


def test_a_given_share_of_the_sample_is_still_validated():
    assert solve_mip(cover(stats.norm(5), [1], 0.1), sample_alpha=0.3).status == "target_missed"


@pytest.mark.parametrize(
    ("cost", "bounds", "status"), [(-1, (0, None), "unbounded"), (1, (0, 1), "sample_infeasible")]
)
def test_a_program_without_an_optimum(cost, bounds, status):
    assert solve_mip(cover(stats.poisson(3), [cost], 0.1, bounds)).status == status


def test_what_the_baseline_cannot_take_is_named():
    problem = cover(stats.norm(), [1], 0.1)
    with pytest.raises(ValueError, match="sample_alpha"):
        solve_mip(problem, sample_alpha=1)
    with pytest.raises(ValueError, match="objective is not"):
        solve_mip(ccopt.Problem(ccopt.SmoothObjective(np.sum), problem.chance, scale=[1]))
    rows = ccopt.LinearRows(lambda xi: (xi[:, None], [1]))
    chance = ccopt.ChanceConstraint(rows, stats.norm([1, 1]))
    with pytest.raises(ValueError, match=r"row 0 of chance\[0\].*bound its variables"):
        solve_mip(ccopt.Problem(ccopt.Quadratic([-1, -1]), chance), samples=40)


@pytest.mark.parametrize(
    ("law", "alpha", "top"),
    [
        (stats.bernoulli([0.01, 0.03, 0.02, 0.035, 0.005, 0.025, 0.04, 0.015]), 0.1, 1),
        (stats.poisson([0.1, 0.5, 1.5]), 1e-6, 14),
    ],
)
def test_solve_finds_the_global_optimum(law, alpha, top):
    count = len(law.mean())
    cost = np.array([7, 3, 12, 18, 2, 9, 14, 5])[:count]
    levels = np.array(list(itertools.product(range(top + 1), repeat=count)))
    best = (levels @ cost)[law.cdf(levels).prod(axis=1) >= 1 - alpha].min()
    result = ccopt.solve(cover(law, cost, alpha, (0, top)))
    assert result.success and "sample MIP" in result.message
    assert result.objective == pytest.approx(best, abs=1e-3)
    assert law.cdf(result.x).prod() >= 1 - alpha


def test_suppliers_that_may_fail():
    """Any two of the three must cover the demand: all hold with 0.857, and two with 0.993."""
    rows = ccopt.LinearRows(lambda up: (-up[:, None], [-10]))
    chance = ccopt.ChanceConstraint(rows, stats.bernoulli([0.95] * 3), 0.02)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 1.1, 1.2]), chance, bounds=(0, None)))
    assert result.success and result.x == pytest.approx([5, 5, 5], abs=1e-4)


def test_a_curved_cost_gives_up_atoms_until_it_is_least():
    rng = np.random.default_rng(2)
    law, price = stats.poisson(rng.uniform(0.5, 4, 4)), rng.uniform(1, 5, 4)
    levels = np.array(list(itertools.product(range(14), repeat=4)))
    costs = levels @ price + 0.05 * (levels**2).sum(axis=1)
    cost = ccopt.SmoothObjective(lambda x: price @ x + 0.05 * x @ x)
    chance = ccopt.ChanceConstraint(ABOVE, law, 0.1)
    result = ccopt.solve(ccopt.Problem(cost, chance, bounds=[(0, None)] * 4))
    assert result.success and result.fit == "sample"
    least = costs[law.cdf(levels).prod(axis=1) >= 0.9].min()
    assert result.objective == pytest.approx(least, abs=1e-3)


def test_a_given_epsilon_asks_for_the_smooth_method():
    problem = cover(stats.poisson(3), [1], 0.1)
    smooth, mixed = ccopt.solve(problem, epsilon=0.3), ccopt.solve(problem)
    assert smooth.history and not mixed.history
    assert smooth.x == pytest.approx(mixed.x, abs=1e-4) and mixed.x == 5
    assert ccopt.solve(problem, warm_start=mixed, epsilon=0.3).success
