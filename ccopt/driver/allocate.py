"""Allocates the risk among many Gaussian rows, from their exact probabilities.

A sample gives each of many rows only a few failures, and a fit then follows its noise, which costs
both money and iterations. Rows that are affine in Gaussian scenarios need no sample. Each round
here measures the joint risk and the rows' overlap, and solves with weights that reproduce both.
"""

import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._types import Array, Indices
from ..model.scenarios import PROBE, TUNE, Gaussian, stream
from ..risk.affine import AffineRows, affine_form
from ..risk.overlap import measure_overlap
from ..sampled.build import SAMPLE_ENTRIES
from ..sampled.weighted import SPREAD_FLOOR
from ..sl1qp.allocated import AllocatedConstraint, AllocatedLevel
from ..sl1qp.constraint import Constraint
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.options import Options
from ..sl1qp.state import SampledProblem, State
from ..status import Status
from ..tuning import Judge
from .run import Run
from .tune import T_BINDING

AFFINE_GLANCE = 2000  # draws that test for affine rows; few do, as the answer is checked in full
MOST_ALLOCATED_RISK = 0.25  # a row's risk is convex only below one half, so α stays well under that
MOST_AXES = 40  # each axis along which x moves a row's spread costs a Jacobian
LEAST_MARGINAL = 0.2  # a row that its neighbours hide keeps this share of its weight
ALLOCATION_ITERATIONS = 40  # a round takes about four; beyond this the sample takes over
REWEIGHINGS = 5  # the weights settle in one to three rounds; later rounds only tune
ALLOCATION_ROUNDS = 10  # beyond so many the sample takes over
FIRST_ROUND = 0.1  # the tolerance of the first round, whose weights are provisional anyway
UNSPENT_RISK = 0.01  # of α; leaving this unused costs about 0.1% of the premium
LOOSENING = 5  # the most by which a tolerance is loosened, or the check would reject the answer
LOOSEST_TOLERANCE = 0.5  # of ε; a tolerance must stay below one


def allocated_form(run: Run, sampled: SampledProblem, x: Array) -> SampledProblem | None:
    """The problem with its one chance constraint allocated, or None where that does not apply."""
    chance = run.chance[0]
    if len(run.chance) > 1 or not sampled.chance or chance.alpha > MOST_ALLOCATED_RISK:
        return None
    # Rows can be affine at a start and nowhere else, as when x = 0 multiplies what bends.
    form = affine_form(chance, _moved(x, sampled, stream(0, PROBE, 1)), AFFINE_GLANCE)
    if form is None or not isinstance(chance.scenarios, Gaussian):
        return None
    gaussian, fitted = AffineRows(chance.rows, chance.scenarios), sampled.chance[0]
    if (axes := _axes(gaussian, fitted.included, x, sampled)) is None:
        return None
    kept: dict[str, Any] = {field.name: getattr(fitted, field.name) for field in fields(Constraint)}
    kept |= {"t": 0.0, "overlap": np.ones(len(axes)), "offset": np.zeros(axes.shape[::2])}
    constraint = AllocatedConstraint(**kept, gaussian=gaussian, axes=axes)
    return replace(sampled, chance=(constraint,))


def _moved(x: Array, problem: SampledProblem, rng: np.random.Generator) -> Array:
    """A random point near x, within the bounds."""
    lb, ub = problem.polytope.lb, problem.polytope.ub
    step = np.minimum(0.1 * problem.scale, (ub - lb) / 2) * rng.uniform(0.1, 1.0, len(x))
    return np.where(x + step <= ub, x + step, x - step)


def _axes(rows: AffineRows, included: Indices, x: Array, problem: SampledProblem) -> Array | None:
    """`AllocatedConstraint.axes`, from random moves of x until they show nothing new."""
    factor, rng = rows.standard(x)[1][included], stream(0, PROBE)
    axes = np.zeros((len(factor), 0, factor.shape[1]))
    while axes.shape[1] <= MOST_AXES and axes.size <= SAMPLE_ENTRIES:
        moved = rows.standard(_moved(x, problem, rng))[1][included]
        change, rounding = moved - factor, 1e-7 * np.linalg.norm(abs(moved) + abs(factor), axis=1)
        if not np.isfinite(change).all():
            return None
        for _ in range(2):  # the second pass removes the first one's rounding
            change -= np.einsum("ja,jak->jk", np.einsum("jak,jk->ja", axes, change), axes)
        size = np.linalg.norm(change, axis=1)
        if not (new := size > rounding).any():
            return axes
        axes = np.hstack([axes, (change / np.where(new, size, np.inf)[:, None])[:, None]])
    return None


