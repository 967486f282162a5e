"""Prints the tables of docs/benchmarks.md: python -m benchmarks.rare [SEEDS] [NAME ...].

Each problem's risk and optimum are known without ccopt. Times are CPU seconds in this one run.
"""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint

import ccopt

from .robustness.exact import best_levels, least

USUAL, RARE = 0.05, (1e-4, 1e-6, 1e-8)


class Known(NamedTuple):
    """A problem, its exact risk as a function of x, and its least cost."""

    problem: ccopt.Problem
    risk: Callable[[np.ndarray], float]
    optimum: float


def _cover(demand, alpha):
    """The cheapest stock that meets independent demands."""
    count = len(demand.mean())
    cost, rows = np.linspace(1, 3, count), ccopt.LinearRows(lambda xi: (-np.eye(count), -xi))
    problem = ccopt.Problem(ccopt.Quadratic(cost), ccopt.ChanceConstraint(rows, demand, alpha))
    best = best_levels(cost.dot, demand, alpha)
    return Known(problem, lambda x: -np.expm1(np.log1p(-demand.sf(x)).sum()), cost @ best)


def _bound(fun, scenarios, law, alpha):
    """The least bound on one function of the scenario, whose distribution is `law`."""
    rows = ccopt.SmoothRows(lambda x, xi: fun(xi) - x[0])
    problem = ccopt.Problem(ccopt.Quadratic([1]), ccopt.ChanceConstraint(rows, scenarios, alpha))
    return Known(problem, lambda x: law.sf(x[0]), law.isf(alpha))


def _portfolio(alpha, assets=10):
    """The highest return reached with probability 1 − α. Where it fails depends on the weights."""
    mean, sd = np.linspace(1.02, 1.12, assets), np.linspace(0.03, 0.2, assets)
    shape = 0.5 ** np.abs(np.subtract.outer(range(assets), range(assets))) * np.outer(sd, sd)
    rows = ccopt.LinearRows(lambda xi: (np.c_[-xi, np.ones(len(xi))][:, None], [0]))
    problem = ccopt.Problem(
        ccopt.Quadratic(-np.eye(assets + 1)[-1]),
        ccopt.ChanceConstraint(rows, stats.multivariate_normal(mean, shape), alpha),
        LinearConstraint(np.r_[np.ones(assets), 0], 1, 1),
        [(0, 1)] * assets + [(None, None)],
    )

    def loss(w):
        return stats.norm.isf(alpha) * np.sqrt(w @ shape @ w) - mean @ w

    def risk(x):
        return stats.norm.cdf(x[-1], mean @ x[:-1], np.sqrt(x[:-1] @ shape @ x[:-1]))

    best = least(loss, np.full(assets, 1 / assets), lambda w: w, equal=lambda w: w.sum() - 1)
    return Known(problem, risk, loss(best))


PROBLEMS = {
    "Gaussian cover": lambda a: _cover(stats.norm([5, 8, 6, 9, 7], [1, 2, 0.5, 1.5, 1]), a),
    "Gaussian portfolio": _portfolio,
    "Gaussian sum of squares": lambda a: _bound(
        lambda xi: np.square(xi).sum(axis=1), stats.norm(np.zeros(5)), stats.chi2(5), a
    ),
    "Gaussian absolute sum": lambda a: _bound(
        lambda xi: np.abs(xi.sum(axis=1)), stats.norm(np.zeros(16)), stats.halfnorm(0, 4), a
    ),
    "lognormal cover": lambda a: _cover(stats.lognorm([0.2, 0.3, 0.4, 0.5, 0.6], scale=5), a),
    "lognormal product": lambda a: _bound(
        lambda xi: xi.prod(axis=1), stats.lognorm(np.full(4, 0.25)), stats.lognorm(0.5), a
    ),
    "exponential cover": lambda a: _cover(stats.expon(scale=[1, 2, 3, 4, 5]), a),
    "exponential sum": lambda a: _bound(
        lambda xi: xi.sum(axis=1), stats.expon(np.zeros(5)), stats.gamma(5), a
    ),
}


def measure(name, alpha, seeds):
    """For each seed: whether it was solved, the risk over α, the cost's gap, and the time."""
    known, found = PROBLEMS[name](alpha), []
    for seed in range(seeds):
        began = time.process_time()
        result = ccopt.solve(known.problem, seed=seed)
        seconds = time.process_time() - began
        gap = (result.objective - known.optimum) / abs(known.optimum)
        found.append((result.success, known.risk(result.x) / alpha, gap, seconds))
    return np.array(found).T


def main(seeds, names):
    """Print each problem's worst figures over the rare α."""
    times = " | ".join(f"Time at {alpha:.0e}" for alpha in RARE)
    print(f"| Problem | Solved | True risk / α | Worst gap | Seconds at {USUAL} | {times} |")
    print("|---|" + "---:|" * (4 + len(RARE)))
    for name in names:
        usual = np.median(measure(name, USUAL, seeds)[3])
        found = [measure(name, alpha, seeds) for alpha in RARE]
        solved, risk, gap, _ = np.hstack(found)
        ratios = " | ".join(f"{np.median(part[3]) / usual:.1f}×" for part in found)
        print(
            f"| {name} | {solved.sum():.0f} | {risk.min():.3f} to {risk.max():.3f} "
            f"| {gap.max():.2%} | {usual:.2f} | {ratios} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10, sys.argv[2:] or PROBLEMS)
