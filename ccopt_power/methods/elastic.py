"""Solves a QP whose limits may be exceeded at a price, and raises that price until none is."""

from collections.abc import Callable
from typing import TypeVar

from ..formulations.cone import ConeSolution
from ..formulations.multi_period_solution import MultiPeriodSolution

_Answer = TypeVar("_Answer", ConeSolution, MultiPeriodSolution)

PRICE_RAISE = 30.0
"""The factor by which the price rises."""
_MOST_RAISED = 1e10
"""An excess that outlasts this multiple of the typical price is the back end's."""


def solve_elastic(
    solve: Callable[[float], _Answer | None],
    prove_infeasible: Callable[[_Answer], _Answer | None],
    price: float,
    typical: float,
) -> _Answer | None:
    """An answer that keeps every limit; or one whose obstacles cannot be avoided. None on failure.

    `prove_infeasible` ignores the cost, and gives None if the limits can then be kept.
    """
    while price <= _MOST_RAISED * typical and (answer := solve(price)) is not None:
        if not answer.obstacles and not answer.underpriced:
            return answer
        if answer.obstacles and (infeasible := prove_infeasible(answer)) is not None:
            return infeasible
        price *= PRICE_RAISE
    return None
