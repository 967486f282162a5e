"""The loop that every sample-based method runs in: solve over the near limits, and add any that
the answer comes near."""

from collections.abc import Callable

from ..errors.flow_moments import FlowMoments
from ..formulations.study import Plan, Study
from ..grid.limits import NO_LIMITS, Limits
from ..policy.policy import Loading, Policy


class Monitor:
    """The limits that a method sees. They are only ever appended to, so its sample is kept.

    An unmonitored limit *intrudes* when it is within the safety factor `trigger` of a policy.
    All those within `factor`, plus a `fraction` of their bound, are then added. `mw` widens both.
    """

    def __init__(self, study: Study, factor: float, trigger: float, fraction: float = 0.0) -> None:
        self._study, self._factor, self._trigger, self._fraction = study, factor, trigger, fraction
        self.limits, self.mw = NO_LIMITS, 1e-7

    def add_near(self, policy: Policy) -> None:
        """Monitor the limits near this policy too."""
        self.limits = self.limits.joined(self._near(policy, self._factor, self._fraction))

    def intruders(self, policy: Policy) -> Limits:
        """The unmonitored limits that are near."""
        return self._near(policy, self._trigger, 0.0).without(self.limits)

    def broken(self, policy: Policy) -> bool:
        """Whether an unmonitored limit is exceeded more often than not."""
        return bool(self._near(policy, 0.0, 0.0).without(self.limits))

    def solve(self, attempt: Callable[[Limits], Plan]) -> Plan:
        """Repeat `attempt` over more limits, until none intrudes on its plan."""
        while True:
            plan = attempt(self.limits)
            if plan.policy is None or not (intruders := self.intruders(plan.policy)):
                return plan
            if self._study.effort.expired:
                return plan.out_of_time()
            self.limits = self.limits.stacked(intruders)
            self.add_near(plan.policy)

    def _near(self, policy: Policy, factor: float, fraction: float) -> Limits:
        return self._near_under(self._study.moments, policy, factor, fraction)

    def _near_under(
        self, moments: FlowMoments, policy: Policy, factor: float, fraction: float
    ) -> Limits:
        return moments.distinct(Loading(moments, policy).near(factor, fraction, self.mw))
