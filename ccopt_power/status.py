"""The status of a dispatch or a schedule."""

from enum import StrEnum


class FinalStatus(StrEnum):
    """What the verdict found. A member equals its lower-case name as a string.

    Attributes:
        SOLVED: The answer meets its target, as far as its method has one.
        INFEASIBLE: It is proved that no answer can.
        NOT_FOUND: None was found, which is no proof.
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    NOT_FOUND = "not_found"
