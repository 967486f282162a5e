"""What a method hands back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccopt import Result, Status

from ._types import Array
from .grid.grid import Grid
from .grid.limits import NO_LIMITS, Limits
from .policy.policy import Policy

_EARLY_STOPS = {
    Status.ITERATION_LIMIT: "the search stopped at its iteration limit",
    Status.TIME_LIMIT: "the search stopped at its time limit",
    Status.STALLED: "the search stalled, so a cheaper dispatch may exist",
    Status.QP_FAILED: "the search stopped because the QP back end failed",
    Status.UNBOUNDED: "the cost has no lower limit",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A policy, its prices, and why the method stopped. Only the verdict says whether it holds."""

    policy: Policy | None = None
    status: Status = Status.SOLVED
    """`SOLVED` when the method ran its course, and `INFEASIBLE` only with a proof."""
    message: str = ""
    balance_prices: Array | None = None
    """The cost of one more MW at the reference bus of each of `Grid.islands`."""
    limits: Limits = NO_LIMITS
    limit_prices: Array = field(default_factory=lambda: np.zeros(0))
    """What one more MW of room on each of `limits` would save."""
    risk_price: float | None = None
    reserve_prices: Array | None = None
    """With offers, what one more MW of reserve is worth at each row of the grid, up and down:
    (2, rows). It is NaN for a unit that the method could not move."""
    centre: Array | None = None
    """For each area, an Ω at which the method keeps every unit within its limits for certain."""
    interval: Array | None = None
    """Each area's R↑ and R↓, from which the reserve-interval formulation can start."""
    result: Result | None = None

    @classmethod
    def of(cls, result: Result, **fields: Any) -> "Plan":
        """The plan of a result of the core."""
        if result.status is Status.UNCONFIRMED:  # α is too small, so nothing was solved
            limit = result.message.partition(". ")[0]  # the core's advice is not for grids
            return cls(
                status=result.status, message=f"{limit}. A smaller one needs Gaussian errors"
            )
        message = _EARLY_STOPS.get(result.status, "")
        if policy := fields.get("policy"):
            fields["policy"] = replace(policy, optimism=result.chance[0].optimism)
        return cls(status=result.status, message=message, result=result, **fields)

    @property
    def converged(self) -> bool:
        """Whether the method ran its course."""
        return self.status is Status.SOLVED

    def stopped(self, status: Status) -> "Plan":
        """This plan, as the one that a method had reached when it had to stop early."""
        return replace(self, status=status, message=_EARLY_STOPS[status])

    def on(self, source: Grid, target: Grid) -> "Plan":
        """As in `Policy.on`."""
        return replace(self, policy=self.policy and self.policy.on(source, target))
