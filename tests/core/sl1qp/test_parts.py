"""Each part of the algorithm on its own, against closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import ccopt
from ccopt.driver.run import Run
from ccopt.model.adapter import AdaptedRows
from ccopt.qp import QPSolver
from ccopt.quantile import smooth_quantile
from ccopt.sampled.build import Sample, Smoothing
from ccopt.sl1qp.constraint import Iterate
from ccopt.sl1qp.deterministic import DeterministicConstraint
from ccopt.sl1qp.loop import REVIEW_ITERATIONS, Minimiser, next_radius
from ccopt.sl1qp.optimality import check_optimality
from ccopt.sl1qp.penalty import Penalty
from ccopt.sl1qp.row_hessian import pick_representatives, row_hessian
from ccopt.sl1qp.step import Trial
from ccopt.sl1qp.stopping import StoppingTest
from ccopt.sl1qp.subproblem import Subproblem

OPTIONS, EPSILON, ALPHA = ccopt.Options(), 0.5, 0.1
XI = np.random.default_rng(0).standard_normal((405, 2))
LEVEL = smooth_quantile(XI[:, 0], ALPHA, EPSILON).value
BELOW = ccopt.LinearRows(lambda xi: ([[-1.0]], -xi[:, :1]))  # ξ ≤ x, so Q = LEVEL − x


def sampled(rows, cost, x, **parts):
    """The problem on XI, with rows and variables in their own units."""
    objective = cost if hasattr(cost, "gradient") else ccopt.Quadratic(cost)
    chance = ccopt.ChanceConstraint(rows, XI, ALPHA)
    problem = ccopt.Problem(objective, chance, scale=np.ones(len(x)), **parts)
    run = Run(problem, x, None, 0, "clarabel", OPTIONS, "unvalidated")
    sample = Sample(problem, run.start, run.draws, Smoothing([EPSILON], [0.0], False))
    return sample.evaluate_at(np.array(x, dtype=float))


def model_at(problem, point, state=None, options=OPTIONS):
    return Subproblem(problem, point, state or problem.cold_start(1.0), options)


def step_at(problem, point, radius=1.0, price=100.0, **given):
    return model_at(problem, point, **given).solve(radius, np.array([price]), QPSolver())


def penalty(merit, reference=1.0):
    return Penalty(np.array([merit]), np.array([reference]))


# ---- The penalty


@pytest.mark.parametrize(("multiplier", "expected"), [(0.5, 2.0), (4.0, 5.2), (20.0, 20.0)])
def test_the_penalty_rises_above_the_multiplier_but_at_most_tenfold(multiplier, expected):
    assert penalty(2.0).raise_for(np.array([multiplier])).merit == pytest.approx([expected])


def test_an_elastic_qp_exhausts_the_penalty_in_seven_steps():
    current, steps = penalty(3.0, 3.0), 0
    while not current.exhausted.all():
        current, steps = current.raise_for(current.in_qp), steps + 1
    assert steps == 7 and current.in_qp == pytest.approx([3e7]) and not current.informative


def test_the_penalty_settles_just_above_a_steady_multiplier():
    current = penalty(1e4)
    for _ in range(4):
        current = current.relax(np.array([2.0]), True, np.array([False]))
        assert current.merit[0] > 2.0
    assert current.merit == pytest.approx([2.6])


@pytest.mark.parametrize(
    ("multiplier", "accepted", "far"), [(0.0, False, False), (2.0, True, True)]
)
def test_the_penalty_stays_when_the_multiplier_says_nothing(multiplier, accepted, far):
    assert penalty(50.0).relax(np.array([multiplier]), accepted, np.array([far])).merit == [50.0]


# ---- The stopping test and the radius


def stop(x, radius=1.0, merit=10.0, cost=3.0):
    """The verdict on a step from x that was not taken."""
    problem, point = sampled(BELOW, [cost], [x], bounds=(None, 0.0) if x < 0 else None)
    step = step_at(problem, point, radius, penalty(merit).in_qp[0])
    return StoppingTest(problem, np.zeros(1), OPTIONS)(point, point, step, penalty(merit))


@pytest.mark.parametrize(
    ("offset", "status"), [(0.0, "solved"), (1e-5, "solved"), (0.01, None), (-0.01, None)]
)
def test_it_stops_only_within_the_tolerance_of_the_optimum(offset, status):
    assert stop(LEVEL + offset) == status


def test_a_small_radius_is_not_taken_for_convergence():
    assert stop(LEVEL + 1, radius=1e-6, cost=3.0) is None


def test_infeasibility_needs_an_exhausted_penalty():
    assert stop(-1e-12, merit=10.0) is None
    assert stop(-1e-12, merit=1e7) == "locally_infeasible"


def test_a_feasible_point_far_away_means_unbounded():
    assert stop(1e11, cost=-1.0) == "unbounded"


@pytest.mark.parametrize(
    ("norm", "ratio", "expected"), [(1, 0.9, 2), (1, 0.2, 1), (0.5, 0.9, 1), (0.5, -1, 0.25)]
)
def test_the_radius_follows_the_ratio(norm, ratio, expected):
    problem, point = sampled(BELOW, [1.0], [0.0])
    step = replace(step_at(problem, point), norm=norm)
    assert next_radius(step, Trial(point, 1.0, ratio, ratio), OPTIONS) == expected


# ---- The row trust region

STEEP = ccopt.LinearRows(lambda xi: ([[-1.0, 0.0], [0.0, -100.0]], -xi))  # ξ ≤ (x₁, 100 x₂)


def test_a_row_below_the_window_may_enter_it_by_the_radius():
    """The second row is invisible to the window, so only the row trust region holds x₂."""
    highest = LEVEL - EPSILON - 0.4
    problem, point = sampled(STEEP, [1.0, 1.0], [0.0, (XI[:, 1].max() - highest) / 100])
    problem = problem.with_ts({0: LEVEL})
    point = problem.update_violations(point)
    limited = step_at(problem, point, radius=0.2)
    assert limited.delta == pytest.approx([0.0, -(0.4 + 0.2) / 100], abs=1e-6)
    assert limited.norm == pytest.approx(0.2, abs=1e-5)
    free = model_at(problem, point, options=ccopt.Options(guard_rows=False))
    step = free.solve(0.2, np.array([100.0]), QPSolver(), lazily=False)
    assert step.delta[1] == pytest.approx(-0.2, abs=1e-6)


def test_a_poor_step_names_the_scenario_that_blocked_it():
    problem, point = sampled(STEEP, [1.0, 1.0], [0.0, 1.0])
    model = model_at(problem, point)
    assert not len(model.blockers(problem.evaluate(np.array([0.0, 0.9])), 0.1)[0])
    trial = problem.evaluate(np.array([0.0, 0.0]))
    rise = trial.levels[0].maxima - np.maximum(XI[:, 0], LEVEL - EPSILON)
    worst = np.where(XI[:, 0] <= LEVEL + EPSILON, rise, 0.0).argmax()
    assert model.blockers(trial, 0.1)[0].tolist() == [[worst, 1]]


# ---- The row Hessian


def differenced(gradient, x, steps):
    rows = ccopt.SmoothRows(lambda x, xi: xi, lambda x, xi: np.tile(gradient(x), (len(xi), 1, 1)))
    only, one = np.zeros(1, dtype=int), np.ones(1)
    row = DeterministicConstraint(
        rows=AdaptedRows(rows), xi=one[None], included=only, scale=one, owner=0
    )
    found = row_hessian(row, Iterate(x, steps, None, None, None, OPTIONS), (only, only), one)
    return found.matrix.to_csc(len(x), len(x)).toarray()


def test_the_row_hessian_is_that_of_log_sum_exp_in_any_units():
    def gradient(x):
        return np.exp(x) / np.exp(x).sum()

    x = np.array([0.3, -1.0, 0.8])
    exact = np.diag(gradient(x)) - np.outer(gradient(x), gradient(x))
    assert differenced(gradient, x, np.array([0.1, -1, 5])) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("size", [4, 200], ids=["full", "diagonal"])
def test_the_row_hessian_drops_negative_curvature(size):
    diagonal = np.resize([2.0, -3.0], size)
    found = differenced(lambda x: diagonal * x, np.ones(size), np.ones(size))
    assert found @ np.eye(size) == pytest.approx(np.diag(diagonal.clip(min=0)), abs=1e-6)


def test_representatives_keep_the_weights():
    picks, weights = pick_representatives(np.array([4.0, 0.0, 1.0, 3.0]))
    assert picks.tolist() == [0, 2, 3] and weights == pytest.approx([1 / 2, 1 / 8, 3 / 8])


# ---- The deterministic constraint's model

DISC = ccopt.SmoothRows(
    lambda x, xi: np.full(len(xi), x @ x - 1), lambda x, xi: np.tile(2 * x, (len(xi), 1, 1))
)


def test_a_deterministic_row_gives_the_newton_step_and_its_multiplier():
    """Maximise x₁ on the unit disc from (2, 0): the row 3 + 4δ₁ ≤ 0 binds, and 4λ = 1."""
    problem, point = sampled(DISC, [-1.0, 0.0], [2.0, 0.0])
    size = problem.deterministic[0].scale[0]
    assert not problem.chance and point.violations * size == pytest.approx([3.0])
    step = step_at(problem, point)
    assert step.delta[0] == pytest.approx(-0.75) and not step.elastic.any()
    assert step.multipliers / size == pytest.approx([0.25])
    assert step_at(problem, point, radius=0.5).elastic.all()


def test_a_deterministic_row_adds_its_curvature_and_corrects_its_error():
    """At (1, 0) with μ = 1/2 the Lagrangian's Hessian is I, so a cost of −0.2 moves x₂ by 0.2."""
    problem, point = sampled(DISC, [-1.0, -0.2], [1.0, 0.0])
    first = step_at(problem, point)
    model = model_at(problem, point, first.update_multipliers(problem.cold_start(1.0)))
    step = model.solve(1.0, np.array([100.0]), QPSolver())
    assert step.delta == pytest.approx([0.0, 0.2], abs=1e-4)
    assert model.correct(step.delta)
    assert model.solve(1.0, np.array([100.0]), QPSolver()).delta[0] == pytest.approx(-0.02, 1e-2)


