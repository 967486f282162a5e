"""The coarse solve, which comes near the answer cheaply before the full sample is used."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .._types import Array
from ..model.problem import Problem
from ..sampled.build import Sample, Smoothing, measure_drift
from ..sampled.start import Start
from ..sampled.weighted import leading
from ..sl1qp.loop import Minimiser
from ..sl1qp.optimality import find_better_scale
from ..status import Status

COARSE_FAILURES = 60  # expected in the coarse sample: enough to find the answer's neighbourhood
COARSE_EPSILON = 0.7  # the wide ε that so few failures need
WEIGHTED_COARSE = 0.25  # the share kept of a weighted sample, which must show where failures move
COARSE_ITERATIONS = 15  # between refreshes of the spreads, which change quickly far from the answer
COARSE_ROUNDS = 12  # the most refreshes, enough to cross many orders of magnitude
COARSE_TOLERANCE = 0.01  # so few scenarios do not repay accuracy in the cost
COARSE_VIOLATION = 0.03  # nor in feasibility
COARSE_DRIFT = 2  # spreads that are right within this factor will do
COARSE_RADIUS = 0.1  # the least radius handed on, since the full sample has a different answer


def solve_coarsely(
    problem: Problem,
    start: Start,
    samples: Sequence[Array],
    minimiser: Minimiser,
    weights: Sequence[Array | None],
) -> tuple[Start, float]:
    """The start and trust radius after rough solves: few scenarios, a wide window, fresh scales."""
    pairs = zip(problem.chance, samples, strict=True)
    few = [xi[: math.ceil(COARSE_FAILURES / min(c.alpha, 1 - c.alpha))] for c, xi in pairs]
    few, weights = leading(few, weights, WEIGHTED_COARSE)
    smoothing = Smoothing([COARSE_EPSILON] * len(few), [0.0] * len(few))
    sample, options = Sample(problem, start, few, smoothing, weights), minimiser.options
    options = replace(options, max_iterations=min(COARSE_ITERATIONS, options.max_iterations))
    options = replace(options, tolerance=COARSE_TOLERANCE, feasibility=COARSE_VIOLATION)
    x, radius = start.x, options.initial_radius
    sampled, point = sample.evaluate_at(x)
    for _ in range(COARSE_ROUNDS):
        outcome = minimiser.minimise(sampled, sampled.cold_start(radius), point, options)
        if outcome.status is Status.UNBOUNDED:  # perhaps only on so few scenarios
            return start, options.initial_radius
        x, radius = outcome.point.x, max(outcome.state.radius, COARSE_RADIUS)
        if outcome.interrupted:
            break
        if outcome.status is not Status.SOLVED and problem.scale is None:
            scale = find_better_scale(outcome.problem, outcome.point)
            sample.scale, radius = (sample.scale, radius) if scale is None else (scale, 1.0)
        sampled, point = sample.evaluate_at(x)
        finished = outcome.status is not Status.ITERATION_LIMIT
        if finished and measure_drift(outcome.problem, sampled) <= COARSE_DRIFT:
            break
    return replace(start, x=x, scale=sample.scale), min(radius, options.initial_radius)
