"""Families at a rare α, with discrete scenarios, and stated in CVXPY."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, milp, minimize_scalar

from . import linear, nonlinear
from .exact import any_above, marginal
from .model import Chance, Cost, Model

ON_ATOM = 1e-7  # a change of units leaves a whole number whole only up to rounding
_FIXED = (linear.cover, linear.cover_quadratic, linear.round_off, linear.inventory, linear.several)


def _one_of(families, rng, law, alpha):
    return families[rng.integers(len(families))](rng, law, alpha)


def rare_linear(rng, law, alpha):
    """Rows with fixed coefficients."""
    return _one_of((*_FIXED, linear.slack), rng, law, alpha)


def rare_turning(rng, law, alpha):
    """Random coefficients, so that the likeliest failure moves with x."""
    return _one_of((linear.portfolio, linear.cone), rng, law, alpha)


def rare_nonlinear(rng, law, alpha):
    """Rows that are nonlinear in x, half of the time without a Jacobian."""
    model = _one_of((nonlinear.saturating, nonlinear.beams, nonlinear.trap), rng, law, alpha)
    fun, jac = model.chances[0].rows
    return replace(
        model, chances=[replace(model.chances[0], rows=(fun, jac if rng.integers(2) else None))]
    )


def two_ways(rng, law, alpha):
    """The narrowest band around one of several errors. Its single row fails on either side."""
    count, pull = rng.integers(1, 12), rng.uniform(-0.5, 0.5)
    errors, own = marginal(law, np.full(count, 2.0)), marginal(law, 2.0)

    def band(below):
        low, high = own.ppf(below * alpha), own.isf((1 - below) * alpha)
        return np.array([high + low, high - low]) / 2

    def risk(x):
        return own.cdf(x[0] - x[1]) + own.sf(x[0] + x[1])

    cost = Cost(np.array([pull, 1]))
    best = band(minimize_scalar(lambda s: cost(band(s)), bounds=(1e-6, 1 - 1e-6)).x)
    chance = Chance((lambda x, xi: (xi[:, -1:] - x[0]) ** 2 - x[1] ** 2, None), errors, alpha, risk)
    points = best, np.array([2.0, 0.0]), best + np.array([0, 3]), best + np.array([best[1], 0])
    return Model(cost, [chance], *points, lower=np.array([-np.inf, 0]))


def discrete(rng, law, alpha):
    """Stock for counts. Their logarithms of probability add up, so the optimum is a knapsack's."""
    count = rng.integers(3, 9)
    if law == "bernoulli":
        demand = stats.bernoulli(
            10 ** round(np.log10(alpha) + 0.1) * rng.uniform(0.1, 0.7, count + 3)
        )
    else:
        demand = stats.poisson(rng.uniform(0.1, 4, count))
    count = len(demand.mean())
    cost, levels = Cost(rng.uniform(1, 5, count)), np.arange(40.0)
    with np.errstate(divide="ignore"):
        logs = np.log1p(-demand.sf(levels[:, None])).T.ravel() / -np.log1p(-alpha)
    one_each = LinearConstraint(sp.kron(sp.eye(count), np.ones((1, len(levels)))), 1, 1)
    picked = milp(
        np.outer(cost.q, levels).ravel(),
        constraints=[one_each, LinearConstraint(logs.clip(min=-2), -1)],
        integrality=1,
        bounds=Bounds(0, 1),
    )
    best = picked.x.round().reshape(count, -1) @ levels
    chance = Chance(
        lambda xi: (-np.eye(count), -xi), demand, alpha, lambda x: any_above(demand, x + ON_ATOM)
    )
    return Model(cost, [chance], best, demand.mean(), best + 2, 0 * best, lower=0)


def in_cvxpy(rng, law, alpha):
    """One of the linear families, which `ccopt.cvx` is to translate."""
    random = (linear.portfolio, linear.cone) * 2 * (law in ("gaussian", "student"))
    return replace(_one_of(_FIXED + random, rng, law, alpha), in_cvxpy=True)
