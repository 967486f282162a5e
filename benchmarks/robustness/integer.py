"""Families with integer variables, whose optimum is found by enumeration or from exact risks."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy import special, stats
from scipy.optimize import LinearConstraint, linprog

from .exact import any_above, covariance, least, marginal
from .model import WHOLE, Chance, Cost, Model

ON_ATOM = 1e-7  # a change of units leaves a whole number whole only up to rounding


def _enumerated(cost, chance, points, upper=1, linear=None):
    """The model whose only choices are these points. Its `risk` takes many at once."""
    squares = 0 if cost.P is None else np.sum(points @ cost.P * points, axis=1) / 2
    costs, risks = points @ cost.q + squares, chance.risk(points)
    best, mean = (
        points[np.where(risks <= most, costs, np.inf).argmin()] for most in (chance.alpha, 0.9)
    )
    assert risks.min() <= chance.alpha
    points = best, mean, points[risks.argmin()], points[risks.argmax()]
    return Model(cost, [chance], *points, 0, upper, linear, integrality=1, grades=WHOLE)


def _all_points(count, upper=1):
    return np.indices([upper + 1] * count).reshape(count, -1).T.astype(float)


def _summable(law, mean, rng):
    """Independent sizes, and the probability that the chosen ones exceed a limit together."""
    if law == "poisson":
        return stats.poisson(mean), lambda x, limit: stats.poisson.sf(
            limit + ON_ATOM, x @ mean.T + 1e-12
        )
    if law == "gamma":
        scale = rng.uniform(0.3, 1.5)

        def above(x, limit):
            return special.gammaincc(x @ mean.T / scale + 1e-12, (limit + ON_ATOM) / scale)

        return stats.gamma(mean / scale, scale=scale), above
    sd = mean * rng.uniform(0.05, 0.45, mean.shape)
    return stats.norm(mean, sd), lambda x, limit: special.ndtr(
        (x @ mean.T - limit - ON_ATOM) / np.sqrt(x**2 @ (sd**2).T + 1e-30)
    )


def knapsack(rng, law, alpha):
    """Items with random weights, in one to three dimensions."""
    count, rows = rng.integers(10, 17), rng.integers(1, 4)
    mean = rng.uniform(3, 15, (rows, count))
    weights, above = _summable(law, mean, rng)
    room = (rng.uniform(0.4, 0.7) * mean.sum(axis=1)).round()
    cost = Cost(-mean.mean(axis=0) * rng.uniform(0.6, 1.6, count))
    chance = Chance(
        lambda xi: (xi.reshape(-1, rows, count), room),
        weights,
        alpha,
        lambda x: 1 - (1 - above(x, room)).prod(axis=-1),
    )
    return _enumerated(cost, chance, _all_points(count))


def covering(rng, law, alpha):
    """Shifts or sites that cover random demands, at a linear or a quadratic cost."""
    (count, upper), rows = [(16, 1), (8, 3), (5, 9)][rng.integers(3)], rng.integers(4, 11)
    matrix = (rng.random((rows, count)) < 0.4) | np.eye(count, dtype=bool)[
        rng.integers(count, size=rows)
    ]
    matrix = matrix * rng.integers(4, 9, count)
    mean = upper * matrix.sum(axis=1) * rng.uniform(0.1, 0.25, rows)
    cost = Cost(matrix.sum(axis=0) * rng.uniform(0.5, 1.5, count) + 1)
    if rng.integers(2):
        cost.P = covariance(rng, rng.uniform(1, 3, count)) / upper
    if law == "correlated":
        loads, sd = rng.uniform(0.5, 0.95, rows), 0.3 * mean
        shared = np.outer(loads, loads) + np.diag(1 - loads**2)
        demand = stats.multivariate_normal(mean, shared * np.outer(sd, sd))
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)

        def risk(x):
            scores = (x @ matrix.T - mean) / sd
            held = (
                special.ndtr((scores - z * loads) / np.sqrt(1 - loads**2)).prod(axis=-1)
                for z in nodes
            )
            return 1 - sum(w * own for w, own in zip(weights, held, strict=True)) / weights.sum()
    else:
        demand = stats.poisson(mean) if law == "poisson" else marginal(law, mean, 0.3 * mean)

        def risk(x):
            return 1 - demand.cdf(x @ matrix.T + ON_ATOM).prod(axis=-1)

    chance = Chance(lambda xi: (-matrix, -xi), demand, alpha, risk)
    points = _all_points(count, upper)
    chance.alpha = max(alpha, 3 * risk(points[-1]))
    return _enumerated(cost, chance, points, upper)


def unreliable_covering(rng, law, alpha):
    """Stations that each reach a district only with some probability. Every district needs one."""
    count, rows = rng.integers(12, 17), rng.integers(4, 11)
    reach = rng.random((rows, count)).argsort(axis=1) < rng.integers(6, 10)
    success = reach * rng.uniform(0.75, 0.99, (rows, count))
    chance = Chance(
        lambda xi: (-xi.reshape(-1, rows, count), -np.ones(rows)),
        lambda rng, n: rng.random((n, rows * count)) < success.ravel(),
        alpha,
        lambda x: 1 - (-np.expm1(x @ np.log1p(-success).T)).prod(axis=-1),
    )
    return _enumerated(Cost(rng.uniform(1, 3, count)), chance, _all_points(count))


def facilities(rng, law, alpha):
    """Which plants to open, and what each ships to markets with random demands."""
    plants, markets = rng.integers(3, 7), rng.integers(3, 8)
    mean = rng.uniform(2, 6, markets)
    demand = marginal(law, mean, mean * rng.uniform(0.1, 0.3, markets))
    room = rng.uniform(3, 5, plants) * mean.sum() / plants
    cost = Cost(np.r_[room * rng.uniform(0.5, 1.5, plants), rng.uniform(0.5, 3, plants * markets)])
    delivered = np.c_[np.zeros((markets, plants)), np.tile(np.eye(markets), plants)]
    loading = np.c_[-np.diag(room), np.kron(np.eye(plants), np.ones(markets))]
    upper = np.r_[np.ones(plants), np.full(plants * markets, np.inf)]

    def cheapest(levels, logs):
        """Each market mixes its levels, which is safe where its log probability is concave."""
        each = sp.kron(sp.eye(markets), np.ones((1, len(levels))))
        rows = sp.bmat(
            [
                [loading, None],
                [-delivered, each.multiply(levels.T.ravel())],
                [None, logs.T.reshape(1, -1)],
            ]
        )
        mixing, whole = (
            sp.hstack([sp.csr_array(delivered.shape), each]),
            np.arange(rows.shape[1]) < plants,
        )
        sides = np.r_[np.zeros(plants + markets), 1]
        ends = np.c_[np.zeros(rows.shape[1]), np.r_[upper, np.ones(levels.size)]]
        prices = np.r_[cost.q, np.zeros(levels.size)]
        found = linprog(prices, rows, sides, mixing, np.ones(markets), ends, integrality=whole)
        return np.r_[found.x[:plants].round(), found.x[plants : len(upper)]]

    risks = alpha * np.geomspace(1e-3, 1, 60)[:, None] + 0 * mean
    best = cheapest(demand.isf(risks), np.log1p(-risks) / np.log1p(-alpha))
    safe, usual = (
        cheapest(at[None], 0 * risks[:1]) for at in (demand.isf(alpha / markets / 1.2), mean)
    )
    chance = Chance(
        lambda xi: (-delivered, -xi), demand, alpha, lambda x: any_above(demand, delivered @ x)
    )
    linear = LinearConstraint(loading, -np.inf, 0)
    return Model(
        cost,
        [chance],
        best,
        usual,
        safe,
        0 * best,
        0,
        upper,
        linear,
        integrality=upper == 1,
        grades=WHOLE,
    )


def single_sourcing(rng, law, alpha):
    """Which plants to open, and which one serves each customer, so that none is overloaded."""
    plants, customers = [(3, 9), (4, 7)][rng.integers(2)]
    mean = rng.uniform(4, 14, customers)
    demand, above = _summable(law, mean, rng)
    room = (rng.uniform(0.55, 1.0, plants) * mean.sum()).round()
    cost = Cost(
        np.r_[
            room * rng.uniform(0.4, 0.8, plants),
            (mean * rng.uniform(0.3, 2, (plants, customers))).ravel(),
        ]
    )

    def rows(xi):
        opened = np.broadcast_to(-np.diag(room), (len(xi), plants, plants))
        loads = np.eye(plants)[:, :, None] * xi[:, None, None, :]
        return np.concatenate([opened, loads.reshape(len(xi), plants, -1)], axis=2), np.zeros(
            plants
        )

    def risk(x):
        served = x[..., plants:].reshape(*x.shape[:-1], plants, customers)
        return 1 - (1 - above(served, room * x[..., :plants])).prod(axis=-1)

    served = _all_points(customers, plants - 1)[:, None, :] == np.arange(plants)[:, None]
    points = np.c_[served.any(axis=2), served.reshape(len(served), -1)].astype(float)
    once = LinearConstraint(
        np.c_[np.zeros((customers, plants)), np.tile(np.eye(customers), plants)], 1, 1
    )
    chance = Chance(rows, demand, max(alpha, 3 * risk(points).min()), risk)
    return _enumerated(cost, chance, points, linear=once)


def _ever_above(margins, sd):
    """The probability that a walk with these normal steps is ever above its margin."""
    edges, mass = np.array([-1e-9, 1e-9]), np.ones(1)
    for margin, step, total in zip(margins, sd, np.sqrt(np.cumsum(sd**2)), strict=True):
        places = (edges[1:] + edges[:-1]) / 2
        edges = np.linspace(-4.5 * total, np.clip(margin, -4 * total, 6 * total), 121)
        below = np.r_[-np.inf, edges[1:]]
        mass = np.diff(special.ndtr((below[:, None] - places) / step), axis=0) @ mass
    return 1 - mass.sum()


def lot_sizing(rng, law, alpha):
    """When to set up and how much to make, so that the stock never runs out."""
    count = rng.integers(5, 9)
    mean = rng.uniform(2, 8, count)
    sd, setup = (
        mean * rng.uniform(0.1, 0.25, count),
        rng.uniform(5, 25) * rng.uniform(0.7, 1.3, count),
    )
    sums, needs, spreads = np.tri(count), np.cumsum(mean), np.sqrt(np.cumsum(sd**2))
    cost, most = Cost(np.r_[setup, sums.sum(axis=0)]), needs[-1] + 8 * spreads[-1]
    cost.constant = -needs.sum()

    def plan(starts, scores):
        """Each lot lasts until the next, with so many standard deviations to spare."""
        x, ends = np.zeros((2, count)), np.r_[starts[1:], count] - 1
        x[0, starts], x[1, starts] = 1, np.diff(needs[ends] + scores * spreads[ends], prepend=0)
        return x.ravel()

    def optimum(starts):
        ends = np.r_[starts[1:], count] - 1
        steps = np.sqrt(np.diff(spreads[ends] ** 2, prepend=0))
        scores = np.full(len(starts), stats.norm.isf(alpha / len(starts)))
        scores = least(
            lambda z: cost(plan(starts, z)),
            scores,
            lambda z: 1 - _ever_above(z * spreads[ends], steps) / alpha,
            0,
            6,
        )
        return plan(starts, scores)

    choices = [np.flatnonzero([1, *later]) for later in itertools.product([0, 1], repeat=count - 1)]
    floors = sorted(choices, key=lambda starts: cost(plan(starts, stats.norm.isf(alpha))))
    best = optimum(floors[0])
    for starts in floors[1:]:
        if cost(plan(starts, stats.norm.isf(alpha))) < cost(best):
            best = min(best, optimum(starts), key=cost)

    def risk(x):
        made = np.cumsum(x[count:])
        ends = np.flatnonzero(np.diff(made, append=np.inf) > ON_ATOM)
        return _ever_above((made - needs)[ends], np.sqrt(np.diff(spreads[ends] ** 2, prepend=0)))

    matrix = np.c_[0 * sums, -sums]
    chance = Chance(lambda xi: (matrix, -xi @ sums.T), stats.norm(mean, sd), alpha, risk)
    usual = min((plan(starts, 0) for starts in choices), key=cost)
    linear = LinearConstraint(np.c_[-most * np.eye(count), np.eye(count)], -np.inf, 0)
    upper = np.repeat([1, np.inf], count)
    points = best, usual, plan(choices[-1], 5), 0 * best
    return Model(cost, [chance], *points, 0, upper, linear, integrality=upper == 1, grades=WHOLE)


def cardinality(rng, law, alpha):
    """The least value at risk of a few of some assets with normal returns."""
    count, held = rng.integers(6, 11), rng.integers(2, 5)
    shape = covariance(rng, sd := rng.uniform(0.8, 2, count))
    mean, score = sd * rng.uniform(-0.2, 0.3, count), stats.norm.isf(alpha)

    def at(shares, margin):
        return np.r_[
            shares > 1e-9, shares, margin * np.sqrt(shares @ shape @ shares) - mean @ shares
        ]

    def on(assets):
        spread = np.eye(count)[:, assets]
        start = np.full(held, 1 / held)
        shares = least(
            lambda w: at(spread @ w, score)[-1], start, lambda w: w, 0, 1, lambda w: w.sum() - 1
        )
        return at(spread @ shares, score)

    def risk(x):
        shares = x[count:-1]
        return stats.norm.sf((x[-1] + mean @ shares) / np.sqrt(shares @ shape @ shares))

    cost, eye = Cost(np.eye(2 * count + 1)[-1]), np.eye(count)
    best = min(map(on, itertools.combinations(range(count), held)), key=cost)
    chance = Chance(
        lambda xi: (np.c_[0 * xi, -xi, -np.ones(len(xi))][:, None], np.zeros(1)),
        stats.multivariate_normal(mean, shape),
        alpha,
        risk,
    )
    rows = np.c_[np.r_[np.c_[-eye, eye], np.kron(np.eye(2), np.ones(count))], np.zeros(count + 2)]
    linear = LinearConstraint(
        rows, np.r_[np.full(count + 1, -np.inf), 1], np.r_[np.zeros(count), held, 1]
    )
    ends = np.r_[np.zeros(2 * count), -np.inf], np.r_[np.ones(2 * count), np.inf]
    points = best, at(eye[mean.argmax()], 0), at(eye[0], 6), at(eye[0], -1)
    return Model(
        cost,
        [chance],
        *points,
        *ends,
        linear,
        integrality=np.arange(2 * count + 1) < count,
        grades=WHOLE,
    )
