"""`check_derivatives` passes right derivatives in any units, and points at wrong ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import ccopt

X = np.array([0.7, -1.3, 2.0])
RECORD = np.random.default_rng(0).normal(size=(50, 2))


def problem(slip=1.0, gradient_slip=1.0, size=1.0, weight=1.0, scenarios=RECORD):
    def fun(x, xi):
        return weight * (np.sin(size * x).sum() * xi + (size * x)[:2] ** 2)

    def jac(x, xi):
        full = xi[:, :, None] * np.cos(size * x) + 2 * np.eye(2, 3) * size * x
        full[:, 1, 2] *= slip
        return weight * size * full

    objective = ccopt.SmoothObjective(
        lambda x: np.exp(size * x).sum(), lambda x: size * np.exp(size * x) * [1, gradient_slip, 1]
    )
    return ccopt.Problem(objective, ccopt.ChanceConstraint(ccopt.SmoothRows(fun, jac), scenarios))


@pytest.mark.parametrize("weight", [1e-6, 1e6])
@pytest.mark.parametrize("size", [1.0, 1e-6, np.array([1e3, 1, 1e-3])])
def test_verdict_does_not_depend_on_units(size, weight):
    assert ccopt.check_derivatives(problem(size=size, weight=weight), X / size)
    assert not ccopt.check_derivatives(problem(1.01, size=size, weight=weight), X / size)


@pytest.mark.parametrize("scenarios", [RECORD, stats.norm([0, 0])], ids=["record", "distribution"])
@pytest.mark.parametrize("slip", [-1, 0, 1.001, 2])
def test_wrong_entry_of_a_jacobian_is_located(slip, scenarios):
    check = ccopt.check_derivatives(problem(slip, scenarios=scenarios), X)
    assert not check
    assert "chance[0], row 1" in str(check)
    assert "variable 2" in str(check)


@pytest.mark.parametrize("slip", [1.1, np.nan])
def test_wrong_gradient_is_located(slip):
    check = ccopt.check_derivatives(problem(gradient_slip=slip), X)
    assert not check
    assert "objective's gradient" in check.message
    assert "variable 1" in check.message


def test_second_constraint_is_named():
    right, wrong = problem(), problem(2)
    both = ccopt.Problem(right.objective, [*right.chance, *wrong.chance])
    assert "chance[1]" in str(ccopt.check_derivatives(both, X))


@pytest.mark.parametrize("x", [np.zeros(3), [0, 1, 0]])
def test_right_derivatives_pass_at_zeros(x):
    assert ccopt.check_derivatives(problem(), x)


def test_stationary_point_of_the_objective_is_no_false_alarm():
    objective = ccopt.Quadratic(-X, np.eye(3), constant=X @ X / 2)
    check = ccopt.check_derivatives(ccopt.Problem(objective, problem().chance), X)
    assert check, check.message


def test_factored_sparse_rows_pass():
    rows = ccopt.LinearRows(lambda xi: (sp.eye(2, 3), xi))
    linear = ccopt.Problem(ccopt.Quadratic([1, 2, 3]), ccopt.ChanceConstraint(rows, RECORD))
    assert "agree" in str(ccopt.check_derivatives(linear, X))


def test_tolerance_is_the_callers():
    assert ccopt.check_derivatives(problem(1.001), X, tolerance=0.01)


def test_point_must_be_finite():
    with pytest.raises(ValueError, match=r"x\[1\] is NaN"):
        ccopt.check_derivatives(problem(), [1, np.nan, 1])
