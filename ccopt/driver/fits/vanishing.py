"""Optima at which some rows have no spread, as when the best is to make nothing.

Smoothing keeps x some spreads away from a row's limit, so each solve with fresh spreads would only
come a constant factor nearer. Such rows are *pinned* instead: they must hold in many scenarios.
"""

from dataclasses import replace

import numpy as np

from ...model.polytope import LINEAR_TOLERANCE
from ...sampled.build import Sample
from ...sl1qp.loop import Outcome
from ...status import Status
from ..run import Run

VANISHED = 1e-6  # in a variable's scale; beside a row without spread, less is a QP's rounding


def solve_without_spread(run: Run, sample: Sample, outcome: Outcome) -> Outcome | None:
    """The point that shrinking spreads are heading for, if it has none and is no dearer."""
    x, options = outcome.point.x, outcome.options
    if outcome.interrupted or (pinned := sample.pin_shrinking(outcome.problem, x)) is None:
        return None
    sampled = pinned.problem_at(x)
    if (point := sampled.evaluate(x)) is None:  # some of those scenarios are undefined
        return None
    state = sampled.cold_start(options.initial_radius)
    limit = snap_to_zero(run, pinned, run.minimiser.minimise(sampled, state, point, options))
    return limit if limit and limit.point.objective <= outcome.point.objective else None


def snap_to_zero(run: Run, sample: Sample, outcome: Outcome) -> Outcome | None:
    """A solve with pinned rows, moved onto the zeros at which they have no spread at all.

    A QP's rounding gives them one again, against which that same rounding is a violation.
    """
    problem = outcome.problem
    if outcome.status is not Status.SOLVED or not sample.has_pinned:
        return None
    x = np.where(np.abs(outcome.point.x) < VANISHED * problem.scale, 0.0, outcome.point.x)
    outside = problem.polytope.violation(x, problem.scale) > LINEAR_TOLERANCE
    if outside or sample.pin(x, stuck=False) is not None:
        return None
    # The scale of those variables has shrunk along with them, and the penalty with it.
    sampled = sample.with_scale(np.where(x == 0, run.start.scale, problem.scale)).problem_at(x)
    sampled = replace(sampled, chance=problem.chance)
    allowed = outcome.point.violations + outcome.options.feasibility * sampled.epsilons
    if (point := sampled.evaluate(x)) is None or (point.violations > allowed).any():
        return None
    return replace(
        outcome, problem=sampled, point=point, state=replace(outcome.state, penalty=None)
    )
