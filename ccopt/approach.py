"""Comes near the answer cheaply, before the full sample is used."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ._types import Array
from .problem import Problem
from .sampling import Sample, drift
from .sl1qp.loop import Minimiser
from .sl1qp.state import Point
from .start import Start
from .status import Status

_FAILURES = 60  # expected failures in the small sample
_EPSILON = 0.7
_ROUNDS, _ITERATIONS = 12, 15


def is_near(point: Point | None) -> bool:
    """Whether it is within a few standard deviations of the chance constraints' boundary."""
    return point is not None and abs(point.quantiles.max()) < 3


def approach(
    problem: Problem, start: Start, samples: Sequence[Array], minimiser: Minimiser
) -> tuple[Array, float]:
    """The point and trust radius after rough solves: few scenarios, a wide window, fresh scales."""
    pairs = zip(problem.chance, samples, strict=True)
    few = [xi[: math.ceil(_FAILURES / min(c.alpha, 1 - c.alpha))] for c, xi in pairs]
    sample, smoothing = Sample(problem, start, few), ([_EPSILON] * len(few), [0.0] * len(few))
    iterations = min(_ITERATIONS, minimiser.options.max_iterations)
    options = replace(
        minimiser.options, max_iterations=iterations, tolerance=0.01, feasibility=0.03
    )
    x, radius = start.x, options.initial_radius
    sampled = sample.problem_at(x, *smoothing, True)
    for _ in range(_ROUNDS):
        outcome = minimiser.minimise(sampled, sampled.cold_start(x, radius), options)
        if outcome.status is Status.UNBOUNDED:  # perhaps only on so few scenarios
            return start.x, options.initial_radius
        x, radius = outcome.point.x, max(outcome.state.radius, 0.1)
        before, sampled = sampled, sample.problem_at(x, *smoothing, True)
        moving = outcome.status is Status.ITERATION_LIMIT or drift(before, sampled) > 2
        if outcome.interrupted or not moving:
            break
    return x, min(radius, options.initial_radius)
