"""The verdict on a dispatch or a schedule. No other code gives a final status."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccopt import PointKind, Status, Validation

from ..grid.grid import Grid
from ..notes import format_target
from ..plan import Plan
from ..policy.policy import Policy
from ..records import LimitRisk
from ..registry import METHODS
from ..settings import Settings
from ..status import FinalStatus
from ..study import Study
from .coverage import COVERS, with_coverage
from .dispatch import Dispatch


class Verdict(NamedTuple):
    """The status, its reason in words, and what is known of the point."""

    status: FinalStatus
    message: str
    point_kind: PointKind = PointKind.UNKNOWN


def judge_plan(plan: Plan) -> Verdict:
    """What a method's own word comes to, where nothing is validated."""
    if plan.converged:
        return Verdict(FinalStatus.SOLVED, plan.message, PointKind.OPTIMAL)
    proved = plan.status is Status.INFEASIBLE
    return Verdict(FinalStatus.INFEASIBLE if proved else FinalStatus.NOT_FOUND, plan.message)


def judge_dispatch(
    study: Study,
    plan: Plan,
    validation: Validation | None,
    risks: Sequence[LimitRisk],
    *,
    stored: bool,
) -> Verdict:
    """The verdict on a plan with a policy. A `stored` one is judged whatever its method."""
    assert plan.policy is not None
    verdict, alpha = judge_plan(plan), study.alpha
    if validation is not None and verdict.status is not FinalStatus.INFEASIBLE:
        if stored or study.method.targeted:
            verdict = _against_target(study, plan, validation, risks, stored)
        elif study.method.function and plan.converged and validation.upper < 1 - alpha:
            short = f", but in only {_percent(validation.probability, alpha)} of unseen ones"
            verdict = verdict._replace(message=verdict.message + short)
    solved = verdict.status is FinalStatus.SOLVED
    if solved and (fault := _cannot_be_followed(study.grid, plan.policy)):
        message = f"the dispatch cannot be followed: {fault}"
        verdict = Verdict(FinalStatus.NOT_FOUND, message, PointKind.INFEASIBLE)
    return verdict._replace(message=with_coverage(verdict.message, study.grid))


def _against_target(
    study: Study, plan: Plan, validation: Validation, risks: Sequence[LimitRisk], stored: bool
) -> Verdict:
    alpha, note = study.alpha, f" ({plan.message})" if plan.message else ""
    goal, holds = format_target(alpha), _percent(validation.probability, alpha)
    status = validation.verdict(alpha, tuned=plan.converged)
    if status is Status.UNCONFIRMED:
        return Verdict(FinalStatus.NOT_FOUND, _unconfirmed(validation, alpha) + note)
    if status is Status.TARGET_MISSED:
        miss = f"holds {holds} of the time, not {goal}{note}"
        message = f"the best dispatch found {miss}. That does not prove that none can"
        if stored or study.settings.t is not None:
            message = f"the dispatch {miss}" + "; t was given, so it was not tuned" * (not stored)
        worst = "; ".join(
            f"{risk.name}, exceeded {_percent(risk.probability, alpha)} of the time"
            for risk in risks[:3]
            if risk.probability > alpha / 100
        )
        message += f". In the way: {worst}" * bool(worst)
        return Verdict(FinalStatus.NOT_FOUND, message, PointKind.INFEASIBLE)

    if not plan.converged and not note:
        note = " (the search did not converge, so a cheaper dispatch may exist)"
    message = f"all limits hold together at least {goal} of the time{note}"
    if validation.probability < 1 - alpha - 1e-12:
        message = f"the estimate of {holds} is a little under {goal}, but within its interval{note}"
    elif validation.lower < 1 - 1.02 * alpha:
        message = f"all limits hold together an estimated {holds} of the time{note}"
    if validation.method == "recorded" and validation.effective_samples * alpha < 20:
        message += f". The record is too short to confirm {goal} closely: {_worth(validation)}"
    kind = PointKind.OPTIMAL if plan.converged and not stored else PointKind.FEASIBLE
    return Verdict(FinalStatus.SOLVED, message, kind)


