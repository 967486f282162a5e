"""Problems on which a local method is tempted to claim what is not so."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import norm

import ccopt
from benchmarks.robustness import crossing, runner

Z = norm.isf(0.05)


def first_covers(size):
    """x[0] must cover a standard normal number, and the other variables are free of it."""
    rows = ccopt.LinearRows(lambda xi: (-np.eye(size)[:1], -xi))
    return ccopt.ChanceConstraint(rows, norm())


def stake(mean_gain):
    """The largest stake that loses at most 1. It is unlimited from a mean gain of Z on."""
    rows = ccopt.LinearRows(lambda xi: (xi[:, :, None], [1]))
    chance = ccopt.ChanceConstraint(rows, norm(-mean_gain))
    return ccopt.Problem(ccopt.Quadratic([-1]), chance, bounds=(0, None))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_lucky_sample_makes_a_stake_neither_infeasible_nor_unbounded(seed):
    result = ccopt.solve(stake(1.6), seed=seed, samples=2000)
    assert result.success
    assert norm.sf(1.6 + 1 / result.x[0]) == pytest.approx(0.05, rel=0.005)


def test_a_stake_that_is_only_just_limited_is_not_called_unbounded():
    assert ccopt.solve(stake(1.64), seed=4, samples=2000).status in ("solved", "stalled")


@pytest.mark.parametrize(("x0", "seed"), [(None, 2), ([1e6 + 1, 0, -1e6, 0], 0)])
def test_free_leverage_does_not_run_away_with_the_sample(x0, seed):
    """The least value at risk of three assets, with short sales."""
    rows = ccopt.LinearRows(lambda xi: (np.c_[-xi, -np.ones(len(xi))][:, None], [0]))
    chance = ccopt.ChanceConstraint(rows, norm([2, 1, 0]), alpha=0.07)
    budget = LinearConstraint([1, 1, 1, 0], 1, 1)
    problem = ccopt.Problem(ccopt.Quadratic([0, 0, 0, 1]), chance, [budget])
    result = ccopt.solve(problem, x0, seed=seed)
    assert result.success
    assert result.objective == pytest.approx(np.sqrt((norm.isf(0.07) ** 2 - 2) / 3) - 1, abs=0.02)


def test_the_default_start_is_not_left_on_a_saddle():
    rows = ccopt.LinearRows(lambda xi: ([[1, 1]], 10 - xi))
    area = ccopt.SmoothObjective(lambda x: -x[0] * x[1])
    chance = ccopt.ChanceConstraint(rows, norm())
    result = ccopt.solve(ccopt.Problem(area, chance, bounds=[(0, None)] * 2), samples=4000)
    assert result.success and result.x == pytest.approx([(10 - Z) / 2] * 2, rel=0.01)


def test_equal_plants_with_economies_of_scale_do_not_share_the_demand():
    rows = ccopt.LinearRows(lambda xi: ([[-1, -1]], -xi))
    cost = ccopt.SmoothObjective(lambda x: np.sqrt(1 + x).sum())
    chance = ccopt.ChanceConstraint(rows, norm(100, 10))
    result = ccopt.solve(ccopt.Problem(cost, chance, bounds=[(0, None)] * 2), samples=2000)
    assert result.success and sorted(result.x) == pytest.approx([0, 100 + 10 * Z], abs=0.1)


def test_wide_bounds_do_not_loosen_a_nonlinear_equality():
    circle = NonlinearConstraint(lambda x: x @ x, 4, 4)
    problem = ccopt.Problem(ccopt.Quadratic([1, -1]), first_covers(2), [circle], (0, 1e12))
    result = ccopt.solve(problem, x0=[1e-8, 1e-8])
    assert result.success and result.x @ result.x == pytest.approx(4, abs=1e-6)


def test_a_steep_equality_is_met_and_not_called_unbounded():
    steep = NonlinearConstraint(lambda x: np.exp(x[1]), 1e12, 1e12)
    problem = ccopt.Problem(ccopt.Quadratic([1, 1]), first_covers(2), [steep])
    result = ccopt.solve(problem, samples=2000)
    assert result.success and result.x[1] == pytest.approx(np.log(1e12))


def test_a_redundant_multiplier_does_not_hide_a_descent():
    """At x[1] = 0 the equality repeats the bound, and x[2] is free to go to 2."""
    either = NonlinearConstraint(lambda x: x[1] * x[2], 0, 0)
    cost = ccopt.Quadratic([1, -2, -4], np.diag([0, 2, 2]))
    bounds = [(None, None), (0, None), (0, None)]
    result = ccopt.solve(ccopt.Problem(cost, first_covers(3), [either], bounds))
    assert result.success and result.x[1:] == pytest.approx([0, 2], abs=0.01)


def test_a_rounded_objective_is_not_optimal_wherever_it_starts():
    cost = ccopt.SmoothObjective(lambda x: round(x[0], 3))
    result = ccopt.solve(ccopt.Problem(cost, first_covers(1)), x0=[20], samples=2000)
    assert not result.success or result.x == pytest.approx([Z], abs=0.05)


def test_a_safe_start_refutes_infeasibility():
    rows = ccopt.SmoothRows(lambda x, xi: np.round(xi[:, 0] - x[0], 2))
    problem = ccopt.Problem(ccopt.Quadratic([1]), ccopt.ChanceConstraint(rows, norm()))
    result = ccopt.solve(problem, x0=[2.5], samples=1000, options=ccopt.Options(restarts=0))
    assert result.status != "locally_infeasible"


def test_nonlinear_rows_end_exactly_on_an_atom():
    rows = ccopt.SmoothRows(lambda x, xi: xi[:, 0] - x[0] ** 2)
    chance = ccopt.ChanceConstraint(rows, stats.poisson(3), alpha=0.1)
    problem = ccopt.Problem(ccopt.Quadratic([1]), chance, bounds=(0, None))
    result = ccopt.solve(problem, samples=2000)
    assert result.success and result.x[0] ** 2 == pytest.approx(stats.poisson(3).isf(0.1))


@pytest.mark.slow
def test_a_search_that_crawls_outside_the_limits_starts_again():
    (run,) = (run for run in crossing.RUNS if run.id == "two_ways-1")
    assert runner.attempt(run, time_limit=None).grade == "good"


@pytest.mark.slow
def test_a_long_way_in_a_wrong_scale_is_not_unbounded():
    """An exponential cost that starts at 1e70, where a QP fails before x begins to move."""
    (run,) = (run for run in crossing.RUNS if run.id == "saturating-34")
    assert runner.attempt(run).grade != "false"
