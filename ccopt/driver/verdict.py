"""Says what the end of a run means: its status, the kind of point, and a message with the cause."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.polytope import LINEAR_TOLERANCE
from ..model.table import enumerate_outcomes
from ..result import ChanceResult, describe_shares
from ..risk.affine import gaussian_form
from ..risk.proposal import RAREST, rare_map
from ..risk.validation import Validation, draws_needed
from ..status import PointKind, Status
from .fit import Answer
from .improvements.runaway import is_refuted
from .run import Run

FEWEST_CONFIRMING = 10  # expected failures that plain validation needs to confirm a target
# With fewer expected failures, a record's interval is wide enough to mention.
CLOSELY_CONFIRMING = 20
NOTABLE_GAP = 0.01  # with a larger one, a point is not called optimal

_ADVICE = {
    Status.INFEASIBLE: "infeasible: no integers meet the linear constraints and bounds",
    Status.UNBOUNDED: "the problem is unbounded: the objective falls without limit; add bounds",
    Status.ITERATION_LIMIT: "the iteration limit was reached; see Options.max_iterations",
    Status.TIME_LIMIT: "the time limit was reached",
    Status.STALLED: "no step helps, yet x is not shown to be optimal; try ccopt.check_derivatives",
    Status.QP_FAILED: "the QP back end failed repeatedly; try another one",
    Status.STOPPED: "the callback asked to stop",
    Status.LOCALLY_INFEASIBLE: "the sampled constraint appears infeasible at this ε and t",
    Status.SAMPLE_INFEASIBLE: "this sample is infeasible, which does not make the problem so",
    Status.SOLVED: "the sampled problem is solved; its answer has not been validated",
}


class Verdict(NamedTuple):
    """The fields of a `Result` that say how it ended."""

    status: Status
    message: str
    ended: Status
    point_kind: PointKind = PointKind.UNKNOWN


def refuse(run: Run, *, validated: bool = True) -> Verdict | None:
    """The verdict on a run that need not begin: it has no start, or could not be `validated`."""
    start = run.start
    if not start.feasible:
        reason = start.polytope.conflict(start.scale)
        status = Status.TIME_LIMIT if run.solver.expired else Status.QP_FAILED
        words = "no point on the linear constraints was found"
        if reason is not None:
            status, words = Status.INFEASIBLE, f"infeasible: {reason}"
        return Verdict(status, words, status, PointKind.INFEASIBLE)
    for chance in run.problem.chance if validated else ():
        draws = draws_needed(chance.alpha)
        too_few = draws * chance.alpha < FEWEST_CONFIRMING
        if (
            too_few
            and not enumerate_outcomes(chance.scenarios)
            and not rare_map(chance)
            and not gaussian_form(chance, start.x)
        ):
            words = (
                f"alpha = {chance.alpha:g} is too small to confirm, so nothing was solved: "
                f"validation draws at most {draws:,} scenarios, which is enough for alpha = "
                f"{FEWEST_CONFIRMING / draws:g}. Importance sampling reaches {RAREST:g}, but "
                "needs the scenarios as SciPy distributions that state their quantiles"
            )
            return Verdict(Status.UNCONFIRMED, words, Status.UNCONFIRMED)
    return None


def why_ended(answer: Answer) -> Status:
    """Why a search ended. A claim counts only if the search finished and nothing refutes it."""
    if interruption := answer.fit.run.interruption:
        return interruption
    refuted = is_refuted(answer) or _is_overfitted(answer)
    return Status.STALLED if refuted else answer.outcome.status


def _is_overfitted(answer: Answer) -> bool:
    """Whether a short record's answer had to be made so safe that the plain start is cheaper."""
    run, outcome = answer.fit.run, answer.outcome
    if not (answer.fit.is_short and run.tuned and outcome.status is Status.SOLVED):
        return False
    start = None if run.start.warm else outcome.problem.evaluate(run.start.x)
    if start is None or start.violations[len(outcome.problem.chance) :].any():
        return False
    noise = np.dot([duals.multiplier for duals in outcome.state.duals], outcome.problem.smoothing)
    cheaper = start.objective < outcome.point.objective - noise
    return cheaper and all(risk.safe for risk in run.judges(outcome.problem, start.x))


def give_verdict(
    answer: Answer, ended: Status, x: Array, chance: Sequence[ChanceResult]
) -> Verdict:
    """The verdict on x, from why the search `ended`, from validation, and from the other limits."""
    run, problem, verdict = answer.fit.run, answer.outcome.problem, _weigh(ended, chance)
    if (
        verdict.status is Status.SOLVED
        and problem.polytope.violation(x, problem.scale) > LINEAR_TOLERANCE
    ):
        words = "the QP back end left the linear constraints violated"
        verdict = Verdict(Status.QP_FAILED, words, Status.QP_FAILED, PointKind.INFEASIBLE)
    if (x != x.round())[run.root.start.polytope.whole].any() and ended is not Status.INFEASIBLE:
        verdict = _violated(ended, "no point with whole integer variables was found")
    for owner, rows in enumerate(run.problem._nonlinear, len(chance)):
        if rows.limited and (broken := rows.worst(x, problem.tolerance(owner))):
            verdict = _violated(ended, broken)
    if ended is Status.STALLED and _is_overfitted(answer):
        words = (
            f"the record is too short to choose {len(x):,} variables: x follows its noise, and is "
            "dearer than the starting point, which is safe too. Bound x more tightly"
        )
        verdict = verdict._replace(message=words)
    if answer.gap and answer.gap > NOTABLE_GAP:
        words = f"; branch and bound left a gap of {answer.gap:.2%}"
        words = words if math.isfinite(answer.gap) else "; branch and bound found no bound"
        kind = PointKind.FEASIBLE if verdict.point_kind is PointKind.OPTIMAL else verdict.point_kind
        verdict = verdict._replace(message=verdict.message + words, point_kind=kind)
    return verdict._replace(message=verdict.message + answer.note + _advise(run, verdict.status))


