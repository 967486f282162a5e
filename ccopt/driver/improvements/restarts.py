"""Other starting points, for a problem that appears infeasible from the first."""

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from ...model.adapter import AdaptedRows
from ...model.nonlinear import NO_SCENARIO
from ...sampled.start import START_CANDIDATES, Start, find_start, scatter
from ...status import Status
from ..fit import Answer, Best, LocalFit
from ..fits.coarse import COARSE_FAILURES, solve_coarsely
from .runaway import correct_alpha

RESTART_GAIN = 0.9  # another start is worth a full solve only if it cuts the risk to this share


def try_other_starts(answer: Answer) -> Answer | None:
    """The best answer from up to `Options.restarts` other starts, while none meets the limits."""
    fit, run = answer.fit, answer.fit.run
    if not isinstance(fit, LocalFit) or not _is_stuck(answer):
        return None
    best = Best(answer)
    for start in _other_starts(answer, run.options.restarts):
        run.minimiser.history.starts.append(start.x)
        start = solve_coarsely(run, start, fit.draws)[0]
        to_beat = RESTART_GAIN * _failure_share(answer, best.answer.outcome.point.x)
        if _failure_share(answer, start.x) < to_beat and (other := fit.restart(start).solve()):
            best.consider(correct_alpha(other) or other)
        if run.interruption or not _is_stuck(best.answer):
            break
    return best.answer


def _is_stuck(answer: Answer) -> bool:
    """Whether the search has ended outside the limits."""
    outcome = answer.outcome
    claims = outcome.status in (Status.SOLVED, Status.UNBOUNDED)
    slow = outcome.status is Status.ITERATION_LIMIT and answer.safe
    return not (claims or slow) and bool((outcome.point.violations > 0).any())


def _other_starts(answer: Answer, count: int) -> Iterator[Start]:
    """The safest `count` of some points spread over the bounds, each with a scale of its own."""
    run, stuck = answer.fit.run, answer.outcome.point.x
    start, ranked = run.start, []
    points = scatter(start.polytope, stuck, start.scale, START_CANDIDATES if count else 0)
    for point in points:
        x = start.polytope.project(point, start.scale, run.solver)
        with np.errstate(all="ignore"):
            if x is not None and np.isfinite(run.problem.objective.value(x)):
                ranked.append((_failure_share(answer, x), x))
    for _, x in sorted(ranked, key=lambda entry: entry[0])[:count]:
        try:
            other = find_start(run.problem, x, answer.fit.draws.samples, run.solver)
        except ValueError:  # a derivative is undefined there
            continue
        if other.feasible:
            yield other


def _failure_share(answer: Answer, x: Array) -> float:
    """The risk at x on the answer's coarse sample, in units of α, for ranking points.

    Each failing row adds a little, which tells apart points that always fail.
    """
    run, draws = answer.fit.run, answer.fit.draws
    total, polytope = 0.0, run.start.polytope

    def nudged(share: float) -> Array:
        out = x * (1 + share)
        inside = (polytope.lb <= out) & (out <= polytope.ub)
        return np.clip(np.where(inside, out, x * (1 - share)), polytope.lb, polytope.ub)

    for chance, xi, weights in zip(run.problem.chance, draws.samples, draws.weights, strict=True):
        rows, xi = AdaptedRows(chance.rows), xi[: int(COARSE_FAILURES / chance.alpha)]
        # An equality holds only up to rounding, which a tiny change of x measures.
        values = rows.values(x, xi)
        with np.errstate(invalid="ignore"):
            rounding = np.abs(rows.values(nudged(1e-5), xi[:1]) - values[0])
        failed = ~(values <= np.nan_to_num(rounding, posinf=0.0))
        counts = failed.any(axis=1) + failed.mean(axis=1)
        shares = None if weights is None else weights[: len(xi)]
        total += np.average(counts, weights=shares) / chance.alpha
    for given in run.problem._nonlinear:
        rows = AdaptedRows(given)
        values = rows.values(x, NO_SCENARIO)
        reach = np.abs(rows.values(nudged(0.01), NO_SCENARIO) - values)
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num(values.clip(min=0) / (values.clip(min=0) + reach), nan=0.0)
        total += excess.sum() / run.problem.chance[0].alpha
    return float(total)
