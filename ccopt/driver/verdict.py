"""Says what the end of a run means: its status, the kind of point, and a message with the cause."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..result import ChanceResult, describe_shares
from ..risk.validation import Validation
from ..status import PointKind, Status

# With fewer expected failures, a record's interval is wide enough to mention.
CLOSELY_CONFIRMING = 20

_ADVICE = {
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


def verdict(ended: Status, chance: Sequence[ChanceResult] = ()) -> Verdict:
    """Combine the search's reason for stopping with what validation found.

    `ended` is `SOLVED` only for a point that passed the optimality check.
    """
    converged = ended is Status.SOLVED
    checked = [(k, c.validation, c.alpha) for k, c in enumerate(chance) if c.validation]
    if not checked:
        kinds = {Status.SOLVED: PointKind.OPTIMAL, Status.LOCALLY_INFEASIBLE: PointKind.INFEASIBLE}
        return Verdict(ended, _ADVICE[ended], ended, kinds.get(ended, PointKind.UNKNOWN))
    found: dict[Status, list[str]] = {}
    for index, validation, alpha in checked:
        name = f"chance[{index}]" if len(chance) > 1 else "the chance constraint"
        status = validation.verdict(alpha, tuned=converged)
        found.setdefault(status, []).extend(_describe(name, validation, alpha, status))

    if Status.TARGET_MISSED in found:
        status, kind = Status.TARGET_MISSED, PointKind.INFEASIBLE
    elif Status.UNCONFIRMED in found:
        status, kind = Status.UNCONFIRMED, PointKind.UNKNOWN
    else:
        status, kind = Status.SOLVED, PointKind.OPTIMAL if converged else PointKind.FEASIBLE
    words = "; ".join(found[status])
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


def violated(ended: Status, words: str) -> Verdict:
    """The verdict on a point that breaks a nonlinear constraint, whatever its risk."""
    status = Status.STALLED if ended is Status.SOLVED else ended
    cause = _ADVICE[status]
    if status is Status.LOCALLY_INFEASIBLE:
        cause = "the problem appears infeasible"
    return Verdict(status, f"{cause}: {words}", ended, PointKind.INFEASIBLE)


def _describe(name: str, found: Validation, alpha: float, status: Status) -> list[str]:
    digits = max(4, math.ceil(-math.log10(alpha)) + 2)
    holds = f"{name} holds with probability {found.probability:.{digits}f}"
    target = f"{1 - alpha:.{digits}g}"
    worth = f"the validation rows are worth {found.effective_samples:.0f} independent ones"
    if status is Status.TARGET_MISSED:
        return [f"{holds}, below {target} (failures: {describe_shares(found)})"]
    if status is Status.UNCONFIRMED:
        reach = f"its risk may be as high as {1 - found.lower:.2g}"
        return [f"the data is too short to confirm {target}: {holds}, but {worth}, so {reach}"]
    short = found.probability < 1 - alpha
    notes = [f"{holds}, a little under {target} but within its interval"] if short else []
    if found.method == "recorded" and found.effective_samples * alpha < CLOSELY_CONFIRMING:
        notes.append(f"the data is too short to confirm {target} closely: {worth}")
    return notes