def _unconfirmed(validation: Validation, alpha: float) -> str:
    """Why an interval that reaches the target is no success."""
    goal, holds = format_target(alpha), _percent(validation.probability, alpha)
    if not validation.lower and validation.probability:
        return (
            f"the dispatch holds in {holds} of the rows that it was fitted to, but that cannot "
            f"confirm {goal}, because cross-validation did not finish"
        )
    if validation.samples >= validation.rows_needed(alpha):
        return (
            f"the dispatch holds an estimated {holds} of the time, which neither confirms {goal} "
            f"nor rules it out: {_worth(validation)}"
        )
    return (
        f"the data is too short to confirm {goal}: the dispatch holds an estimated {holds} of the "
        f"time, but {_worth(validation)}, so it may hold as seldom as "
        f"{_percent(validation.lower, alpha)}. It needs {validation.rows_needed(alpha):,} such "
        "rows or more"
    )


def _worth(validation: Validation) -> str:
    rows, worth = validation.samples, validation.effective_samples
    return f"the {rows:,} rows that judge it are worth {worth:,.0f} independent ones"


def _cannot_be_followed(grid: Grid, policy: Policy) -> str | None:
    """What is wrong with the set points themselves, which no probability can excuse."""
    for unit in np.flatnonzero(policy.beyond_limits(grid)):
        label = grid.label(int(grid.units[unit]))
        return (
            f"the set point of {label} is {policy.output[unit]:,.6g} MW, "
            f"outside its limits of {grid.least[unit]:g} to {grid.most[unit]:g}"
        )
    for line in np.flatnonzero(grid.dc_lines.wasting(grid.sent(policy.output))).tolist():
        return f"{grid.label(len(grid.case.gen) + line)} would have to run both ways at once"
    return None


def _percent(probability: float, alpha: float) -> str:
    """A percentage, with the digits that matter at this α."""
    return f"{probability:.{max(2, math.ceil(-math.log10(alpha)))}%}"


def judge_schedule(
    times: Sequence[str],
    settings: Settings,
    periods: Sequence[Dispatch],
    failure: Plan | None,
    stop: str = "",
) -> Verdict:
    """What the periods' own verdicts add up to, or else a `failure` of the horizon as a whole.

    `stop` says what happened to a search that was cut short.
    """
    failed = [k for k, period in enumerate(periods) if not period.success]
    if not failed:
        if failure is not None:
            return judge_plan(failure)
        early = f". The search {stop}, so a cheaper schedule may exist" * bool(stop)
        return Verdict(FinalStatus.SOLVED, _success(settings, periods) + early)
    proved = [k for k in failed if periods[k].status == FinalStatus.INFEASIBLE]
    first, others = (proved or failed)[0], len(failed) - 1
    more = f". {others} more period{'s fail' if others > 1 else ' fails'} too" * (others > 0)
    message = f"in the period {times[first]}, {periods[first].message}{more}"
    return Verdict(FinalStatus.INFEASIBLE if proved else FinalStatus.NOT_FOUND, message)


def _success(settings: Settings, periods: Sequence[Dispatch]) -> str:
    """The words for success, with the caveats that the periods' own verdicts end on."""
    method, validated = METHODS[settings.method], [p.validation for p in periods if p.validation]
    words = "the cheapest schedule, ignoring any errors"
    if method.function and validated:
        least = _percent(min(each.probability for each in validated), settings.alpha)
        words = (
            f"in each period on its own, all limits hold together an estimated {least} of the "
            f"time or more, for a target of {format_target(settings.alpha)}"
        )
    remarks = dict.fromkeys(c for period in periods for c in period.message.split(". ")[1:])
    covers = [remark for remark in remarks if remark.startswith(COVERS)]
    caveats = [remark for remark in remarks if remark not in covers]
    if len(covers) > 1:
        covers = [f"{COVERS} and outages that differ by period, as each period's verdict says"]
    more = f". {len(caveats) - 2} more such remarks are in the periods' own verdicts"
    return ". ".join([words, *covers, *caveats[:2]]) + more * (len(caveats) > 2)
