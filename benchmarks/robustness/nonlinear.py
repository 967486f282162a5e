"""Families whose rows are nonlinear. Each is a function (rng, law, alpha) -> Model."""

import numpy as np
from scipy import stats

from .exact import any_above, best_levels, least, marginal, normal_grid
from .model import Chance, Cost, Model, SmoothCost


def _strength(strength, slopes, load, alpha):
    """strength(x) ≥ ξ, with independent loads."""
    rows = (lambda x, xi: xi - strength(x), lambda x, xi: np.tile(-slopes(x), (len(xi), 1, 1)))
    return Chance(rows, load, alpha, lambda x: any_above(load, strength(x)))


def utility(rng, law, alpha):
    """Logarithmic utility from a random capacity, of which each use takes a power."""
    count, power = rng.integers(2, 7), rng.choice([1.5, 2, 3])
    worth, use = rng.uniform(1, 3, count), rng.uniform(0.5, 2, count)
    shortage = marginal(law, np.array([-12.0]), 1.0)  # minus the capacity

    def shared(capacity):
        return (capacity * worth / worth.sum() / use) ** (1 / power)

    chance = _strength(
        lambda x: -use @ np.abs(x) ** power,
        lambda x: -power * use * np.sign(x) * np.abs(x) ** (power - 1),
        shortage,
        alpha,
    )
    cost = SmoothCost(lambda x: -worth @ np.log(x), lambda x: -worth / x)
    return Model(cost, [chance], *map(shared, (-shortage.isf(alpha), 12, 1, 30)), lower=0.01)


def saturating(rng, law, alpha):
    """Outputs that grow as a logarithm must meet every demand, at an exponential cost."""
    count = rng.integers(2, 6)
    mean, sd = rng.uniform(2, 4, count), rng.uniform(0.2, 0.5, count)
    demand, price = marginal(law, mean, sd), rng.uniform(1, 3, count)
    cost = SmoothCost(lambda x: price @ np.exp(x / 5), lambda x: price * np.exp(x / 5) / 5)
    best = best_levels(lambda levels: cost(np.expm1(levels / 3)), demand, alpha)
    chance = _strength(lambda x: 3 * np.log1p(x), lambda x: np.diag(3 / (1 + x)), demand, alpha)
    points = (np.expm1(levels / 3) for levels in (best, mean, best + 3 * sd, mean / 2))
    return Model(cost, [chance], *points, lower=0)


def beams(rng, law, alpha):
    """Beams as strong as width × height². In the box's corner every gradient is zero."""
    count = rng.integers(1, 4)
    mean, price = rng.uniform(3, 6, count), rng.uniform(1, 2, (2, count))
    load, cost = marginal(law, mean, 0.15 * mean), Cost(price.ravel())
    ratio = 2 * price[0] / price[1]  # of height to width, in the cheapest beam of any strength

    def sized(levels):
        width = np.cbrt(levels / ratio**2)
        return np.r_[width, ratio * width]

    chance = _strength(
        lambda x: x[:count] * x[count:] ** 2,
        lambda x: np.c_[np.diag(x[count:] ** 2), np.diag(2 * x[:count] * x[count:])],
        load,
        alpha,
    )
    best = best_levels(lambda levels: cost(sized(levels)), load, alpha)
    return Model(cost, [chance], *map(sized, (best, mean, 4 * best, mean / 8)), 0, 8)


def trap(rng, law, alpha):
    """The strength has a local peak, far too low, in the cheapest corner of the box."""
    cost, bump = Cost(rng.uniform(1, 2, 2)), rng.uniform(1, 3)
    load = marginal(law, rng.uniform(10, 14, 1), 1.5)

    def strength(x):
        return x.prod() + bump * np.exp(-x.sum())

    def cheapest(level):
        return least(cost, np.full(2, 5.0), lambda x: strength(x) - level, 1, 10)

    chance = _strength(strength, lambda x: x[::-1] - bump * np.exp(-x.sum()), load, alpha)
    best, nominal = cheapest(load.isf(alpha)), cheapest(load.mean())
    return Model(cost, [chance], best, nominal, np.full(2, 8.0), nominal / 2, 0, 10)


