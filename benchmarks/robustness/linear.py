"""Families whose rows are linear. Each is a function (rng, law, alpha) -> Model."""

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint, linprog

from .exact import any_above, best_levels, covariance, elliptical, least, marginal, normal_grid
from .model import Chance, Cost, Model

RISKLESS_SLACK = 1e-7  # a return with no spread meets its floor only to the solver's accuracy


def _cover(matrix, demand, alpha):
    """matrix @ x ≥ ξ, with independent demands."""
    return Chance(lambda xi: (-matrix, -xi), demand, alpha, lambda x: any_above(demand, matrix @ x))


def _separable(rng, law, alpha, cost, lower):
    count = len(cost.q)
    mean, sd = rng.uniform(4, 9, count), rng.uniform(0.5, 1.5, count)
    demand = marginal(law, mean, sd)
    best = best_levels(cost, demand, alpha)
    chance = _cover(np.eye(count), demand, alpha)
    return Model(cost, [chance], best, mean, best + 3 * sd, mean - 2 * sd, lower)


def cover(rng, law, alpha):
    """Stock that meets every demand, at a linear cost."""
    cost = Cost(rng.uniform(1, 5, rng.integers(1, 7)))
    return _separable(rng, law, alpha, cost, rng.choice([0, -np.inf]))


def cover_quadratic(rng, law, alpha):
    """The same at a quadratic cost, whose gradient may vanish at the origin."""
    count = rng.integers(2, 7)
    cost = Cost(rng.uniform(0, 2, count) * rng.integers(2), np.diag(rng.uniform(0.3, 3, count)))
    return _separable(rng, law, alpha, cost, -np.inf)


def correlated(rng, law, alpha, counts=(2, 7)):
    """Gaussian demands that share one factor, so that the risk is a single integral."""
    count = rng.integers(*counts)
    mean, sd = rng.uniform(4, 9, count), rng.uniform(0.5, 1.5, count)
    loads, cost = rng.uniform(-0.6, 0.95, count), Cost(rng.uniform(1, 5, count))
    own = np.sqrt(1 - loads**2)
    points, weights = normal_grid()

    def risk(x):
        scores = ((x - mean) / sd - np.outer(points, loads)) / own
        return 1 - weights @ stats.norm.cdf(scores).prod(axis=1)

    start = mean + sd * stats.norm.isf(alpha / count)
    best = least(cost, start, lambda x: np.log(alpha / risk(x)), mean, mean + 6 * sd)
    demand = stats.multivariate_normal(
        mean, (np.outer(loads, loads) + np.diag(own**2)) * np.outer(sd, sd)
    )
    chance = Chance(lambda xi: (-np.eye(count), -xi), demand, alpha, risk)
    return Model(cost, [chance], best, mean, best + 3 * sd, mean - 2 * sd, 0)


def many_correlated(rng, law, alpha):
    """So many of them that the risk is allocated."""
    return correlated(rng, law, alpha, (20, 36))


def _springs(rng, count):
    """The stiffness of a chain of springs, each mass also tied weakly to the ground."""
    stretch = np.diff(np.eye(count), axis=0)
    return stretch.T * rng.uniform(1, 4, count - 1) @ stretch + np.diag(
        rng.uniform(0.05, 0.3, count)
    )


def round_off(rng, law, alpha):
    """A chain pulled at one or two masses. At the others, a start's gradient is round-off."""
    count = rng.integers(5, 26)
    P, rest, row = _springs(rng, count), rng.uniform(-3, 3, count), np.zeros(count)
    row[rng.choice(count, rng.integers(1, 3), replace=False)] = 1
    # With no pull the mean-value optimum is the chain at rest, where all of the gradient is.
    level = marginal(law, np.array([row @ rest + rng.choice([0, 1.5])]), 0.7)
    give = np.linalg.solve(P, row)

    def pulled(to):
        return rest + give * (to - row @ rest) / (row @ give)

    top = level.isf(alpha)
    points = map(pulled, (top, level.mean(), top + 2, row @ rest))
    return Model(Cost(-P @ rest, P), [_cover(row[None], level, alpha)], *points)