# ---- The optimality check


def finding(problem, point):
    return check_optimality(problem, point, problem.cold_start(1.0), OPTIONS, QPSolver())


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_check_tells_the_optimum_from_a_costlier_point_under_any_scale(scale):
    problem, point = sampled(BELOW, [3.0], [LEVEL])
    problem = replace(problem, scale=np.array([scale]))
    assert finding(problem, point) is None
    found = finding(problem, problem.evaluate(np.array([LEVEL + 0.2]), snap=False))
    assert found.consistent and LEVEL - 0.01 < found.x[0] < LEVEL + 0.2 - found.negligible / 3


def test_the_check_sees_risk_that_is_badly_shared():
    rows = ccopt.LinearRows(lambda xi: (-np.eye(2), -xi))

    def on_boundary(gap):
        def quantile(level):
            return smooth_quantile((XI - level - [0, gap]).max(axis=1), ALPHA, EPSILON).value

        return brentq(quantile, -9, 9) + np.array([0, gap])

    problem, point = sampled(rows, [1.0, 1.0], on_boundary(1.0))
    found = finding(problem, point)
    assert found.x[1] - found.x[0] < 1.0 and found.x.sum() < point.objective


def test_the_check_notices_a_wrong_gradient():
    wrong = ccopt.SmoothObjective(lambda x: -x[0], lambda x: [1.0])
    found = finding(*sampled(BELOW, wrong, [LEVEL + 1]))
    assert not found.consistent


# ---- An outdated problem


@pytest.mark.parametrize("outdated", [True, False])
def test_a_long_solve_ends_early_only_if_its_problem_is_outdated(outdated):
    """Steps of at most one need thirty iterations to reach the limit."""
    problem, point = sampled(BELOW, [1.0], [LEVEL + 30])
    options = replace(OPTIONS, max_radius=1.0)
    found = Minimiser(QPSolver()).minimise(
        problem, problem.cold_start(1.0), point, options, outdated=lambda point, state: outdated
    )
    assert found.status == ("iteration_limit" if outdated else "solved")
    left = 30 - REVIEW_ITERATIONS if outdated else 0
    assert found.point.x == pytest.approx([LEVEL + left], abs=1e-4)
