"""Other starting points, for a problem that appears infeasible from the first."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.nonlinear import NO_SCENARIO
from ..sampled.start import START_CANDIDATES, Start, find_start, scatter
from .coarse import COARSE_FAILURES
from .run import Run


def other_starts(run: Run, stuck: Array, count: int) -> Iterator[Start]:
    """The safest `count` of some points spread over the bounds, each with a scale of its own."""
    start, ranked = run.start, []
    points = scatter(start.polytope, stuck, start.scale, START_CANDIDATES if count else 0)
    for point in points:
        x = start.polytope.project(point, start.scale, run.solver)
        with np.errstate(all="ignore"):
            if x is not None and np.isfinite(run.problem.objective.value(x)):
                ranked.append((failure_share(run, x), x))
    for _, x in sorted(ranked, key=lambda entry: entry[0])[:count]:
        try:
            other = find_start(run.problem, x, run.samples, run.solver)
        except ValueError:  # a derivative is undefined there
            continue
        if other.feasible:
            yield other


def failure_share(run: Run, x: Array) -> float:
    """The risk at x on the coarse sample, in units of α, for ranking points.

    Each failing row adds a little, which tells apart points that always fail.
    """
    total, polytope = 0.0, run.start.polytope

    def nudged(share: float) -> Array:
        out = x * (1 + share)
        inside = (polytope.lb <= out) & (out <= polytope.ub)
        return np.clip(np.where(inside, out, x * (1 - share)), polytope.lb, polytope.ub)

    for chance, xi, weights in zip(run.problem.chance, run.samples, run.weights, strict=True):
        rows, xi = AdaptedRows(chance.rows), xi[: int(COARSE_FAILURES / chance.alpha)]
        # An equality holds only up to rounding, which a tiny change of x measures.
        values = rows.values(x, xi)
        with np.errstate(invalid="ignore"):
            rounding = np.abs(rows.values(nudged(1e-5), xi[:1]) - values[0])
        failed = ~(values <= np.nan_to_num(rounding, posinf=0.0))
        counts = failed.any(axis=1) + failed.mean(axis=1)
        total += (
            np.average(counts, weights=None if weights is None else weights[: len(xi)])
            / chance.alpha
        )
    for given in run.problem._nonlinear:
        rows = AdaptedRows(given)
        values = rows.values(x, NO_SCENARIO)
        reach = np.abs(rows.values(nudged(0.01), NO_SCENARIO) - values)
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num(values.clip(min=0) / (values.clip(min=0) + reach), nan=0.0)
        total += excess.sum() / run.problem.chance[0].alpha
    return float(total)
