"""The fit that allocates the risk among many Gaussian rows. Its setting is the risk to share.

A sample gives each of many rows only a few failures, and a fit then follows its noise, which costs
both money and iterations. Rows that are affine in Gaussian scenarios need no sample. Each round
here measures the joint risk and the rows' overlap, and solves with weights that reproduce both.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._types import Array, Indices
from ...model.adapter import AdaptedRows
from ...model.scenarios import PROBE, TUNE, Gaussian, stream
from ...risk.affine import AffineRows, affine_form
from ...risk.overlap import measure_overlap
from ...sampled.build import SAMPLE_ENTRIES, Sample
from ...sampled.start import Start
from ...sampled.weighted import SPREAD_FLOOR
from ...sl1qp.allocated import AllocatedConstraint, AllocatedLevel
from ...sl1qp.constraint import Constraint
from ...sl1qp.loop import Outcome
from ...sl1qp.options import Options
from ...sl1qp.state import Point, SampledProblem
from ...status import Status
from ...tuning import Estimate, tune
from ..check import loosen, verify
from ..fit import Answer, LocalFit
from ..judges import Judges
from ..run import Run
from .limit import T_BINDING
from .sample import sample_fit

MANY_ROWS = 20  # with fewer rows a sample is as quick, and sees their overlap better
AFFINE_GLANCE = 2000  # draws that test for affine rows; few do, as the answer is checked in full
MOST_ALLOCATED_RISK = 0.25  # a row's risk is convex only below one half, so α stays well under that
MOST_AXES = 40  # each axis along which x moves a row's spread costs a Jacobian
LEAST_MARGINAL = 0.2  # a row that its neighbours hide keeps this share of its weight
ALLOCATION_ITERATIONS = 40  # a round takes about four; beyond this the sample takes over
REWEIGHINGS = 5  # the weights settle in one to three rounds; later rounds only tune
ALLOCATION_ROUNDS = 10  # beyond so many the sample takes over
FIRST_ROUND = 0.1  # the tolerance of the first round, whose weights are provisional anyway
UNSPENT_RISK = 0.01  # of α; leaving this unused costs about 0.1% of the premium


def allocation_fit(run: Run, start: Start) -> "AllocationFit | None":
    """The fit, where it is possible and `Options.allocate` calls for it."""
    chance, wanted = run.chance[0], run.options.allocate
    if len(run.chance) > 1 or not isinstance(chance.scenarios, Gaussian):
        return None
    if chance.alpha > MOST_ALLOCATED_RISK or not (run.tuned and run.options.scale_rows):
        return None
    rows = AdaptedRows(chance.rows).values(start.x, run.draws.samples[0][:2]).shape[1]
    if wanted is None:
        wanted = rows >= MANY_ROWS and not run.sized and run.epsilons is None
    if not wanted:
        return None
    sampled = Sample(run.problem, start, run.draws, run.smoothing).problem_at(start.x)
    problem = _allocate(run, AffineRows(chance.rows, chance.scenarios), sampled, start.x)
    if problem is None or (point := problem.evaluate(start.x)) is None:
        return None
    return AllocationFit(run, start, run.draws, rows, sampled, problem, point)


def _allocate(
    run: Run, gaussian: AffineRows, sampled: SampledProblem, x: Array
) -> SampledProblem | None:
    """The problem with its one chance constraint allocated; None unless its rows are affine."""
    # Rows can be affine at a start and nowhere else, as when x = 0 multiplies what bends.
    moved = _moved(x, sampled, stream(0, PROBE, 1))
    if not sampled.chance or affine_form(run.chance[0], moved, AFFINE_GLANCE) is None:
        return None
    fitted = sampled.chance[0]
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


@dataclass(frozen=True, eq=False)
class Round(Outcome):
    """One solve of an allocated problem, with the progress of the weights."""

    before: Outcome | None = None
    """The round before, matched to its measured risk, if it was solved."""
    settled: bool = False
    """Whether the weights are final, so that only the risk is still tuned."""
    missed: float = 0.0
    """What the last change of the weights promised, in λε. It is small once they settle."""


@dataclass(frozen=True, eq=False)
class AllocationFit(LocalFit):
    """The allocated `problem`, with the start as its `point`."""

    rows: int
    sampled: SampledProblem
    """The same problem on the run's sample, in whose terms the answer is given."""
    problem: SampledProblem
    point: Point

    remark = "; the risk was allocated from exact probabilities"

    @property
    def name(self) -> str:
        return "allocation"

    @cached_property
    def judges(self) -> Judges:
        """They take the rows to be affine, which `check` and validation test at the answer."""
        chance = copy.copy(self.run.chance[0])
        assert isinstance(chance.scenarios, Gaussian)
        chance.rows = AffineRows(chance.rows, chance.scenarios)
        return Judges([chance], self.run.seed, self.run.solver.deadline)

    def restart(self, start: Start) -> LocalFit:
        return allocation_fit(self.run, start) or sample_fit(self.run, start)

    def converge(self) -> Outcome:
        """A rough first round, with each row's share of the overlap as its weight."""
        given, earlier = self.run.options, self.start.state
        options = replace(
            given,
            tolerance=loosen(given.tolerance),
            feasibility=loosen(given.feasibility),
            max_iterations=min(given.max_iterations, ALLOCATION_ITERATIONS),
        )
        state = self.problem.cold_start(options.initial_radius)
        state = state if earlier is None else state.inherit(earlier)
        start = Outcome(Status.SOLVED, self.problem, self.point, state, options)
        rough = max(FIRST_ROUND, options.tolerance, options.feasibility)
        roughly = replace(options, tolerance=rough, feasibility=rough)
        return replace(self._solve(self._reweighed(start, first=True), roughly), options=options)

    def tune(self, first: Outcome) -> Outcome:
        """Go on until the weights no longer change the answer, and its risk is just under α."""
        rough = Round(**vars(first))

        def measure(last: Round) -> tuple[float, Sequence[Estimate] | None]:
            if last.status not in (Status.SOLVED, Status.LOCALLY_INFEASIBLE):
                return math.inf, None
            cost = math.inf if last is rough else last.point.objective
            return cost, self.judges(last.problem, last.point.x)

        best, rounds = tune(rough, measure, self._next_round, limit=ALLOCATION_ROUNDS + 1)
        last = rounds[-1]
        if last.status is not Status.SOLVED:
            return last
        if len(rounds) > ALLOCATION_ROUNDS:
            return replace(last, status=Status.ITERATION_LIMIT)
        return replace(best.answer or last, missed=last.missed)

    def check(self, tuned: Outcome) -> Answer | None:
        """The sample takes over from a failure, and from rows that are not affine at the answer."""
        outcome = verify(self.run, tuned, self.tune)
        if outcome.status not in (Status.TIME_LIMIT, Status.STOPPED):
            ended = outcome.status in (Status.SOLVED, Status.LOCALLY_INFEASIBLE)
            if not ended or affine_form(self.run.chance[0], outcome.point.x) is None:
                return None
        restated = _on_sample(outcome, self.sampled)
        return None if restated is None else self.judge(restated)

    def _next_round(
        self, rounds: Sequence[Round], estimates: Sequence[Estimate] | None
    ) -> Round | None:
        """New weights are kept only if their answer is cheaper at the same measured risk."""
        last, count = rounds[-1], len(rounds) - 1
        solved, settled, options = last.status is Status.SOLVED, last.settled, last.options
        if estimates is None or (count and not solved):
            return None
        risk, unspent = estimates[0], UNSPENT_RISK * self.run.chance[0].alpha
        if solved and risk.safe and last.point.values[0] < -T_BINDING * last.problem.epsilons[0]:
            return None
        matched = _matched(last, risk.failure, risk.most - unspent / 3)
        if last.before and not settled and _gain(last.before, matched) < -options.tolerance:
            matched, settled = last.before, True
        elif solved and (settled or (count and last.missed < options.tolerance)):
            if risk.safe and risk.most - risk.failure <= unspent:
                return None
            settled = True
        settled |= count >= REWEIGHINGS
        start = matched if settled else self._reweighed(matched)
        outcome = self._solve(start, options)
        missed = last.missed if settled else _gain(start, outcome)
        before = matched if solved else None
        return Round(**vars(outcome), before=before, settled=settled, missed=missed)

    def _solve(self, start: Outcome, options: Options) -> Outcome:
        # Even an exhausted penalty is kept: new weights seldom end the need for it.
        state = replace(start.warm_start(), penalty=start.state.penalty)
        return self.run.minimiser.minimise(start.problem, state, start.point, options)

    def _reweighed(self, outcome: Outcome, *, first: bool = False) -> Outcome:
        """The same point, with the rows in their spreads there, and their overlap there.

        The marginal weights make the answer optimal. But of two rows that nearly coincide, the
        tighter has all the marginal weight, so the weights go only half of the way each time.
        """
        constraint, level = _parts(outcome)
        found = measure_overlap(level.factor, level.safety, stream(self.run.seed, TUNE, 1))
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


def _on_sample(outcome: Outcome, sampled: SampledProblem) -> Outcome | None:
    """An allocated answer as one of the sampled problem, whose t is put where the answer has it."""
    allocated = outcome.problem
    sampled = replace(sampled.with_row_scales([allocated.chance[0].scale]), scale=allocated.scale)
    point = sampled.evaluate(outcome.point.x, snap=False)
    if point is None:
        return None
    sampled = sampled.with_ts({0: float(point.values[0] - outcome.point.values[0])})
    return replace(outcome, problem=sampled, point=sampled.update_violations(point))
