"""Whether claims from records hold, on problems whose true probability is known.

Run `python -m benchmarks.records --jobs 2`, which takes about 16 minutes. It prints the
two tables of docs/guarantees.md, and exits with 1 if a figure misses its bar.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import signal, stats
from scipy.optimize import LinearConstraint, minimize

import ccopt
from ccopt_power.results.text_table import markdown

ALPHA = 0.1
LENGTHS = (60, 100, 300, 1000, 10_000)
MOST_BELOW = 0.05  # of a family's runs may be solved with a true probability below their interval
MOST_EXCESS = {100: 0.25, 1000: 0.05}  # of the premium, by the number of independent rows
LEAST_SOLVED = 0.8


class Family(NamedTuple):
    """Rows of shift + scale·z, for standard normal z. All columns share the shift and the scale."""

    draw: Callable[[np.random.Generator, int, int], np.ndarray]
    shifts: np.ndarray = np.zeros(1)
    scales: np.ndarray = np.ones(1)
    """With the shifts: equally likely values, over which the true probability is averaged."""


def autoregression(memory: float, rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    shocks = rng.standard_normal((rows, columns))
    shocks[1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks, axis=0)


def windows(width: int, rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    days = rng.standard_normal((rows + width - 1, columns))
    return np.lib.stride_tricks.sliding_window_view(days, width, 0).sum(axis=2) / np.sqrt(width)


def season(period: int, rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    phase = 2 * np.pi * (np.arange(rows) / period + rng.random())
    return np.sin(phase)[:, None] + rng.standard_normal((rows, columns))


def volatility(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """The logarithm of the scale is an autoregression, with a standard deviation of a half."""
    return np.exp(autoregression(0.95, rng, rows, 1) / 2) * rng.standard_normal((rows, columns))


_LEVELS = (np.arange(400) + 0.5) / 400
FAMILIES = {
    "independent": Family(partial(autoregression, 0.0)),
    **{f"AR(1), {m}": Family(partial(autoregression, m)) for m in (0.5, 0.9, 0.99)},
    "rolling windows of 30": Family(partial(windows, 30)),
    **{
        f"season of {p}": Family(partial(season, p), np.sin(2 * np.pi * _LEVELS)) for p in (24, 365)
    },
    "changing variance": Family(volatility, scales=np.exp(stats.norm.ppf(_LEVELS) / 2)),
}


class Stock:
    """The cheapest stock that covers the demand at all sites together."""

    def __init__(self, sites: int) -> None:
        self.columns, self._prices = sites, np.geomspace(1, 4, sites)

    def problem(self, rows: np.ndarray) -> ccopt.Problem:
        covered = ccopt.LinearRows(lambda xi: (-np.eye(self.columns), -xi))
        chance = ccopt.ChanceConstraint(covered, rows, ALPHA)
        return ccopt.Problem(ccopt.Quadratic(self._prices), chance)

    def probability(self, x: np.ndarray, family: Family) -> float:
        return stats.norm.cdf((x[:, None] - family.shifts) / family.scales).prod(axis=0).mean()

    def nominal_and_optimum(self) -> tuple[float, float]:
        holds = {"type": "ineq", "fun": lambda x: stats.norm.logcdf(x).sum() - np.log(1 - ALPHA)}
        return 0.0, minimize(self._prices.dot, np.full(self.columns, 2.0), constraints=holds).fun


class Portfolio:
    """The highest return that a mix of ten assets reaches with probability 1 − α."""

    columns = 10
    _mean, _spread = np.linspace(0.02, 0.08, 10), np.linspace(0.08, 0.2, 10)
    _factor = np.linalg.cholesky((0.2 + 0.8 * np.eye(10)) * np.outer(_spread, _spread))

    def problem(self, rows: np.ndarray) -> ccopt.Problem:
        reached = ccopt.LinearRows(lambda xi: (np.c_[-xi, np.ones(len(xi))][:, None], [0.0]))
        chance = ccopt.ChanceConstraint(reached, self._mean - rows @ self._factor.T, ALPHA)
        invested = LinearConstraint(np.r_[np.ones(10), 0], 1, 1)
        bounds = [(0, None)] * 10 + [(None, None)]
        return ccopt.Problem(ccopt.Quadratic(np.r_[np.zeros(10), -1]), chance, invested, bounds)

    def probability(self, x: np.ndarray, family: Family) -> float:
        exposure = self._factor.T @ x[:10]
        room = self._mean @ x[:10] - x[10] - exposure.sum() * family.shifts
        return stats.norm.cdf(room / (np.linalg.norm(exposure) * family.scales)).mean()

    def nominal_and_optimum(self) -> tuple[float, float]:
        def loss(w: np.ndarray) -> float:
            return stats.norm.ppf(1 - ALPHA) * np.linalg.norm(self._factor.T @ w) - self._mean @ w

        mix = {"bounds": [(0, 1)] * 10, "constraints": LinearConstraint(np.ones(10), 1, 1)}
        return -self._mean.max(), minimize(loss, np.full(10, 0.1), tol=1e-10, **mix).fun


PROBLEMS = {"one site": Stock(1), "five sites": Stock(5), "ten assets": Portfolio()}


class Trial(NamedTuple):
    """One solve from one record."""

    solved: bool
    below: bool
    """Solved, with a true probability below the interval."""
    probability: float
    cost: float


def run(family: str, rows: int, name: str, seed: int) -> Trial:
    problem, rng = PROBLEMS[name], np.random.default_rng([rows, seed])
    result = ccopt.solve(problem.problem(FAMILIES[family].draw(rng, rows, problem.columns)))
    truth = problem.probability(result.x, FAMILIES[family])
    below = result.success and truth < result.validation.lower
    return Trial(result.success, below, truth, result.objective)


def coverage(trials: Callable[..., list[Trial]], records: int) -> tuple[list[list[str]], bool]:
    """The records of a cell take turns at the problems."""
    table, passed = [["rows", *(f"{n:,}" for n in LENGTHS), "below, of all"]], True
    for family in FAMILIES:
        turns = [(list(PROBLEMS)[seed % len(PROBLEMS)], seed) for seed in range(records)]
        cells = [trials([(family, rows, *turn) for turn in turns]) for rows in LENGTHS]
        counts = [(sum(t.solved for t in c), sum(t.below for t in c)) for c in cells]
        share = sum(below for _, below in counts) / (records * len(LENGTHS))
        table.append([family, *(f"{solved} / {below}" for solved, below in counts), f"{share:.1%}"])
        passed &= share <= MOST_BELOW
    return table, passed


def costs(trials: Callable[..., list[Trial]], records: int) -> tuple[list[list[str]], bool]:
    """On independent rows, the means over the solved runs."""
    table, passed = [["problem", "rows", "solved", "true probability", "above the optimum"]], True
    for rows, (name, problem) in product(MOST_EXCESS, PROBLEMS.items()):
        found = trials([("independent", rows, name, seed) for seed in range(records)])
        probability, cost = np.mean([t[2:] for t in found if t.solved], axis=0)
        nominal, optimum = problem.nominal_and_optimum()
        solved, excess = np.mean([t.solved for t in found]), (cost - optimum) / (optimum - nominal)
        table.append([name, f"{rows:,}", f"{solved:.0%}", f"{probability:.3f}", f"{excess:.1%}"])
        passed &= solved >= LEAST_SOLVED and probability >= 1 - ALPHA
        passed &= excess <= MOST_EXCESS[rows]
    return table, passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100, help="for each family and length")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", choices=["coverage", "costs"])
    flags, failed = parser.parse_args(), False
    with ProcessPoolExecutor(flags.jobs) as pool:

        def trials(tasks: list[tuple]) -> list[Trial]:
            return list(pool.map(run, *zip(*tasks, strict=True)))

        for part in (costs, coverage):
            if flags.only in (None, part.__name__):
                table, passed = part(trials, flags.records)
                print(markdown(table), end="\n\n", flush=True)
                failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