def inventory(rng, law, alpha):
    """Output adds up to stock through equalities. Stock is free, and one variable is idle."""
    count = rng.integers(2, 6)
    mean, sd = 8.0 * np.arange(1, count + 1), rng.uniform(0.5, 1, count)
    demand, holding = marginal(law, mean, sd), rng.uniform(0.5, 2, count)
    change = np.eye(count) - np.eye(count, k=-1)
    # Prices fall by `holding` each period, so that in all a plan costs holding @ stock.
    cost = Cost(np.r_[np.cumsum(holding[::-1])[::-1], np.zeros(count + 1)])
    best = best_levels(Cost(holding), demand, alpha)
    return Model(
        cost,
        [_cover(np.eye(count, 2 * count + 1, count), demand, alpha)],
        *(np.r_[change @ stock, stock, 0.5] for stock in (best, mean, best + 3, mean / 2)),
        lower=np.r_[np.zeros(count), np.full(count, -np.inf), 0],
        upper=np.r_[np.full(2 * count, np.inf), 1],
        linear=LinearConstraint(np.c_[np.eye(count), -change, np.zeros(count)], 0, 0),
    )


def portfolio(rng, law, alpha):
    """The highest return that a mix of assets reaches with probability 1 − α."""
    count = rng.integers(3, 9)
    sd = np.sort(rng.uniform(0.5, 2.5, count))
    mean, shape = 0.3 + 0.4 * sd + rng.uniform(0, 0.1, count), covariance(rng, sd)
    returns, score = elliptical(law, mean, shape)
    z = score.isf(alpha)

    def floor(w):
        return mean @ w - z * np.sqrt(w @ shape @ w)

    def risk(x):
        return score.cdf((x[-1] - mean @ x[:-1]) / np.sqrt(x[:-1] @ shape @ x[:-1]))

    even = np.full(count, 1 / count)
    best = least(lambda w: -floor(w), even, lambda w: w, equal=lambda w: w.sum() - 1)
    return Model(
        Cost(-np.eye(count + 1)[-1]),
        [Chance(lambda xi: (np.c_[-xi, np.ones(len(xi))][:, None], [0]), returns, alpha, risk)],
        np.r_[best, floor(best)],
        np.r_[np.eye(count)[mean.argmax()], mean.max()],
        np.r_[even, floor(even) - 2],
        np.r_[even, 3],
        lower=np.r_[np.zeros(count), -np.inf],
        linear=LinearConstraint([np.r_[np.ones(count), 0]], 1, 1),
    )


def cone(rng, law, alpha):
    """A knapsack with random weights. At the origin its row has no spread."""
    count = rng.integers(2, 9)
    mean, cost = rng.uniform(1, 3, count), Cost(-rng.uniform(1, 3, count))
    shape, room = covariance(rng, mean * rng.uniform(0.1, 0.3, count)), 0.5 * mean.sum()
    weights, score = elliptical(law, mean, shape)
    z = score.isf(alpha)

    def risk(x):
        return score.sf((room - mean @ x) / max(np.sqrt(x @ shape @ x), 1e-300))

    def slack(x):
        return room - mean @ x - z * np.sqrt(x @ shape @ x)

    best = least(cost, np.full(count, 0.2), slack, 0, 1)
    nominal = linprog(cost.q, [mean], [room], bounds=(0, 1)).x
    chance = Chance(lambda xi: (xi[:, None], [room]), weights, alpha, risk)
    return Model(cost, [chance], best, nominal, best / 3, np.ones(count), 0, 1)


