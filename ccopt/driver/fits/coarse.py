"""The coarse solve, which comes near the answer cheaply before the full sample is used."""

import math
from dataclasses import replace

from ...sampled.build import Draws, Sample, Smoothing, measure_drift
from ...sampled.start import Start
from ...sl1qp.optimality import find_better_scale
from ...status import Status
from ..run import Run

COARSE_FAILURES = 60  # expected in the coarse sample: enough to find the answer's neighbourhood
COARSE_EPSILON = 0.7  # the wide ε that so few failures need
WEIGHTED_COARSE = 0.25  # the share kept of a weighted sample, which must show where failures move
COARSE_ITERATIONS = 15  # between refreshes of the spreads, which change quickly far from the answer
COARSE_ROUNDS = 12  # the most refreshes, enough to cross many orders of magnitude
COARSE_TOLERANCE = 0.01  # so few scenarios do not repay accuracy in the cost
COARSE_VIOLATION = 0.03  # nor in feasibility
COARSE_DRIFT = 2  # spreads that are right within this factor will do
COARSE_RADIUS = 0.1  # the least radius handed on, since the full sample has a different answer


def solve_coarsely(run: Run, start: Start, draws: Draws) -> tuple[Start, float]:
    """The start and trust radius after rough solves: few scenarios, a wide window, fresh scales."""
    problem, options, samples, weights = run.problem, run.options, [], []
    for chance, xi, p in zip(problem.chance, draws.samples, draws.weights, strict=True):
        count = min(len(xi), math.ceil(COARSE_FAILURES / min(chance.alpha, 1 - chance.alpha)))
        count = count if p is None else math.ceil(WEIGHTED_COARSE * count)
        samples.append(xi[:count])
        weights.append(p if p is None else p[:count])
    smoothing = Smoothing([COARSE_EPSILON] * len(samples), [0.0] * len(samples))
    sample = Sample(problem, start, Draws(tuple(samples), tuple(weights)), smoothing)
    options = replace(options, max_iterations=min(COARSE_ITERATIONS, options.max_iterations))
    options = replace(options, tolerance=COARSE_TOLERANCE, feasibility=COARSE_VIOLATION)
    x, radius = start.x, options.initial_radius
    sampled, point = sample.evaluate_at(x)
    for _ in range(COARSE_ROUNDS):
        outcome = run.minimiser.minimise(sampled, sampled.cold_start(radius), point, options)
        if outcome.status is Status.UNBOUNDED:  # perhaps only on so few scenarios
            return start, options.initial_radius
        x, radius = outcome.point.x, max(outcome.state.radius, COARSE_RADIUS)
        if outcome.interrupted:
            break
        if outcome.status is not Status.SOLVED and problem.scale is None:
            scale = find_better_scale(outcome.problem, outcome.point)
            sample, radius = (sample, radius) if scale is None else (sample.with_scale(scale), 1.0)
        sampled, point = sample.evaluate_at(x)
        finished = outcome.status is not Status.ITERATION_LIMIT
        if finished and measure_drift(outcome.problem, sampled) <= COARSE_DRIFT:
            break
    return replace(start, x=x, scale=sampled.scale), min(radius, options.initial_radius)
