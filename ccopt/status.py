"""The outcome of a solve, and the kind of point that it returns."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a solve. A member equals its lower-case name as a string.

    Attributes:
        SOLVED: A feasible point that passed the optimality check and, unless that was left out,
            validation.
        INFEASIBLE: It is proved that no point meets the constraints.
        LOCALLY_INFEASIBLE: From every start, the risk stopped falling before it reached α. That is
            no proof.
        SAMPLE_INFEASIBLE: A baseline cannot meet its sample, which says nothing about the problem
            itself.
        UNBOUNDED: The objective falls without limit.
        TARGET_MISSED: The best point found failed validation.
        UNCONFIRMED: Validation has too few scenarios to tell whether the target is met.
        ITERATION_LIMIT: `Options.max_iterations` was reached, or tuning did not settle.
        TIME_LIMIT: `Options.time_limit` was reached.
        STALLED: No step helps although the point is not optimal; usually a wrong derivative.
        QP_FAILED: The QP back end failed repeatedly.
        STOPPED: The callback asked to stop.
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    LOCALLY_INFEASIBLE = "locally_infeasible"
    SAMPLE_INFEASIBLE = "sample_infeasible"
    UNBOUNDED = "unbounded"
    TARGET_MISSED = "target_missed"
    UNCONFIRMED = "unconfirmed"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    QP_FAILED = "qp_failed"
    STOPPED = "stopped"


class PointKind(StrEnum):
    """What is known of the returned point, whatever stopped the run.

    Attributes:
        OPTIMAL: It meets the constraints, and the optimality check found no cheaper point near it.
        FEASIBLE: It meets the constraints, but a cheaper point may be near.
        INFEASIBLE: It violates a constraint.
        UNKNOWN: Its risk was not measured, or not precisely enough.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"