def tolerances(rng, law, alpha):
    """A plate's area must suffice although both sides are cut with errors."""
    cost, area = Cost(rng.uniform(1, 2, 2)), rng.uniform(9, 16)
    sd = rng.uniform(0.1, 0.25, 2)
    points, weights = normal_grid()
    first, second = marginal(law, 0, sd[0]).ppf(stats.norm.cdf(points)), marginal(law, 0, sd[1])

    def risk(x):
        side = x[0] - first
        below = second.cdf(np.clip(x[1] - area / side, -10, 1e3))
        return weights @ np.where(side > 0, 1 - below, below)

    nominal = np.sqrt(area * cost.q[::-1] / cost.q)
    best = least(cost, nominal + sd, lambda x: np.log(alpha / (risk(x) + 1e-12)), nominal / 2, 10)
    rows = (
        lambda x, xi: area - (x - xi).prod(axis=1)[:, None],
        lambda x, xi: (xi - x)[:, None, ::-1],
    )
    chance = Chance(rows, marginal(law, np.zeros(2), sd), alpha, risk)
    return Model(cost, [chance], best, nominal, np.full(2, 8.0), nominal / 2, 0, 10)


def _round(rng, law, alpha, signs):
    """x₀ ≥ ξ, with the certain rows signs × (xᵀx − radius²) ≤ 0.

    With three variables or more, even the sphere has only one local minimum.
    """
    count, level = rng.integers(3, 6), marginal(law, np.array([1.0]), 0.4)
    radius, pull = rng.uniform(4, 6), rng.uniform(0.5, 2, count - 1)

    def certain(x):
        return signs * (x @ x - radius**2) / (2 * radius)

    def fun(x, xi):
        return np.c_[xi - x[0], np.tile(certain(x), (len(xi), 1))]

    def jac(x, xi):
        return np.tile(np.r_[-np.eye(1, count), np.outer(signs, x / radius)], (len(xi), 1, 1))

    def point(height):
        return np.r_[height, pull * np.sqrt((radius**2 - height**2) / (pull @ pull))]

    chance = Chance((fun, jac), level, alpha, lambda x: any_above(level, x[0]))
    points = map(point, (level.isf(alpha)[0], 1, 0.95 * radius, -1))
    return Model(Cost(np.r_[1, -pull]), [chance], *points, certain=certain)


def ball(rng, law, alpha):
    """A nonlinear row that no scenario changes binds beside a random one."""
    return _round(rng, law, alpha, np.array([1.0]))


def sphere(rng, law, alpha):
    """A nonlinear equality, stated as two rows."""
    return _round(rng, law, alpha, np.array([1.0, -1.0]))


def undefined(rng, law, alpha):
    """The logarithm of a reserve must be high enough; with no reserve it is NaN or infinite."""
    count, fill = rng.integers(1, 4), rng.choice([np.nan, np.inf])
    mean, sd = rng.uniform(4, 9, count), rng.uniform(0.5, 1.5, count)
    demand, cost = marginal(law, mean, sd), Cost(rng.uniform(1, 5, count))
    reserve = sd * rng.uniform(0.5, 1.5)

    def fun(x, xi):
        return np.where(x > xi, np.log(reserve / np.where(x > xi, x - xi, 1)), fill)

    def jac(x, xi):
        return -np.eye(count) / np.where(x > xi, x - xi, fill)[:, :, None]

    best = best_levels(cost, demand, alpha) + reserve
    chance = Chance((fun, jac), demand, alpha, lambda x: any_above(demand, x - reserve))
    points = best, mean + reserve, best + 3 * sd, mean
    return Model(cost, [chance], *points, mean - sd, mean + 15 * sd)
