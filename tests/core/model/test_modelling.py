"""The ways to state a problem, and what a user is told when one is stated wrongly."""

import logging
import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

import ccopt
from ccopt import ChanceConstraint, LinearRows, Problem, Quadratic, SmoothRows, Status

Z95 = stats.norm.ppf(0.95)
PAIR = stats.norm([0, 0])
EACH_OF_TWO = stats.norm.ppf(np.sqrt(0.95))


def above(size):
    """x ≥ ξ."""
    return LinearRows(lambda xi: (-np.eye(size), -xi))


def cover(q=(1, 1), rows=None, scenarios=PAIR, alpha=0.05, **parts):
    rows = rows or above(len(q))
    return Problem(Quadratic(q), ChanceConstraint(rows, scenarios, alpha), **parts)


def solved(problem, **arguments):
    result = ccopt.solve(problem, **arguments)
    assert result.success, result.message
    return result


BASE = np.array([[1.0, 0.0, 2.0], [0.0, 3.0, 1.0]])


def dense(xi):
    return BASE * (1 + 0.1 * xi[:, :, None])


def stacked(xi):
    return sp.csr_array(dense(xi).reshape(-1, 3))


def listed(xi):
    return [sp.coo_matrix(matrix) for matrix in dense(xi)]


def limit(xi):
    return 5 + 0.2 * xi[:, ::-1]


def residual(x, xi):
    return dense(xi) @ x - limit(xi)


class OwnRows:
    def values(self, x, xi):
        return residual(x, xi)

    def jacobian(self, x, xi, rows):
        return dense(xi)[np.arange(len(rows)), rows]


class FactoredRows(OwnRows):
    linear = True

    def jacobian(self, x, xi, rows):
        pairs = np.arange(len(rows))
        left = sp.csr_array((1 + 0.1 * xi[pairs, rows], (pairs, rows)), shape=(len(rows), 2))
        return ccopt.Factored(left, BASE)


