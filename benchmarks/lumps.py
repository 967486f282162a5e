"""Prints the tables of docs/benchmarks.md: python -m benchmarks.lumps [NAME ...].

Sets ccopt beside a big-M MIP and ALSO-X+ on lumpy and integer problems whose risk is known exactly.
Exits with 1 if it is dearer than either beyond noise, or a large problem passes its limits.
"""

import sys
import time

import numpy as np
from scipy import stats

import ccopt

from . import child
from .robustness import integer, lumpy
from .robustness.model import WHOLE, Chance, Cost, Model
from .robustness.runner import RISK_NOISE
from .sample_rivals import also_x_plus, big_m, tuned

ALPHA, INSTANCES = 0.1, 3
SMALL_SAMPLE, SMALL_SECONDS = 1000, 2  # a rival's N, and its time for one round of tuning
LARGE_SAMPLE, LARGE_SECONDS = 300, 10
BINARIES, ROWS = 100, 50
MOST_SECONDS, MOST_MIB = 60, 2048
NOISE = {False: 0.03, True: 0.005}  # of the premium, or with integers of the cost

SMALL = {
    "surges": (lumpy.surges, None),
    "intermittent": (lumpy.intermittent, None),
    "storms": (lumpy.storms, None),
    "suppliers": (lumpy.suppliers, None),
    "bonds": (lumpy.bonds, None),
    "knapsack": (integer.knapsack, "gamma"),
    "covering": (integer.covering, "poisson"),
    "unreliable_covering": (integer.unreliable_covering, None),
    "facilities": (integer.facilities, "lognormal"),
    "lot_sizing": (integer.lot_sizing, None),
}


def _binary(prices, rows, scenarios, risk, safe):
    """The optimum is not known. Rivals look for it between the cost of `safe` and its opposite."""
    points = safe, 1 - safe, safe, 1 - safe
    chance = Chance(rows, scenarios, ALPHA, risk)
    return Model(Cost(prices), [chance], *points, 0, 1, integrality=1, grades=WHOLE)


def _cover(rng, law):
    matrix = (rng.random((ROWS, BINARIES)) < 0.2) * rng.integers(4, 10, (ROWS, BINARIES))
    demand = law(0.2 * matrix.sum(axis=1))
    prices = matrix.sum(axis=0) * rng.uniform(0.7, 1.3, BINARIES)

    def risk(x):
        return 1 - demand.cdf(matrix @ x + 1e-7).prod()

    return _binary(prices, lambda xi: (-matrix, -xi), demand, risk, np.ones(BINARIES))


def _knapsack(rng):
    """Each item's weights rise and fall together."""
    sizes = rng.uniform(1, 10, (ROWS, BINARIES))
    spread, room = rng.uniform(0.1, 0.4, BINARIES), 0.4 * sizes.sum(axis=1)
    draws = 1 + spread * rng.standard_normal((400_000, BINARIES), dtype=np.float32)

    def risk(x):
        return np.mean((draws @ (sizes * x).T.astype(np.float32) > room).any(axis=1))

    prices = -sizes.mean(axis=0) * rng.uniform(0.7, 1.3, BINARIES)
    law = stats.norm(1, spread)
    return _binary(prices, lambda xi: (sizes * xi[:, None], room), law, risk, np.zeros(BINARIES))


def _stations(rng):
    """Each station is out of service now and then, and every district needs one that is not."""
    reach = (rng.random((ROWS, BINARIES)) < 0.12) * 1.0
    up = rng.uniform(0.85, 0.98, BINARIES)
    draws = (rng.random((400_000, BINARIES), dtype=np.float32) < up).astype(np.float32)

    def risk(x):
        return np.mean((draws @ (reach * x).T.astype(np.float32) < 0.5).any(axis=1))

    def rows(xi):
        return -reach * xi[:, None], -np.ones(ROWS)

    prices = rng.uniform(1, 3, BINARIES)
    return _binary(prices, rows, stats.bernoulli(up), risk, np.ones(BINARIES))


