"""Quick smooth solves without tuning, by which a global step compares its choices."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..._types import Array
from ...sampled.build import Sample
from ...sampled.tails import Tail
from ...sl1qp.loop import Outcome
from ...sl1qp.state import Point, SampledProblem, State
from ...status import Status
from ..run import Held, Run
from .mip import MIPFit

ITERATIONS = 25  # a rough solve is enough to rank the choices
TOLERANCE = 0.01  # of that solve
FAILURES = 500  # expected in the scenarios that it fits to, when the program's sample sets its t
SHIFTS = 3  # of that t; the first usually lands
AIM = 0.985  # of a budget, so that the solve's tolerance keeps it within

ENDED = (Status.SOLVED, Status.ITERATION_LIMIT, Status.STALLED)


def solve_roughly(
    run: Run, sampled: SampledProblem, point: Point, state: State | None = None
) -> Outcome:
    """One solve with loose tolerances."""
    options = replace(run.options, tolerance=TOLERANCE, feasibility=TOLERANCE)
    options = replace(options, max_iterations=min(ITERATIONS, options.max_iterations))
    state = state or sampled.cold_start(options.initial_radius)
    return run.minimiser.minimise(sampled, state, point, options)


def approach(fit: MIPFit, x: Array, budgets: Array) -> Iterator[Array]:
    """Points with the integers of x that come ever closer to the budgets, on a fit's sample."""
    run = fit.run.quietly().holding(Held(x, None, lambda solver: {}), fit.sampled.scale)
    few = (
        xi if weights is not None else xi[: math.ceil(FAILURES / c.alpha)]
        for c, xi, weights in zip(run.chance, fit.draws.samples, fit.draws.weights, strict=True)
    )
    sample = Sample(run.problem, run.start, fit.draws._replace(samples=tuple(few)), run.smoothing)
    (sampled, point), state = sample.evaluate_at(x), None
    shares = {c.owner: AIM * budget for c, budget in zip(fit.sampled.chance, budgets, strict=True)}
    whole = {c.owner: c for c in fit.sampled.by_sample}
    for _ in range(1 + SHIFTS):
        outcome, ts = solve_roughly(run, sampled, point, state), {}
        yield outcome.point.x
        if outcome.status not in ENDED:
            return
        for c, level in sampled.quantiles(outcome.point):
            if (own := whole.get(c.owner)) is not None:
                worst = c.values(outcome.point.x, own.xi).max(axis=1)
                ts[c.owner] = level.value - Tail.of(worst, own.shares, shares[c.owner]).values[-1]
        sampled, state = sampled.with_ts(ts), outcome.warm_start()
        point = sampled.update_violations(outcome.point)
