"""Repeated scenarios share their part of the QP."""

import numpy as np
import pytest
import scipy.sparse as sp

import ccopt
from ccopt.sl1qp.repeats import find_first_alike


def test_only_scenarios_with_the_same_gaps_and_gradients_are_alike():
    scenarios = np.array([1, 1, 2, 2, 4, 4, 5, 5, 7, 7, 7, 8, 8])
    gaps = np.array([0, 1, 0, 2, 0, 1, 0, 1, 0, 1, 1, 0, 2.0])
    gradients = np.array([[1, 0], [0, 1]] * 3 + [[1, 0], [1, 0]] + [[1, 0], [0, 1], [0, 1]])
    gradients = sp.csr_array(np.r_[gradients, np.eye(2)])
    assert find_first_alike(scenarios, gaps, gradients).tolist() == [1, 2, 1, 5, 7, 2]


def test_repeats_give_the_answer_of_nearly_equal_scenarios_from_a_smaller_qp():
    rng = np.random.default_rng(0)
    sample = np.repeat(rng.normal(size=(300, 3)), rng.integers(1, 6, 300), axis=0)
    rows, found = ccopt.LinearRows(lambda xi: (-np.eye(3), -xi)), []
    for scenarios in (sample, sample + 1e-10 * rng.normal(size=sample.shape)):
        widths, chance = [], ccopt.ChanceConstraint(rows, scenarios, 0.2)
        options = ccopt.Options(
            lazy=ccopt.strategies.AllRows(), on_qp=lambda qp, seen=widths: seen.append(len(qp.q))
        )
        problem = ccopt.Problem(ccopt.Quadratic([1, 2, 3]), chance)
        result = ccopt.solve_sampled(problem, epsilon=0.5, x0=[1.5] * 3, options=options)
        found.append((result, max(widths)))
    (shared, narrow), (apart, wide) = found
    assert shared.success and narrow < wide / 2
    assert shared.x == pytest.approx(apart.x, abs=1e-4)
    assert shared.chance[0].row_multipliers == pytest.approx([1, 2, 3], rel=0.05)
