"""The end of every method: validate the answer, give the verdict, and fill in the `Result`."""

import copy
import math
from dataclasses import replace

import numpy as np

from .._types import Array
from ..deadline import Deadline
from ..model.recorded import Recorded
from ..model.scenarios import VALIDATE, stream
from ..result import ChanceResult, Result
from ..risk.validation import Validation, measure, summarise_count
from ..sampled.build import Draws
from ..status import Status
from .fit import Answer
from .run import Run
from .verdict import Verdict, give_verdict


def conclude(answer: Answer, ended: Status, *, validate: bool) -> Result:
    """The result of a search that `ended` for this reason, with this answer."""
    fit, outcome = answer.fit, answer.outcome
    pointless = ended in (Status.UNBOUNDED, Status.INFEASIBLE)
    x = outcome.point.x if pointless else fit.polish(outcome)
    chance = [_describe(answer, index) for index in range(len(fit.run.chance))]
    overtime = max((fit.run.options.time_limit or math.inf) / 2, 1.0)
    if fit.run.crossed:
        wanted = not pointless and (validate or ended is not Status.STOPPED)
        optimism = (_measure_optimism(answer, overtime) if wanted else None) or {}
        for k in fit.run.crossed:
            chance[k] = replace(chance[k], optimism=optimism.get(k))
    for k in range(len(chance)) if validate and not pointless else ():
        found = _validate(answer, k, x, chance[k].optimism, Deadline(overtime / len(chance)))
        chance[k] = replace(chance[k], validation=found)
    verdict = give_verdict(answer, ended, x, chance)
    return _fill(fit.run, x, verdict, chance, answer)


def report_refusal(run: Run, verdict: Verdict) -> Result:
    """The result of a run that did not begin."""
    chance = [_describe_draws(run, run.draws, index) for index in range(len(run.chance))]
    return _fill(run, run.start.x, verdict, chance, None)


def _measure_optimism(answer: Answer, seconds: float) -> dict[int, float] | None:
    """As the tuning found it; or else now, with a clock of its own."""
    run = answer.fit.run
    solver = copy.copy(run.solver)
    solver.deadline = Deadline(seconds)
    optimism = answer.fit.optimism(answer.outcome, solver)
    run.solver.statistics = solver.statistics
    return optimism


def _validate(
    answer: Answer, index: int, x: Array, optimism: float | None, deadline: Deadline
) -> Validation:
    """Measure the risk at x on scenarios that the fit has not seen, or allow for its optimism."""
    run, problem = answer.fit.run, answer.outcome.problem
    if index in run.crossed:
        return summarise_count(run.judges.count(problem, x)[index], optimism)
    chance, rng = copy.copy(run.chance[index]), stream(run.seed, VALIDATE, index)
    if isinstance(chance.scenarios, Recorded):
        chance.scenarios = chance.scenarios.split().validation
    tolerance = problem.tolerance(index, answer.fit.row_tolerance)
    return measure(chance, x, rng, None, tolerance, lambda: deadline.expired)


def _describe_draws(run: Run, draws: Draws, index: int) -> ChanceResult:
    count = len(draws.samples[index])
    data = f"{count:,} {run.origins[index]}"
    if draws.enumerated:
        data = f"all {count:,} outcomes, with their probabilities"
    data += " by importance sampling" * (draws.weighted and draws.weights[index] is not None)
    return ChanceResult(alpha=run.chance[index].alpha, samples=count, data=data, validation=None)


def _describe(answer: Answer, index: int) -> ChanceResult:
    """The record of one chance constraint, before validation."""
    fit, outcome = answer.fit, answer.outcome
    problem, duals, solved = outcome.problem, outcome.state.duals, outcome.status is Status.SOLVED
    record = _describe_draws(fit.run, fit.draws, index)
    by_row = problem.gather(index, [part.by_row for part in duals])
    record = replace(record, data=record.data + fit.remark, row_multipliers=by_row)
    for (c, level), own in zip(problem.quantiles(outcome.point), duals, strict=False):
        if c.owner == index:
            price = own.multiplier / level.quantile.density if solved else None
            record = replace(record, epsilon=c.epsilon, t=c.t, quantile=level.value)
            record = replace(record, multiplier=own.multiplier, risk_price=price)
    return record


def _fill(
    run: Run, x: Array, verdict: Verdict, chance: list[ChanceResult], answer: Answer | None
) -> Result:
    polytope, outcome = run.start.polytope, None if answer is None else answer.outcome
    zeros = np.zeros(len(polytope.lower)), np.zeros(len(x))
    linear, bounds = zeros if outcome is None else outcome.state.exact_duals
    multipliers = np.split(linear, np.cumsum(polytope.sizes))[:-1]
    for owner, rows in enumerate(run.problem._nonlinear, len(chance)):
        by_row = None
        if outcome is not None and rows.limited:
            by_row = outcome.problem.gather(owner, [part.by_row for part in outcome.state.duals])
        multipliers[rows.index] = rows.multipliers(x, by_row)
    smoothed = outcome is not None and bool(outcome.point.levels)
    return Result(
        x=x,
        objective=run.problem.objective.value(x),
        status=verdict.status,
        message=verdict.message,
        stop_reason="converged" if verdict.ended is Status.SOLVED else verdict.ended.value,
        point_kind=verdict.point_kind,
        fit="none" if answer is None else answer.fit.name,
        chance=tuple(chance),
        constraint_multipliers=tuple(multipliers),
        bound_multipliers=np.where(run.root.start.polytope.whole, 0.0, bounds),
        mip_gap=None if answer is None else answer.gap,
        history=tuple(run.minimiser.history.records),
        qp=run.solver.statistics,
        seconds=run.solver.deadline.elapsed,
        _state=outcome.warm_start() if outcome and smoothed else None,
    )
