"""Families whose risk comes in lumps, drawn by a sampler. Each has many local optima."""

import itertools
from contextlib import suppress

import numpy as np
from scipy import special
from scipy.optimize import LinearConstraint

from .exact import least
from .model import LUMPY, Chance, Cost, Model

BUCKETS = 8000  # the parts into which dynamic programming divides the risk
NOISE = 0.05  # of a site's usual demand


def _rarity(alpha):
    """A size for the lumps that does not change with a small change of α."""
    return 0.1 * 2 ** round(np.log2(alpha / 0.1))


def _cheapest_levels(price, levels, holding, alpha):
    """One of its `levels` for each independent site, by dynamic programming over the risk."""
    with np.errstate(divide="ignore"):
        needs = np.ceil(BUCKETS * (np.log(holding(levels)) / np.log1p(-alpha)).clip(0, 2)).astype(
            int
        )
    best, picks = np.zeros(BUCKETS + 1), []
    for own, need in zip((levels * price).T, needs.T, strict=True):
        before = np.arange(BUCKETS + 1) - need[:, None]
        totals = np.where(before >= 0, best[before.clip(min=0)] + own[:, None], np.inf)
        best = totals.min(axis=0)
        picks.append(totals.argmin(axis=0))
    chosen, left = np.zeros(len(price)), BUCKETS
    for site in reversed(range(len(price))):
        chosen[site], left = levels[picks[site][left], site], left - needs[picks[site][left], site]
    return chosen


def _best_of(cost, risk, alpha, starts, **limits):
    """The cheapest of the local optima that these starts lead to."""
    found = []
    for start in starts:
        with suppress(RuntimeError):
            found.append(least(cost, start, lambda x: 1 - risk(x) / alpha, **limits))
    return min((x for x in [*found, *starts] if risk(x) <= alpha * (1 + 1e-6)), key=cost)


def _stock(price, draw, risk, alpha, best, mean, top):
    chance = Chance(lambda xi: (-np.eye(len(price)), -xi), draw, alpha, risk)
    return Model(Cost(price), [chance], best, mean, top, mean / 2, lower=0, grades=LUMPY)


def surges(rng, law, alpha):
    """Stock for sites that each have a rare surge of their own."""
    count = rng.integers(4, 21)
    usual, price = rng.uniform(2, 6, count), rng.uniform(1, 5, count)
    size = usual * rng.lognormal(0, 0.7, count)
    rate = _rarity(alpha) * rng.uniform(0.5, 4, count) / count

    def draw(rng, n):
        noise = NOISE * usual * rng.standard_normal((n, count))
        return usual + noise + size * (rng.random((n, count)) < rate)

    def holding(x):
        calm, surged = (special.ndtr((x - at) / (NOISE * usual)) for at in (usual, usual + size))
        return (1 - rate) * calm + rate * surged

    def risk(x):
        return 1 - holding(x).prod()

    margins = np.linspace(-1, 5, 61)[:, None] * NOISE * usual
    levels = np.vstack([usual + margins, usual + size + margins])
    start = _cheapest_levels(price, levels, holding, alpha)
    best = _best_of(Cost(price), risk, alpha, [start], lower=0)
    return _stock(price, draw, risk, alpha, best, usual + rate * size, 2 * usual + size)


def intermittent(rng, law, alpha):
    """Stock for parts whose demand is mostly zero: an atom beside a density."""
    count, shape = rng.integers(3, 13), rng.choice([3, 10, 30])
    size, price = rng.uniform(1, 5, count), rng.uniform(1, 10, count)
    rate = _rarity(alpha) * rng.uniform(0.8, 4, count) / count

    def draw(rng, n):
        return (rng.random((n, count)) < rate) * rng.gamma(shape, size / shape, (n, count))

    def holding(x):
        return (x > -1e-7) * (1 - rate * special.gammaincc(shape, x.clip(min=0) * shape / size))

    def risk(x):
        return 1 - holding(x).prod()

    start = _cheapest_levels(price, np.linspace(0, 5, 200)[:, None] * size, holding, alpha)
    best = _best_of(Cost(price), risk, alpha, [start], lower=0)
    return _stock(price, draw, risk, alpha, best, rate * size, 8 * size)