FORMS = {
    "dense": LinearRows(lambda xi: (dense(xi), limit(xi))),
    "stacked": LinearRows(lambda xi: (stacked(xi), limit(xi))),
    "listed": LinearRows(lambda xi: (listed(xi), limit(xi))),
    "smooth": SmoothRows(residual, lambda x, xi: dense(xi)),
    "smooth, sparse": SmoothRows(residual, lambda x, xi: stacked(xi)),
    "own class": OwnRows(),
    "factored": FactoredRows(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_rows_gives_the_same_answer(form):
    def answer(rows):
        problem = cover([-1, -1, -1], rows, bounds=Bounds(0, np.inf))
        return ccopt.solve_sampled(problem, epsilon=0.5, samples=300, x0=[4, 1.4, 0.1])

    found = answer(FORMS[form])
    assert found.success
    assert found.objective == pytest.approx(answer(FORMS["dense"]).objective, rel=1e-3)
    assert -found.objective == pytest.approx(20 / 3 / (1 + 0.11 * EACH_OF_TWO), rel=0.05)


@pytest.mark.parametrize(
    ("coefficients", "optimum"),
    [
        (lambda xi: ([[1]], 10 + xi[:, :1]), 10 - Z95),
        (lambda xi: (sp.eye(1), 10 + xi[:, 0]), 10 - Z95),
        (lambda xi: (5 + xi[:, :1, None], [10]), 10 / (5 + Z95)),
        (lambda xi: (5 + xi[:, :1, None], 10 + xi[:, :1]), (10 + Z95) / (5 + Z95)),
    ],
    ids=["right", "right, sparse", "left", "both"],
)
def test_uncertainty_on_either_side(coefficients, optimum):
    result = solved(cover([-1], LinearRows(coefficients), stats.norm()))
    assert result.x[0] == pytest.approx(optimum, rel=2e-3)


def test_large_rows_are_asked_for_in_blocks():
    sizes = []

    def coefficients(xi):
        sizes.append(len(xi))
        return np.broadcast_to(xi[:, :, None], (len(xi), 100, 200)), np.ones(100)

    rows, xi = LinearRows(coefficients), np.random.default_rng(0).random((600, 100))
    assert rows.values(np.ones(200), xi) == pytest.approx(200 * xi - 1)
    assert rows.jacobian(np.ones(200), xi, np.full(600, 7))[:, 0] == pytest.approx(xi[:, 7])
    assert rows.screen(np.tile(xi, (4, 1))) is None
    assert max(sizes) <= 200


@pytest.mark.parametrize(
    "scenarios",
    [
        PAIR,
        [stats.norm(), stats.norm()],
        stats.multivariate_normal([0, 0]),
        ccopt.Gaussian([0, 0], np.eye(2)),
        lambda rng, size: rng.standard_normal((size, 2)),
        np.random.default_rng(0).standard_normal((200_000, 2)),
    ],
    ids=["vector", "list", "multivariate", "Gaussian", "sampler", "array"],
)
def test_every_form_of_the_same_scenarios(scenarios):
    result = solved(cover(scenarios=scenarios))
    assert result.objective == pytest.approx(2 * EACH_OF_TWO, rel=0.02)
    assert stats.norm.cdf(result.x).prod() >= 0.948


def test_result_says_how_a_record_was_used():
    result = solved(cover(scenarios=np.random.default_rng(0).standard_normal((5000, 2))))
    assert "5,000 of 5,000 recorded rows, cross-validated" in str(result)
    assert (result.validation.method, result.validation.samples) == ("recorded", 5000)


def test_row_without_spread_beside_a_random_one():
    rows = LinearRows(lambda xi: (-np.eye(2), -np.c_[xi, np.full(len(xi), 3)]))
    result = solved(cover(rows=rows, scenarios=stats.norm()))
    assert result.x == pytest.approx([Z95, 3], abs=3e-3)
    assert result.x[1] == pytest.approx(3, abs=1e-5)
    assert result.chance[0].row_multipliers == pytest.approx([1, 1], abs=1e-3)


def test_no_row_has_any_spread():
    result = solved(cover(scenarios=np.ones((1000, 2))))
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.validation.probability == 1


def test_curved_row_without_spread():
    rows = SmoothRows(
        lambda x, xi: np.c_[x[0] + xi - 5, np.full(len(xi), x @ x - 1)],
        lambda x, xi: np.tile([[1, 0], 2 * x], (len(xi), 1, 1)),
    )
    result = solved(cover([-1, -2], rows, stats.norm()))
    assert result.objective == pytest.approx(-np.sqrt(5), rel=1e-3)
    assert result.x @ result.x <= 1 + 1e-6


@pytest.mark.parametrize("x0", [None, [0.5, 2.0]])
def test_row_whose_spread_vanishes_at_the_optimum(x0):
    def coefficients(xi):
        return np.eye(2) * ([1, 0] + xi * [0.1, 1])[:, :, None], [1, 0]

    problem = cover([-1, 1], LinearRows(coefficients), bounds=Bounds(0, np.inf))
    result = solved(problem, x0=x0, samples=2000)
    assert result.x == pytest.approx([1 / (1 + 0.1 * Z95), 0], abs=2e-3)


@pytest.mark.parametrize(("chance", "optimum"), [(0.03, 0), (0.3, 1)])
def test_two_point_distribution(chance, optimum):
    result = solved(cover([1], scenarios=stats.bernoulli(chance)))
    assert optimum - 1e-8 <= result.x[0] <= optimum + 0.01


@pytest.mark.parametrize(
    "dice",
    [[stats.randint(1, 7)] * 2, np.random.default_rng(0).integers(1, 7, (20_000, 2))],
    ids=["distribution", "record"],
)
def test_ties_within_and_between_rows(dice):
    """Covering two dice four times in five takes a five and a six; two fives give 25/36."""
    result = solved(cover(scenarios=dice, alpha=0.2))
    assert stats.randint(1, 7).cdf(result.x + 1e-8).prod() >= 0.8
    assert result.objective == pytest.approx(11, rel=0.01)


def test_repeated_row_costs_nothing():
    rows = LinearRows(lambda xi: (-np.ones((3, 1)), -np.tile(xi, 3)))
    result = solved(cover([1], rows, stats.norm()))
    assert result.x[0] == pytest.approx(Z95, rel=2e-3)
    assert result.validation.row_shares == pytest.approx(np.full(3, 1 / 3))


def test_multipliers_and_the_price_of_risk():
    problem = cover(
        [1, 2, -3],
        LinearRows(lambda xi: ([[-1, 0, 0]], -xi)),
        stats.norm(),
        constraints=[LinearConstraint([0, 1, 0], 4, 9)],
        bounds=Bounds(-np.inf, [np.inf, np.inf, 5]),
    )
    result = solved(problem)
    assert result.constraint_multipliers[0] == pytest.approx([-2], abs=1e-5)
    assert result.bound_multipliers == pytest.approx([0, 0, 3], abs=1e-5)
    assert result.chance[0].row_multipliers == pytest.approx([1], abs=1e-5)
    assert result.chance[0].risk_price == pytest.approx(1 / stats.norm.pdf(Z95), rel=0.1)


def test_shares_of_the_failures_follow_the_costs():
    result = solved(cover([1, 5]))
    failing = stats.norm.sf(result.x)
    expected = (failing - failing.prod() / 2) / (failing.sum() - failing.prod())
    assert result.validation.row_shares == pytest.approx(expected, abs=0.01)
    assert re.search(r"failures +row 1 \d+%, row 0 \d+%", str(result))


def test_log_has_a_line_for_each_iteration(caplog):
    with caplog.at_level(logging.INFO, "ccopt"):
        result = solved(cover())
    lines = result.log().splitlines()
    assert len(lines) == 1 + len(result.history)
    assert set(lines) <= set(caplog.messages)


def smooth(fun=lambda x, xi: xi - x, jac=lambda x, xi: np.tile(-np.eye(2), (len(xi), 1, 1))):
    return cover(rows=SmoothRows(fun, jac))


def linear(coefficients):
    return cover(rows=LinearRows(coefficients))


def with_objective(objective):
    return Problem(objective, ChanceConstraint(above(2), PAIR))


BAD_VALUES = {
    r"A of LinearRows has shape \(3, 3\)": lambda: linear(lambda xi: (np.eye(3), -xi)),
    r"b of LinearRows has shape \(3,\)": lambda: linear(lambda xi: (np.eye(2), np.ones(3))),
    "b of LinearRows has shape": lambda: linear(lambda xi: (np.eye(2), xi.T)),
    r"pair \(A, b\)": lambda: linear(lambda xi: np.eye(2)),
    r"chance\[0\].*NaN": lambda: linear(lambda xi: (np.eye(2), [1, np.nan])),
    "fun of SmoothRows returned shape": lambda: smooth(fun=lambda x, xi: (xi - x).T),
    "jac of SmoothRows returned shape": lambda: smooth(jac=lambda x, xi: np.ones((len(xi), 2, 3))),
    "Jacobian of row 0 is NaN": lambda: smooth(jac=lambda x, xi: np.full((len(xi), 2, 2), np.nan)),
    r"q\[1\] is NaN": lambda: cover([1, np.nan]),
    r"q has shape \(2, 2\)": lambda: cover(np.eye(2)),
    r"P has shape \(3, 3\)": lambda: Quadratic([1, 1], np.eye(3)),
    "not symmetric": lambda: Quadratic([1, 1], [[1, 1], [0, 1]]),
    "not convex": lambda: Quadratic([1, 1], [[1, 2], [2, 1]]),
    "positive semidefinite": lambda: Quadratic([1, 1], sp.diags([1.0, -1e-9])),
    r"P\[0, 0\] is infinite": lambda: Quadratic([1], [[np.inf]]),
    r"scenarios\[0, 1\] is NaN": lambda: cover(scenarios=[[0, np.nan]] * 300),
    "99 recorded rows.*at least 100": lambda: cover(scenarios=np.ones((99, 2))),
    "sampler returned shape": lambda: cover(scenarios=lambda rng, size: np.ones((2, size))),
    r"constraints\[0\].A has 3 columns": lambda: cover(constraints=LinearConstraint([1, 1, 1], 0)),
    r"bounds.lb has shape \(3,\)": lambda: cover(bounds=Bounds(np.zeros(3), 1)),
    r"bounds.ub\[1\] is NaN": lambda: cover(bounds=Bounds(0, [1, np.nan])),
    "scale must be positive": lambda: cover(scale=[1, 0]),
    "chance is empty": lambda: Problem(Quadratic([1]), []),
    "number of variables": lambda: with_objective(ccopt.SmoothObjective(np.sum, np.ones_like)),
}
BAD_TYPES = {
    "rows must be a LinearRows or SmoothRows": lambda: cover(rows=lambda xi: xi),
    "LinearRows takes a function": lambda: LinearRows(np.eye(2)),
    "SmoothRows takes functions": lambda: SmoothRows(np.sum, "2-point"),
    "objective must be a Quadratic": lambda: with_objective([1, 1]),
    "bounds must be a scipy.optimize.Bounds": lambda: cover(bounds=1.0),
    "must be a LinearConstraint": lambda: cover(constraints=[{"type": "eq"}]),
    "must be a ChanceConstraint": lambda: Problem(Quadratic([1]), above(1)),
}


@pytest.mark.parametrize("words", [*BAD_VALUES, *BAD_TYPES])
def test_error_names_the_cause(words):
    with pytest.raises(ValueError if words in BAD_VALUES else TypeError, match=words):
        ccopt.solve((BAD_VALUES | BAD_TYPES)[words]())


@pytest.mark.parametrize("alpha", [0, 1, -0.05, 5, np.nan, "0.05"])
def test_alpha_outside_the_open_interval(alpha):
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        cover(alpha=alpha)


def test_alpha_of_95_percent_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match=r"alpha = 0\.05 was probably meant") as caught:
        cover(alpha=0.95)
    assert caught[0].filename == __file__


def test_the_number_of_rows_asked_for_is_enough():
    result = ccopt.solve(cover(scenarios=np.random.default_rng(0).standard_normal((200, 2))))
    assert "too short" in result.message


def with_options(**options):
    return ccopt.solve_sampled(
        cover([1, 3]), epsilon=0.5, samples=500, options=ccopt.Options(**options)
    )


def with_wrong_gradient():
    objective = ccopt.SmoothObjective(lambda x: x @ x, lambda x: -2 * x)
    return ccopt.solve(with_objective(objective), x0=[3, 3])


def with_failing_back_end():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ccopt.qp.backends.call", lambda *arguments: None)
        return ccopt.solve(cover())


CONFLICT = [LinearConstraint([1, 1], lb=3), LinearConstraint([1, 1], ub=2)]
ENDINGS = {
    Status.SOLVED: (lambda: ccopt.solve(cover()), "target is met"),
    Status.INFEASIBLE: (lambda: ccopt.solve(cover(constraints=CONFLICT)), r"constraints\[\d\]"),
    Status.LOCALLY_INFEASIBLE: (
        lambda: ccopt.solve(cover([1], scenarios=stats.norm(), bounds=Bounds(-5, 1))),
        r"appears infeasible.*0\.841",
    ),
    Status.SAMPLE_INFEASIBLE: (
        lambda: ccopt.baselines.solve_scenario(cover(bounds=Bounds(0, 2.1)), samples=1000),
        "sample is infeasible",
    ),
    Status.UNBOUNDED: (lambda: ccopt.solve(cover([1, -1])), "unbounded"),
    Status.TARGET_MISSED: (lambda: ccopt.solve(cover(), t=0.5), r"below 0\.95"),
    Status.UNCONFIRMED: (
        lambda: ccopt.solve(cover(scenarios=stats.expon([0, 0]), alpha=1e-13)),
        "confirm",
    ),
    Status.ITERATION_LIMIT: (lambda: with_options(max_iterations=1), "iteration limit"),
    Status.TIME_LIMIT: (lambda: with_options(time_limit=1e-9), "time limit"),
    Status.STALLED: (with_wrong_gradient, "check_derivatives"),
    Status.QP_FAILED: (with_failing_back_end, "back end"),
    Status.STOPPED: (lambda: ccopt.solve(cover(), callback=lambda record: True), "callback"),
}


@pytest.mark.parametrize("status", Status)
def test_each_status_is_reached_explained_and_printed(status):
    call, words = ENDINGS[status]
    result = call()
    assert result.status is status
    assert result.success == (status == "solved")
    assert re.search(words, result.message)
    assert f"{status}: {result.message}" in str(result)