def _advise(run: Run, status: Status) -> str:
    if status is Status.TARGET_MISSED and not run.tuned:
        return "; t was given, so it was not tuned"
    if status is Status.QP_FAILED and run.root.problem.integrality.any():
        return "; beside integers, a far too large coefficient such as a big M can cause this"
    if status is not Status.LOCALLY_INFEASIBLE:
        return ""
    starts = 1 + len(run.minimiser.history.starts)
    advice = f"; {starts} starting points were tried" * (starts > 1)
    advice += "; if you know a safer point, pass it as x0"
    if not all(AdaptedRows(chance.rows).linear for chance in run.chance):
        advice += "; a wrong Jacobian looks the same, so try ccopt.check_derivatives"
    return advice


def _weigh(ended: Status, chance: Sequence[ChanceResult]) -> Verdict:
    """Combine the search's reason for stopping with what validation found.

    `ended` is `SOLVED` only for a point that passed the optimality check.
    """
    converged = ended is Status.SOLVED
    checked = [(k, c, c.validation) for k, c in enumerate(chance) if c.validation]
    if not checked:
        kinds = dict.fromkeys((Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE), PointKind.INFEASIBLE)
        kinds[Status.SOLVED] = PointKind.OPTIMAL
        return Verdict(ended, _ADVICE[ended], ended, kinds.get(ended, PointKind.UNKNOWN))
    remarks: dict[Status, list[str]] = {}
    for index, own, validation in checked:
        name = f"chance[{index}]" if len(chance) > 1 else "the chance constraint"
        status = validation.verdict(own.alpha, tuned=converged)
        remarks.setdefault(status, []).extend(_describe(name, own, validation, status))

    if Status.TARGET_MISSED in remarks:
        status, kind = Status.TARGET_MISSED, PointKind.INFEASIBLE
    elif Status.UNCONFIRMED in remarks:
        status, kind = Status.UNCONFIRMED, PointKind.UNKNOWN
    else:
        status, kind = Status.SOLVED, PointKind.OPTIMAL if converged else PointKind.FEASIBLE
    words = "; ".join(remarks[status])
    if converged:
        return Verdict(status, words or "the target is met on unseen scenarios", ended, kind)
    if ended is not Status.LOCALLY_INFEASIBLE:
        words = f"{_ADVICE[ended]}; {words or 'the point returned meets the target'}"
        return Verdict(ended, words, ended, kind)
    if status is Status.TARGET_MISSED:
        words = f"the problem appears infeasible: at the safest point found, {words}"
        return Verdict(ended, words, ended, kind)
    words = words or "that meets the target, but a cheaper one may exist"
    words = f"the search ended at its safest point; {words}"
    return Verdict(Status.STALLED if status is Status.SOLVED else status, words, ended, kind)


def _violated(ended: Status, words: str) -> Verdict:
    """The verdict on a point that breaks a deterministic constraint, whatever its risk."""
    status = Status.STALLED if ended is Status.SOLVED else ended
    cause = _ADVICE[status]
    if status is Status.LOCALLY_INFEASIBLE:
        cause = "the problem appears infeasible"
    return Verdict(status, f"{cause}: {words}", ended, PointKind.INFEASIBLE)


def _describe(name: str, chance: ChanceResult, found: Validation, status: Status) -> list[str]:
    alpha = chance.alpha
    digits = max(4, math.ceil(-math.log10(alpha)) + 2)
    holds = f"{name} holds with probability {found.probability:.{digits}f}"
    target = f"{1 - alpha:.{digits}g}"
    worth = f"the {found.samples:,} rows are worth {found.effective_samples:.0f} independent ones"
    if found.effective_samples > found.samples:
        worth = worth.replace(" rows are", " rows, with the draws beside them, are")
    short = found.method == "recorded" and found.samples < found.rows_needed(alpha)
    if status is Status.TARGET_MISSED:
        shares = describe_shares(found) or "only in cross-validation"
        return [f"{holds}, below {target} (failures: {shares})"]
    if status is Status.UNCONFIRMED and chance.optimism is None:
        return [f"{holds} on the rows that it was fitted to, but cross-validation did not finish"]
    if status is Status.UNCONFIRMED and short:
        words = f"the data is too short to confirm {target}: {holds}, but {worth}"
        needs = f"It needs {found.rows_needed(alpha):,} such rows or more"
        return [f"{words}, so its risk may be as high as {1 - found.lower:.2g}. {needs}"]
    if status is Status.UNCONFIRMED:
        return [f"{holds}, which neither confirms {target} nor rules it out: {worth}"]
    under = found.probability < 1 - alpha - 1e-12
    notes = [f"{holds}, a little under {target} but within its interval"] if under else []
    if found.method == "recorded" and found.effective_samples * alpha < CLOSELY_CONFIRMING:
        notes.append(f"the data is too short to confirm {target} closely: {worth}")
    return notes
