"""Families that give no derivatives, and those with a `NonlinearConstraint`."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import NonlinearConstraint

from . import nonlinear
from .exact import any_above, least, marginal
from .model import Chance, Cost, Model, SmoothCost

_CURVED = (
    *(nonlinear.utility, nonlinear.saturating, nonlinear.beams, nonlinear.trap),
    *(nonlinear.tolerances, nonlinear.sphere, nonlinear.undefined),
)


def differenced(rng, law, alpha):
    """One of the nonlinear families, with neither its Jacobian nor its gradient."""
    model = _CURVED[rng.integers(len(_CURVED))](rng, law, alpha)
    chances = [replace(chance, rows=(chance.rows[0], None)) for chance in model.chances]
    # Without a `Quadratic`, only bounds tell the number of variables.
    lower = np.maximum(model.lower, -100.0)
    return replace(model, cost=SmoothCost(model.cost, None), chances=chances, lower=lower)


def _stated(rng, fun, lb, ub, jac, hess):
    """A constraint with no derivatives, a dense or a sparse Jacobian, or a Hessian too."""
    given = [{}, {"jac": jac}, {"jac": lambda x: sp.csr_array(jac(x))}, {"jac": jac, "hess": hess}]
    return NonlinearConstraint(fun, lb, ub, **given[rng.integers(len(given))])


def shell(rng, law, alpha):
    """x₀ ≥ ξ within a ball, on its sphere, or between two spheres."""
    model = nonlinear.ball(rng, law, alpha)
    count, radius = len(model.optimum), np.linalg.norm(model.optimum)
    constraint = _stated(
        rng,
        lambda x: np.array([x @ x / (2 * radius)]),
        rng.choice([-np.inf, radius / 2, 0.45 * radius]),
        radius / 2,
        lambda x: x[None] / radius,
        lambda x, v: v[0] * np.eye(count) / radius,
    )
    chance = replace(model.chances[0], rows=lambda xi: (-np.eye(1, count), -xi))
    return replace(model, chances=[chance], certain=None, nonlinear=constraint)


def process(rng, law, alpha):
    """Equalities give each output as a logarithm of its input. One output must meet a demand."""
    count = rng.integers(2, 5)
    price, gain = rng.uniform(1, 2, count), rng.uniform(2, 3, count)
    demand = marginal(law, np.array([2.5 * count]), 0.3 * count)
    total = np.r_[np.zeros(count), np.ones(count)][None]

    def plan(inputs):
        return np.r_[inputs, gain * np.log1p(inputs)]

    def cheapest(need):
        return plan(least(Cost(price), np.ones(count), lambda u: total @ plan(u) - need, 0))

    constraint = _stated(
        rng,
        lambda x: x[count:] - gain * np.log1p(x[:count]),
        0,
        0,
        lambda x: np.c_[np.diag(-gain / (1 + x[:count])), np.eye(count)],
        lambda x, v: np.diag(np.r_[v * gain / (1 + x[:count]) ** 2, np.zeros(count)]),
    )
    chance = Chance(lambda xi: (-total, -xi), demand, alpha, lambda x: any_above(demand, total @ x))
    need = demand.isf(alpha)
    points = map(cheapest, (need, demand.mean(), need + count, demand.mean() / 2))
    cost = Cost(np.r_[price, np.zeros(count)])
    return Model(cost, [chance], *points, lower=0, nonlinear=constraint)


def out_of_reach(rng, law, alpha):
    """A ball is too small for a safe x₀, or lies outside the bounds, or misses another."""
    model, kind = shell(rng, law, alpha), rng.integers(3)
    centre, size = np.zeros((1, len(model.optimum))), 0.9 * model.mean_optimum[0]
    if kind == 1:
        model.lower = 1.0
    elif kind == 2:
        centre, size = np.r_[centre + 10, centre + 13], 1.0
    apart = NonlinearConstraint(lambda x: np.square(x - centre).sum(axis=1), -np.inf, size**2)
    return replace(model, nonlinear=apart, truth="infeasible")
