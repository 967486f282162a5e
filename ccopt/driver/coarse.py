"""The coarse solve, which comes near the answer cheaply before the full sample is used."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .. import constants as const
from .._types import Array
from ..model.problem import Problem
from ..sampled.build import Sample, Smoothing, drift
from ..sampled.start import Start
from ..sampled.weighted import leading
from ..sl1qp.loop import Minimiser
from ..sl1qp.optimality import better_scale
from ..status import Status


def solve_coarsely(
    problem: Problem,
    start: Start,
    samples: Sequence[Array],
    minimiser: Minimiser,
    weights: Sequence[Array | None],
) -> tuple[Start, float]:
    """The start and trust radius after rough solves: few scenarios, a wide window, fresh scales."""
    pairs = zip(problem.chance, samples, strict=True)
    few = [xi[: math.ceil(const.COARSE_FAILURES / min(c.alpha, 1 - c.alpha))] for c, xi in pairs]
    few, weights = leading(few, weights, const.WEIGHTED_COARSE)
    smoothing = Smoothing([const.COARSE_EPSILON] * len(few), [0.0] * len(few))
    sample, options = Sample(problem, start, few, smoothing, weights), minimiser.options
    options = replace(options, max_iterations=min(const.COARSE_ITERATIONS, options.max_iterations))
    options = replace(options, tolerance=const.COARSE_TOLERANCE, feasibility=const.COARSE_VIOLATION)
    x, radius = start.x, options.initial_radius
    sampled, point = sample.evaluated_at(x)
    for _ in range(const.COARSE_ROUNDS):
        outcome = minimiser.minimise(sampled, sampled.cold_start(radius), point, options)
        if outcome.status is Status.UNBOUNDED:  # perhaps only on so few scenarios
            return start, options.initial_radius
        x, radius = outcome.point.x, max(outcome.state.radius, const.COARSE_RADIUS)
        if outcome.interrupted:
            break
        if outcome.status is not Status.SOLVED and problem.scale is None:
            scale = better_scale(outcome.problem, outcome.point)
            sample.scale, radius = (sample.scale, radius) if scale is None else (scale, 1.0)
        sampled, point = sample.evaluated_at(x)
        finished = outcome.status is not Status.ITERATION_LIMIT
        if finished and drift(outcome.problem, sampled) <= const.COARSE_DRIFT:
            break
    return replace(start, x=x, scale=sample.scale), min(radius, options.initial_radius)
