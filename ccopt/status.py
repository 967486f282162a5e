"""Why a solve stopped."""

from enum import StrEnum


class Status(StrEnum):
    """Why a solve stopped. A member equals its lower-case name as a string."""

    SOLVED = "solved"
    """A stationary point that meets every constraint; from `solve`, also validated."""
    INFEASIBLE = "infeasible"
    """It is proved that no point meets the constraints."""
    LOCALLY_INFEASIBLE = "locally_infeasible"
    """The risk stopped falling before it reached α. That suggests, but is no proof."""
    SAMPLE_INFEASIBLE = "sample_infeasible"
    """A baseline cannot meet its sample, which says nothing about the problem itself."""
    UNBOUNDED = "unbounded"
    """The objective falls without limit."""
    TARGET_MISSED = "target_missed"
    """The best point found failed validation."""
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    """No step helps although the model promises one; usually a wrong derivative."""
    QP_FAILED = "qp_failed"
    """The QP back end failed repeatedly."""
    STOPPED = "stopped"
    """The callback asked to stop."""