def storms(rng, law, alpha):
    """Stock for sites in regions. A storm raises the demand at all of a region's sites at once."""
    regions = rng.integers(3, 7)
    region = np.repeat(np.arange(regions), rng.integers(2, 5, regions))
    usual, price = rng.uniform(2, 6, len(region)), rng.uniform(1, 5, len(region))
    size = usual * rng.uniform(0.5, 1.5, len(region))
    rate = _rarity(alpha) * rng.uniform(0.8, 3.5, regions) / regions

    def draw(rng, n):
        noise = NOISE * usual * rng.standard_normal((n, len(region)))
        return usual + noise + size * (rng.random((n, regions)) < rate)[:, region]

    def risk(x):
        calm, stormy = (
            np.exp(np.bincount(region, special.log_ndtr((x - at) / (NOISE * usual))))
            for at in (usual, usual + size)
        )
        return 1 - ((1 - rate) * calm + rate * stormy).prod()

    choices = np.array(list(itertools.product([0, 1], repeat=regions)))
    choices = choices[np.log1p(-rate) @ (1 - choices).T > np.log1p(-alpha)]
    starts = sorted(usual * (1 + 3 * NOISE) + size * choices[:, region], key=Cost(price))[:8]
    best = _best_of(Cost(price), risk, alpha, starts, lower=0)
    return _stock(price, draw, risk, alpha, best, usual + rate[region] * size, 2 * usual + size)


def _states(rate):
    """Every set of independent failures, with its probability."""
    failed = np.array(list(itertools.product([0, 1], repeat=len(rate))))
    return failed, np.where(failed, rate, 1 - rate).prod(axis=1)


def suppliers(rng, law, alpha):
    """Orders from suppliers that deliver all or nothing, for a normal demand."""
    count, spread = rng.integers(3, 7), rng.uniform(0.04, 0.12)
    rate = np.sort(_rarity(alpha) * rng.uniform(0.3, 2.2, count))[::-1]
    cost, (failed, weights) = Cost(1 + np.cumsum(rng.uniform(0, 0.15, count))), _states(rate)

    def draw(rng, n):
        return np.c_[rng.random((n, count)) >= rate, 1 + spread * rng.standard_normal(n)]

    def risk(x):
        return weights @ special.ndtr((1 - (1 - failed) @ x) / spread)

    used = failed[1:]
    starts = [(1 + 2 * spread) * own / max(own.sum() - 1, 1) for own in used]
    best = _best_of(cost, risk, alpha, [*starts, np.full(count, 2.0)], lower=0)
    chance = Chance(lambda xi: (-xi[:, None, :count], -xi[:, count:]), draw, alpha, risk)
    mean = np.eye(count)[0] / (1 - rate[0])
    return Model(cost, [chance], best, mean, np.full(count, 2.0), mean / 2, lower=0, grades=LUMPY)


def bonds(rng, law, alpha):
    """The best value at risk of bonds that may default."""
    count, spread = rng.integers(3, 9), rng.uniform(0.02, 0.15)
    rate = np.sort(_rarity(alpha) * rng.uniform(0.15, 1.4, count))
    coupon, loss = np.sort(rng.uniform(0.3, 0.9, count)), rng.uniform(1, 4, count)
    (failed, weights), cost = _states(rate), Cost(-np.eye(count + 1)[-1])

    def draw(rng, n):
        return (
            coupon
            - loss * (rng.random((n, count)) < rate)
            + spread * rng.standard_normal((n, count))
        )

    def risk(x):
        returns = (coupon - loss * failed) @ x[:-1]
        return weights @ special.ndtr((x[-1] - returns) / (spread * np.linalg.norm(x[:-1]) + 1e-12))

    def at_its_value(shares):
        low, high = -5.0, 2.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (low, middle) if risk(np.r_[shares, middle]) > alpha else (middle, high)
        return np.r_[shares, low]

    starts = sorted((at_its_value(own / own.sum()) for own in failed[1:]), key=cost)[:12]
    lower, total = np.r_[np.zeros(count), -np.inf], np.r_[np.ones(count), 0]
    best = _best_of(cost, risk, alpha, starts, lower=lower, equal=lambda x: total @ x - 1)
    chance = Chance(
        lambda xi: (np.c_[-xi, np.ones(len(xi))][:, None], np.zeros(1)), draw, alpha, risk
    )
    means, even = coupon - rate * loss, np.full(count, 1 / count)
    mean = np.r_[np.eye(count)[means.argmax()], coupon.max()]
    points = best, mean, np.r_[even, -5], np.r_[even, 1]
    return Model(
        cost, [chance], *points, lower, linear=LinearConstraint(total[None], 1, 1), grades=LUMPY
    )