def riskless(rng, law, alpha):
    """No mix of risky assets beats cash often enough, so the only safe point has no spread."""
    count, rate = rng.integers(2, 6), rng.uniform(0.2, 0.5)
    shape, gain = covariance(rng, rng.uniform(0.5, 2, count)), rng.uniform(0.5, 1, count)
    # The best ratio of gain to spread is set to 0.4. At α = 0.2 a safe mix would need 0.84.
    gain *= 0.4 / np.sqrt(gain @ np.linalg.solve(shape, gain))
    returns, score = elliptical(law, rate + gain, shape)
    mean, corners = np.r_[rate + gain, rate], np.eye(count + 1)

    def rows(xi):
        return -np.c_[xi, np.full(len(xi), rate)][:, None], [-rate]

    def risk(x):
        spread = max(np.sqrt(x[:-1] @ shape @ x[:-1]), 1e-100)
        return score.sf((mean @ x - rate + RISKLESS_SLACK) / spread)

    points = corners[-1], corners[gain.argmax()], corners[-1], corners.mean(axis=0)
    budget = LinearConstraint(np.ones((1, count + 1)), 1, 1)
    return Model(Cost(-mean), [Chance(rows, returns, alpha, risk)], *points, 0, 1, budget)


def slack(rng, law, alpha):
    """The chance constraint does not bind. The yardstick is the cheapest move of one spread."""
    count = rng.integers(2, 7)
    P, rest, sd = _springs(rng, count), rng.uniform(2, 6, count), rng.uniform(0.5, 1.5, count)
    mean = rest - sd * (marginal(law).isf(alpha / count / 3) + rng.choice([0, 5]))
    chance = _cover(np.eye(count), marginal(law, mean, sd), alpha)
    move = (sd**2 / np.diag(np.linalg.inv(P))).min() / 2
    return Model(Cost(-P @ rest, P), [chance], rest, rest, rest + 3, mean - sd, yardstick=move)


def several(rng, law, alpha):
    """Two or three chance constraints with their own α and laws, coupled by the cost."""
    count, number = rng.integers(3, 8), rng.integers(2, 4)
    cost = Cost(np.zeros(count), _springs(rng, count))
    matrix = np.eye(number, count) + rng.uniform(0, 0.3, (number, count))
    laws, alphas = (law, "gaussian", "gumbel"), (alpha, alpha / 2, min(2 * alpha, 0.1))
    levels = [marginal(laws[k], rng.uniform(2, 4, 1), rng.uniform(0.5, 1)) for k in range(number)]
    chances = [_cover(matrix[[k]], levels[k], alphas[k]) for k in range(number)]

    def cheapest(needs):
        return least(cost, np.ones(count), lambda x: matrix @ x - np.concatenate(needs))

    best = cheapest([chance.scenarios.isf(chance.alpha) for chance in chances])
    nominal = cheapest([level.mean() for level in levels])
    return Model(cost, chances, best, nominal, best + 2, nominal - 2)


def infeasible(rng, law, alpha):
    """Linear constraints conflict, or bounds or a narrow band keep the risk at 3α or more."""
    model, kind = cover_quadratic(rng, law, alpha), rng.integers(3)
    demand, count = model.chances[0].scenarios, len(model.optimum)
    model.truth = "infeasible"
    if kind == 0:
        model.lower, model.linear = 1, LinearConstraint(np.ones((1, count)), ub=count - 0.5)
    elif kind == 1:
        model.upper = np.r_[demand.isf(3 * alpha)[0], np.full(count - 1, np.inf)]
    else:
        # ξ ≤ x ≤ ξ + width. No density here exceeds 1/sd, so each band holds at most 30%.
        width, matrix = 0.3 * demand.std(), np.r_[-np.eye(count), np.eye(count)]
        model.chances = [
            Chance(
                lambda xi: (matrix, np.c_[-xi, xi + width]),
                demand,
                alpha,
                lambda x: 1 - (demand.cdf(x) - demand.cdf(x - width)).prod(),
            )
        ]
    return model


def unbounded(rng, law, alpha):
    """The cost falls for ever along a ray that grows safer: an axis, or a mix of two."""
    model = _separable(rng, law, alpha, Cost(rng.uniform(1, 5, rng.integers(2, 6))), 0)
    q, model.truth = model.cost.q, "unbounded"
    q[0] = -1.5 * q[1]
    if rng.integers(2):
        model.linear = LinearConstraint([np.r_[1, -1, np.zeros(len(q) - 2)]], ub=20)
    return model
