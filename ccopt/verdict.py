"""Says what the end of a run means: its status, and a message with the cause."""

from collections.abc import Sequence

from .result import ChanceResult, describe_shares
from .status import Status

_ADVICE = {
    Status.UNBOUNDED: "the problem is unbounded: the objective falls without limit; add bounds",
    Status.ITERATION_LIMIT: "the iteration limit was reached; see Options.max_iterations",
    Status.TIME_LIMIT: "the time limit was reached",
    Status.STALLED: "no step reduces the penalty function; try ccopt.check_derivatives",
    Status.QP_FAILED: "the QP back end failed repeatedly; try another one",
    Status.STOPPED: "the callback asked to stop",
    Status.LOCALLY_INFEASIBLE: "the sampled constraint appears infeasible at this ε and t",
    Status.SAMPLE_INFEASIBLE: "this sample is infeasible, which does not make the problem so",
    Status.SOLVED: "the sampled problem is solved; its answer has not been validated",
}


def verdict(ended: Status, chance: Sequence[ChanceResult]) -> tuple[Status, str]:
    """Combine the algorithm's reason for stopping with what validation found."""
    checked = [(k, c.validation, 1 - c.alpha) for k, c in enumerate(chance) if c.validation]
    if not checked:
        return ended, _ADVICE[ended]
    converged = ended in (Status.SOLVED, Status.LOCALLY_INFEASIBLE)
    notes = []
    for index, found, target in checked:
        name = f"chance[{index}]" if len(chance) > 1 else "the chance constraint"
        holds = f"{name} holds with probability {found.probability:.4f}"
        # Only a point that was tuned to the target gets the benefit of the interval.
        if (found.upper if ended is Status.SOLVED else found.probability) < target:
            miss = f"{holds}, below {target:g} (failures: {describe_shares(found)})"
            if ended is Status.LOCALLY_INFEASIBLE:
                return ended, f"the problem appears infeasible: at the safest point found, {miss}"
            if converged:
                return Status.TARGET_MISSED, miss
            return ended, f"{_ADVICE[ended]}; {miss}"
        if found.probability < target:
            notes.append(f"{holds}, a little under {target:g} but within its interval")
        if found.method == "recorded" and found.effective_samples * (1 - target) < 20:
            notes.append(
                f"the data is too short to confirm {target:g} closely: the validation rows are "
                f"worth {found.effective_samples:.0f} independent ones"
            )
    if converged:
        return Status.SOLVED, "; ".join(notes) or "the target is met on unseen scenarios"
    return ended, "; ".join([_ADVICE[ended], *(notes or ["the point returned meets the target"])])
