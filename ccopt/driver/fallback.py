"""Holds an answer to what the search has seen on its way.

It is never worse than a safe start. And if it is not safe, no point that was seen is safer.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._types import Array
from ..model.polytope import PROJECTION_TOLERANCE
from ..sl1qp.loop import Outcome
from ..sl1qp.optimality import CHECK_GAIN
from ..sl1qp.state import DETERMINISTIC_TOLERANCE
from ..status import Status
from ..tuning import Incumbent
from .fit import Answer
from .fits.mip import MIPFit
from .improvements.polish import polish
from .run import Run
from .screening import could_be_safe, screened_risk

SHORTLIST = 8  # points that the whole sample ranks, after a part of it has ranked them all
JUDGED = 2  # and of those, the safest so many go to the judges
NOISE = 10 * CHECK_GAIN  # in λε; two tuned solves of one problem can differ by this


def fall_back(run: Run, answer: Answer) -> Answer:
    """The answer, or else a point that was seen and is better."""
    outcome = answer.outcome
    final = outcome.status in (Status.UNBOUNDED, Status.INFEASIBLE)
    if final or not run.tuned or run.interruption is Status.STOPPED:
        return answer
    best = Incumbent[Answer]()
    best.offer(answer, outcome.point.objective, answer.estimates or _rough(answer).estimates)
    for x in _candidates(run, outcome, safe=best.safe):
        if (moved := _move(answer, x)) is not None:
            best.offer(moved, moved.outcome.point.objective, moved.estimates)
    seen = best.answer
    if seen is None or seen is answer:
        return answer
    return _go_on(seen, answer) if best.safe and not run.interruption else seen


def _rough(answer: Answer) -> Answer:
    """An answer that the time limit left unmeasured, with what the judges can still say of it."""
    outcome = answer.outcome
    broken = outcome.point.violations[len(outcome.problem.chance) :].any()
    if broken or not answer.fit.run.interruption:
        return answer
    return replace(answer, estimates=answer.fit.run.judges(outcome.problem, outcome.point.x))


def _candidates(run: Run, outcome: Outcome, *, safe: bool) -> Iterator[Array]:
    starts, history = np.unique([run.x0, run.start.x], axis=0), run.minimiser.history
    for x in (x for x in starts if _is_admissible(run, outcome, x)):
        cheaper = run.problem.objective.value(x) < outcome.point.objective
        if (cheaper or not safe) and could_be_safe(run, x):
            yield x
    if not safe:
        seen = [
            *starts,
            *history.starts,
            *(record.x for record in history.records if record.accepted),
        ]
        seen = [x for x in seen if _is_admissible(run, outcome, x, quick=True)]
        seen = sorted(seen, key=lambda x: screened_risk(run, x))
        admissible = (x for x in seen if _is_admissible(run, outcome, x))
        shortlist = [x for _, x in zip(range(SHORTLIST), admissible, strict=False)]
        yield from sorted(shortlist, key=lambda x: screened_risk(run, x, math.inf))[:JUDGED]


def _is_admissible(run: Run, outcome: Outcome, x: Array, *, quick: bool = False) -> bool:
    """Whether x meets everything but the chance constraints."""
    polytope, problem = run.start.polytope, outcome.problem
    if (
        (x < polytope.lb) | (x > polytope.ub) | (polytope.whole & (x != x.round()))
    ).any() or polytope.violation(x, problem.scale) > PROJECTION_TOLERANCE:
        return False
    nonlinear = (c for c in problem.deterministic if c.owner >= len(run.chance))
    return quick or all((c.values(x, c.xi) <= DETERMINISTIC_TOLERANCE).all() for c in nonlinear)


def _move(answer: Answer, x: Array) -> Answer | None:
    """The same answer at x, where the search has stalled unless it had a worse end."""
    fit, outcome = answer.fit, answer.outcome
    if np.array_equal(x, outcome.point.x) or not _is_admissible(fit.run.root, outcome, x):
        return None
    problem = replace(outcome.problem, polytope=fit.run.root.start.polytope.holding(x))
    if (point := problem.evaluate(x, snap=False)) is None:
        return None
    problem = problem.with_ts({c.owner: level.value for c, level in problem.quantiles(point)})
    point = problem.update_violations(point) if outcome.point.levels else replace(point, levels=())
    status = Status.STALLED if outcome.status is Status.SOLVED else outcome.status
    moved = replace(outcome, status=status, problem=problem, point=point)
    judged = replace(answer, outcome=moved, cost=math.inf, note="")
    return _rough(judged) if fit.run.interruption else replace(judged, estimates=fit.risks(moved))


def _go_on(safe: Answer, ended: Answer) -> Answer:
    """A safe point is solved if a solve ends beside it, as when it is an earlier answer."""
    cost = safe.outcome.point.objective
    if not _is_beside(cost, ended) and safe.outcome.problem.polytope.movable.any():
        ended = polish(safe)
        if ended.safe and ended.outcome.point.objective <= cost:
            return ended
    status = Status.SOLVED if _is_beside(cost, ended) else safe.outcome.status
    status = Status.STALLED if status is Status.LOCALLY_INFEASIBLE else status
    outcome = replace(safe.outcome, status=status)
    if status is Status.SOLVED and ended.outcome.state.shape == outcome.state.shape:
        outcome = replace(outcome, state=ended.outcome.state)
    note = "; it is a point that the search began at or passed, and no solve ended at a better one"
    return replace(safe, outcome=outcome, note=note * (status is not Status.SOLVED))


def _is_beside(cost: float, answer: Answer) -> bool:
    outcome = answer.outcome
    if not answer.safe or outcome.status is not Status.SOLVED:
        return False
    worth = np.dot([duals.multiplier for duals in outcome.state.duals], outcome.problem.smoothing)
    return isinstance(answer.fit, MIPFit) or outcome.point.objective - cost <= NOISE * worth
