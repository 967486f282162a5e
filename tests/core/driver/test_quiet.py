"""Solves on which back ends are apt to print, or to hide why they stopped."""

import numpy as np
import pytest
from scipy import stats

import ccopt
from ccopt.deadline import Deadline
from ccopt.qp import Builder, QPSolver
from ccopt.qp.milp import MILP, Effort


def test_an_optimum_without_spread_is_reached_exactly(capfd):
    """No blend that is low enough in sulphur pays, so the best is to make nothing."""
    sulphur, prices = np.array([3, 1, 2, 1.5, 2.5, 1.2]), np.array([9, -6, -1, -3, 4, -5.0])
    rows = ccopt.LinearRows(lambda xi: ((xi - 2)[:, None], [0.0]))
    chance = ccopt.ChanceConstraint(rows, stats.norm(sulphur, 0.2 * sulphur))
    cost = ccopt.Quadratic(-prices)
    result = ccopt.solve(ccopt.Problem(cost, chance, bounds=(0, 100)))
    assert result.success and not result.x.any() and result.validation.probability == 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("source", [stats.norm(), np.random.default_rng(1).normal(size=500)])
def test_a_limit_that_only_zero_meets_is_solved(source):
    chance = ccopt.ChanceConstraint(ccopt.LinearRows(lambda xi: (xi[:, None], [0.0])), source)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([-1.0]), chance, bounds=(0, 9)))
    assert result.success and result.x == 0 and result.validation.probability == 1


def test_a_qp_beyond_any_scaling_fails_in_silence(capfd):
    qp = Builder()
    x = qp.add_variables(2, 1.0, -1.0, 1.0)
    rows = qp.inequalities.add_rows(np.zeros(2))
    qp.inequalities.put(np.repeat(rows, 2), np.tile(x, 2), np.array([1e60, 1e60, 1e60, 1e60]))
    assert QPSolver("osqp").solve(qp.build()) is None
    assert capfd.readouterr() == ("", "")


def test_branch_and_bound_prints_nothing(capfd):
    rows = ccopt.LinearRows(lambda xi: (-np.eye(3), -xi))
    for seed in range(150, 162):
        chance = ccopt.ChanceConstraint(
            rows, stats.poisson(4).rvs((150, 3), random_state=seed), 0.1
        )
        problem = ccopt.Problem(ccopt.Quadratic(np.geomspace(1, 3, 3)), chance)
        assert ccopt.baselines.solve_mip(problem, sample_alpha=0.08).x.min() > 4
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("nodes", "seconds", "status"), [(10**12, 0.0, "time_limit"), (1, None, "iteration_limit")]
)
def test_a_mip_says_which_limit_it_reached(nodes, seconds, status):
    """Splitting weights evenly in several dimensions is far beyond either limit."""
    weights = np.random.default_rng(0).integers(100, size=(5, 40))
    program = MILP()
    program.require_whole(x := program.add_variables(40, 1.0, 0.0, 1.0))
    program.equalities.put_matrix(program.equalities.add_rows(weights.sum(axis=1) // 2), x, weights)
    assert program.solve(Effort(nodes, Deadline(seconds))).status == status
