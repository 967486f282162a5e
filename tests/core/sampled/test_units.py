"""A change of units, of six orders of magnitude or more, changes no answer."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

import ccopt


def blending(size, weight, price):
    """Each model takes the unit of each variable, a factor on each row, and one on the cost."""

    def coefficients(xi):
        matrix = -np.stack([xi, np.ones_like(xi)], axis=2)
        return matrix * size * weight[:, None], -np.array([7, 4]) * weight

    omega = [stats.uniform(1, 3), stats.uniform(1 / 3, 2 / 3)]
    chance = ccopt.ChanceConstraint(ccopt.LinearRows(coefficients), omega, 0.1)
    return ccopt.Problem(ccopt.Quadratic(price * size), chance, bounds=Bounds(0, np.inf))


def norm(size, weight, price):
    rows = ccopt.SmoothRows(
        lambda x, xi: (xi.reshape(-1, 2, 2) ** 2 @ (size * x) ** 2 - 100) * weight,
        lambda x, xi: 2 * xi.reshape(-1, 2, 2) ** 2 * size**2 * x * weight[:, None],
    )
    chance = ccopt.ChanceConstraint(rows, stats.norm(np.zeros(4)), 0.1)
    return ccopt.Problem(ccopt.Quadratic(-price * size), chance, bounds=Bounds(0, np.inf))


def quadratic(size, weight, price):
    rows = ccopt.LinearRows(lambda xi: (-np.diag(size * weight), -xi * weight))
    return ccopt.Problem(
        ccopt.Quadratic([0, 0], price * np.diag(size**2)),
        ccopt.ChanceConstraint(rows, stats.norm([0, 0]), 0.1),
        [LinearConstraint(weight[0] * size * [1, -1], 0, 0)],
    )


def logarithmic(size, weight, price):
    objective = ccopt.SmoothObjective(
        lambda x: -price * np.log(size * x).sum(), lambda x: -price / x
    )
    rows = ccopt.LinearRows(lambda xi: (np.outer(weight, size), np.add([10, 30], xi) * weight))
    chance = ccopt.ChanceConstraint(rows, stats.norm([0, 0]), 0.1)
    return ccopt.Problem(objective, chance, bounds=Bounds([0, 0], np.inf))


OPTIMA = {
    blending: (50 - 36 * 0.9) / (11 - 9 * 0.9),
    norm: -20 / np.sqrt(stats.chi2.ppf(np.sqrt(0.9), 2)),
    quadratic: stats.norm.ppf(np.sqrt(0.9)) ** 2,
    logarithmic: -2 * np.log(5 - stats.norm.ppf(0.9) / 2),
}
UNITS = {
    "large variables": ([1e-6, 1e-6], [1, 1], 1),
    "small variables": ([1e6, 1e6], [1, 1], 1),
    "mixed rows": ([1, 1], [1e6, 1e-6], 1),
    "small cost": ([1, 1], [1, 1], 1e-6),
    "all at once": ([1e3, 1e-3], [1e-3, 1e3], 1e6),
}


def answer(method, model, size, weight, price):
    size = np.array(size, dtype=float)
    result = method(model(size, np.array(weight, dtype=float), price))
    assert result.success, result.message
    return result.objective / price, result.x * size, result.validation.probability


@cache
def plain(method, model):
    return answer(method, model, [1, 1], [1, 1], 1)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("model", OPTIMA)
def test_solve(model, units):
    objective, x, probability = answer(ccopt.solve, model, *UNITS[units])
    expected = plain(ccopt.solve, model)
    assert objective == pytest.approx(OPTIMA[model], rel=0.01)
    assert objective == pytest.approx(expected[0], rel=1e-3)
    assert x == pytest.approx(expected[1], rel=0.02)
    assert probability == pytest.approx(expected[2], abs=1e-3)


@pytest.mark.parametrize("units", ["large variables", "all at once"])
@pytest.mark.parametrize("model", [blending, quadratic])
@pytest.mark.parametrize("method", [ccopt.baselines.solve_scenario, ccopt.baselines.solve_cvar])
def test_baselines(method, model, units):
    objective = answer(method, model, *UNITS[units])[0]
    assert objective == pytest.approx(plain(method, model)[0], rel=1e-4)


@pytest.mark.parametrize(("mean", "spread"), [(1e6, 1), (-1e5, 0.01), (0, 1e-6), (0, 1e6)])
def test_origin_and_unit_of_the_scenarios(mean, spread):
    rows = ccopt.LinearRows(lambda xi: ([[-1]], -xi))
    chance = ccopt.ChanceConstraint(rows, stats.norm(mean, spread))
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1]), chance))
    assert result.success, result.message
    assert (result.x[0] - mean) / spread == pytest.approx(stats.norm.ppf(0.95), rel=0.01)


@pytest.mark.parametrize(("x0", "bounds"), [([1e6, -1e5], None), (None, Bounds(-1e9, 1e9))])
def test_distant_start_or_bounds(x0, bounds):
    rows = ccopt.LinearRows(lambda xi: (-np.eye(2), -xi))
    chance = ccopt.ChanceConstraint(rows, stats.norm([0, 0]))
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 1]), chance, bounds=bounds), x0)
    assert result.success, result.message
    assert result.objective == pytest.approx(2 * stats.norm.ppf(np.sqrt(0.95)), rel=0.01)
