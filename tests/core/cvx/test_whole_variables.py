"""Integer and boolean variables in CVXPY."""

import itertools

import numpy as np
import pytest
from scipy import stats

cp = pytest.importorskip("cvxpy")
cc = pytest.importorskip("ccopt.cvx")


def test_shifts_cover_random_calls():
    covers = np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0]])
    law, wage = stats.poisson([6, 9, 7, 3]), np.array([10, 11, 9])
    staff = cp.Variable(3, integer=True)
    served = cc.prob(covers @ staff >= cc.Random(law)) >= 0.9
    problem = cc.Problem(cp.Minimize(wage @ staff), [served, staff >= 0])
    plans = np.array(list(itertools.product(range(16), repeat=3)))
    assert problem.solve().success and (staff.value == staff.value.round()).all()
    assert problem.value == (plans @ wage)[law.cdf(plans @ covers.T).prod(axis=1) >= 0.9].min()


def test_a_fixed_cost_and_a_curved_one():
    need, fixed, slope = stats.norm.ppf(0.95, 10, 2), np.array([20, 30, 90]), np.array([1, 2, 1])
    opened, made = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True)
    met = cc.prob(cp.sum(made) >= cc.Random(stats.norm(10, 2))) >= 0.95
    cost = fixed @ opened + slope @ cp.square(made)
    problem = cc.Problem(cp.Minimize(cost), [met, made <= 20 * opened])
    assert problem.solve().success and opened.value.tolist() == [1, 1, 0]
    assert made.value == pytest.approx(need * np.array([2, 1, 0]) / 3, abs=0.03)


def test_only_some_entries_of_a_matrix_are_integer():
    stock = cp.Variable((2, 2), integer=[(0,), (1,)])
    whole = cp.Problem(cp.Minimize(cp.sum(stock)), [stock >= 0.5])
    whole.solve(cp.HIGHS)
    expected = stock.value > 0.9
    demand = cc.Random(stats.uniform(0.4, 0.1), shape=(2, 2))
    assert cc.Problem(cp.Minimize(cp.sum(stock)), [cc.prob(stock >= demand) >= 0.9]).solve().success
    assert expected.sum() == 1 and ((stock.value > 0.9) == expected).all()


def test_a_boolean_is_at_most_one():
    taken = cp.Variable(2, boolean=True)
    fits = cc.prob(cc.Random(stats.norm([1, 1], 0.1)) @ taken <= 50) >= 0.9
    problem = cc.Problem(cp.Maximize(cp.sum(taken)), [fits])
    assert problem.solve().success and taken.value.tolist() == [1, 1]