class Allocator:
    """The rounds of solves of one allocated problem."""

    def __init__(self, run: Run, minimiser: Minimiser) -> None:
        self._run, self._minimiser, given = run, minimiser, run.options
        chance = copy.copy(run.chance[0])
        assert isinstance(chance.scenarios, Gaussian)
        chance.rows = AffineRows(chance.rows, chance.scenarios)  # validation checks that again
        self._judge = Judge(chance, seed=run.seed)
        tolerance, feasibility = (
            min(LOOSENING * tolerance, LOOSEST_TOLERANCE)
            for tolerance in (given.tolerance, given.feasibility)
        )
        most = min(given.max_iterations, ALLOCATION_ITERATIONS)
        self.options = replace(
            given, tolerance=tolerance, feasibility=feasibility, max_iterations=most
        )
        self.failure = 1.0
        """The joint risk at the last answer."""
        self.missed = 0.0
        """What the last change of the weights promised, in λε. It is small once they settle."""

    def solve(self, problem: SampledProblem, x: Array, earlier: State | None) -> Outcome | None:
        """The answer of the last round, or None if a row is not finite at x."""
        point = problem.evaluate(x)
        if point is None:
            return None
        state = problem.cold_start(self.options.initial_radius)
        state = state if earlier is None else state.inherit(earlier)
        start = self._reweighed(Outcome(Status.SOLVED, problem, point, state), first=True)
        rough = max(FIRST_ROUND, self.options.tolerance, self.options.feasibility)
        return self.settle(
            self._round(start, replace(self.options, tolerance=rough, feasibility=rough))
        )

    def settle(self, outcome: Outcome) -> Outcome:
        """Go on until the weights no longer change the answer, and its risk is just under α.

        New weights are kept only if their answer is cheaper at the same measured risk.
        """
        alpha, settled, self.missed = self._run.chance[0].alpha, False, 0.0
        best: Outcome | None = None
        for count in range(ALLOCATION_ROUNDS):
            solved = outcome.status is Status.SOLVED
            if not solved and outcome.status is not Status.LOCALLY_INFEASIBLE:
                return outcome
            estimate = self._judge(outcome.point.x, outcome.problem.tolerance(0))
            self.failure, room = estimate.failure, estimate.most - estimate.failure
            slack = outcome.point.values[0] < -T_BINDING * outcome.problem.epsilons[0]
            if count and not solved:
                return outcome
            if solved and room >= 0 and slack:
                return outcome
            matched = _matched(outcome, estimate.failure, estimate.most - UNSPENT_RISK * alpha / 3)
            if best is not None and not settled and _gain(best, matched) < -self.options.tolerance:
                matched, settled = best, True
            elif solved and (settled or self.missed < self.options.tolerance * bool(count)):
                if 0 <= room <= UNSPENT_RISK * alpha:
                    return outcome
                settled = True
            best = matched if solved else None
            settled |= count >= REWEIGHINGS
            start = matched if settled else self._reweighed(matched)
            outcome = self._round(start, self.options)
            if not settled:
                self.missed = _gain(start, outcome)
        return replace(outcome, status=Status.ITERATION_LIMIT)

    def _round(self, start: Outcome, options: Options) -> Outcome:
        # Even an exhausted penalty is kept: new weights seldom end the need for it.
        state = replace(start.warm_start(), penalty=start.state.penalty)
        return self._minimiser.minimise(start.problem, state, start.point, options)

    def _reweighed(self, outcome: Outcome, *, first: bool = False) -> Outcome:
        """The same point, with the rows in their spreads there, and their overlap there.

        The marginal weights make the answer optimal. But of two rows that nearly coincide, the
        tighter has all the marginal weight, so the weights go only half of the way each time.
        """
        constraint, level = _parts(outcome)
        found = measure_overlap(level.factor, level.safety, stream(self._run.seed, TUNE, 1))
        weights, offset = found.share, constraint.offset
        if not first:
            marginal = np.maximum(found.marginal, LEAST_MARGINAL * found.share)
            weights, offset = np.sqrt(constraint.overlap * marginal), (offset + found.offset) / 2
            # Only the gradient is to change, so the weights must give the same level.
            safety = (
                level.safety - np.sum(level.factor * (offset - constraint.offset), 1) / level.spread
            )
            weights *= constraint.alpha / (weights @ ndtr(-safety))
        scale = constraint.scale * np.maximum(level.spread, SPREAD_FLOOR)
        return _with(outcome, overlap=weights, offset=offset, scale=scale)


def _parts(outcome: Outcome) -> tuple[AllocatedConstraint, AllocatedLevel]:
    constraint, level = outcome.problem.chance[0], outcome.point.levels[0]
    assert isinstance(constraint, AllocatedConstraint) and isinstance(level, AllocatedLevel)
    return constraint, level


def _with(outcome: Outcome, **changes: Any) -> Outcome:
    """The same x under a changed constraint, unless that cannot be evaluated there."""
    problem = replace(outcome.problem, chance=(replace(outcome.problem.chance[0], **changes),))
    point = problem.evaluate(outcome.point.x, snap=False)
    return outcome if point is None else replace(outcome, problem=problem, point=point)


def _matched(outcome: Outcome, failure: float, goal: float) -> Outcome:
    """The same x with this goal as its α, and weights that give its measured risk."""
    constraint, level = _parts(outcome)
    weights = constraint.overlap
    if abs(level.value) < constraint.epsilon and failure > 0:
        weights = weights * failure / (weights @ ndtr(level.value / level.spread - level.safety))
    return _with(outcome, overlap=weights, alpha=goal)


def _gain(before: Outcome, after: Outcome) -> float:
    """How much cheaper the second point is at the same level, in units of λε."""
    price, epsilon = after.state.duals[0].multiplier, after.problem.epsilons[0]
    saved = (before.point.objective - after.point.objective) / max(price, 1e-100)
    return float(saved + before.point.values[0] - after.point.values[0]) / epsilon


def on_sample(outcome: Outcome, sampled: SampledProblem) -> Outcome | None:
    """An allocated answer as one of the sampled problem, whose t is put where the answer has it."""
    allocated = outcome.problem
    sampled = replace(sampled.with_row_scales([allocated.chance[0].scale]), scale=allocated.scale)
    point = sampled.evaluate(outcome.point.x, snap=False)
    if point is None:
        return None
    sampled = sampled.with_ts({0: float(point.values[0] - outcome.point.values[0])})
    return replace(outcome, problem=sampled, point=sampled.update_violations(point), allocated=True)