LARGE = {
    "normal_demands": lambda rng: _cover(rng, lambda mean: stats.norm(mean, 0.2 * mean)),
    "Poisson_demands": lambda rng: _cover(rng, stats.poisson),
    "random_weights": _knapsack,
    "unreliable_stations": _stations,
}


def ours(model):
    """The status, x, the gap and the CPU seconds of `ccopt.solve`."""
    chance, began = model.chances[0], time.process_time()
    problem = ccopt.Problem(
        ccopt.Quadratic(model.cost.q),
        ccopt.ChanceConstraint(ccopt.LinearRows(chance.rows), chance.scenarios, chance.alpha),
        [model.linear] if model.linear else [],
        np.c_[np.broadcast_arrays(model.lower, model.upper, model.safe)[:2]],
        integrality=model.integrality,
    )
    result = ccopt.solve(problem)
    seconds = time.process_time() - began
    return {"solved": result.success, "x": result.x.tolist(), "gap": result.mip_gap, "s": seconds}


def ours_on(name):
    return ours(LARGE[name](np.random.default_rng(0)))


def contest(model, found, size, seconds):
    """Each method's cost and time, ours first, and whether ours is safe and no dearer."""
    answers = [(np.array(found["x"]), found["s"])]
    answers += [tuned(method, model, size, seconds) for method in (big_m, also_x_plus)]
    costs = np.array([np.inf if x is None else model.cost(x) for x, _ in answers])
    safe = found["solved"] and model.chances[0].risk(answers[0][0]) <= ALPHA * (1 + RISK_NOISE)
    whole = model.grades.of_cost
    noise = NOISE[whole] * (abs(costs[0]) if whole else model.premium)
    return costs, [s for _, s in answers], safe and costs[0] <= costs.min() + noise


def small(name):
    """A row of the first table, and whether it passes."""
    (make, law), excess, seconds, passed = SMALL[name], [], [], True
    models = (make(np.random.default_rng(seed), law, ALPHA) for seed in range(100))
    linear = (m for m in models if m.cost.P is None and m.chances[0].alpha == ALPHA)
    for _, model in zip(range(INSTANCES), linear, strict=False):
        costs, times, won = contest(model, ours(model), SMALL_SAMPLE, SMALL_SECONDS)
        excess.append((costs - model.cost(model.optimum)) / model.premium)
        seconds.append(times)
        passed &= won
    medians = zip(np.median(excess, axis=0), np.median(seconds, axis=0), strict=True)
    return [f"{share:.1%} | {s:.1f}".replace("inf%", "none") for share, s in medians], passed


def large(name):
    """A row of the second table, and whether it passes."""
    model, found = LARGE[name](np.random.default_rng(0)), child.run("lumps", "ours_on", name)
    costs, seconds, won = contest(model, found, LARGE_SAMPLE, LARGE_SECONDS)
    cells = [f"{cost:.1f} | {s:.0f}" for cost, s in zip(costs, seconds, strict=True)]
    cells = [cell.replace("inf", "none") for cell in cells]
    cells.insert(1, f"{found['gap']:.1%} | {found['peak_mib']:.0f}")
    return cells, won and found["s"] < MOST_SECONDS and found["peak_mib"] < MOST_MIB


def main(names):
    rivals, failed = "big-M MIP | s | ALSO-X+ | s", False
    tables = [(SMALL, small, f"ccopt | s | {rivals}")]
    tables.append((LARGE, large, f"ccopt | s | gap | MiB | {rivals}"))
    for problems, measure, heading in tables:
        if not (chosen := [name for name in problems if name in names]):
            continue
        print(f"\n| problem | {heading} |\n|---|" + "--:|" * (1 + heading.count("|")))
        for name in chosen:
            cells, passed = measure(name)
            print(f"| {name} | {' | '.join(cells)} |" + " FAILED" * (not passed), flush=True)
            failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or SMALL | LARGE))
